"""Sends steps over one connection, and keeps what strategies need to know about them."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby

from scheduler.checks.cells import Cell, read_as, read_strictly
from scheduler.checks.fields import find_column
from scheduler.checks.matching import ANY
from scheduler.checks.sentences import sentence
from scheduler.checks.values import CheckError
from scheduler.datatypes import Value
from scheduler.dialect import (
    BulkLoad,
    ColumnKind,
    Connection,
    DatabaseError,
    DeferredChecks,
    QueryError,
    Result,
    Savepoints,
    UnsupportedError,
)
from scheduler.engine.actions import Actor
from scheduler.engine.explaining import Explains
from scheduler.engine.outcomes import Sent
from scheduler.engine.stepping import Done, take_step
from scheduler.errors import Span, did_you_mean
from scheduler.suites.actions import Action
from scheduler.suites.model import Call, Fresh, Load, Query, Step

_NO_RESULT = Result()


class Link:
    """`in_transaction` says that the strategy has opened one around all that is sent."""

    def __init__(
        self,
        connection: Connection,
        *,
        in_transaction: bool,
        loose: bool,
        actor: Actor | None = None,
    ) -> None:
        self.connection, self._actor = connection, actor
        self._action: Action | None = None
        # What the last action found, if it came to an end.
        self.done: Done | None = None
        self._evidence: Mapping[str, Value] = {}
        self.loose = loose
        self._sending: tuple[str, Mapping[str, Value], Span, int] | None = None
        self.wrote = False
        self.purpose = ""
        self.session_changes = 0
        # The steps that succeeded, for a strategy that may have to repeat them.
        self.journal: list[Step] | None = None
        # The next free level, for a strategy that keeps savepoints of its own.
        self.level = 0
        self.savepoints = (
            connection if in_transaction and isinstance(connection, Savepoints) else None
        )
        is_deferring = in_transaction and isinstance(connection, DeferredChecks)
        self._deferred = (
            connection if is_deferring and isinstance(connection, DeferredChecks) else None
        )

    @property
    def sent(self) -> Sent | None:
        """The last statement since `start_test`."""
        if self._action is not None and self._actor is not None:
            return Sent(self._actor.doing, {}, self._action.at)
        if self._sending is None:
            return None
        text, arguments, at, offset = self._sending
        return Sent(text, arguments, at.shifted(offset))

    def start_test(self) -> None:
        self._sending, self._action, self.done, self.wrote = None, None, None, False

    async def script(self, steps: Sequence[Step]) -> None:
        """Run a setup or teardown. It must be fit to commit, or a test would get the blame."""
        for step in steps:
            if isinstance(step, Call):
                self.purpose = step.purpose
                await self.call(step.query, _made_now(step.arguments))
            elif isinstance(step, Action):
                with suppress(*(DatabaseError, CheckError) * step.ignores_errors):
                    if failures := (await self.act(step)).failures:
                        raise DatabaseError(f"{step.name}: {sentence(failures[0].as_mismatch())}")
            else:
                self.purpose = ""
                await self._load(step)
        if steps:
            await self.settle()

    async def call(self, query: Query, arguments: Mapping[str, Value]) -> Result:
        """The result of the last statement that returns rows."""
        checked = _NO_RESULT
        self.session_changes += "session" in query.effects
        for statement in query.statements:
            self._sending = statement.text, arguments, query.at, statement.offset
            # Until the database says otherwise: a statement that fails may have written.
            wrote, self.wrote = self.wrote, True
            result = await self.connection.execute(statement, arguments)
            self.wrote = wrote or result.wrote
            if result.columns or result.rows:
                checked = result
        if self.journal is not None:
            self.journal.append(Call(query, arguments))
        return checked

    async def act(self, action: Action) -> Done:
        assert self._actor is not None
        self._action, self._actor.doing, self.done = action, action.name, None
        self.done = await take_step(action, self._actor, self.connection)
        return self.done

    def keep_evidence(self) -> None:
        """The last statement is the one to explain, whatever is sent after it."""
        if isinstance(self.connection, Explains):
            self._evidence = self.connection.explain()

    def explain(self) -> list[Mapping[str, Value]]:
        """What the connection has to tell, the most telling last."""
        evidence, self._evidence = self._evidence, {}
        return (
            [self.connection.explain(), evidence] if isinstance(self.connection, Explains) else []
        )

    async def settle(self) -> None:
        """Raise what a commit would."""
        if self._deferred is not None:
            await self._deferred.check_deferred()

    async def call_failing(self, call: Call, *, carry_on: bool) -> QueryError | Result:
        """Run a query that should fail. With `carry_on`, the transaction survives if it can."""
        guard = self.savepoints if carry_on else None
        length = len(self.journal or ())
        if guard is not None:
            await guard.savepoint(self.level)
        try:
            result = await self.call(call.query, call.arguments)
            await self.settle()
        except QueryError as error:
            if self.journal is not None:
                del self.journal[length:]
            if guard is not None:
                await guard.rollback_to(self.level)
            return error
        return result

    async def _load(self, load: Load) -> None:
        table, connection = ".".join(load.table), self.connection
        self._sending, self.wrote = (f"load {table}", {}, load.at, 0), True
        if not isinstance(connection, BulkLoad):
            raise UnsupportedError(
                "this dialect has no `load`", hint="insert the rows with a query"
            )
        kinds = await connection.column_kinds(load.table)
        for columns, rows in _typed_rows(load, kinds, read_strictly if self.loose else read_as):
            await connection.load(load.table, columns, rows)
        if self.journal is not None:
            self.journal.append(load)


def _made_now(arguments: Mapping[str, Value]) -> Mapping[str, Value]:
    if Fresh not in map(type, arguments.values()):
        return arguments
    now = datetime.now(UTC)
    milliseconds = f"{int(now.timestamp() * 1000):012x}"

    def make(fresh: Fresh) -> str:
        if fresh.kind == "now":
            return now.replace(tzinfo=None).isoformat(" ")
        variant = 0x8000 | secrets.randbits(14)
        return f"{milliseconds[:8]}-{milliseconds[8:]}-7{fresh.sequence % 4096:03x}-{variant:x}-"

    return {name: make(v) if isinstance(v, Fresh) else v for name, v in arguments.items()}


def _typed_rows(
    load: Load, kinds: Mapping[str, ColumnKind] | None, read: Callable[[Cell, str], Value]
) -> Iterator[tuple[list[str], list[list[Value]]]]:
    """Runs of rows that name the same columns, so that one left out gets its default."""
    names = list(load.rows.columns)
    if kinds is not None:
        known = list(kinds)
        for position, name in enumerate(names):
            if (index := find_column(known, name)) is None:
                message = f"{'.'.join(load.table)} has no column {name!r}"
                raise QueryError(message, hint=did_you_mean(name, known))
            names[position] = known[index]
    if len(set(names)) < len(names):
        raise QueryError("these rows name one column twice", hint="remove one of the two")
    types = ["unknown" if kinds is None else kinds[name] for name in names]
    for present, rows in groupby(load.rows.rows, lambda row: [cell is not ANY for cell in row]):
        places = [place for place, is_there in enumerate(present) if is_there]
        values = [
            [read(cell, types[p]) if type(cell := row[p]) is Cell else cell for p in places]
            for row in rows
        ]
        yield [names[place] for place in places], values
