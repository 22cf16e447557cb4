"""Opens the store, brings it up to date, and says plainly when it cannot be used."""

import fcntl
import os
import sqlite3
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import aiosqlite
import anyio

from scheduler.errors import StoreError
from scheduler.store.locks import cannot_write
from scheduler.store.schema import APPLICATION_ID, MIGRATIONS

_BUSY_SECONDS = 20


class SqliteFile:
    """The store's SQLite file, used by one task at a time. What has begun is not cancelled half way.

    If the file is removed or replaced, the next use opens whatever is at its path.
    """

    _connection: aiosqlite.Connection

    def __init__(self, path: Path, make_folder: Callable[[], object]) -> None:
        self._path = path
        self._make_folder = make_folder
        self._lock = anyio.Lock()
        # Of the file that is open, if one is.
        self._identity: tuple[int, int] | None = None

    @classmethod
    async def open(cls, path: Path, make_folder: Callable[[], object]) -> "SqliteFile":
        database = cls(path, make_folder)
        await database.follow_file()
        return database

    async def follow_file(self) -> None:
        async with self._alone():
            pass

    async def close(self) -> None:
        with anyio.CancelScope(shield=True), suppress(sqlite3.Error):
            if self._identity is not None:
                self._identity = None
                await self._connection.close()

    async def checkpoint(self) -> None:
        """Empty the write-ahead log into the file, which is then whole if it is copied or moved."""
        async with self._lock:
            with anyio.CancelScope(shield=True):
                await self._checkpoint()

    async def read(self, query: str, *values: object) -> Sequence[Any]:
        async with self._alone():
            return list(await self._connection.execute_fetchall(query, values))

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[aiosqlite.Connection]:
        async with self._alone(), _in_transaction(self._connection):
            yield self._connection

    def damaged(self, why: object) -> StoreError:
        return _damaged(why, self._path)

    @asynccontextmanager
    async def _alone(self) -> AsyncIterator[None]:
        async with self._lock:
            try:
                with anyio.CancelScope(shield=True):
                    if self._identity is None or self._identity != _identity_of(self._path):
                        await self._connect()
                    yield
            except sqlite3.Error as error:
                raise _explain(error, self._path) from None

    async def _checkpoint(self) -> None:
        """It does not wait for another process, since a run may be waiting for this one."""
        if self._identity is not None:
            for pragma in (
                "busy_timeout = 0",
                "wal_checkpoint(TRUNCATE)",
                f"busy_timeout = {_BUSY_SECONDS}000",
            ):
                with suppress(sqlite3.Error):
                    await self._connection.execute_fetchall(f"PRAGMA {pragma}")

    async def _connect(self) -> None:
        await self._checkpoint()  # SQLite does not do so when it closes a file that has been moved
        await self.close()
        try:
            self._make_folder()
            identity = _make_file(self._path)
        except OSError as error:
            raise cannot_write(self._path.parent, error) from None
        self._connection = await aiosqlite.connect(
            self._path, timeout=_BUSY_SECONDS, isolation_level=None
        )
        self._identity = identity
        try:
            await self._prepare(self._connection)
        except BaseException:
            await self.close()
            raise

    async def _prepare(self, connection: aiosqlite.Connection) -> None:
        # Checked before anything is written, so that a file that is not ours stays as it is.
        is_current = await self._version(connection) == len(MIGRATIONS)
        if not is_current:
            await connection.execute_fetchall("PRAGMA auto_vacuum = INCREMENTAL")
            await _use_wal(connection)
        await connection.execute_fetchall("PRAGMA synchronous = NORMAL")
        await connection.execute_fetchall("PRAGMA foreign_keys = ON")
        if is_current:
            return
        async with _in_transaction(connection):
            for migration in MIGRATIONS[await self._version(connection) :]:
                for statement in migration:
                    await connection.execute(statement)
            await connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            await connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    async def _version(self, connection: aiosqlite.Connection) -> int:
        try:
            ((owner, version, tables),) = await connection.execute_fetchall(
                "SELECT *, (SELECT count(*) FROM sqlite_master)"
                " FROM pragma_application_id, pragma_user_version"
            )
        except sqlite3.Error as error:
            raise _explain(error, self._path) from None
        if owner != APPLICATION_ID and (tables or owner):
            raise self.damaged("it is some other SQLite file")
        if version > len(MIGRATIONS):
            message = f"the history in {self._path} was written by a newer version of schedctl"
            raise StoreError(message, hint="upgrade schedctl; the file has been left as it is")
        return int(version)


@asynccontextmanager
async def _in_transaction(connection: aiosqlite.Connection) -> AsyncIterator[None]:
    await connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        await connection.commit()
    except BaseException:
        with suppress(sqlite3.Error):
            await connection.rollback()
        raise


async def _use_wal(connection: aiosqlite.Connection) -> None:
    """Two processes that make the store at once collide here, where SQLite does not wait."""
    for _ in range(100):
        with suppress(sqlite3.OperationalError):
            await connection.execute_fetchall("PRAGMA journal_mode = WAL")
            return
        await anyio.sleep(0.01)
    await connection.execute_fetchall("PRAGMA journal_mode = WAL")


def _identity_of(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _make_file(path: Path) -> tuple[int, int] | None:
    """A process that still has an earlier file open uses its log, which a new file must not share."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        if not path.exists():
            for ending in ("-wal", "-shm"):
                path.with_name(path.name + ending).unlink(missing_ok=True)
            path.touch(0o644)
    finally:
        os.close(folder)
    return _identity_of(path)


def _damaged(why: object, path: Path) -> StoreError:
    hint = "it has been left as it is; restore it, or move it away to start a new history"
    return StoreError(f"the history in {path} is damaged: {why}", hint=hint)


def _explain(error: sqlite3.Error, path: Path) -> StoreError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
        return _damaged(error, path)
    hint = "check that the disk is not full and that the folder can be written"
    if code == sqlite3.SQLITE_BUSY:
        hint = "close the program that holds it locked"
    return StoreError(f"the history in {path} cannot be used: {error}", hint=hint)
