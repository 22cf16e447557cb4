"""Scratch databases on a server, which may be the user's."""

import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio
from msgspec.structs import replace

from dialects.clickhouse.connection import ClickHouseConnection
from dialects.clickhouse.copying import copy_tables, copyable
from dialects.clickhouse.names import OURS, is_abandoned, owner_comment, saved_beside
from scheduler.dialect import (
    Connection,
    DatabaseError,
    QueryError,
    Statement,
    Target,
    UnsupportedError,
)

_OURS = f"SELECT name, comment FROM system.databases WHERE match(name, '{OURS}')"


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    name = f"schedctl_{secrets.token_hex(8)}"
    admin = await ClickHouseConnection.open(target)
    try:
        try:
            tables = await copyable(admin, target) if copy else []
            await _say(admin, f"CREATE DATABASE {name} COMMENT '{owner_comment()}'")
            await copy_tables(admin, target, tables, name)
        except QueryError as error:
            raise UnsupportedError(str(error), code=error.code) from None
        yield replace(target, owned=True, notes={"database": name})
    finally:
        with anyio.move_on_after(10, shield=True):
            for database in (name, saved_beside(name)):
                with suppress(DatabaseError):
                    await _say(admin, f"DROP DATABASE IF EXISTS {database} SYNC")
        await admin.close()


async def sweep(connection: Connection) -> None:
    for name, comment in (await connection.execute(Statement(_OURS), {})).rows:
        if is_abandoned(str(comment)):
            with suppress(QueryError):  # another run may be sweeping too
                await _say(connection, f"DROP DATABASE IF EXISTS {name} SYNC")


async def _say(connection: Connection, text: str) -> None:
    await connection.execute(Statement(text), {})
