"""Asks the server which tables of a scratch database could be restored, and what feeds what."""

import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from dialects.clickhouse.footprint import plain_name, sees_storage
from dialects.clickhouse.guard import LOCAL_ENGINE
from dialects.clickhouse.syntax import ClickHouseSyntax

Ask: TypeAlias = Callable[[str], Awaitable[Sequence[Any]]]

WHOLE = "SETTINGS max_result_rows = 0, limit = 0, offset = 0"

_SYNTAX = ClickHouseSyntax()
_TABLES = f"""SELECT name, engine, engine_full, create_table_query, toString(uuid),
  total_rows = 0, partition_key != '', dependencies_database, dependencies_table
FROM system.tables WHERE database = currentDatabase() {WHOLE}"""
_PARTITIONS = f"""SELECT table, partition_id, count() FROM system.parts
WHERE database = currentDatabase() AND active AND rows > 0 GROUP BY table, partition_id {WHOLE}"""
# Each row is something that is still at work, could act late, or remembers what was written.
_HAZARDS = f"""SELECT 1 FROM system.mutations WHERE database = currentDatabase() AND NOT is_done
UNION ALL SELECT 1 FROM system.merge_tree_settings WHERE value != '0'
  AND name IN ('non_replicated_deduplication_window', 'enable_block_number_column')
UNION ALL SELECT 1 WHERE getSetting('use_query_cache') OR NOT getSetting('wait_for_async_insert')
  OR getSetting('lightweight_deletes_sync') = 0 {WHOLE}"""
_HARMLESS_SETTINGS = re.compile(
    r"((index_granularity|allow_nullable_key|auto_statistics_types|default_compression_codec)"
    r" = (\w+|'[^'\\]*')(, |$))*"
)
_TARGET = re.compile(r"CREATE MATERIALIZED VIEW \w+\.(?:\w+|`[^`\\]+`) TO (\w+)\.(\w+|`[^`]+`) ")


class Table(NamedTuple):
    """A table or view at a checkpoint. An insert into it goes on to the tables that it `feeds`."""

    name: str
    engine: str
    engine_clause: str
    is_empty: bool
    is_partitioned: bool
    partitions: Sequence[str]
    feeds: Sequence[str]

    @property
    def holds_rows(self) -> bool:
        return self.engine not in ("MaterializedView", "Null")

    @property
    def is_restorable(self) -> bool:
        if not self.holds_rows:
            return True
        if not _HARMLESS_SETTINGS.fullmatch(self.engine_clause.partition(" SETTINGS ")[2]):
            return False
        if self.engine == "Memory":  # its rows come back by an insert, which views would pass on
            return self.is_empty or not self.feeds
        return self.engine.endswith("MergeTree")


async def read_catalog(ask: Ask, database: str) -> dict[str, Table] | None:
    """None if restoring tables is not known to give this database back as it is now."""
    if not (rows := await ask(_TABLES)):
        return {}
    if await ask(_HAZARDS):
        return None
    parts: dict[str, dict[str, int]] = {}
    for name, partition, count in await ask(_PARTITIONS):
        parts.setdefault(name, {})[partition] = count
    tables = {}
    for row in rows:
        name, engine, clause, definition, uuid, is_empty, is_partitioned, places, feeds = row
        counts = parts.get(name, {})
        if not _stays_as_it_is(engine, definition, counts) or set(places) - {database}:
            return None
        if engine == "MaterializedView":
            feeds = [*feeds, _target(definition, database) or f".inner_id.{uuid}"]
        tables[name] = Table(
            name, engine, clause, bool(is_empty), bool(is_partitioned), list(counts), feeds
        )
    return tables


def _stays_as_it_is(engine: str, definition: str, parts: dict[str, int]) -> bool:
    """Whether time, and what other tables have held meanwhile, leave no trace in it.

    A dictionary remembers what it has read. A merge changes the rows of all but a plain MergeTree.
    """
    words = [token.text for token in _SYNTAX.tokens(definition)]
    if "TTL" in words or "REFRESH" in words or sees_storage(words):
        return False
    if engine != "MergeTree" and any(count > 1 for count in parts.values()):
        return False
    return engine in ("View", "MaterializedView") or bool(LOCAL_ENGINE.fullmatch(engine))


def _target(definition: str, database: str) -> str | None:
    found = _TARGET.match(definition)
    return plain_name(found[2]) if found and found[1] == database else None
