"""`load` into a DuckDB table, with its types, its keys to itself, and the sequences behind its ids."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import groupby
from typing import Any

import duckdb

from dialects._loading import RowGroup, chunks_of, merged
from dialects._quoting import identifier
from dialects.duckdb.cells import as_text, expression, is_same, meant, surely_fits
from dialects.duckdb.literals import Literals
from dialects.duckdb.values import result_of
from scheduler.dialect import QueryError, Target, UnsupportedError, Value, ValueRefusedError

_VALUES_AT_ONCE = 2000
_OWN_KEYS = """
SELECT constraint_column_names, referenced_column_names FROM duckdb_constraints()
WHERE constraint_type = 'FOREIGN KEY' AND lower(table_name) = lower($1) AND referenced_table = table_name
  AND lower(schema_name) = lower(coalesce($2, current_schema()))"""
_SEQUENCE = """
SELECT sequence_oid, coalesce(last_value + increment_by, start_value), increment_by, min_value, max_value
FROM duckdb_sequences()
WHERE lower($1) IN (lower(sequence_name), lower(schema_name || '.' || sequence_name))"""
_NEXTVAL = re.compile(r"nextval\('([^']+)'\)")


class Table:
    """A table that is being loaded."""

    def __init__(self, database: duckdb.DuckDBPyConnection, name: Sequence[str]) -> None:
        self._database = database
        self._name = identifier(*name)
        described = database.execute(f"FROM {self._name} LIMIT 0").description
        self._types = {column.lower(): kind for column, kind, *_ in described}

    def check(self, groups: Sequence[RowGroup]) -> None:
        """Has the database cast each value, and refuses one that comes back as another."""
        doubtful: dict[str, list[tuple[int, Value]]] = {}
        first = 0
        for columns, rows in groups:
            for place, column in enumerate(columns):
                type_name = str(kind := self._type_of(column))
                doubtful.setdefault(column, []).extend(
                    (number, meant(row[place], kind))
                    for number, row in enumerate(rows, first)
                    if not surely_fits(row[place], type_name)
                )
            first += len(rows)
        for column, cells in doubtful.items():
            for chunk in chunks_of(cells, _VALUES_AT_ONCE):
                self._check_cells(column, chunk)

    def _check_cells(self, column: str, cells: Sequence[tuple[int, Value]]) -> None:
        kind = self._type_of(column)
        try:
            read = self._read_back([value for _, value in cells], kind)
        except UnsupportedError as error:
            if len(cells) == 1:
                raise ValueRefusedError(
                    str(error), row=cells[0][0], column=column, hint=error.hint
                ) from None
            for half in chunks_of(cells, len(cells) // 2):  # to find which one it is
                self._check_cells(column, half)
            return
        for (number, value), back in zip(cells, read, strict=True):
            if not is_same(value, back, kind):
                reason = f"a column of type {kind} cannot hold {_shown(value)}"
                if back is not None:
                    reason += f": it would become {_shown(back)}"
                hint = "write it as the column holds it, or insert it with a query that casts it"
                raise ValueRefusedError(reason, row=number, column=column, hint=hint)

    def _read_back(self, values: Sequence[Value], kind: Any) -> list[Value]:
        literals = Literals()
        texts = [as_text(value, kind) for value in values]
        if None in texts:
            rows = (f"({n}, {expression(value, kind, literals)})" for n, value in enumerate(values))
            source = f"(VALUES {', '.join(rows)})"
        else:
            marker = literals.marker(texts)
            cast = f"TRY_CAST(unnest({marker}) AS {kind})"
            source = f"(SELECT generate_subscripts({marker}, 1), {cast})"
        query = f'FROM {source} AS cells(n, "this value") ORDER BY n'
        relation = self._database.sql(query, params=literals.bound or None)
        _, read = result_of(self._database, relation, literals.bound, Target())
        return [value for _, value in read]

    def insert(self, group: RowGroup) -> None:
        columns, rows = group
        if not columns:
            for _ in rows:
                self._database.execute(f"INSERT INTO {self._name} DEFAULT VALUES")
            return
        kinds = [self._type_of(column) for column in columns]
        type_names = list(map(str, kinds))
        head = f"INSERT INTO {self._name} ({', '.join(map(identifier, columns))}) VALUES"
        for chunk in chunks_of(rows, _VALUES_AT_ONCE // len(columns)):
            literals = Literals()
            lists = []
            for row in chunk:
                cells = map(partial(_cell, literals), row, kinds, type_names)
                lists.append(f"({', '.join(cells)})")
            self._database.execute(f"{head} {', '.join(lists)}", literals.bound).fetchall()

    def _type_of(self, column: str) -> Any:
        if column.lower() not in self._types:
            raise QueryError(f"{self._name} has no column {column!r}")
        return self._types[column.lower()]


def _cell(literals: Literals, value: Value, kind: Any, type_name: str) -> str:
    if surely_fits(value, type_name):
        return literals.marker(value)
    value = meant(value, kind)
    text = as_text(value, kind)
    return expression(value, kind, literals) if text is None else literals.marker(text)


def _shown(value: Value) -> str:
    if type(value) is int:
        value = Decimal(value)  # str() stops at 4,300 digits
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def parents_first(
    database: duckdb.DuckDBPyConnection, table: Sequence[str], groups: Sequence[RowGroup]
) -> Sequence[RowGroup]:
    """DuckDB finds a parent only if an earlier statement inserted it, so each generation is apart."""
    keys = database.execute(_OWN_KEYS, [table[-1], table[-2] if table[1:] else None]).fetchall()
    if not keys:
        return groups
    _, rows = merged(groups)
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(rows)), ()))
    for children, parents in keys:
        places = {key: index for index, row in enumerate(rows) if (key := _key(row, parents))}
        for index, row in enumerate(rows):
            if (key := _key(row, children)) in places:
                sorter.add(index, places[key])
    try:
        sorter.prepare()
    except CycleError:
        return groups  # for the database to refuse
    ordered: list[RowGroup] = []
    while generation := sorted(sorter.get_ready()):
        for columns, alike in groupby((rows[index] for index in generation), list):
            ordered.append((columns, [list(row.values()) for row in alike]))
        sorter.done(*generation)
    return ordered


def _key(row: dict[str, Value], columns: Sequence[str]) -> tuple[str, ...]:
    values = [row.get(name) for name in columns]
    return () if None in values else tuple(map(str, values))


def sequence_moves(
    database: duckdb.DuckDBPyConnection, table: Sequence[str], group: RowGroup
) -> Iterator[tuple[int, str, int]]:
    """The oid, name and new value of each sequence that would give one of this group's ids again."""
    columns, rows = group
    for name, *_, default, _ in database.execute(f"DESCRIBE {identifier(*table)}").fetchall():
        if name not in columns or not (found := _NEXTVAL.fullmatch(default or "")):
            continue
        ids = [value for row in rows if isinstance(value := row[columns.index(name)], int)]
        sequences = database.execute(_SEQUENCE, [found[1].replace('"', "")]).fetchall()
        if ids and len(sequences) == 1:
            oid, upcoming, step, least, most = sequences[0]
            last = max(ids) if step > 0 else min(ids)
            if (last - upcoming) * step >= 0 and least <= last <= most:
                yield oid, found[1], last
