"""Turns a result's values into the texts that a sqllogictest file has for them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from decimal import ROUND_HALF_UP, Context, Decimal

from scheduler.checks.display.values import to_plain
from scheduler.checks.sqllogictest.expectations import Returns
from scheduler.dialect.values import Printed, Value

_INTEGER_PREFIX = re.compile(r"\s*[+-]?[0-9]{1,400}")
_NUMBER_PREFIX = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_UNPRINTABLE = re.compile(rb"[^ -~]")
_THOUSANDTH = Decimal("0.001")
_EXACT = Context(prec=400, rounding=ROUND_HALF_UP)
# These print the float 1.0 as 1.
_DROP_POINT = ("mysql", "clickhouse")


def rendered(rows: Sequence[Sequence[Value]], expected: Returns) -> list[list[str]]:
    """In SQLite's form the rows must have a column for each letter of the types."""
    dialect = expected.rules.dialect
    if expected.rules.form == "rust":
        return [
            [cell if cell and type(cell) is str else _cell(cell, dialect) for cell in row]
            for row in rows
        ]
    if not rows:
        return []
    columns = zip(expected.types, zip(*rows, strict=True), strict=True)
    texts = (_coerced(cells, letter, dialect) for letter, cells in columns)
    return list(map(list, zip(*texts, strict=True)))


def _coerced(column: Sequence[Value], letter: str, dialect: str) -> Iterable[str]:
    if letter != "R" and set(map(type, column)) == {int}:  # as most are, by the million
        return map(str, column)
    coerce = _COERCIONS[letter]
    return ["NULL" if cell is None else coerce(cell, dialect) for cell in column]


def _cell(value: Value, dialect: str) -> str:
    return _text(value, dialect) or "(empty)"


def _text(value: Value, dialect: str) -> str:
    """Much as the database's own shell would print it."""
    match value:
        case None:
            return "NULL"
        case Printed():
            return value.text
        case str():
            return value
        case bool():
            return "true" if value else "false"
        case float():
            return _float_text(value, dialect)
        case Decimal():
            return f"{value:f}"
        case bytes():
            return value.decode(errors="backslashreplace")
        case datetime():
            return value.isoformat(" ")
        case list() | tuple():
            return f"[{', '.join(_text(item, dialect) for item in value)}]"
        case dict():
            return (
                f"{{{', '.join(f'{key}: {_text(item, dialect)}' for key, item in value.items())}}}"
            )
    return str(to_plain(value))


def _float_text(number: float, dialect: str) -> str:
    if dialect != "sqlite":
        return repr(number).removesuffix(".0") if dialect in _DROP_POINT else repr(number)
    if math.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    digits, e, exponent = f"{number or 0.0:.15g}".partition("e")
    return f"{digits if '.' in digits else digits + '.0'}{e}{exponent}"


def _as_text(value: Value, dialect: str) -> str:
    """Each byte that is not printable ASCII becomes an @."""
    data = value if isinstance(value, bytes) else _text(value, dialect).encode(errors="replace")
    return _UNPRINTABLE.sub(b"@", data).decode() or "(empty)"


def _as_integer(value: Value, dialect: str) -> str:
    """A fraction is cut off, and a text is the number that it starts with, or else 0."""
    if isinstance(value, int | float | Decimal):
        return str(int(value)) if math.isfinite(value) else _text(value, dialect)
    text = _text(value, dialect)
    # PostgreSQL's numbers come as text, which may have an exponent.
    if dialect != "sqlite" and _NUMBER_PREFIX.fullmatch(text) and "e" in text:
        return _as_integer(float(text), dialect)
    return str(int(prefix[0])) if (prefix := _INTEGER_PREFIX.match(text)) else "0"


def _as_real(value: Value, dialect: str) -> str:
    if isinstance(value, int | float | Decimal):
        number = float(value)
    else:
        number = float(prefix[0]) if (prefix := _NUMBER_PREFIX.match(_text(value, dialect))) else 0
    if not math.isfinite(number):
        return _text(number, dialect)
    # SQLite's printf rounds a half away from zero, and has no more than 16 digits.
    return f"{Decimal(f'{number or 0.0:.16g}').quantize(_THOUSANDTH, context=_EXACT):f}"


_COERCIONS: dict[str, Callable[[Value, str], str]] = {
    "T": _as_text,
    "I": _as_integer,
    "R": _as_real,
}
