"""DuckDB. It has transactions but no savepoints. Embedded and scratch databases are files."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from typing import ClassVar

from dialects._quoting import POSTGRES_QUOTES
from scheduler.dialect import Connection, Dialect, Effect, Syntax, Target

_SESSION_COMMANDS = {"SET", "RESET", "USE", "PRAGMA", "ATTACH", "DETACH", "PREPARE", "LOAD"}


class DuckDBSyntax(Syntax):
    quoted = POSTGRES_QUOTES
    nested_comments = True

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        if words[0] in _SESSION_COMMANDS or "CURRVAL" in words or "SETSEED" in words:
            effects.add("session")
        if "SETSEED" in words:
            effects.add("seed")
        if words[0] == "ATTACH" and "':memory:'" not in words:
            effects.add("server")
        return effects


class DuckDB(Dialect):
    name = "duckdb"
    schemes = ("duckdb",)
    syntax = DuckDBSyntax()
    transactions = True
    column_types: ClassVar = {
        "string": "VARCHAR",
        "integer": "BIGINT",
        "decimal": "DOUBLE",  # a DECIMAL has a fixed scale, and would round what it is given
        "boolean": "BOOLEAN",
        "date": "DATE",
        "timestamp": "TIMESTAMP",
    }

    async def connect(self, target: Target) -> Connection:
        from dialects._server import package_folder

        package_folder("duckdb", extra="duckdb", what="DuckDB", has_servers=False)
        from dialects.duckdb.connection import DuckDBConnection

        return await DuckDBConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        return self.scratch(target, copy=False)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        from dialects.duckdb.files import scratch

        return scratch(target, copy=copy)

    async def sweep(self, connection: Connection) -> None:
        """A keeper has removed the files."""
