"""Scratch databases on a server, which may be the user's.

A database is ours only if its name ends in the checksum of the rest. It is in use for as long as a
session holds the lock of that name, which is taken before the database is made.
"""

import hashlib
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio
from msgspec.structs import replace

from dialects.mysql.copying import copy_database
from dialects.mysql.uris import address_of
from dialects.mysql.wire import Wire
from scheduler.dialect import (
    Connection,
    DatabaseError,
    QueryError,
    Statement,
    Target,
    UnsupportedError,
)

_ABANDONED = """
SELECT schema_name FROM information_schema.schemata
WHERE schema_name REGEXP '^schedctl_[0-9a-f]{24}$' AND IS_FREE_LOCK(schema_name)"""
_ACCESS_DENIED = "1044"
_GRANT = r"the account needs: GRANT ALL ON `schedctl\_%`.* TO ..."


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    name = _with_checksum(f"schedctl_{secrets.token_hex(8)}")
    source = address_of(target).database
    admin = await Wire.open(target)
    try:
        try:
            ((collation, _),) = await admin.ask(
                f"SELECT @@collation_database, GET_LOCK('{name}', 0)"
            )
            await admin.ask(f"CREATE DATABASE {name} COLLATE {collation}; USE {name}")
            if copy and source:
                most_bytes = None if target.owned else target.max_copy_bytes
                await copy_database(admin, source, most_bytes)
        except QueryError as error:
            hint = _GRANT if error.code == _ACCESS_DENIED else ""
            raise UnsupportedError(str(error), code=error.code, hint=hint) from None
        notes = {"source": source, **target.notes, "database": name}
        yield replace(target, owned=True, notes=notes)
    finally:
        with anyio.move_on_after(10, shield=True), suppress(DatabaseError):
            await _drop(admin, name)
        admin.close()


async def sweep(connection: Connection) -> None:
    """A statement of the killed run may still be at work in one, and is stopped."""
    rows = (await connection.execute(Statement(_ABANDONED), {})).rows
    for name in (str(name) for (name,) in rows):
        if name == _with_checksum(name[:-8]):
            with suppress(QueryError):  # another run may be sweeping too
                for (session,) in (await connection.execute(Statement(_users(name)), {})).rows:
                    await connection.execute(Statement(f"KILL {session}"), {})
                await connection.execute(Statement(f"DROP DATABASE IF EXISTS {name}"), {})


async def _drop(admin: Wire, name: str) -> None:
    for (session,) in await admin.ask(_users(name)):
        with suppress(QueryError):  # it has ended by itself
            await admin.ask(f"KILL {session}")
    await admin.ask(f"DROP DATABASE IF EXISTS {name}")


def _users(name: str) -> str:
    """A query for the other sessions in a database, whose locks would hold up its drop."""
    sessions = "SELECT id FROM information_schema.processlist"
    return f"{sessions} WHERE db = '{name}' AND id <> CONNECTION_ID()"


def _with_checksum(stem: str) -> str:
    return stem + hashlib.sha256(stem.encode()).hexdigest()[:8]
