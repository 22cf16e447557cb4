"""DuckDB. It has transactions but no savepoints. Embedded and scratch databases are files."""

from contextlib import AbstractAsyncContextManager, nullcontext
from typing import ClassVar

from msgspec.structs import replace

from dialects.duckdb.description import CATALOGUE
from dialects.duckdb.syntax import DuckDBSyntax
from scheduler.dialect import Connection, Dialect, Target


class DuckDB(Dialect):
    """The DuckDB dialect."""

    name = "duckdb"
    schemes = ("duckdb",)
    keeps_setups = True
    shows_commits = True
    syntax = DuckDBSyntax()
    transactions = True
    inventory = "SELECT 'table', schema_name || '.' || table_name FROM duckdb_tables()"
    catalogue = CATALOGUE
    column_types: ClassVar = {
        "string": "VARCHAR",
        "integer": "BIGINT",
        "decimal": "DECIMAL(38, 14)",
        "scaled_decimal": "DECIMAL({width}, {scale})",
        "boolean": "BOOLEAN",
        "date": "DATE",
        "timestamp": "TIMESTAMP",
    }

    async def connect(self, target: Target) -> Connection:
        _check_driver()
        from dialects.duckdb.connection import DuckDBConnection

        return await DuckDBConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        return self.scratch(target, copy=False)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        _check_driver()
        from dialects.duckdb.scratch import scratch

        return scratch(target, copy=copy)

    def shared(self, scratch: Target) -> AbstractAsyncContextManager[Target]:
        return nullcontext(replace(scratch, uri=f"duckdb:///{scratch.uri}"))

    async def sweep(self, connection: Connection) -> None:
        """A supervisor has removed the files."""


def _check_driver() -> None:
    from dialects._server import package_folder

    package_folder("duckdb", extra="duckdb", what="DuckDB", has_servers=False)
