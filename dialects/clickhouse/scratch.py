"""Scratch databases on a server, which may be the user's.

ClickHouse keeps no list of sessions, so a database's comment says which process it belongs to.
"""

import hashlib
import os
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import anyio
import psutil
from msgspec.structs import replace

from dialects.clickhouse.connection import ClickHouseConnection
from dialects.clickhouse.copying import copy_tables, copyable
from scheduler.dialect import (
    Connection,
    DatabaseError,
    QueryError,
    Statement,
    Target,
    UnsupportedError,
)

_OURS = "SELECT name, comment FROM system.databases WHERE match(name, '^schedctl_[0-9a-f]{16}$')"


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    name = f"schedctl_{secrets.token_hex(8)}"
    admin = await ClickHouseConnection.open(target)
    try:
        try:
            tables = await copyable(admin, target) if copy else []
            await _say(admin, f"CREATE DATABASE {name} COMMENT '{_machine()} {os.getpid()}'")
            await copy_tables(admin, target, tables, name)
        except QueryError as error:
            raise UnsupportedError(str(error), code=error.code) from None
        yield replace(target, owned=True, notes={"database": name})
    finally:
        with anyio.move_on_after(10, shield=True), suppress(DatabaseError):
            await _say(admin, f"DROP DATABASE IF EXISTS {name} SYNC")
        await admin.close()


async def sweep(connection: Connection) -> None:
    for name, comment in (await connection.execute(Statement(_OURS), {})).rows:
        machine, _, pid = str(comment).rpartition(" ")
        if machine == _machine() and pid.isdigit() and not psutil.pid_exists(int(pid)):
            with suppress(QueryError):  # another run may be sweeping too
                await _say(connection, f"DROP DATABASE IF EXISTS {name} SYNC")


def _machine() -> str:
    """Tells apart the places in which a process id could mean different processes."""
    try:
        place = Path("/proc/sys/kernel/random/boot_id").read_text() + str(
            Path("/proc/self/ns/pid").readlink()
        )
    except OSError:
        place = socket.gethostname()
    return f"schedctl {hashlib.sha256(place.encode()).hexdigest()[:16]}"


async def _say(connection: Connection, text: str) -> None:
    await connection.execute(Statement(text), {})
