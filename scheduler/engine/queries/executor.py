"""Sends steps over one connection, and keeps what strategies need to know about them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scheduler.checks.setup_rows import SetupRow, SetupRows, resolved_rows
from scheduler.checks.writes import CombinedResult
from scheduler.dialect import (
    Connection,
    DatabaseError,
    DeferredChecks,
    Dialect,
    QueryError,
    Result,
    Savepoints,
    Statement,
)
from scheduler.dialect.abilities import Explains, HasRoles, Notices, WatchesWrites
from scheduler.dialect.values import Value
from scheduler.engine.outcomes import Sent
from scheduler.engine.queries.arguments import arguments_of, with_generated_values
from scheduler.engine.queries.loads import load_rows
from scheduler.engine.queries.review import Reviewer
from scheduler.spans import Span
from scheduler.suites.model import Call, Load, Query, Step

_NO_RESULT = Result()


class JournalEntry(NamedTuple):
    """A step that succeeded, the setup rows that it could read, and the one that it filled."""

    step: Call | Load
    setup_rows: SetupRows
    kept: SetupRow | None = None


class StepExecutor:
    """Runs the steps of setups and tests on one connection, and tracks whether they wrote.

    `in_transaction` says that the strategy has opened a transaction around all that is sent.
    """

    def __init__(self, connection: Connection, dialect: Dialect, *, in_transaction: bool) -> None:
        self.connection = connection
        self.dialect = dialect
        self.in_transaction = in_transaction
        self.reviewer = Reviewer(dialect.syntax)
        self.wrote = False
        # What the latest step of a script is for, if a reader generated it.
        self.purpose = ""
        # How many steps have touched state of the connection that a rollback leaves.
        self.session_changes = 0
        # Replaced and never changed, so whoever holds an earlier one can put it back.
        self.setup_rows: SetupRows = {}
        # For a strategy that may have to repeat what has been done.
        self.journal: list[JournalEntry] | None = None
        # The next free level, for a strategy that keeps savepoints of its own.
        self.level = 0
        self.savepoints = (
            connection if in_transaction and isinstance(connection, Savepoints) else None
        )
        self._deferred = (
            connection if in_transaction and isinstance(connection, DeferredChecks) else None
        )
        self._notices = connection if isinstance(connection, Notices) else None
        self._watcher = dialect if isinstance(dialect, WatchesWrites) else None
        self._evidence: Mapping[str, Value] = {}
        self._sending: tuple[str, Mapping[str, Value], Span, int] | None = None

    @property
    def sent(self) -> Sent | None:
        """The last statement since `start_test`."""
        if self._sending is None:
            return None
        text, arguments, at, offset = self._sending
        return Sent(text, arguments, at.shifted(offset))

    def start_test(self) -> None:
        self.start_script()
        self.wrote = False

    def start_script(self) -> None:
        """What has been sent and said so far belongs to earlier steps."""
        self._sending = None
        self.take_notices()

    def take_notices(self) -> Sequence[str]:
        """What the server has said since this was last asked."""
        return () if self._notices is None else self._notices.take_notices()

    async def script(self, steps: Sequence[Step]) -> None:
        """Run a setup or teardown. It must be fit to commit, or a test would get the blame."""
        await self.run_steps(steps)
        await self.check_deferred()

    async def run_steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            if isinstance(step, Call):
                self.purpose = step.purpose
                await self.call(with_generated_values(step))
            else:
                assert isinstance(step, Load)  # actions have a `ScriptRunner` of their own
                self.purpose = ""
                await self._load(step)

    async def replay(self, journal: Sequence[JournalEntry]) -> None:
        """Repeat these steps. A setup's row is read anew, since its generated values may differ."""
        for step, self.setup_rows, kept in journal:
            if isinstance(step, Load):
                await self._load(step)
                continue
            await self.call(step)
            if kept is not None:
                kept.result = self.setup_rows[step.keep_as].result
        if journal:
            await self.check_deferred()

    async def call(self, call: Call, *, watch_writes: bool = False) -> Result:
        """The result of the last statement that returns rows.

        `watch_writes` is for a result that passes if it is empty, so no write may go unseen.
        """
        query = call.query
        self._sending = query.text, call.arguments, query.at, 0
        arguments = arguments_of(call, self.setup_rows)
        if call.role:
            assert isinstance(self.dialect, HasRoles)
            async with self.dialect.as_role(self.connection, call.role):
                result = await self._send(query, arguments, watch_writes=watch_writes)
                await self.check_deferred()  # a deferred trigger would run as that role too
        else:
            result = await self._send(query, arguments, watch_writes=watch_writes)
        readable = self.setup_rows
        kept = self._keep(call.keep_as, result) if call.keep_as else None
        if self.journal is not None:
            self.journal.append(JournalEntry(call, readable, kept))
        return result

    async def _send(
        self, query: Query, arguments: Mapping[str, Value], *, watch_writes: bool
    ) -> Result:
        if "session" in query.effects:
            self.session_changes += 1
        results = []
        for written, (statement, values) in zip(
            query.statements, query.bind(arguments), strict=True
        ):
            self._sending = written.text, arguments, query.at, written.offset
            # Until the database says otherwise: a statement that fails may have written.
            wrote_before = self.wrote
            self.wrote = True
            to_send = self.watched(statement) if watch_writes else statement
            try:
                results.append(await self.connection.execute(to_send, values))
            except DatabaseError as error:
                if error.position and statement is not written:
                    error.position = _start_of_same_line(
                        error.position, statement.text, written.text
                    )
                raise
            self.wrote = wrote_before or results[-1].wrote
        return results[0] if len(results) == 1 else _combined(results)

    def watched(self, statement: Statement) -> Statement:
        """The form of a statement that hides no write. For most it is the statement itself."""
        return statement if self._watcher is None else self._watcher.watched(statement)

    def _keep(self, name: str, result: Result) -> SetupRow:
        if not result.rows:
            hint = "make it return one" if result.columns else "a write needs RETURNING"
            raise DatabaseError(f"the query returns no row to keep as {name}", hint=hint)
        row = SetupRow(result)
        self.setup_rows = {**self.setup_rows, name: row}
        return row

    def keep_evidence(self) -> None:
        """The last statement is the one to explain, whatever is sent after it."""
        if isinstance(self.connection, Explains):
            self._evidence = self.connection.explain()

    def explain(self) -> list[Mapping[str, Value]]:
        """What the connection has to tell, the most telling last."""
        evidence = self._evidence
        self._evidence = {}
        return (
            [self.connection.explain(), evidence] if isinstance(self.connection, Explains) else []
        )

    async def check_deferred(self) -> None:
        """Raise what a commit would."""
        if self._deferred is not None:
            await self._deferred.check_deferred()

    async def call_failing(self, call: Call, *, keep_transaction: bool) -> QueryError | Result:
        """Run a query that should fail. With `keep_transaction`, the transaction survives if it can."""
        guard = self.savepoints if keep_transaction else None
        length = len(self.journal or ())
        if guard is not None:
            await guard.savepoint(self.level)
        try:
            result = await self.call(call)
            await self.check_deferred()
        except QueryError as error:
            if self.journal is not None:
                del self.journal[length:]
            if guard is not None:
                await guard.rollback_to(self.level)
            return error
        return result

    async def _load(self, load: Load) -> None:
        self._sending = f"load {'.'.join(load.table)}", {}, load.at, 0
        self.wrote = True
        rows = resolved_rows(load.rows, self.setup_rows) if load.is_late else load.rows
        await load_rows(
            self.connection,
            load.table,
            rows,
            file=load.file or str(load.at),
            is_loosely_typed=self.dialect.loosely_typed,
        )
        if self.journal is not None:
            self.journal.append(JournalEntry(load, self.setup_rows))


def _combined(results: Sequence[Result]) -> Result:
    """The last rows that some statements returned, with the counts of those that wrote."""
    checked = next((each for each in reversed(results) if each.columns or each.rows), _NO_RESULT)
    counts = tuple(each.affected for each in results if each.affected is not None)
    if not counts:
        return checked
    return CombinedResult(checked.columns, checked.rows, affected=counts[-1], counts=counts)


def _start_of_same_line(position: int, sent: str, written: str) -> int:
    """Placeholders change length as they are sent, but a statement keeps its lines."""
    lines_before = written.split("\n")[: sent.count("\n", 0, position)]
    return sum(len(line) + 1 for line in lines_before)
