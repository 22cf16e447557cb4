"""Many tests in one round trip, through libpq's pipeline mode.

Each test is its statements, a sync, and then what undoes it. After an error the server skips to the
sync, so an error costs no other test anything. The server keeps the time limit itself: a cancel
from here could land on a later test than the one it was meant for.

A batch goes through these stages:

    set up   Outside pipeline mode, set the time limit and take the savepoint `schedctl_batch`.
    prepare  Prepare our own statements, and those that several tests send.
    send     Queue every test, and note in a layout what each answer will be to.
    read     Read the answers of one test by its layout, deliver its reply, and go on to the next.
    end      Leave pipeline mode, roll back to the caller's savepoint, and deallocate.

These must always hold:

- Nothing commits: the whole batch is inside the caller's transaction.
- A reply is delivered only if all the tests before it left the session as it was at the savepoint.
  The statement that ends each undo reports the session's locks and prepared statements for this.
- If the batch does not reach its end, the server's session is terminated. Tests with no reply are
  then run again by the caller.
"""

import math
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from time import monotonic
from typing import NamedTuple

import anyio
import psycopg
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

from dialects.postgres import deferred
from dialects.postgres.libpq import Wire, bytes_in
from dialects.postgres.rollback_state import SavepointState
from dialects.postgres.values import Reader
from scheduler.dialect import (
    DatabaseError,
    Reply,
    Result,
    TimedOutError,
    TooManyRowsError,
)

_NOTHING = Result()
# What an answer is to: a test's statement, one of our own, or a sync.
_THEIRS = "theirs"
_OURS = "ours"
_SYNC = "sync"
_FAILED = ExecStatus.FATAL_ERROR.value
# The statuses of a result that is not the last of its statement.
_SOME_ROWS = (ExecStatus.TUPLES_CHUNK.value, ExecStatus.SINGLE_TUPLE.value)
_ROWS = ExecStatus.TUPLES_OK.value
_CANCELLED = "57014"
_STALE_PLAN = "0A000"
_WORTH_PREPARING = 4
# How long past its limit a test may take before the server is made to end the session.
_GRACE = 1.0
# A prepared statement must be planned as an unprepared one is, for its values. Else the sixth test
# would get another plan than the first, and perhaps another order of rows, or another error.
_SET_UP = """
SELECT pg_catalog.pg_backend_pid(), pg_catalog.set_config('plan_cache_mode', 'force_custom_plan', true),
       pg_catalog.set_config('statement_timeout', least(nullif(limit_now, 0), {ms})::text, true),
       EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE condeferrable),
       EXISTS (SELECT FROM pg_catalog.pg_proc
               WHERE oid >= 16384 AND prosrc ~* 'deferr|execute|prepare|deallocate|discard')
FROM (SELECT (1000 * pg_catalog.date_part('epoch',
      pg_catalog.current_setting('statement_timeout')::interval))::int) AS s (limit_now);
SAVEPOINT schedctl_batch"""


class Bound(NamedTuple):
    """A statement that is ready to send."""

    text: bytes
    types: tuple[int, ...] = ()
    values: Sequence[bytes | None] = ()


