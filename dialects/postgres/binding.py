"""Parameters as libpq wants them: numbered, as text, and typed as the same literal would be."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple
from uuid import UUID

from psycopg.postgres import types

from dialects._json import json_text
from dialects.postgres.syntax import PostgresSyntax
from scheduler.dialect import Duration, Printed, Statement, UnsupportedError, Untyped, Value

UNKNOWN = 0
JSON_TYPES = (types["json"].oid, types["jsonb"].oid)
TEXT, _INT4, _INT8, _NUMERIC = (types[name].oid for name in ("text", "int4", "int8", "numeric"))
_TEXT_TYPES = (TEXT, types["varchar"].oid, types["bpchar"].oid, types["name"].oid)
_TYPES = {
    cls: types[name].oid
    for cls, name in {
        bool: "bool",
        Decimal: "numeric",
        float: "float8",
        bytes: "bytea",
        dict: "jsonb",
        date: "date",
        UUID: "uuid",
        Duration: "interval",
        timedelta: "interval",
    }.items()
}
_DOUBTFUL = {list, Untyped}
_IS_NULL = re.compile(r"\s*IS\s+(NOT\s+)?NULL\b", re.IGNORECASE)
_COPY_ESCAPES = str.maketrans({"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r"})
_COPY_CHUNK_ROWS = 1000


class Slot(NamedTuple):
    """A numbered parameter. One that is only tested for null gives the server no clue to a type."""

    name: str
    is_null_test: bool


@lru_cache(maxsize=1024)
def numbered(statement: Statement) -> tuple[bytes, tuple[Slot, ...]]:
    """The text with `$1` for `$name`, padded so that the server's error positions still hold."""
    text = statement.text
    slots = dict[Slot, int]()
    pieces = []
    end = 0
    for name, start, stop in statement.placeholders:
        number = slots.setdefault(Slot(name, bool(_IS_NULL.match(text, stop))), len(slots) + 1)
        pieces += [text[end:start], f"${number}".ljust(stop - start)]
        end = stop
    if slots and any(token.text == "$" for token in PostgresSyntax().tokens(text)):
        raise UnsupportedError("a statement cannot mix $1 with $name", hint="name every parameter")
    return "".join([*pieces, text[end:]]).encode(), tuple(slots)


def left_open(
    slots: Sequence[Slot], parameters: Mapping[str, Value], types: tuple[int, ...]
) -> tuple[int, ...] | None:
    """The types without those that depend on context, if any do.

    A list may be an array or JSON, and a CSV cell a number or text.
    """
    if _DOUBTFUL.isdisjoint(map(type, parameters.values())):
        return None
    return tuple(
        UNKNOWN if type(parameters[name]) in _DOUBTFUL and not is_null_test else oid
        for (name, is_null_test), oid in zip(slots, types, strict=True)
    )


def bind(
    slots: Sequence[Slot], parameters: Mapping[str, Value], wanted: Sequence[int] = ()
) -> tuple[list[bytes | None], tuple[int, ...]]:
    """`wanted` is the types that the server would choose, where it has been asked."""
    values: list[bytes | None] = []
    oids = []
    for position, (name, is_null_test) in enumerate(slots):
        value = parameters[name]
        asked = wanted[position] if wanted else UNKNOWN
        if (
            type(value) is int and -(2**31) <= value < 2**31
        ):  # most are, and thousands go in a batch
            values.append(b"%d" % value)
            oids.append(_INT4)
            continue
        if isinstance(value, Printed):  # as from a setup's row
            value = value.text
        if isinstance(value, Untyped):
            value = value.text if asked in _TEXT_TYPES else value.guess
        oid = type_of(value)
        if isinstance(value, list) and asked not in (UNKNOWN, *_TEXT_TYPES):
            oid = asked
        values.append(None if value is None else as_text(value, is_json=oid in JSON_TYPES).encode())
        oids.append(oid or (TEXT if is_null_test else UNKNOWN))
    return values, tuple(oids)


def type_of(value: Value) -> int:
    """Text and null have no type, so that the server can read them as dates, enums and the like."""
    if type(value) is int:
        if -(2**31) <= value < 2**31:
            return _INT4
        return _INT8 if -(2**63) <= value < 2**63 else _NUMERIC
    if isinstance(value, datetime):
        return types["timestamptz" if value.tzinfo else "timestamp"].oid
    if not isinstance(value, list):
        return _TYPES.get(type(value), UNKNOWN)
    leaves = {type_of(leaf) or TEXT for leaf in _leaves(value) if leaf is not None} or {TEXT}
    if leaves <= {_INT4, _INT8, _NUMERIC}:
        leaves = {max(leaves, key=(_INT4, _INT8, _NUMERIC).index)}
    return (
        JSON_TYPES[1]
        if len(leaves) > 1 or JSON_TYPES[1] in leaves
        else types[leaves.pop()].array_oid
    )


def _leaves(items: list[Value]) -> Iterator[Value]:
    for item in items:
        yield from _leaves(item) if isinstance(item, list) else [item]


def as_text(value: Value, *, is_json: bool = False) -> str:
    match value:
        case Printed():
            return value.text
        case str():
            if "\0" in value:  # libpq would silently cut the text there
                raise UnsupportedError("PostgreSQL text cannot hold a zero character")
            return value
        case bool():
            return "true" if value else "false"
        case int() | Decimal() | float() | date() | time() | UUID():
            return str(value)
        case list() if not is_json:
            return "{" + ",".join(map(_array_item, value)) + "}"
        case list() | dict():
            return json_text(value)
        case bytes():
            return "\\x" + value.hex()
        case Duration():
            days, seconds = divmod(value.seconds, 86_400)
            return f"{value.months} months {int(days)} days {seconds:f} seconds"
        case timedelta():
            return f"{value.days} days {value.seconds}.{value.microseconds:06d} seconds"
    raise UnsupportedError(f"PostgreSQL has no type for a {type(value).__name__}")


def _array_item(item: Value) -> str:
    if item is None or (isinstance(item, list) and not isinstance(item, Printed)):
        return "NULL" if item is None else as_text(item)
    return '"' + as_text(item).replace("\\", "\\\\").replace('"', '\\"') + '"'


def copy_data(rows: Sequence[Sequence[Value]], json_columns: Sequence[bool]) -> list[bytes]:
    """Rows in COPY's text format."""
    lines = [
        "\t".join(
            "\\N" if value is None else as_text(value, is_json=is_json).translate(_COPY_ESCAPES)
            for value, is_json in zip(row, json_columns, strict=True)
        )
        + "\n"
        for row in rows
    ]
    starts = range(0, len(lines), _COPY_CHUNK_ROWS)
    return ["".join(lines[start : start + _COPY_CHUNK_ROWS]).encode() for start in starts]
