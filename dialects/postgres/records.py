"""Sends records ahead in a pipeline, and reads their results as the server's own text.

Each record ends with a sync. So it commits by itself, and its error touches no other, just as if
the server had been waited for.
"""

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from time import perf_counter

import anyio
import psycopg
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

from dialects.postgres.counts import affected_by_tag
from dialects.postgres.libpq import Wire, bytes_in
from dialects.postgres.syntax import CopyFromStdin
from scheduler.dialect import (
    PrintedNumber,
    QueryError,
    Reply,
    Result,
    Statement,
    TimedOutError,
    Value,
)

_AHEAD = 128
_BOOLEAN = 16
_BOOLEANS: dict[Value, Value] = {"t": PrintedNumber.of(1, "t"), "f": PrintedNumber.of(0, "f")}
_COPY = re.compile(r"(?i)COPY\b")
_FAILED = ExecStatus.FATAL_ERROR.value
_ABORTED = ExecStatus.PIPELINE_ABORTED.value


class RecordSender:
    """One call of `run_records`. If it raises, the connection has been closed."""

    def __init__(self, wire: Wire, timeout: float, deliver: Callable[[Reply], None]) -> None:
        self._wire = wire
        self._pg = wire.pg
        self._timeout = timeout
        self._deliver = deliver
        self._started = 0.0

    async def run(self, records: Sequence[Sequence[Statement]]) -> None:
        # No pipeline can hold a COPY, and PgBouncer 1.18 stalls on one.
        def goes_alone(record: Sequence[Statement]) -> bool:
            return self._wire.is_pooled or any(_COPY.match(each.text) for each in record)

        for is_alone, neighbours in groupby(records, goes_alone):
            if is_alone:
                for record in neighbours:
                    await self._run_alone(record)
            else:
                await self._run_together(list(neighbours))

    async def _run_alone(self, record: Sequence[Statement]) -> None:
        started = perf_counter()
        results = []
        error = None
        with anyio.move_on_after(self._timeout) as scope:
            try:
                for statement in record:
                    text, data = statement.text, ""
                    if isinstance(statement, CopyFromStdin):
                        text, data = statement.command, statement.data
                    chunks = await self._wire.statement(text.encode(), (), (), [data.encode()])
                    rows = [row for chunk in chunks for row in _rows_in(chunk)]
                    results.append(_result(chunks, rows))
            except QueryError as raised:
                error = raised
        if scope.cancelled_caught:
            raise TimedOutError("")
        self._deliver(Reply(results, error, perf_counter() - started))

    async def _run_together(self, records: Sequence[Sequence[Statement]]) -> None:
        pg = self._pg
        pid = str(pg.backend_pid)
        sent = 0
        try:
            pg.enter_pipeline_mode()
            for number, record in enumerate(records):
                if sent - number <= _AHEAD // 2:
                    self._send(records[sent : sent + _AHEAD])
                    sent += _AHEAD
                self._deliver(await self._reply(len(record)))
            pg.exit_pipeline_mode()
        except psycopg.OperationalError as error:
            raise self._wire.lost(error) from None
        except BaseException:
            await self._wire.terminate(pid)
            raise

    def _send(self, records: Sequence[Sequence[Statement]]) -> None:
        pg = self._pg
        for record in records:
            for statement in record:
                pg.send_query_params(statement.text.encode(), None)
            pg.pipeline_sync()

    async def _reply(self, statements: int) -> Reply:
        """Each statement's results end with a None. A failure to commit comes after them all."""
        pg = self._pg
        self._started = perf_counter()
        results = []
        error = None
        chunks: list[PGresult] = []
        rows: list[list[Value]] = []
        size = 0
        self._wire.read_in_chunks()
        while True:
            if pg.is_busy():
                await self._wait()
            if (chunk := pg.get_result()) is None:
                if error is None:
                    results.append(_result(chunks, rows))
                    chunks, rows = [], []
                if error is None and len(results) < statements:
                    self._wire.read_in_chunks()
            elif (status := chunk.status) == ExecStatus.PIPELINE_SYNC:
                return Reply(results, error, perf_counter() - self._started)
            elif status == _FAILED:
                if not isinstance(error := self._wire.error_of(chunk), QueryError):
                    raise error
            elif status != _ABORTED:
                chunks.append(chunk)
                if chunk.ntuples:
                    rows += _rows_in(chunk)
                    size += bytes_in(chunk)
                    if excess := self._wire.excess(len(rows), size):
                        raise excess

    async def _wait(self) -> None:
        pg = self._pg
        while pg.is_busy():
            left = self._started + self._timeout - perf_counter()
            if left <= 0:
                raise TimedOutError("")
            # While some of ours is unsent, the server may be waiting for it.
            with anyio.move_on_after(0.002 if pg.flush() else left):
                await anyio.wait_readable(pg.socket)
            pg.consume_input()


def _rows_in(chunk: PGresult) -> list[list[Value]]:
    columns = range(chunk.nfields)
    cell = chunk.get_value
    rows: list[list[Value]] = [
        [None if (data := cell(row, c)) is None else data.decode(errors="replace") for c in columns]
        for row in range(chunk.ntuples)
    ]
    for column in columns:
        if chunk.ftype(column) == _BOOLEAN:
            for row in rows:
                row[column] = _BOOLEANS.get(row[column])
    return rows


def _result(chunks: Sequence[PGresult], rows: list[list[Value]]) -> Result:
    last = chunks[-1]
    names = [(last.fname(column) or b"").decode(errors="replace") for column in range(last.nfields)]
    return Result(names, rows, affected=None if names else affected_by_tag(chunks))
