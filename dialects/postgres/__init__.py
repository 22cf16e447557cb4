"""PostgreSQL 13 and later, through psycopg."""

from collections.abc import Collection, Mapping
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import TYPE_CHECKING, ClassVar, cast

from dialects.postgres.description import CATALOGUE
from dialects.postgres.inventory import INVENTORY
from dialects.postgres.servers import choose, extensions_in
from dialects.postgres.syntax import DumpBookkeeping, PostgresSyntax, watched
from scheduler.dialect import Connection, Dialect, Statement, Target

if TYPE_CHECKING:
    from dialects.postgres.connection import PostgresConnection


class Postgres(Dialect):
    """The PostgreSQL dialect."""

    name = "postgres"
    aliases = ("postgresql", "pg")
    schemes = ("postgres", "postgresql")
    keeps_setups = True
    syntax = PostgresSyntax()
    environment = ("PG",)
    transactions = savepoints = True
    servers = ("system",)
    inventory = INVENTORY
    catalogue = CATALOGUE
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
        from dialects.postgres.libpq import Wire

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

    def shared(self, scratch: Target) -> AbstractAsyncContextManager[Target]:
        from dialects.postgres.sharing import for_other_programs

        return nullcontext(for_other_programs(scratch))

    def as_role(self, connection: Connection, role: str) -> AbstractAsyncContextManager[None]:
        return cast("PostgresConnection", connection).as_role(role)

    def watched(self, statement: Statement) -> Statement:
        return watched(statement, self.syntax)

    def is_inert(self, statement: Statement) -> bool:
        return isinstance(statement, DumpBookkeeping)

    def needs_of(self, text: str) -> Collection[str]:
        return extensions_in(text)

    def choose_server(
        self, asked: str, needs: Collection[str], environ: Mapping[str, str]
    ) -> tuple[str, str]:
        return choose(asked, needs, environ)
