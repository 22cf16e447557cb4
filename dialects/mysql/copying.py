"""Copies a database, with its rows, counters, views, routines and triggers. Events are left out."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dialects.mysql.dumps import without_database, without_definer
from dialects.mysql.tokens import quoted_name, quoted_text
from dialects.mysql.wire import Wire
from scheduler.dialect import QueryError, UnsupportedError

_TABLES = """
SELECT table_name, table_type, engine, coalesce(data_length + index_length, 0)
FROM information_schema.tables WHERE table_schema = {} ORDER BY table_type <> 'SEQUENCE'"""
_STORED_COLUMNS = """
SELECT table_name, column_name FROM information_schema.columns
WHERE table_schema = {} AND coalesce(generation_expression, '') = '' ORDER BY ordinal_position"""
_ROUTINES = """
SELECT routine_type, routine_name FROM information_schema.routines
WHERE routine_schema = {} ORDER BY routine_type"""
_TRIGGERS = """
SELECT 'TRIGGER', trigger_name FROM information_schema.triggers
WHERE event_object_schema = {} ORDER BY action_order"""
# Reading committed rows takes no locks on them.
_FOR_COPYING = """
SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED;
SET foreign_key_checks = 0, sql_quote_show_create = 1, time_zone = '+00:00',
    sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES'"""
_LOCAL_ENGINES = {"INNODB", "MYISAM", "ARIA", "MEMORY", "CSV", "ARCHIVE", "BLACKHOLE", "ROCKSDB"}
_ELSEWHERE = re.compile(r"REFERENCES `[^`]+`\s*\.|(DATA|INDEX) DIRECTORY ?=")
# The copies are made in their order, so this has no more to say, and may name a later one.
_TRIGGER_ORDER = re.compile(r"(?i)(FOR\s+EACH\s+ROW\s+)(?:FOLLOWS|PRECEDES)\s+(?:`[^`]+`|\w+)")


class _Source(NamedTuple):
    """The database to copy, and the names of its tables and views in upper case."""

    name: str
    objects: frozenset[str]

    def own(self, definition: str) -> str:
        return without_definer(without_database(definition, self.name, self.objects))


async def copy_database(wire: Wire, name: str, most_bytes: int | None) -> None:
    """Into the session's current database. Raises `UnsupportedError` if the copy would differ."""
    literal = quoted_text(name)
    listed = await wire.ask(_TABLES.format(literal))
    size = sum(int(size) for *_, size in listed)
    if most_bytes is not None and size > most_bytes:
        raise UnsupportedError(f"at {size:,} bytes it is larger than `copy_bytes` under [limits]")
    source = _Source(name, frozenset(table.upper() for table, *_ in listed))
    await wire.ask(_FOR_COPYING)
    columns: dict[str, list[str]] = {}
    for table, column in await wire.ask(_STORED_COLUMNS.format(literal)):
        columns.setdefault(table, []).append(column)
    for table, kind, engine, _ in listed:
        if kind != "VIEW":
            await _check_table(wire, quoted_name(name, table), kind, str(engine))
            await _copy_table(wire, source, table, columns.get(table, []))
    await _copy_code(wire, source, await wire.ask(_ROUTINES.format(literal)))
    await _copy_views(wire, source, [table for table, kind, *_ in listed if kind == "VIEW"])
    await _copy_code(wire, source, await wire.ask(_TRIGGERS.format(literal)))


async def _check_table(wire: Wire, table: str, kind: str, engine: str) -> None:
    if engine.upper() not in _LOCAL_ENGINES:
        raise UnsupportedError(f"{table} has the {engine} engine, whose rows may be elsewhere")
    if kind == "SYSTEM VERSIONED" and await wire.ask(
        f"SELECT 1 FROM {table} FOR SYSTEM_TIME ALL LIMIT 1"
    ):
        raise UnsupportedError(f"the history of {table} cannot be copied")


async def _copy_table(wire: Wire, source: _Source, table: str, columns: Sequence[str]) -> None:
    original = quoted_name(source.name, table)
    ((_, written),) = await wire.ask(f"SHOW CREATE TABLE {original}")
    if _ELSEWHERE.search(definition := source.own(written)):
        raise UnsupportedError(f"{original} refers to another database or to a folder")
    names = ", ".join(map(quoted_name, columns))
    await wire.ask(
        f"{definition}; INSERT INTO {quoted_name(table)} ({names}) SELECT {names} FROM {original}"
    )
    # INSERT ... SELECT reserves more ids than it uses.
    if counter := re.search(r"\n\) ENGINE=\w+ (AUTO_INCREMENT=\d+)", definition):
        await wire.ask(f"ALTER TABLE {quoted_name(table)} {counter[1]}")


async def _copy_code(wire: Wire, source: _Source, objects: Sequence[Sequence[str]]) -> None:
    """Each keeps the sql_mode and collation under which it was made."""
    for kind, name in objects:
        ((_, mode, definition, _, collation, *_),) = await wire.ask(
            f"SHOW CREATE {kind} {quoted_name(source.name, name)}"
        )
        if not definition:
            raise UnsupportedError(f"this account may not read the {kind.lower()} {name}")
        await wire.ask(f"SET sql_mode = {quoted_text(mode)}, collation_connection = {collation}")
        await wire.run(_TRIGGER_ORDER.sub(r"\1", source.own(definition), count=1))


async def _copy_views(wire: Wire, source: _Source, views: list[str]) -> None:
    """One that rests on another fails until that one is there."""
    await wire.ask("SET sql_mode = ''")
    while views:
        failures: dict[str, QueryError] = {}
        for view in views:
            ((_, definition, _, collation),) = await wire.ask(
                f"SHOW CREATE VIEW {quoted_name(source.name, view)}"
            )
            try:
                await wire.ask(f"SET collation_connection = {collation}; {source.own(definition)}")
            except QueryError as error:
                failures[view] = error
        if len(failures) == len(views):
            raise UnsupportedError(f"the view {views[0]} cannot be copied: {failures[views[0]]}")
        views = list(failures)
