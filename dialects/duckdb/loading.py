"""What `load` has to know of a DuckDB table: its keys to itself, and the sequences behind its ids."""

import re
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import groupby

import duckdb

from dialects._loading import RowGroup, merged
from dialects._quoting import identifier
from scheduler.dialect import Value

_OWN_KEYS = """
SELECT constraint_column_names, referenced_column_names FROM duckdb_constraints()
WHERE constraint_type = 'FOREIGN KEY' AND lower(table_name) = lower($1) AND referenced_table = table_name
  AND lower(schema_name) = lower(coalesce($2, current_schema()))"""
_SEQUENCE = """
SELECT sequence_oid, coalesce(last_value + increment_by, start_value), increment_by, min_value, max_value
FROM duckdb_sequences()
WHERE lower($1) IN (lower(sequence_name), lower(schema_name || '.' || sequence_name))"""
_NEXTVAL = re.compile(r"nextval\('([^']+)'\)")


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
