"""Opens the database that a target names, and makes ones in memory."""

import secrets
import sqlite3
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path
from urllib.parse import quote, urlencode

import anyio
from msgspec.structs import replace

from dialects._files import file_of
from dialects.sqlite.options import SCHEMES, Options
from scheduler.dialect import SupervisedProcess, Target, UnreachableError, UnsupportedError

_PATH_HINT = "name a file that exists, as sqlite:///app.db or sqlite:////var/app.db, or no uri"


def path_of(target: Target) -> Path | None:
    """The user's file, or None for a database in memory."""
    if target.owned or Options.of(target).is_in_memory:
        return None
    return file_of(target, SCHEMES)


def open_database(target: Target) -> sqlite3.Connection:
    """Never creates a file: a misspelt path must not become an empty database."""
    options = Options.of(target)
    try:
        path = path_of(target)
        if path is not None and not path.is_file():
            raise UnreachableError(f"there is no file {path}", hint=_PATH_HINT)
        memory = target.uri if target.owned else ":memory:"
        uri = memory if path is None else f"file:{quote(bytes(path))}?{urlencode(options.for_file)}"
        database = sqlite3.connect(uri, 5, isolation_level=None, check_same_thread=False, uri=True)
    except (sqlite3.Error, OSError, ValueError) as error:
        raise UnreachableError(str(error), hint=_PATH_HINT) from None
    try:
        database.execute(f"PRAGMA foreign_keys = {options.foreign_keys}")
        database.execute("PRAGMA schema_version")  # the first read finds a file that is no database
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            database.close()
            raise UnreachableError(
                str(error), code=error.sqlite_errorname, hint=_PATH_HINT
            ) from None
    return database


@asynccontextmanager
async def in_memory(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    options = Options.of(target)
    if copy and options.is_read_only:
        yield target  # nothing can change it, and a copy would accept the writes that it refuses
        return
    uri = f"file:schedctl_{secrets.token_hex(8)}?mode=memory&cache=shared"
    scratch = replace(target, uri=uri, owned=True, notes={"foreign_keys": options.foreign_keys})
    # The database lasts as long as any connection to it, so this one does nothing but stay open.
    with closing(open_database(scratch)) as anchor:
        if copy:
            await anyio.to_thread.run_sync(_copy, target, anchor)
        yield scratch


@asynccontextmanager
async def as_file(scratch: Target) -> AsyncIterator[Target]:
    """Another program cannot reach our memory, so it gets a copy in a file, which is read back."""
    if not scratch.owned:
        yield scratch
        return
    folder = Path(tempfile.mkdtemp(prefix="schedctl-sqlite-"))
    supervisor = SupervisedProcess([], folder, environment={})
    try:
        path = folder / "scratch.db"
        file = replace(scratch, uri=f"sqlite:///{path}", owned=False, max_copy_bytes=sys.maxsize)
        with closing(sqlite3.connect(path, check_same_thread=False)) as destination:
            await anyio.to_thread.run_sync(_copy, scratch, destination)
        yield file
        with closing(open_database(scratch)) as destination:
            await anyio.to_thread.run_sync(_copy, file, destination)
    finally:
        await supervisor.close()


def _copy(target: Target, destination: sqlite3.Connection) -> None:
    with closing(open_database(target)) as source:
        try:
            # Reading first takes a lock within the time limit; a backup would wait for ever.
            source.execute("BEGIN")
            (pages,) = source.execute("PRAGMA page_count").fetchone()
            (page_size,) = source.execute("PRAGMA page_size").fetchone()
            if not target.owned and pages * page_size > target.max_copy_bytes:
                raise UnsupportedError("it is larger than `copy_bytes` under [limits]")
            destination.execute(f"PRAGMA page_size = {int(page_size)}")
            source.backup(destination)
        except sqlite3.Error as error:
            raise UnsupportedError(f"it cannot be copied: {error}") from None
