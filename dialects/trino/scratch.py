"""Scratch schemas in the user's catalog.

A schema has no comment, so its name says which process it belongs to.
"""

import re
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio
from msgspec.structs import replace

from dialects._scratch import has_ended, this_process
from dialects.trino.connection import TrinoConnection
from scheduler.dialect import (
    Connection,
    DatabaseError,
    QueryError,
    Statement,
    Target,
    UnsupportedError,
)

_OURS = re.compile(r"schedctl_([0-9a-f]{16})_([0-9]{1,9})_[0-9a-f]{12}")
_ANY_TABLE = "SELECT 1 FROM information_schema.tables WHERE table_schema = current_schema LIMIT 1"
_HINT = 'use a catalog in which this user may create schemas, or @strategy("none")'


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    """Only an empty schema can be copied: a table may be of any size, and its files anywhere."""
    machine, pid = this_process()
    name = f"schedctl_{machine}_{pid}_{secrets.token_hex(6)}"
    admin = await TrinoConnection.open(target)
    try:
        if copy and await admin.ask(_ANY_TABLE):
            raise UnsupportedError("Trino's tables are not copied; make them in `init` or a setup")
        try:
            await _create(admin, name)
            yield replace(target, owned=True, notes={"schema": name})
        finally:
            with anyio.move_on_after(10, shield=True), suppress(DatabaseError):
                await admin.ask(_drop(name))
    finally:
        await admin.close()


async def sweep(connection: Connection) -> None:
    query = "SELECT schema_name FROM information_schema.schemata WHERE schema_name LIKE 'schedctl%'"
    for (name,) in (await connection.execute(Statement(query), {})).rows:
        if (ours := _OURS.fullmatch(str(name))) and has_ended(ours[1], int(ours[2])):
            with suppress(QueryError):  # another run may be sweeping too
                await connection.execute(Statement(_drop(ours[0])), {})


async def _create(admin: TrinoConnection, name: str) -> None:
    try:
        # A cancel would not stop the connector, which might then make it after we have dropped it.
        with anyio.move_on_after(10, shield=True):
            await admin.ask(f"CREATE SCHEMA {name}")
            return
    except QueryError as error:
        raise UnsupportedError(str(error), code=error.code, hint=_HINT) from None
    raise UnsupportedError("the server took too long to create a schema")


def _drop(name: str) -> str:
    return f"DROP SCHEMA IF EXISTS {name} CASCADE"
