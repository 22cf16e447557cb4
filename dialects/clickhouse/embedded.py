"""Runs chDB in a process of its own, where a crash or a hang cannot take schedctl with it."""

import secrets
import signal
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import anyio
from msgspec.structs import replace

from dialects._server import package_folder, running
from scheduler.dialect import Target, UnreachableError


@asynccontextmanager
async def embedded(target: Target) -> AsyncIterator[Target]:
    package = package_folder("chdb", extra="clickhouse", what="The embedded ClickHouse")
    folder = anyio.Path(tempfile.mkdtemp(prefix="schedctl-clickhouse-"))
    password = secrets.token_hex(16)
    await (folder / "password").write_text(password)

    async def has_port() -> None:
        if not await (folder / "port").exists():
            raise UnreachableError("not yet")

    command = [
        sys.executable,
        "-I",
        str(Path(__file__).with_name("server.py")),
        str(package.parent),
    ]
    async with running([command], Path(folder), has_port, stop_signal=signal.SIGKILL):
        port = await (folder / "port").read_text()
        yield replace(target, uri=f"clickhouse://default:{password}@127.0.0.1:{port}/default")
