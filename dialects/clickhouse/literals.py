"""Names and values as ClickHouse's SQL writes them.

A parameter is written into its statement. One that the server binds needs a declared type, which
changes results (1.0 / 3 as decimals is 0.3), and may be no longer than an HTTP field.
"""

import re
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from dialects._json import json_text
from scheduler.dialect import Nanotime, UnsupportedError, Untyped, Value

_ESCAPED = re.compile(r"['\\\x00-\x1f\ud800-\udfff]")
_FLOAT_DIGITS = 17
_YEARS = range(1900, 2300)
_AS_TEXT = "pass it as text"


def quoted(*parts: str) -> str:
    return ".".join("`" + re.sub(r"[\\`]", r"\\\g<0>", part) + "`" for part in parts)


def literal(value: Value) -> str:
    """A value that no literal holds, such as a date or a number of 30 digits, is cast from text."""
    leaves = _leaves(value)
    if all(map(_has_literal, leaves)):
        return _written(value, as_text=False)
    kind = _type_of([leaf for leaf in leaves if leaf is not None])
    if None in leaves:
        kind = f"Nullable({kind})"
    depth = _depth(value)
    return f"CAST({_written(value, as_text=True)} AS {'Array(' * depth}{kind}{')' * depth})"


def _leaves(value: Value) -> list[Any]:
    if isinstance(value, list):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value.guess if isinstance(value, Untyped) else value]


def _depth(value: Value) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _has_literal(value: Value) -> bool:
    if isinstance(value, int):
        return -(2**63) <= value < 2**64
    if isinstance(value, Decimal) and value.is_finite():
        digits = len("".join(map(str, value.as_tuple().digits)).rstrip("0"))
        return digits <= _FLOAT_DIGITS or Decimal(f"{float(value):.{digits - 1}e}") == value
    return value is None or isinstance(value, float | Decimal | str | bytes | dict)


def _written(value: Value, *, as_text: bool) -> str:
    match value:
        case None:
            return "NULL"
        case Untyped():
            return _written(value.guess, as_text=as_text)
        case list():
            return f"[{', '.join(_written(item, as_text=as_text) for item in value)}]"
        case bool():
            return "true" if value else "false"
        case str():
            return f"'{_ESCAPED.sub(_escape, value)}'"
        case bytes():
            return "'" + "".join(f"\\x{byte:02x}" for byte in value) + "'"
        case dict():
            return literal(json_text(value))
        case int() | float() | Decimal():
            return f"'{Decimal(value):f}'" if as_text else _number(value)
        case datetime() | Nanotime():
            return f"'{utc_text(value)}'"
    return f"'{value}'"


def _escape(found: re.Match[str]) -> str:
    return "".join(f"\\x{byte:02x}" for byte in found[0].encode(errors="surrogatepass"))


def _number(value: int | float | Decimal) -> str:
    text = str(value)
    # The decimal 1.5e1 prints as 15, which would be an integer.
    return f"{text}.0" if isinstance(value, Decimal) and text.lstrip("-").isdigit() else text


def utc_text(value: datetime | Nanotime) -> str:
    """A timestamp with all its digits. One with no offset is in UTC."""
    moment = value.value if isinstance(value, Nanotime) else value
    assert isinstance(moment, datetime)
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    rest = f"{value.nanoseconds:03d}" if isinstance(value, Nanotime) else ""
    return moment.isoformat(" ", "microseconds") + rest


def _type_of(values: list[Any]) -> str:
    """One type that holds them all exactly."""
    kinds = set(map(type, values))
    if kinds == {int}:
        return _integer(min(values), max(values))
    if kinds <= {int, Decimal} and all(Decimal(value).is_finite() for value in values):
        return _decimal(list(map(Decimal, values)))
    if kinds == {UUID}:
        return "UUID"
    moments: list[Any] = [value.value if isinstance(value, Nanotime) else value for value in values]
    if set(map(type, moments)) not in ({date}, {datetime}):
        raise UnsupportedError("ClickHouse has no type for this parameter", hint=_AS_TEXT)
    if any(moment.year not in _YEARS for moment in moments):
        raise UnsupportedError("ClickHouse has dates from 1900 to 2299 only", hint=_AS_TEXT)
    return "Date32" if kinds == {date} else f"DateTime64({9 if Nanotime in kinds else 6}, 'UTC')"


def _integer(least: int, most: int) -> str:
    for bits in (128, 256):
        if -(2 ** (bits - 1)) <= least and most < 2 ** (bits - 1):
            return f"Int{bits}"
        if least >= 0 and most < 2**bits:
            return f"UInt{bits}"
    raise UnsupportedError("ClickHouse has no integer beyond 256 bits", hint=_AS_TEXT)


def _decimal(values: list[Decimal]) -> str:
    scale = max(0, *(-int(value.as_tuple().exponent) for value in values))
    digits = scale + max(1, *(value.adjusted() + 1 for value in values))
    if digits > 76:
        raise UnsupportedError("ClickHouse has no decimal of over 76 digits", hint=_AS_TEXT)
    return f"Decimal({38 if digits <= 38 else 76}, {scale})"
