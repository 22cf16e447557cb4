"""Values to and from ClickHouse, by the names of its types."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cache, partial
from typing import Any
from uuid import UUID

from dialects._json import json_text
from dialects._times import moment
from scheduler.dialect import Duration, UnsupportedError, Untyped, Value

_Read = Callable[[Any], Value]

_PIECE = re.compile(r"""'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`|[(),]""")
_ELEMENT_NAME = re.compile(r"(?:`(?:[^`\\]|\\.)*`|\w+) ")
_MONTHS = {"Month": 1, "Quarter": 3, "Year": 12}
_SECONDS = {"Nanosecond": "1e-9", "Microsecond": "1e-6", "Millisecond": "1e-3", "Second": "1"}
_SECONDS |= {"Minute": "60", "Hour": "3600", "Day": "86400", "Week": "604800"}
_PLAIN = {bool: "Bool", str: "String", float: "Float64", date: "Date32", UUID: "UUID"}


@cache
def reader(kind: str) -> _Read:
    """For a value of this type, as JSON gives it."""
    read = _reader(kind)
    return lambda value: None if value is None else read(value)


def _reader(kind: str) -> _Read:
    name, _, inner = kind.partition("(")
    parts = _arguments(inner[:-1])
    if name in ("Nullable", "LowCardinality", "SimpleAggregateFunction"):
        return reader(parts[-1])
    if name == "Array":
        return lambda items: list(map(reader(parts[0]), items))
    if name == "Map":
        return lambda entries: {key: reader(parts[1])(item) for key, item in entries.items()}
    if name == "Tuple":
        return partial(
            _tuple,
            [
                reader(part[m.end() :] if (m := _ELEMENT_NAME.match(part)) else part)
                for part in parts
                if part
            ],
        )
    if name.startswith("Interval"):
        unit = name.removeprefix("Interval")
        return lambda n: Duration(n * _MONTHS.get(unit, 0), n * Decimal(_SECONDS.get(unit, 0)))
    if name.startswith("Date"):
        return partial(moment, datetime if name.startswith("DateTime") else date)
    readers: dict[str, _Read] = {"UUID": UUID, "String": _text, "FixedString": _text}
    return float if "Float" in name else readers.get(name, lambda value: value)


def _arguments(text: str) -> list[str]:
    parts = []
    depth = 0
    start = 0
    for piece in _PIECE.finditer(text):
        if piece[0] == "(":
            depth += 1
        elif piece[0] == ")":
            depth -= 1
        if piece[0] == "," and not depth:
            parts.append(text[start : piece.start()].strip())
            start = piece.end()
    return [*parts, text[start:].strip()]


def _tuple(readers: list[_Read], value: Any) -> Value:
    items = value.values() if isinstance(value, dict) else value
    read = [read(item) for read, item in zip(readers, items, strict=True)]
    return dict(zip(value, read, strict=True)) if isinstance(value, dict) else read


def _text(value: str) -> Value:
    """A String is any bytes."""
    try:
        value.encode()
    except UnicodeEncodeError:
        return value.encode(errors="surrogateescape")
    return value


def bound(value: Value) -> tuple[str, Value]:
    """A parameter's type, and its value as the driver takes it."""
    plain = _plain(value)
    return _type_of([plain]), plain


def _plain(value: Value) -> Value:
    match value:
        case Untyped():
            return _plain(value.guess)
        case list():
            return [_plain(item) for item in value]
        case dict():
            return json_text(value)
        case datetime():
            return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    return value


def _type_of(values: list[Any]) -> str:
    """One type that holds them all exactly."""
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if kinds == {list}:
        return f"Array({_type_of([item for value in present for item in value])})"
    if not kinds:
        name = "Nothing"
    elif kinds == {int}:
        name = _integer(min(present), max(present))
    elif kinds <= {int, Decimal}:
        name = _decimal(list(map(Decimal, present)))
    elif kinds == {datetime}:
        name = "DateTime64(6, 'UTC')"
    elif len(kinds) > 1 or not (name := _PLAIN.get(kinds.pop(), "")):
        raise UnsupportedError("ClickHouse has no type for this parameter", hint="pass it as text")
    return f"Nullable({name})" if len(present) < len(values) else name


def _integer(least: int, most: int) -> str:
    for bits in (64, 128, 256):
        if -(2 ** (bits - 1)) <= least and most < 2 ** (bits - 1):
            return f"Int{bits}"
        if least >= 0 and most < 2**bits:
            return f"UInt{bits}"
    raise UnsupportedError("ClickHouse has no integer beyond 256 bits", hint="pass it as text")


def _decimal(values: list[Decimal]) -> str:
    scale = max(0, *(-int(value.as_tuple().exponent) for value in values))
    digits = scale + max(1, *(value.adjusted() + 1 for value in values))
    if digits > 76:
        raise UnsupportedError(
            "ClickHouse has no decimal of over 76 digits", hint="pass it as text"
        )
    return f"Decimal({38 if digits <= 38 else 76}, {scale})"
