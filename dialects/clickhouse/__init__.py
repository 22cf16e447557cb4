"""ClickHouse, through clickhouse-connect. With no transactions, it isolates by `reset`."""

from contextlib import AbstractAsyncContextManager, nullcontext
from urllib.parse import urlsplit

from msgspec.structs import replace

from dialects.clickhouse.description import CATALOGUE
from dialects.clickhouse.syntax import ClickHouseSyntax
from scheduler.dialect import Connection, Dialect, Target


class ClickHouse(Dialect):
    """The ClickHouse dialect."""

    name = "clickhouse"
    schemes = ("clickhouse", "clickhouses")
    syntax = ClickHouseSyntax()
    keeps_setups = True
    catalogue = CATALOGUE
    inventory = "SELECT 'table', name FROM system.tables WHERE database = currentDatabase()"

    async def connect(self, target: Target) -> Connection:
        _check_driver()
        from dialects.clickhouse.connection import ClickHouseConnection

        return await ClickHouseConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        _check_driver()
        from dialects.clickhouse.embedded import embedded

        return embedded(target)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        _check_driver()
        from dialects.clickhouse.scratch import scratch

        return scratch(target, copy=copy)

    def shared(self, scratch: Target) -> AbstractAsyncContextManager[Target]:
        uri = urlsplit(scratch.uri)._replace(path=f"/{scratch.notes['database']}")
        return nullcontext(replace(scratch, uri=uri.geturl()))

    async def sweep(self, connection: Connection) -> None:
        from dialects.clickhouse.scratch import sweep

        await sweep(connection)


def _check_driver() -> None:
    from dialects._server import package_folder

    package_folder(
        "clickhouse_connect", extra="clickhouse", what="ClickHouse's driver", has_servers=False
    )
