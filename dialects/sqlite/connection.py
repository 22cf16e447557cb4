"""A SQLite connection. Its work happens in a thread, which a cancel interrupts."""

import math
import re
import sqlite3
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from time import perf_counter
from typing import TypeVar

import anyio

from dialects._loading import RowGroup
from dialects._sizes import ResultSize
from dialects.sqlite.deferred import DeferredKeys
from dialects.sqlite.files import open_database, path_of
from dialects.sqlite.loading import load, pragma_about
from dialects.sqlite.syntax import SQLiteSyntax
from dialects.sqlite.values import bound
from scheduler.dialect import (
    Affected,
    ColumnKind,
    ConnectionLostError,
    DatabaseError,
    QueryError,
    Reply,
    Result,
    Statement,
    Steps,
    Target,
    TimedOutError,
    TooManyRowsError,
    TransactionEndedError,
    UnsupportedError,
    Value,
)

_T = TypeVar("_T")

_STEPS_BETWEEN_CHECKS = 20_000
_LOCK_PATIENCE = 120
_ROWS_AT_ONCE = 16  # few, since each may be large
_RECORDS_AT_ONCE = 200
_DRIVER_ERRORS = (sqlite3.Error, OverflowError, ValueError, MemoryError)
_NOTHING = Result(wrote=False)
_WAY_OUT = 'use @strategy("reset"), which runs without a transaction in a scratch database'
# Without its journal SQLite cannot roll back. A change to WAL, it refuses by itself.
_SETS_JOURNAL = re.compile(r"(?is)PRAGMA\b.*journal_mode.*[=(](?!\W*wal\W*$)")
# These hold for every database of the process, and no new connection takes them back.
_SETS_PROCESS = re.compile(r"(?is)(EXPLAIN\b.*)?PRAGMA\b.*(heap_limit|_store_directory).*[=(]")
# An ignored INSERT, even a trigger's, changes no row and yet moves an AUTOINCREMENT counter.
_QUERY = re.compile(
    r"(?is)(?!.*pragma_optimize)(SELECT|VALUES|WITH(?!.*\b(?:INSERT|REPLACE|UPDATE|DELETE)\b))"
)
_WRITE = re.compile(r"(?i)(INSERT|UPDATE|DELETE|REPLACE)\b")
_SYNTAX = SQLiteSyntax()
# The first that is part of a declared type decides, much as SQLite's own affinity rules do.
_KINDS: dict[str, ColumnKind] = {
    **dict.fromkeys(("POINT", "INTERVAL"), "unknown"),
    "INT": "integer",
    **dict.fromkeys(("CHAR", "CLOB", "TEXT", "UUID"), "text"),
    "JSON": "unknown",
    "BOOL": "boolean",
    **dict.fromkeys(("DATE", "TIMESTAMP"), "date"),
    **dict.fromkeys(("REAL", "FLOA", "DOUB", "NUM", "DEC"), "number"),
}