class Pipeline:
    """One batch. A test's steps are as in the dialect contract, but bound."""

    def __init__(
        self, wire: Wire, reader: Reader, savepoint: SavepointState, timeout: float
    ) -> None:
        self._wire = wire
        self._pg = wire.pg
        self._reader = reader
        self._timeout = timeout
        self._savepoint = savepoint
        self._undo: list[Bound] = []
        self._last_check: list[Bound] = []
        self._inner_check: list[Bound] = []
        self._names: dict[tuple[bytes, tuple[int, ...]], bytes] = {}
        self._state: tuple[bytes | None, bytes | None] = None, None
        self._deadline = self._clock = 0.0
        self._is_unflushed = False
        self._excess: tuple[list[PGresult], TooManyRowsError] | None = None
        self._notices: Sequence[str] = ()

    async def run(
        self,
        level: int,
        tests: Sequence[Sequence[Bound | None]],
        deliver: Callable[[Reply], Awaitable[None]],
    ) -> bool:
        """If it raises or returns False, the connection has been closed."""
        wire = self._wire
        if any(None in steps[:-1] for steps in tests):
            self._inner_check = [
                Bound(text.encode()) for text in await deferred.checks(wire, foresee=True)
            ]
        # Our own statements need some time too. A test that takes longer is caught by the clock.
        ms = min(max(math.ceil(self._timeout * 1000), 250), 2**31 - 1)
        ((pid, _, _, has_deferrable, has_code),), _ = await wire.script(_SET_UP.format(ms=ms))
        self._choose_checks(has_deferrable=has_deferrable == "t", has_code=has_code == "t")
        is_clean = False
        try:
            self._pg.enter_pipeline_mode()
            await self._prepare(tests)
            is_clean = await self._exchange(tests, deliver)
        except psycopg.OperationalError as error:
            raise wire.lost(error) from None
        finally:
            if not is_clean:
                await wire.terminate(pid)
        if is_clean:
            self._pg.exit_pipeline_mode()
            forget = "".join(f"; DEALLOCATE {name.decode()}" for name in self._names.values())
            await wire.script(f"ROLLBACK TO schedctl_{level}{forget}")
        return is_clean

    def _choose_checks(self, *, has_deferrable: bool, has_code: bool) -> None:
        """Each costs about as much as a small test, so those that could find nothing are left out.

        A plain query can prepare a statement or make a constraint only through a function.
        `has_code` says that the source of one speaks of such things, or runs a text as SQL.
        """
        if has_deferrable or has_code:
            self._last_check = [Bound(deferred.CHECK_ALL.encode())]
        savepoint = self._savepoint
        tells_prepared = has_code or bool(savepoint.setters.names)
        undo = savepoint.undo("ROLLBACK TO schedctl_batch", tells_prepared=tells_prepared)
        self._undo = [Bound(text.encode()) for text in undo]
        prepared = savepoint.prepared if tells_prepared else ""
        self._state = savepoint.locks.encode() or None, prepared.encode() or None

    async def _prepare(self, tests: Sequence[Sequence[Bound | None]]) -> None:
        """A statement that cannot be prepared is sent as it is, and each test gets its own error."""
        pg = self._pg
        rollback = self._undo[0]
        uses = Counter(step[:2] for steps in tests for step in steps if step is not None)
        ours = [bound[:2] for bound in (*self._undo, *self._last_check, *self._inner_check)]
        wanted = dict.fromkeys(ours + [key for key, n in uses.items() if n >= _WORTH_PREPARING])
        names = [f"schedctl_statement_{number}".encode() for number in range(len(wanted))]
        for name, (text, types) in zip(names, wanted, strict=True):
            pg.send_prepare(name, text, types)
            pg.pipeline_sync()
            self._send(rollback)
        self._end_sending()
        self._deadline = math.inf  # the server's own limit ends a wait for a lock
        for name, key in zip(names, wanted, strict=True):
            await self._read((_OURS, _SYNC, _OURS), answers := list[list[PGresult]]())
            if answers[0][0].status != _FAILED:
                self._names[key] = name
        await self._read((_SYNC,), [])

    async def _exchange(
        self, tests: Sequence[Sequence[Bound | None]], deliver: Callable[[Reply], Awaitable[None]]
    ) -> bool:
        layouts = self._send_all(tests)
        await self._read((_OURS, _SYNC), answers := list[list[PGresult]]())
        self._state_in(answers[0][0])
        away = 0.0
        for steps, layout in zip(tests, layouts, strict=True):
            reply, is_clean = await self._reply(steps, layout)
            if self._may_blame_batch(reply, away):
                return False  # with no reply, the test is run again alone
            left_at = monotonic()
            await deliver(reply)
            away += monotonic() - left_at
            if not is_clean:
                return False
        await self._read((_SYNC,), [])
        return True

    def _send_all(self, tests: Sequence[Sequence[Bound | None]]) -> list[list[str]]:
        """Queue the tests, and return the layout of each one's answers."""
        pg = self._pg
        self._send(self._undo[-1])  # starts the clock
        pg.pipeline_sync()
        # The same for every test, and so looked up once.
        sends_after = [
            *map(self._sender, self._last_check),
            pg.pipeline_sync,
            *map(self._sender, self._undo),
            pg.send_flush_request,  # else this test's reply would wait for the next one to end
        ]
        ending = [*[_OURS] * len(self._last_check), _SYNC, *[_OURS] * len(self._undo)]
        layouts = []
        for steps in tests:
            layout = []
            for step in steps[:-1]:
                for bound in (step,) if step else self._inner_check:
                    self._send(bound)
                    layout.append(_THEIRS if step else _OURS)
            for send in sends_after:
                send()
            layouts.append(layout + ending)
        self._end_sending()
        return layouts

    def _may_blame_batch(self, reply: Reply, away: float) -> bool:
        """For the `away` seconds that we judged earlier tests, the server may have waited for us."""
        if reply.elapsed > self._timeout:
            return away > self._timeout / 10
        return reply.error is not None and reply.error.code == _STALE_PLAN

    def _send(self, bound: Bound) -> None:
        if name := self._names.get(bound[:2]):
            self._pg.send_query_prepared(name, bound.values)
        else:
            self._pg.send_query_params(bound.text, bound.values, bound.types)

    def _sender(self, ours: Bound) -> Callable[[], None]:
        if name := self._names.get(ours[:2]):
            return partial(self._pg.send_query_prepared, name, None)
        return partial(self._send, ours)

    def _end_sending(self) -> None:
        self._pg.pipeline_sync()
        self._is_unflushed = True

    async def _reply(
        self, steps: Sequence[Bound | None], layout: Sequence[str]
    ) -> tuple[Reply, bool]:
        """One test's reply, and whether the tests after it can be trusted."""
        started = monotonic()
        answers: list[list[PGresult]] = []
        self._deadline = started + self._timeout + _GRACE
        self._excess = None
        self._notices = ()
        broke: DatabaseError | None = None
        try:
            await self._read(layout, answers)
        except psycopg.OperationalError as lost:
            broke = self._wire.lost(lost)
        except DatabaseError as failure:
            broke = failure
        is_clean = False
        elapsed = monotonic() - started
        if broke is None and answers[-1][0].status == _ROWS:
            is_clean, elapsed = self._state_in(answers[-1][0])
        results, error = self._results(steps, answers, broke)
        if error is not None and error.code == _CANCELLED and elapsed >= self._timeout:
            error = TimedOutError(str(error))
        return Reply(results, error, elapsed, self._notices), is_clean

    def _results(
        self,
        steps: Sequence[Bound | None],
        answers: list[list[PGresult]],
        broke: DatabaseError | None,
    ) -> tuple[list[Result], DatabaseError | None]:
        """Those of the steps before the first that failed, and its error."""
        results: list[Result] = []
        remaining = iter(answers)
        for number, step in enumerate(steps, 1 - len(steps)):
            checks = self._inner_check if number else self._last_check
            for _ in (step,) if step else checks:
                if (chunks := next(remaining, None)) is None:
                    return results, broke
                if self._excess is not None and chunks is self._excess[0]:
                    return results, self._excess[1]
                if chunks[-1].status == _FAILED:
                    return results, self._wire.error_of(chunks[-1])
            results.append(self._reader.result(chunks) if step and chunks else _NOTHING)
        return results, None

    def _state_in(self, result: PGresult) -> tuple[bool, float]:
        """Whether the session is as at the savepoint, and the server's seconds since it last said."""
        value = result.get_value
        before = self._clock
        self._clock = float(value(0, 2) or 0)
        return (value(0, 0) or None, value(0, 1)) == self._state, max(0.0, self._clock - before)

    async def _read(self, layout: Sequence[str], answers: list[list[PGresult]]) -> None:
        """Add to `answers` the results of each thing that was sent, as long as the server lasts."""
        is_busy = self._pg.is_busy
        get_result = self._pg.get_result
        has_failed = False
        for slot in layout:
            if slot is _THEIRS and not has_failed:
                self._wire.read_in_chunks()
            chunks: list[PGresult] = []
            rows = 0
            size = 0
            status = _SOME_ROWS[0]
            while status in _SOME_ROWS:
                while is_busy():
                    await self._wait()
                if (result := get_result()) is None:
                    raise psycopg.OperationalError("the server has gone")
                status = result.status
                if status == _FAILED:
                    has_failed = True
                    if self._wire.is_fatal(result):
                        raise self._wire.error_of(result)
                elif slot is _THEIRS and (count := result.ntuples):
                    rows += count
                    size += bytes_in(result)
                    if excess := self._wire.excess(rows, size):
                        self._drop_rows(chunks, excess)
                chunks.append(result)
            answers.append(chunks)
            if slot is _SYNC:  # any later, and libpq may have read on into the next test's
                self._notices = self._wire.take_notices()
            elif get_result() is not None:  # after a statement's last result, this never waits
                raise psycopg.OperationalError("the server has gone")

    def _drop_rows(self, chunks: list[PGresult], excess: TooManyRowsError) -> None:
        """A result is past the limit. It gets a moment to end by itself."""
        chunks.clear()
        self._excess = chunks, excess
        self._deadline = min(self._deadline, monotonic() + _GRACE / 4)

    async def _wait(self) -> None:
        """Until there is more to read. The server stops reading while we do not."""
        pg = self._pg
        pg.consume_input()
        self._is_unflushed = self._is_unflushed and bool(pg.flush())
        left = self._deadline - monotonic()
        if left <= 0 and self._excess is not None:
            raise self._excess[1]
        if pg.is_busy():
            if left <= 0:
                raise TimedOutError("the statement would not stop")
            with anyio.move_on_after(min(left, 0.002) if self._is_unflushed else left):
                await anyio.wait_readable(pg.socket)
