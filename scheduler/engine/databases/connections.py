"""Opening and closing connections, each within a time limit."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import unquote

import anyio

from scheduler.dialect import Connection, Target, UnreachableError
from scheduler.errors import mask_passwords
from scheduler.planning.databases import Database

CLEANUP_GRACE = 10.0
CONNECT_TIMEOUT = 15.0

_PASSWORD = re.compile(r"://[^:/]*:([^@]+)@|password\s*=\s*'?([^&\s']+)")


def cleanup_scope() -> anyio.CancelScope:
    """Cleanup goes on when the run is cancelled, but not for ever."""
    return anyio.move_on_after(CLEANUP_GRACE, shield=True)


async def connect(database: Database, target: Target) -> Connection:
    """Connect, or say in one line, with no password in it, why not."""
    hint = ""
    try:
        with anyio.move_on_after(CONNECT_TIMEOUT):
            return await database.dialect.connect(target)
        reason = f"no answer in {CONNECT_TIMEOUT:.0f}s"
        code = ""
    except UnreachableError as error:
        reason = mask_passwords(str(error))
        code = error.code
        hint = error.hint
    for secret in filter(None, (part for found in _PASSWORD.findall(target.uri) for part in found)):
        for spelling in (secret, unquote(secret)):
            reason = re.sub(rf"(?<!\w){re.escape(spelling)}(?!\w)", "***", reason)
    where = mask_passwords(database.target.uri) or "embedded"
    hint = hint or "check that the server is running, and the URI's host, port, user and password"
    raise UnreachableError(
        f"cannot connect to {database.name} ({where}): {reason}", code=code, hint=hint
    )


@asynccontextmanager
async def connected(database: Database, target: Target) -> AsyncIterator[Connection]:
    connection = await connect(database, target)
    try:
        yield connection
    finally:
        with cleanup_scope():
            await connection.close()
