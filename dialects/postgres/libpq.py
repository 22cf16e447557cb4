"""Talks to the server through libpq, by way of psycopg's `pq` module.

psycopg's cursors would do, but for three things: their cancel is not shielded from anyio's, they
choose parameter types themselves, and they hold a whole result before its size can be checked.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any

import anyio
import psycopg
from psycopg import pq
from psycopg.pq import DiagnosticField, ExecStatus
from psycopg.pq.abc import PGresult

from dialects.postgres.servers import INSTALL_HINT
from dialects.postgres.uris import parameters_of, session_settings_of
from scheduler.dialect import (
    ConnectionLostError,
    DatabaseError,
    QueryError,
    ResultTooLargeError,
    Target,
    TooManyRowsError,
    UnreachableError,
)

_CHUNK_ROWS = 1000
_HAS_CHUNKS = psycopg.capabilities.has_stream_chunked()
_CANCEL_PATIENCE = 3
_MOST_NOTICES = 20
_NO_EXTENSION = re.compile(r'extension ".*" is not available|could not open extension control file')
# What the readers of results and the statement splitter rely on.
_SETTINGS = {
    "TimeZone": "UTC",
    "DateStyle": "ISO",
    "IntervalStyle": "postgres",
    "extra_float_digits": "3",
    "standard_conforming_strings": "on",
}
# Without it, a killed run's last statement runs on, and holds its locks, until it is done.
_NOTICE_OUR_DEATH = "SET client_connection_check_interval = '1s'"
_ZONE_OPTION = re.compile(r"(?i)(?:-c\s*|--)timezone=")
_COPY_PLACE = re.compile(r"(?m)^COPY .*?, line (\d+), column (.+?): ")


class CopyError(QueryError):
    """An error about one value of a COPY, on a `line` that counts from 1."""

    line = 0
    column = ""


class Wire:
    """One libpq connection. Whatever happens to a call, the wire is idle or closed after it.

    If it `is_pooled`, as behind PgBouncer, each transaction may get another session, which other
    clients use too. Nothing is then set for the session, and each transaction needs `local_settings`.
    """

    def __init__(self, connection: psycopg.AsyncConnection[Any], target: Target) -> None:
        self.driver = connection
        self._target = target
        self.pg = connection.pgconn
        self.is_pooled = False
        self._notices: deque[str] = deque(maxlen=_MOST_NOTICES)
        connection.add_notice_handler(partial(_note, self._notices))

    @classmethod
    async def open(cls, target: Target, **overrides: str) -> "Wire":
        settings: dict[str, Any] = parameters_of(target) | overrides | {"client_encoding": "UTF8"}
        try:
            wire = cls(await psycopg.AsyncConnection.connect(autocommit=True, **settings), target)
        except (psycopg.Error, OSError, ValueError) as error:
            reason = str(error).partition("\n")[0].rpartition("failed: ")[2].removeprefix("FATAL:")
            raise UnreachableError(reason.strip()) from None
        try:
            # A pooler makes up the process id that it tells its clients.
            (((pid,),),) = await wire.script("SELECT pg_catalog.pg_backend_pid()")
            wire.is_pooled = int(pid) != wire.pg.backend_pid
            if not wire.is_pooled:
                await wire.use_our_settings()
        except BaseException as error:
            wire.close()
            if isinstance(error, DatabaseError):
                raise UnreachableError(str(error), code=error.code) from None
            raise
        return wire

    @property
    def local_settings(self) -> str:
        return self._setting(self._our_settings(), is_local=True)

    async def use_our_settings(self) -> None:
        await self.use_settings(self._our_settings())

    async def use_settings(self, settings: Mapping[str, str]) -> None:
        """Have just these differ from what the session would start with."""
        await self.script(f"RESET ALL; {self._setting(settings, is_local=False)}")
        with suppress(QueryError):  # not before version 14, and not on every system
            await self.script(_NOTICE_OUR_DEATH)

    def _our_settings(self) -> dict[str, str]:
        settings = dict(_SETTINGS)
        if _ZONE_OPTION.search(self.pg.options.decode()):
            del settings["TimeZone"]
        return settings | session_settings_of(self._target)

    def _setting(self, settings: Mapping[str, str], *, is_local: bool) -> str:
        calls = (
            f"pg_catalog.set_config('{name}', {self.literal(value)}, {is_local})"
            for name, value in settings.items()
        )
        return f"SELECT {', '.join(calls)}"

    def literal(self, text: str) -> str:
        return pq.Escaping(self.pg).escape_literal(text.encode()).decode()

    @property
    def is_open(self) -> bool:
        return self.pg.status == pq.ConnStatus.OK

    @property
    def in_transaction(self) -> bool:
        return self.pg.transaction_status in (
            pq.TransactionStatus.INTRANS,
            pq.TransactionStatus.INERROR,
        )

    @property
    def has_failed(self) -> bool:
        """Whether the open transaction has met an error, and takes nothing but a rollback."""
        return self.pg.transaction_status == pq.TransactionStatus.INERROR

    def take_notices(self) -> Sequence[str]:
        if not self._notices:
            return ()
        notices = list(self._notices)
        self._notices.clear()
        return notices

    def close(self) -> None:
        self.pg.finish()

    async def script(self, text: str) -> list[list[list[str]]]:
        """Statements of our own, in one round trip. The rows of each, as text."""
        results = await self.exchange(lambda: self.pg.send_query(text.encode()))
        return [_texts(result) for result in results]

    async def ask(self, text: str, *values: str) -> list[list[str]]:
        """A query of our own, with parameters. Its rows, as text."""
        encoded = [value.encode() for value in values]
        (result,) = await self.exchange(lambda: self.pg.send_query_params(text.encode(), encoded))
        return _texts(result)

    async def statement(
        self,
        text: bytes,
        values: Sequence[bytes | None],
        types: Sequence[int],
        copy: Iterable[bytes] = (),
    ) -> list[PGresult]:
        """A user's statement. This protocol refuses two at once, so none can smuggle a COMMIT."""

        def send() -> None:
            self.pg.send_query_params(text, values, types)
            self.read_in_chunks()

        return await self.exchange(send, is_limited=True, copy=copy)

    def read_in_chunks(self) -> None:
        """Have the next statement's rows come a few at a time, so that they can be counted."""
        if _HAS_CHUNKS:
            self.pg.set_chunked_rows_mode(_CHUNK_ROWS)
        else:
            self.pg.set_single_row_mode()

    async def terminate(self, pid: str) -> None:
        """End the session. Merely hanging up would let the server run what it has been sent."""
        with anyio.move_on_after(_CANCEL_PATIENCE, shield=True), suppress(DatabaseError):
            if self.is_open:
                with closing(await Wire.open(self._target)) as other:
                    await other.ask("SELECT pg_catalog.pg_terminate_backend($1::int)", pid)
                    while await other.ask(
                        "SELECT FROM pg_catalog.pg_stat_activity WHERE pid = $1::int", pid
                    ):
                        await anyio.sleep(0.005)
        self.close()

    async def exchange(
        self, send: Callable[[], None], *, is_limited: bool = False, copy: Iterable[bytes] = ()
    ) -> list[PGresult]:
        """Send something and collect its results. Raises the first error among them."""
        results: list[PGresult] = []
        rows = 0
        size = 0
        try:
            send()
            await self.flush()
            while (result := await self.next_result(copy)) is not None:
                results.append(result)
                if is_limited:
                    rows += result.ntuples
                    size += bytes_in(result)
                    if excess := self.excess(rows, size):
                        raise excess
        except psycopg.OperationalError as error:
            raise self.lost(error, results) from None
        except BaseException:
            await self._abort()
            raise
        for result in results:
            if result.status == ExecStatus.FATAL_ERROR:
                raise self.error_of(result)
        return results

    def excess(self, rows: int, size: int) -> TooManyRowsError | None:
        """The error for a result of so many rows and bytes, if that is past a limit."""
        if rows > self._target.max_rows:
            return TooManyRowsError(self._target.max_rows)
        if size > self._target.max_bytes:
            return ResultTooLargeError(self._target.max_bytes)
        return None

    def lost(self, error: Exception, results: Iterable[PGresult] = ()) -> ConnectionLostError:
        """The server's last words say more than the driver's."""
        self.close()
        for result in results:
            if result.status == ExecStatus.FATAL_ERROR and _field(result, DiagnosticField.SQLSTATE):
                return ConnectionLostError(str(last := self.error_of(result)), code=last.code)
        reason = str(error).partition("\n")[0].rpartition("failed: ")[2]
        return ConnectionLostError(f"the connection was lost: {reason}")

    def is_fatal(self, error: PGresult) -> bool:
        """Whether an error ends the session. One with no code is libpq's own."""
        severity = _field(error, DiagnosticField.SEVERITY_NONLOCALIZED)
        return severity in ("FATAL", "PANIC") or not _field(error, DiagnosticField.SQLSTATE)

    def error_of(self, result: PGresult) -> DatabaseError:
        code = _field(result, DiagnosticField.SQLSTATE)
        message = _field(result, DiagnosticField.MESSAGE_PRIMARY)
        if self.is_fatal(result):
            reason = message or result.error_message.decode(errors="replace").partition("\n")[0]
            self.close()
            return ConnectionLostError(f"the connection was lost: {reason}", code=code)
        if detail := _field(result, DiagnosticField.MESSAGE_DETAIL):
            message += f"\n{detail}"
        position = _field(result, DiagnosticField.STATEMENT_POSITION)
        hint = _field(result, DiagnosticField.MESSAGE_HINT)
        if self._target.notes.get("private") and _NO_EXTENSION.match(message):
            hint = INSTALL_HINT
        if place := _COPY_PLACE.search(_field(result, DiagnosticField.CONTEXT)):
            error = CopyError(message, code=code, hint=hint)
            error.line = int(place[1])
            error.column = place[2]
            return error
        return QueryError(
            message, code=code, hint=hint, position=int(position) - 1 if position else None
        )

    async def flush(self) -> None:
        while self.pg.flush():
            # The server may be unable to read more until we have read what it sent.
            with anyio.move_on_after(0.002):
                await anyio.wait_writable(self.pg.socket)
            self.pg.consume_input()

    async def next_result(self, copy: Iterable[bytes] = ()) -> PGresult | None:
        pg = self.pg
        while True:
            while pg.is_busy():
                await self._read()
            result = pg.get_result()
            if result is None or result.status not in (ExecStatus.COPY_IN, ExecStatus.COPY_OUT):
                return result
            if result.status == ExecStatus.COPY_IN:
                await self._copy_in(copy)
            else:
                while (size := pg.get_copy_data(1)[0]) >= 0:
                    await (anyio.lowlevel.checkpoint() if size else self._read())

    async def _read(self) -> None:
        await anyio.wait_readable(self.pg.socket)
        self.pg.consume_input()

    async def _copy_in(self, chunks: Iterable[bytes]) -> None:
        for chunk in chunks:
            while not self.pg.put_copy_data(chunk):
                await self.flush()
            await self.flush()
        while not self.pg.put_copy_end():
            await self.flush()
        await self.flush()

    async def _drain(self) -> None:
        await self.flush()
        while await self.next_result() is not None:
            await anyio.lowlevel.checkpoint()

    async def _abort(self) -> None:
        """Stop what the server is doing, and read what is left; failing that, hang up."""
        with anyio.move_on_after(_CANCEL_PATIENCE, shield=True), suppress(psycopg.Error, OSError):
            while True:
                # Again and again: a cancel that comes before the statement starts is ignored.
                await self.driver.cancel_safe(timeout=_CANCEL_PATIENCE)
                with anyio.move_on_after(0.2):
                    await self._drain()
                    return
        self.close()


def bytes_in(result: PGresult) -> int:
    size = 0
    for row in range(result.ntuples):
        for column in range(result.nfields):
            size += len(result.get_value(row, column) or b"")
    return size


def _note(notices: deque[str], notice: psycopg.errors.Diagnostic) -> None:
    lines = (f"{notice.severity}: {notice.message_primary}", notice.message_detail)
    notices.append("\n".join(filter(None, lines)))


def _field(result: PGresult, field: DiagnosticField) -> str:
    return (result.error_field(field) or b"").decode(errors="replace")


def _texts(result: PGresult) -> list[list[str]]:
    columns = range(result.nfields)
    return [
        [(result.get_value(r, c) or b"").decode() for c in columns] for r in range(result.ntuples)
    ]
