"""Values from ClickHouse, by the names of its types."""

import re
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from functools import cache, partial
from typing import Any
from uuid import UUID

from dialects._times import moment
from scheduler.dialect import ColumnKind, Duration, Value

_Read = Callable[[Any], Value]

_PIECE = re.compile(r"""'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`|[(),]""")
_ELEMENT_NAME = re.compile(r"(?:`(?:[^`\\]|\\.)*`|\w+) ")
_MONTHS = {"Month": 1, "Quarter": 3, "Year": 12}
_SECONDS = {"Nanosecond": "1e-9", "Microsecond": "1e-6", "Millisecond": "1e-3", "Second": "1"}
_SECONDS |= {"Minute": "60", "Hour": "3600", "Day": "86400", "Week": "604800"}
_WRAPPERS = ("Nullable", "LowCardinality", "SimpleAggregateFunction")
_KINDS: dict[str, ColumnKind] = {
    r"U?Int\d|B?Float|Decimal": "number",
    "Bool": "boolean",
    "Date": "date",
    "Array|Map|Tuple|Variant|Dynamic": "unknown",
}


@cache
def reader(kind: str) -> _Read:
    """For a value of this type, as JSON gives it."""
    read = _reader(kind)
    return lambda value: None if value is None else read(value)


def _reader(kind: str) -> _Read:
    name, _, inner = kind.partition("(")
    parts = _arguments(inner[:-1])
    if name in _WRAPPERS:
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


def column_kind(kind: str) -> ColumnKind:
    name, _, inner = kind.partition("(")
    if name in _WRAPPERS:
        return column_kind(_arguments(inner[:-1])[-1])
    return next((found for pattern, found in _KINDS.items() if re.match(pattern, name)), "text")
