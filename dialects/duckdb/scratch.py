"""Scratch databases. They are files, so that closing one forgets every setting that a test made."""

import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import anyio
from msgspec.structs import replace

from dialects._files import options_of
from dialects.duckdb.connection import DuckDBConnection, path_of
from scheduler.dialect import SupervisedProcess, Target, UnsupportedError


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    options = options_of(target, ("duckdb",))
    if not copy:  # a new database has yet to be filled
        options.pop("access_mode", None)
    folder = Path(tempfile.mkdtemp(prefix="schedctl-duckdb-"))
    source = path_of(target)
    supervisor = SupervisedProcess([], folder, environment={})
    try:
        # A database's name in SQL is that of its file.
        path = folder / (source.name if source else "main_db.duckdb")
        if copy and source is not None:
            await _copy(target, source, path)
        yield replace(target, uri=str(path), owned=True, notes=options)
    finally:
        await supervisor.close()


async def _copy(target: Target, source: Path, destination: Path) -> None:
    holder = await DuckDBConnection.open(target)  # no other process can write meanwhile
    try:
        if not target.owned and (await anyio.Path(source).stat()).st_size > target.max_copy_bytes:
            raise UnsupportedError("it is larger than `copy_bytes` under [limits]")
        for suffix in ("", ".wal"):
            if await anyio.Path(name := f"{source}{suffix}").exists():
                await anyio.to_thread.run_sync(shutil.copyfile, name, f"{destination}{suffix}")
    except OSError as error:
        raise UnsupportedError(f"it cannot be copied: {error.strerror}") from None
    finally:
        await holder.close()
