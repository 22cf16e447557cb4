"""Trino, through its official client. With no rollback to rely on, it isolates by `reset`."""

from contextlib import AbstractAsyncContextManager

from dialects.trino.syntax import TrinoSyntax
from scheduler.dialect import Connection, Dialect, Target


class Trino(Dialect):
    """The Trino dialect. Its database is one schema of one catalog."""

    name = "trino"
    schemes = ("trino",)
    syntax = TrinoSyntax()
    keeps_setups = True

    async def connect(self, target: Target) -> Connection:
        _check_driver()
        from dialects.trino.connection import TrinoConnection

        return await TrinoConnection.open(target)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        _check_driver()
        from dialects.trino.scratch import scratch

        return scratch(target, copy=copy)

    async def sweep(self, connection: Connection) -> None:
        from dialects.trino.scratch import sweep

        await sweep(connection)


def _check_driver() -> None:
    from dialects._server import package_folder

    package_folder("trino", extra="trino", what="Trino's client", has_servers=False)
