"""SQLite, through the standard library. Embedded and scratch databases live in memory."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import ClassVar

from dialects.sqlite.description import CATALOGUE
from dialects.sqlite.syntax import SQLiteSyntax
from scheduler.dialect import Connection, Dialect, Target


class SQLite(Dialect):
    """The SQLite dialect."""

    name = "sqlite"
    aliases = ("sqlite3",)
    schemes = ("sqlite", "sqlite3", "file")
    keeps_setups = True
    syntax = SQLiteSyntax()
    transactions = savepoints = loosely_typed = True
    inventory = "SELECT 'table', name FROM sqlite_master WHERE type = 'table'"
    catalogue = CATALOGUE
    column_types: ClassVar = {
        "string": "TEXT",
        "integer": "INTEGER",
        "decimal": "REAL",  # NUMERIC would store 20.0 as 20, and then divide it as an integer
        "boolean": "BOOLEAN",
        "date": "DATE",
        "timestamp": "TIMESTAMP",
    }

    async def connect(self, target: Target) -> Connection:
        from dialects.sqlite.connection import SQLiteConnection

        return await SQLiteConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        return self.scratch(target, copy=False)

    @asynccontextmanager
    async def scratch(self, target: Target, *, copy: bool) -> AsyncIterator[Target]:
        from dialects.sqlite.files import in_memory

        async with in_memory(target, copy=copy) as scratch:
            yield scratch

    def shared(self, scratch: Target) -> AbstractAsyncContextManager[Target]:
        from dialects.sqlite.files import as_file

        return as_file(scratch)

    async def sweep(self, connection: Connection) -> None:
        """Memory leaves nothing behind."""
