"""Undoes writes to a scratch database by restoring the tables that they touched.

A table is saved just before the first write to it. Its copy is in a database of its own, under a
random name, so that no query about the scratch database or about that table finds it.
"""

import secrets
from collections.abc import AsyncIterator, Container, Mapping
from contextlib import asynccontextmanager, suppress

from dialects.clickhouse.catalog import WHOLE, Ask, Table, read_catalog
from dialects.clickhouse.copying import AS_THEY_ARE, IS_STORED
from dialects.clickhouse.literals import literal, quoted
from dialects.clickhouse.names import owner_comment, saved_beside
from scheduler.dialect import QueryError

# A Memory table's blocks are read whole, and would be joined up to `max_block_size` rows.
_BLOCK_BY_BLOCK = (
    "max_block_size = 1, max_threads = 1, max_insert_threads = 1, async_insert = 0,"
    " limit = 0, offset = 0"
)
# Newer servers ask for this. To replace a partition by nothing takes half as long as to drop it.
_FROM_EMPTY = "allow_replace_partition_from_empty_source"
_NEVER_MERGED = "max_bytes_to_merge_at_max_space_in_pool = 0"
# An insert that fails with one of these is over. After others, as a timeout, it may yet arrive.
_REFUSALS = ("VIOLATED_CONSTRAINT", "FUNCTION_THROW_IF_VALUE_IS_NON_ZERO")


class Checkpoint:
    """The state of a scratch database that `restore` goes back to, and what has touched it since.

    It knows only of the writes that go through `writing`. With no `database`, there is never a way
    back. `settings` are those that the server knows.
    """

    def __init__(self, ask: Ask, database: str, settings: Container[str]) -> None:
        self._ask = ask
        self._settings = settings
        self._database = database
        self._store = saved_beside(database)
        self._has_store = False
        # None while there is no way back.
        self._tables: Mapping[str, Table] | None = None
        # For each saved table, the statements that restore it.
        self._ways_back: dict[str, list[str]] = {}
        self._touched: set[str] = set()
        self._is_ruled_out = not database

    def rule_out(self) -> None:
        """No checkpoint can be gone back to, now or later."""
        self._is_ruled_out = True
        self._tables = None

    async def take(self) -> None:
        self._tables = None
        self._ways_back.clear()
        self._touched.clear()
        if self._is_ruled_out:
            return
        with suppress(QueryError):  # such as a user who may not read the system tables
            if self._has_store:
                await self._ask(f"DROP DATABASE IF EXISTS {self._store} SYNC")
                self._has_store = False
            self._tables = await read_catalog(self._ask, self._database)

    @asynccontextmanager
    async def writing(self, name: str | None, *, is_insert: bool) -> AsyncIterator[None]:
        """Around a statement that changes the rows of this table only. None is for any other."""
        tables = self._tables
        self._tables = None
        if tables is not None and (name is None or not await self._save_all(tables, name)):
            tables = None
        try:
            yield
        except QueryError as error:
            # A mutation that has failed is tried again and again.
            if is_insert and error.code in _REFUSALS:
                self._tables = tables
            raise
        except BaseException:
            self.rule_out()  # it may still be running
            raise
        self._tables = tables

    async def restore(self) -> bool:
        tables = self._tables
        if tables is None:
            return False
        self._tables = None
        try:
            while self._touched:
                for statement in self._ways_back[self._touched.pop()]:
                    await self._ask(statement)
        except QueryError:
            return False
        self._tables = tables
        return True

    async def _save_all(self, tables: Mapping[str, Table], written: str) -> bool:
        """Save a table and all that it feeds. False if one of them cannot be."""
        reached = [written]
        for name in reached:
            if name not in tables or not tables[name].is_restorable:
                return False
            reached.extend(fed for fed in tables[name].feeds if fed not in reached)
        try:
            for name in reached:
                if name not in self._ways_back:
                    self._ways_back[name] = await self._save(tables[name])
        except QueryError:
            return False
        self._touched.update(reached)
        return True

    async def _save(self, table: Table) -> list[str]:
        """Returns the statements that restore it."""
        if not table.holds_rows:
            return []
        live = quoted(table.name)
        empty_it = f"TRUNCATE TABLE {live}"
        if table.is_empty and (table.engine == "Memory" or table.is_partitioned):
            return [empty_it]
        if not self._has_store:
            self._has_store = True
            await self._ask(
                f"CREATE DATABASE IF NOT EXISTS {self._store} COMMENT '{owner_comment()}'"
            )
        saved = f"{self._store}.saved_{secrets.token_hex(8)}"
        if table.engine == "Memory":
            columns = await self._stored_columns(table)
            await self._ask(f"CREATE TABLE {saved} AS {live}")
            await self._ask(_copy_rows(columns, source=live, to=saved))
            return [empty_it, _copy_rows(columns, source=saved, to=live)]
        engine = f"{table.engine_clause}, {_NEVER_MERGED}"
        await self._ask(f"CREATE TABLE {saved} AS {live} ENGINE = {engine}")
        if table.partitions:
            await self._ask(_link_parts(table, source=live, to=saved))
        if table.is_partitioned:
            return [empty_it, _link_parts(table, source=saved, to=live)]
        allowed = f" SETTINGS {_FROM_EMPTY} = 1" if _FROM_EMPTY in self._settings else ""
        return [f"ALTER TABLE {live} REPLACE PARTITION ID 'all' FROM {saved}{allowed}"]

    async def _stored_columns(self, table: Table) -> str:
        rows = await self._ask(
            "SELECT name FROM system.columns WHERE database = currentDatabase()"
            f" AND table = {literal(table.name)} AND {IS_STORED} {WHOLE}"
        )
        return ", ".join(quoted(name) for (name,) in rows)


def _copy_rows(columns: str, *, source: str, to: str) -> str:
    settings = f"{AS_THEY_ARE}, {_BLOCK_BY_BLOCK}"
    return f"INSERT INTO {to} ({columns}) SETTINGS {settings} SELECT {columns} FROM {source}"


def _link_parts(table: Table, *, source: str, to: str) -> str:
    """The parts are shared as they are, so nothing is computed anew, merged or passed to a view."""
    each = (f"ATTACH PARTITION ID {literal(name)} FROM {source}" for name in table.partitions)
    return f"ALTER TABLE {to} {', '.join(each)}"