class SQLiteConnection:
    """A SQLite connection with transactions, savepoints, batches and bulk loading."""

    def __init__(self, database: sqlite3.Connection, target: Target) -> None:
        self._database = database
        self._target = target
        self._file = self._file_identity()
        self._lock = threading.Lock()
        self._cancelled = threading.Event()
        self._keys: DeferredKeys | None = None  # set while a transaction should be open
        self._is_unchecked = False
        self._was_unchecked: dict[int, bool] = {}  # at each savepoint
        self._deadline = math.inf
        database.set_progress_handler(self._must_stop, _STEPS_BETWEEN_CHECKS)

    @classmethod
    async def open(cls, target: Target) -> "SQLiteConnection":
        return cls(await anyio.to_thread.run_sync(open_database, target), target)

    @property
    def in_transaction(self) -> bool:
        return self._database.in_transaction

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        return await self._in_thread(lambda: self._execute(statement, parameters))

    async def close(self) -> None:
        await self._in_thread(self._database.close, guarded=False)

    async def begin(self) -> None:
        # Taking the write lock now makes two runs on one file take turns, not deadlock.
        with anyio.move_on_after(_LOCK_PATIENCE):
            while not await self._in_thread(self._try_to_begin):
                await anyio.sleep(0.02)
            return
        message = f"the database has been locked for {_LOCK_PATIENCE}s"
        raise ConnectionLostError(
            message, code="SQLITE_BUSY", hint="end the transaction that has it"
        )

    async def rollback(self) -> bool:
        await self._in_thread(self._database.rollback, guarded=False)
        self._keys = None
        return True

    async def savepoint(self, level: int) -> None:
        await self._in_thread(lambda: self._database.execute(f"SAVEPOINT schedctl_{level}"))
        self._was_unchecked[level] = self._is_unchecked

    async def rollback_to(self, level: int) -> bool:
        await self._in_thread(lambda: self._database.execute(f"ROLLBACK TO schedctl_{level}"))
        self._is_unchecked = self._was_unchecked[level]
        return True

    async def release(self, level: int) -> None:
        await self._in_thread(lambda: self._database.execute(f"RELEASE schedctl_{level}"))

    async def check_deferred(self) -> None:
        if self._is_unchecked:
            await self._in_thread(self._check_deferred)

    def can_batch(self, statement: Statement) -> bool:
        return True

    async def run_batch(
        self,
        level: int,
        tests: Sequence[Steps],
        timeout: float,
        deliver: Callable[[Reply], Awaitable[None]],
    ) -> bool:
        """One hop to the thread. Meanwhile, the replies of a slow batch are passed on as they come."""
        replies: deque[Reply] = deque()

        async def pass_on() -> None:
            while replies:
                await deliver(replies.popleft())

        async def keep_passing_on() -> None:
            while True:
                await anyio.sleep(0.03)
                await pass_on()

        is_clean = False
        async with anyio.create_task_group() as group:
            group.start_soon(keep_passing_on)
            with suppress(DatabaseError):  # the rollback failed, and its test has said why
                await self._in_thread(lambda: self._run_batch(level, tests, timeout, replies))
                is_clean = True
            group.cancel_scope.cancel()
        await pass_on()
        return is_clean

    async def run_records(
        self,
        records: Sequence[Sequence[Statement]],
        timeout: float,
        deliver: Callable[[Reply], None],
    ) -> None:
        """One hop to the thread for many. Their results are held meanwhile, so not for all."""
        for start in range(0, len(records), _RECORDS_AT_ONCE):
            replies: list[Reply] = []
            some = records[start : start + _RECORDS_AT_ONCE]
            try:
                await self._in_thread(partial(self._run_records, some, timeout, replies))
            finally:
                for reply in replies.copy():  # after a cancel, the thread may still add one
                    deliver(reply)

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        pragma = pragma_about(table, "table_info")
        columns = await self._in_thread(lambda: self._database.execute(pragma).fetchall())
        if not columns:
            raise QueryError(f"no such table: {'.'.join(table)}", code="SQLITE_ERROR")
        return {
            name: next(
                (kind for part, kind in _KINDS.items() if part in declared.upper()), "unknown"
            )
            for _, name, declared, *_ in columns
        }

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        await self.load_groups(table, [(columns, rows)])

    async def load_groups(self, table: Sequence[str], groups: Sequence[RowGroup]) -> None:
        self._is_unchecked = True
        await self._in_thread(lambda: load(self._database, table, groups))

    def _try_to_begin(self) -> bool:
        execute = self._database.execute
        execute("PRAGMA busy_timeout = 0")  # SQLite's own wait could not be cancelled
        try:
            execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                return False
            execute("BEGIN")  # a read-only file has no write lock to take
        finally:
            execute("PRAGMA busy_timeout = 5000")
        self._keys = DeferredKeys(self._database)
        return True

    def _run_batch(
        self, level: int, tests: Sequence[Steps], timeout: float, replies: deque[Reply]
    ) -> None:
        rollback = f"ROLLBACK TO schedctl_{level}"
        for steps in tests:
            if self._cancelled.is_set():
                return
            replies.append(reply := self._reply_to(steps, timeout))
            # Worth avoiding: after any change of schema, a rollback has SQLite read it all again.
            if reply.error or any(result.wrote for result in reply.results):
                self._database.execute(rollback)

    def _run_records(
        self, records: Sequence[Sequence[Statement]], timeout: float, replies: list[Reply]
    ) -> None:
        for statements in records:
            if self._cancelled.is_set():
                return
            reply = self._reply_to([(statement, {}) for statement in statements], timeout)
            if isinstance(reply.error, TimedOutError | TooManyRowsError | ConnectionLostError):
                raise reply.error
            replies.append(reply)

    def _reply_to(self, steps: Steps, timeout: float) -> Reply:
        started = perf_counter()
        results = list[Result]()
        error = None
        self._deadline = started + timeout
        try:
            for step in steps:
                results.append(self._execute(*step) if step else self._check_deferred())
        except _DRIVER_ERRORS as raised:
            is_late = perf_counter() > self._deadline
            error = TimedOutError(str(raised)) if is_late else self._translate(raised)
        except DatabaseError as raised:
            error = raised
        self._deadline = math.inf
        return Reply(results, error, perf_counter() - started)

    def _execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        database = self._database
        if statement.effects and _SETS_PROCESS.match(statement.text):
            raise UnsupportedError("this setting would stay for every later test", hint="remove it")
        if self._keys is None:
            if self._file_identity() != self._file:
                raise ConnectionLostError("the database's file has been replaced")
        elif _SETS_JOURNAL.match(statement.text):
            message = "changing journal_mode would keep the tests from being rolled back"
            raise UnsupportedError(message, hint=f"remove it, or {_WAY_OUT}")
        elif statement.effects and "defer_foreign_keys" in statement.text.lower():
            self._keys.before_deferring_all()
        values = {name: bound(parameters[name]) for name, _, _ in statement.placeholders}
        changes = database.total_changes
        cursor = database.execute(statement.text, values)
        try:
            rows = self._fetch(cursor)
            columns = [column[0] for column in cursor.description or ()]
        finally:
            cursor.close()
        has_changed = database.total_changes != changes
        wrote = has_changed or not _is_query(statement.text)
        self._is_unchecked |= wrote
        affected: Affected | None = None
        if _is_write(statement.text, has_columns=bool(columns)):
            affected = self._count_changes() if has_changed else 0
        return Result(columns, rows, wrote, affected)

    def _fetch(self, cursor: sqlite3.Cursor) -> list[Sequence[Value]]:
        size = ResultSize(self._target)
        rows: list[Sequence[Value]] = []
        while some := cursor.fetchmany(_ROWS_AT_ONCE):
            size.add(some)
            rows += some
        return rows

    def _count_changes(self) -> Affected:
        """Rows have changed. If none was the statement's own, a view's trigger wrote for it."""
        (count,) = self._database.execute("SELECT changes()").fetchone()
        return int(count) or "some"

    def _check_deferred(self) -> Result:
        if self._is_unchecked and self._keys is not None:
            self._keys.check()
        self._is_unchecked = False
        return _NOTHING

    def _must_stop(self) -> bool:
        return self._cancelled.is_set() or perf_counter() > self._deadline

    def _file_identity(self) -> object:
        try:
            return (path := path_of(self._target)) and path.stat().st_ino
        except OSError:
            return "gone"

    async def _in_thread(self, work: Callable[[], _T], *, guarded: bool = True) -> _T:
        """A cancelled call returns at once; the lock holds the next one until it has stopped."""
        cancelled = threading.Event()

        def locked() -> _T:
            with self._lock:
                if cancelled.is_set():
                    raise DatabaseError("cancelled")
                self._cancelled = cancelled
                return self._translated(work, guarded=guarded)

        try:
            return await anyio.to_thread.run_sync(locked, abandon_on_cancel=True)
        finally:
            cancelled.set()

    def _translated(self, work: Callable[[], _T], *, guarded: bool) -> _T:
        try:
            # Once the transaction has ended, any statement would commit.
            if guarded and self._keys is not None and not self._database.in_transaction:
                raise TransactionEndedError("the transaction has ended", hint=_WAY_OUT)
            return work()
        except _DRIVER_ERRORS as error:
            raise self._translate(error) from None

    def _translate(self, error: BaseException) -> DatabaseError:
        message = str(error) or "out of memory"
        code = getattr(error, "sqlite_errorname", "")
        if not code:  # the driver's complaint, not the database's
            hint = "parameters are written $name" if "binding" in message.lower() else ""
            return UnsupportedError(message, hint=hint)
        if self._keys is not None and not self._database.in_transaction:
            message += ", and that ended the whole transaction"
            return TransactionEndedError(message, code=code, hint=_WAY_OUT)
        if self._keys is not None and (
            "within a transaction" in message or "inside a transaction" in message
        ):
            return UnsupportedError(message, code=code, hint=_WAY_OUT)
        return QueryError(message, code=code)


@lru_cache(maxsize=1024)
def _is_query(text: str) -> bool:
    return bool(_QUERY.match(text))


def _is_write(text: str, *, has_columns: bool) -> bool:
    if _WRITE.match(text):
        return True
    if text[:4].upper() != "WITH":
        return False
    return not has_columns or _has_returning(text)


@lru_cache(maxsize=1024)
def _has_returning(text: str) -> bool:
    return any(token.text == "RETURNING" for token in _SYNTAX.tokens(text))
