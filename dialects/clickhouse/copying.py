"""Copies the tables of one database into another on its server.

Views and dictionaries are copied only from a scratch database. Its name is random, so wherever that
stands in a definition it means the database, and can be replaced.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from dialects.clickhouse.guard import LOCAL_ENGINE
from dialects.clickhouse.literals import quoted
from scheduler.dialect import Connection, QueryError, Statement, Target, UnsupportedError

_TABLES = """SELECT name, engine, ifNull(total_bytes, 0), create_table_query, toString(uuid)
FROM system.tables WHERE database = currentDatabase() AND NOT is_temporary"""
IS_STORED = "default_kind NOT IN ('ALIAS', 'EPHEMERAL')"
_STORED_COLUMNS = f"""SELECT table, groupArray(name) FROM system.columns
WHERE database = currentDatabase() AND {IS_STORED} GROUP BY table"""
# Else it would merge rows that the source has yet to merge, and compute stored values anew.
AS_THEY_ARE = "optimize_on_insert = 0, insert_allow_materialized_columns = 1, final = 0"
_HOLDS_NO_ROWS = ("View", "MaterializedView", "Dictionary", "Merge", "Distributed", "Null")
_REFRESHES = re.compile(r"CREATE MATERIALIZED VIEW \S+ REFRESH ")


class Table(NamedTuple):
    """A table, view or dictionary. `columns` are those whose values are to be copied."""

    name: str
    engine: str
    definition: str
    columns: Sequence[str]


async def copyable(admin: Connection, source: Target) -> list[Table]:
    """What the database holds, or `UnsupportedError` if a copy would not stand on its own."""
    found = await _ask(admin, _TABLES)
    for name, engine, _, definition, _ in found:
        is_whole = "[HIDDEN]" not in definition and not _REFRESHES.match(definition)
        is_redefinable = source.owned and is_whole and engine in _HOLDS_NO_ROWS
        # Its copy would still read from, or write to, what the original does.
        if not (LOCAL_ENGINE.fullmatch(engine) or is_redefinable):
            raise UnsupportedError(f"{name} is a {engine}, which cannot be copied safely")
    if not source.owned and sum(size for _, _, size, *_ in found) > source.max_copy_bytes:
        raise UnsupportedError("it is larger than `copy_bytes` under [limits]")
    stored = dict(await _ask(admin, _STORED_COLUMNS))
    tables = []
    for name, engine, _, definition, uuid in found:
        # A materialized view makes its own inner table, which is filled through the view.
        if name.startswith((".inner_id.", ".inner.")):
            continue
        has_inner = f".inner_id.{uuid}" in stored or f".inner.{name}" in stored
        has_rows = has_inner or engine not in _HOLDS_NO_ROWS
        tables.append(Table(name, engine, definition, stored[name] if has_rows else ()))
    return tables


async def copy_tables(admin: Connection, source: Target, tables: list[Table], to: str) -> None:
    # Materialized views come after all rows, which they would otherwise pass on a second time.
    feeders = [table for table in tables if table.engine == "MaterializedView"]
    others = [table for table in tables if table.engine != "MaterializedView"]
    waiting = await _copy_those_ready(admin, source, others, to)
    if not any(table.columns for table, _ in waiting):
        waiting = await _copy_those_ready(admin, source, feeders + [t for t, _ in waiting], to)
    if waiting:
        raise waiting[0][1]


async def _copy_those_ready(
    admin: Connection, source: Target, tables: list[Table], to: str
) -> list[tuple[Table, QueryError]]:
    """The server knows which needs which, so each is tried until no more can be made."""
    while True:
        waiting = []
        for table in tables:
            name = quoted(table.name)
            create = f"CREATE TABLE {to}.{name} AS {name}"
            if source.owned:
                create = table.definition.replace(source.notes["database"], to)
            try:
                await _ask(admin, create)
            except QueryError as error:
                waiting.append((table, error))
                continue
            if columns := ", ".join(map(quoted, table.columns)):
                into = f"INSERT INTO {to}.{name} ({columns}) SETTINGS {AS_THEY_ARE}"
                await _ask(admin, f"{into} SELECT {columns} FROM {name}")
        if len(waiting) in (0, len(tables)):
            return waiting
        tables = [table for table, _ in waiting]


async def _ask(connection: Connection, text: str) -> Sequence[Any]:
    return (await connection.execute(Statement(text), {})).rows
