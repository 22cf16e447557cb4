"""PostgreSQL 13 and later, through psycopg."""

from contextlib import AbstractAsyncContextManager
from typing import ClassVar

from dialects.postgres.syntax import PostgresSyntax
from scheduler.dialect import Connection, Dialect, Target


class Postgres(Dialect):
    name = "postgres"
    aliases = ("postgresql", "pg")
    schemes = ("postgres", "postgresql")
    syntax = PostgresSyntax()
    environment = ("PG",)
    transactions = savepoints = True
    column_types: ClassVar = {
        "string": "text",
        "integer": "bigint",
        "decimal": "numeric",
        "boolean": "boolean",
        "date": "date",
        "timestamp": "timestamp",
    }

    async def connect(self, target: Target) -> Connection:
        from dialects.postgres.connection import PostgresConnection
        from dialects.postgres.wire import Wire

        return PostgresConnection(await Wire.open(target), target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        from dialects.postgres.embedded import embedded

        return embedded(target)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        from dialects.postgres.scratch import scratch

        return scratch(target, copy=copy)

    async def sweep(self, connection: Connection) -> None:
        from dialects.postgres.scratch import sweep

        await sweep(connection)
