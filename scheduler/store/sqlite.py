"""Opens the store, brings it up to date, and says plainly when it cannot be used."""

import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import aiosqlite
import anyio

from scheduler.errors import StoreError
from scheduler.store.schema import APPLICATION_ID, MIGRATIONS

_BUSY_SECONDS = 20


class SqliteFile:
    """The store's SQLite file, used by one task at a time. What has begun is not cancelled half way."""

    def __init__(self, connection: aiosqlite.Connection, path: Path) -> None:
        self._connection = connection
        self._path = path
        self._lock = anyio.Lock()

    @classmethod
    async def open(cls, path: Path) -> "SqliteFile":
        with anyio.CancelScope(shield=True):
            try:
                connection = await aiosqlite.connect(
                    path, timeout=_BUSY_SECONDS, isolation_level=None
                )
            except sqlite3.Error as error:
                raise _explain(error, path) from None
            database = cls(connection, path)
            try:
                await database._prepare()
            except BaseException:
                await database.close()
                raise
        return database

    async def close(self) -> None:
        with anyio.CancelScope(shield=True), suppress(sqlite3.Error):
            await self._connection.close()

    async def read(self, query: str, *values: object) -> Sequence[Any]:
        async with self._alone():
            return list(await self._connection.execute_fetchall(query, values))

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[aiosqlite.Connection]:
        async with self._alone():
            await self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield self._connection
                await self._connection.commit()
            except BaseException:
                with suppress(sqlite3.Error):
                    await self._connection.rollback()
                raise

    def damaged(self, why: object) -> StoreError:
        return _damaged(why, self._path)

    @asynccontextmanager
    async def _alone(self) -> AsyncIterator[None]:
        async with self._lock:
            try:
                with anyio.CancelScope(shield=True):
                    yield
            except sqlite3.Error as error:
                raise _explain(error, self._path) from None

    async def _prepare(self) -> None:
        # Checked before anything is written, so that a file that is not ours stays as it is.
        is_current = await self._version(self._connection) == len(MIGRATIONS)
        if not is_current:
            await self.read("PRAGMA auto_vacuum = INCREMENTAL")
            await self._use_wal()
        await self.read("PRAGMA synchronous = NORMAL")
        await self.read("PRAGMA foreign_keys = ON")
        if is_current:
            return
        async with self.transaction() as connection:
            for migration in MIGRATIONS[await self._version(connection) :]:
                for statement in migration:
                    await connection.execute(statement)
            await connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            await connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    async def _use_wal(self) -> None:
        """Two processes that make the store at once collide here, where SQLite does not wait."""
        for _ in range(100):
            with suppress(sqlite3.OperationalError):
                await self._connection.execute_fetchall("PRAGMA journal_mode = WAL")
                return
            await anyio.sleep(0.01)
        await self.read("PRAGMA journal_mode = WAL")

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
