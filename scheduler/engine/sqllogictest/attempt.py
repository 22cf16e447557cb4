"""One attempt at a sqllogictest file. A record that fails does not stop those after it."""

from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from itertools import groupby
from time import perf_counter

import anyio

from scheduler.dialect import (
    Connection,
    ConnectionLostError,
    DatabaseError,
    Reply,
    Statement,
    TimedOutError,
    TooManyRowsError,
)
from scheduler.dialect.abilities import RunsRecords
from scheduler.engine.outcomes import PASSED, Outcome, Sent, Skipped, Subtest, errored, timed_out
from scheduler.engine.sqllogictest.verdicts import RecordJudge
from scheduler.engine.strategies.script import ScriptAttempt
from scheduler.suites.logic_script import Entry, LogicScript, Record, Sleep
from scheduler.suites.model import Test


class SqllogictestAttempt(ScriptAttempt):
    """Sends the records in order, many at a time where it can. `connect` opens a further connection."""

    def __init__(
        self,
        test: Test,
        connection: Connection,
        connect: Callable[[], Awaitable[Connection]],
        timeout: float,
    ) -> None:
        super().__init__()
        assert isinstance(test.call, LogicScript)
        self._entries = test.call.entries
        self._connections = {"": connection}
        self._connect = connect
        self._timeout = timeout
        self._judge = RecordJudge()
        # The records that have no subtest yet.
        self._left = deque(entry for entry in self._entries if isinstance(entry, Record))

    async def _run(self) -> Outcome:
        try:
            for _, neighbours in groupby(self._entries, _batch_of):
                await self._run_batch(list(neighbours))
        except DatabaseError as error:
            return self._stop(error)
        return PASSED

    async def _run_batch(self, entries: Sequence[Entry]) -> None:
        first = entries[0]
        if isinstance(first, Sleep):
            await anyio.sleep(first.seconds)
            return
        if first.connection not in self._connections:
            self._connections[first.connection] = await self._connect()
        connection = self._connections[first.connection]
        if first.retry is not None and not first.skip:
            await self._keep_trying(connection, first)
            return
        records = [
            each.statements for each in entries if isinstance(each, Record) and not each.skip
        ]
        self._pass_skipped()
        await self._send(connection, records, self._take_reply)

    async def _keep_trying(self, connection: Connection, record: Record) -> None:
        assert record.retry is not None
        replies: list[Reply] = []
        while True:
            await self._send(connection, [record.statements], replies.append)
            is_last = len(replies) == record.retry.max_attempts
            if is_last or not self._judge.subtest(record, replies[-1]).has_failed:
                break
            await anyio.sleep(record.retry.delay)
        self._take_reply(replies[-1])

    async def _send(
        self,
        connection: Connection,
        records: Sequence[Sequence[Statement]],
        deliver: Callable[[Reply], None],
    ) -> None:
        if isinstance(connection, RunsRecords):
            await connection.run_records(records, self._timeout, deliver)
            return
        for statements in records:
            deliver(await self._reply_to(connection, statements))

    async def _reply_to(self, connection: Connection, statements: Sequence[Statement]) -> Reply:
        started = perf_counter()
        results = []
        with anyio.move_on_after(self._timeout):
            try:
                for statement in statements:
                    results.append(await connection.execute(statement, {}))
            except (ConnectionLostError, TooManyRowsError):
                raise
            except DatabaseError as error:
                return Reply(results, error, perf_counter() - started)
            return Reply(results, None, perf_counter() - started)
        raise TimedOutError("")

    def _take_reply(self, reply: Reply) -> None:
        record = self._left.popleft()
        self.subtests.append(subtest := self._judge.subtest(record, reply))
        self._judge.note(record, subtest)
        self._pass_skipped()

    def _pass_skipped(self) -> None:
        while self._left and (record := self._left[0]).skip:
            self._left.popleft()
            self.subtests.append(Subtest(record.path, record.at, record.line, Skipped(record.skip)))

    def _stop(self, error: DatabaseError) -> Outcome:
        """After a timeout or a lost connection, the state of the database is not known."""
        if not self._left:
            return errored(error)
        record = self._left.popleft()
        sent = Sent(record.sql, {}, record.sql_at)
        if isinstance(error, TimedOutError):
            outcome = timed_out(self._timeout, sent, "--timeout")
        else:
            outcome = errored(error, sent)
        self.subtests.append(Subtest(record.path, record.at, record.line, outcome))
        skipped = Skipped(f"the file stopped at line {record.line}")
        self.subtests += (Subtest(each.path, each.at, each.line, skipped) for each in self._left)
        return PASSED


def _batch_of(entry: Entry) -> object:
    """Neighbours with the same one are sent without waiting for each other."""
    return entry.connection if isinstance(entry, Record) and entry.retry is None else object()
