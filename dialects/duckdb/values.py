"""Results as exact values. What the driver would round is cast to text first, and read from that."""

import json
from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from typing import Any

from dialects._quoting import identifier
from dialects._times import interval, moment
from scheduler.dialect import TooManyRowsError, Value

_Read = Callable[[Any], Value]

_FROM_TEXT: dict[str, _Read] = {
    "INTERVAL": interval,
    "FLOAT": float,
    "BIGNUM": Decimal,
    "JSON": partial(json.loads, parse_float=Decimal),
    "DATE": partial(moment, date),
    "TIME_NS": partial(moment, time),
    **dict.fromkeys(
        ("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS", "TIMESTAMP WITH TIME ZONE"),
        partial(moment, datetime),
    ),
}


def result_of(relation: Any, max_rows: int) -> tuple[list[str], list[list[Value]]]:
    columns = relation.columns
    types = relation.types
    casts, readers = zip(*map(_plan, types), strict=True)
    if list(casts) != list(map(str, types)):
        relation = relation.project(", ".join(f"#{n}::{cast}" for n, cast in enumerate(casts, 1)))
    if len(rows := relation.limit(max_rows + 1).fetchall()) > max_rows:
        raise TooManyRowsError(max_rows)
    return columns, [_each(readers, row) for row in rows]


def _each(readers: Any, values: Any) -> list[Value]:
    return [None if v is None else read(v) for read, v in zip(readers, values, strict=True)]


def _plan(kind: Any) -> tuple[str, _Read]:
    """The type to fetch a value as, and how to read it then."""
    if read := _FROM_TEXT.get(str(kind)):
        return "VARCHAR", read
    if kind.id in ("list", "array"):
        cast, item = _plan(kind.children[0][1])
        return f"{cast}[]", lambda items: _each([item] * len(items), items)
    if kind.id not in ("map", "struct", "tuple") or not kind.children:
        return str(kind), lambda value: value
    names = [name for name, _ in kind.children]
    casts, readers = zip(*(_plan(child) for _, child in kind.children), strict=True)
    if kind.id == "map":
        entry = readers[1:]
        return f"MAP(VARCHAR, {casts[1]})", lambda m: {
            k: _each(entry, [v])[0] for k, v in m.items()
        }
    if kind.id == "tuple" or not all(names):
        return f"TUPLE({', '.join(casts)})", partial(_each, readers)
    fields = ", ".join(
        f"{identifier(name)} {cast}" for name, cast in zip(names, casts, strict=True)
    )
    return f"STRUCT({fields})", lambda s: dict(zip(names, _each(readers, s.values()), strict=True))
