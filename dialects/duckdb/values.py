"""Results as exact values. What the driver would round is cast to text first, and read from that."""

import json
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

import duckdb

from dialects._quoting import identifier
from dialects._sizes import ResultSize
from dialects._times import interval, moment
from scheduler.dialect import Target, UnsupportedError, Value

_Read = Callable[[Any], Value]

_ROWS_AT_ONCE = 256
_HAS_MONTHS = re.compile(r"\d (year|month)")
_HAS_NANOSECONDS = re.compile(r":\d\d\.\d{7}")
_FROM_TEXT: dict[str, _Read] = {
    "INTERVAL": interval,
    "FLOAT": float,
    "BIGNUM": Decimal,
    "JSON": partial(json.loads, parse_float=Decimal),
    "DATE": partial(moment, date),
    "TIMESTAMPTZ_NS": partial(moment, datetime),
    "TIME_NS": partial(moment, time),
    **dict.fromkeys(
        ("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS", "TIMESTAMP WITH TIME ZONE"),
        partial(moment, datetime),
    ),
}


def result_of(
    database: duckdb.DuckDBPyConnection, relation: Any, values: Sequence[Value], target: Target
) -> tuple[list[str], list[list[Value]]]:
    """The columns and rows of a relation, whose statement was given these `values`."""
    columns = relation.columns
    types = relation.types
    casts, readers = zip(*map(_plan, types), strict=True)
    # No one cast suits a column whose values differ in type, so its text is fetched beside it.
    mixed = [n for n, cast in enumerate(casts) if re.search(r"VARIANT|UNION\(", cast)]
    if mixed or list(casts) != list(map(str, types)):
        fetched = [*enumerate(casts), *((n, "VARCHAR") for n in mixed)]
        relation = relation.project(", ".join(f"#{n + 1}::{cast}" for n, cast in fetched))
    # A relation can only fetch all its rows at once, but a cursor streams them.
    query = relation.sql_query()
    if values and not database.extract_statements(query)[0].named_parameters:
        values = []  # the statement has run, and the relation holds its rows
    cursor = database.execute(query, values)
    size = ResultSize(target)
    rows = []
    while some := cursor.fetchmany(_ROWS_AT_ONCE):
        size.add(some)
        for row in some:
            for n, text in zip(mixed, row[len(columns) :], strict=True):
                _check_exact(columns[n], row[n], text)
            rows.append(_each(readers, row[: len(columns)]))
    return columns, rows


def _check_exact(column: str, value: Value, text: str) -> None:
    match value:
        case list() | tuple() | dict():
            for item in value.values() if isinstance(value, dict) else value:
                _check_exact(column, item, text)
        case timedelta() if _HAS_MONTHS.search(text):
            message = f"the months of the interval in {column} would be lost"
            raise UnsupportedError(message, hint="cast it to INTERVAL")
        case datetime() | time() if _HAS_NANOSECONDS.search(text):
            message = f"the nanoseconds of the time in {column} would be lost"
            raise UnsupportedError(message, hint="cast it to TIMESTAMP_NS or TIME_NS")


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
