"""A PostgreSQL connection with every ability."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress

import anyio
from msgspec.structs import replace

from dialects._loading import RowGroup
from dialects.postgres import binding, deferred
from dialects.postgres.counts import affected_between, has_triggers_or_rules, read_activity
from dialects.postgres.libpq import Wire
from dialects.postgres.loading import Loader, describe
from dialects.postgres.neighbours import SharesServer
from dialects.postgres.pipeline import Bound, Pipeline
from dialects.postgres.psql import Psql
from dialects.postgres.records import RecordSender
from dialects.postgres.rich_types import RichTypes
from dialects.postgres.rollback_state import (
    SEQUENCE_FILES,
    SavepointState,
    return_to,
    session_state,
    shield_sequences,
    take_savepoint,
)
from dialects.postgres.syntax import CopyFromStdin, UncountedWrite, WatchedWrite
from dialects.postgres.values import Reader, UnreadResult
from dialects.postgres.variables import calls
from scheduler.dialect import (
    ColumnKind,
    DatabaseError,
    Dialect,
    QueryError,
    Reply,
    Result,
    Statement,
    Steps,
    Target,
    TransactionEndedError,
    UnsupportedError,
    Value,
)

_WAY_OUT = (
    'use @strategy("reset"), which runs without a transaction in a scratch database,'
    " or move it to the database's `init`"
)
# The statement is fine; it is our transaction around it that the server objects to.
_NOT_IN_A_TRANSACTION = ("25001", "2D000", "55P04")
_UNTYPED_PARAMETER = "42P18"
# A batch prepares its statements beforehand, so they must leave the schema and settings alone.
_PLAIN_QUERY = re.compile(r"(?i)\(|(SELECT|INSERT|UPDATE|DELETE|MERGE|WITH|VALUES|TABLE)\b")
_SEES_THE_BATCH = re.compile(
    r"(?i)statement_timeout|plan_cache_mode|set_config|setval|pg_(settings|prepared_statements)"
)

_SET_ROLE = "SELECT pg_catalog.set_config('role', $1, $2::boolean)"
_TYPE_NAMES = "SELECT pg_catalog.format_type(t, NULL) FROM pg_catalog.unnest($1::oid[]) AS t"
_KINDS: dict[str, ColumnKind] = {"N": "number", "B": "boolean", "D": "date"}


class PostgresConnection(SharesServer):
    """A PostgreSQL session with transactions, savepoints, batches and bulk loading."""

    def __init__(self, wire: Wire, target: Target) -> None:
        super().__init__(wire, target)
        self.psql = Psql(wire, target)
        self._reader = Reader(wire.driver)
        self._types = RichTypes(wire, self._reader)
        self._has_begun = False
        # How many statements may have set a variable whose name we do not know, and how many had
        # at each savepoint.
        self._unseen = 0
        self._unseen_at: dict[int, int] = {}
        self._has_used_session = False
        self._user_sequences: frozenset[str] | None = None
        self._origin: SavepointState | None = None
        # Whether nothing has been sent since `begin`, in a database of ours.
        self._is_at_origin = False
        self._savepoints: dict[int, SavepointState] = {}

    @property
    def in_transaction(self) -> bool:
        return self._wire.in_transaction

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        if statement.text == Dialect.ping and not self._has_begun:  # it leaves the origin as it is
            return await self._send(statement, parameters)
        if not isinstance(statement, UncountedWrite):
            return await self._execute(statement, parameters)
        self._before_sending()
        before = await read_activity(self._wire)
        result = await self._execute(statement, parameters)
        if isinstance(result.affected, int) and result.affected:
            return result
        affected = affected_between(before, await read_activity(self._wire))
        is_tag_enough = affected == "unknown" and isinstance(statement, WatchedWrite)
        if is_tag_enough and not await has_triggers_or_rules(self._wire):
            return result
        return replace(result, affected=affected)

    async def _execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        self._before_sending()
        return await self._send(statement, parameters)

    async def _send(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        if self._has_begun and self._user_sequences and "setval" in statement.text.lower():
            await shield_sequences(self._wire, self._user_sequences)
        data = []
        if isinstance(statement, CopyFromStdin):
            data = [statement.data.encode()]
            statement = Statement(statement.command)
        if calls(self._latest_state.setters.opaque, statement.text):
            self._unseen += 1
        if "session" in statement.effects:
            self._has_used_session = True
        text, types, values = await self._bind(statement, parameters, {})
        try:
            async with self._with_our_settings(statement):
                chunks = await self._wire.statement(text, values, types, data)
                result = self._reader.result(chunks)
        except QueryError as error:
            raise self._explained(error) from None
        self._check_transaction()
        if isinstance(result, UnreadResult):
            await self._types.learn([result])
            result = self._types.read(result)
            self._types.forget_what_may_change()
        return result

    @asynccontextmanager
    async def _with_our_settings(self, statement: Statement) -> AsyncIterator[None]:
        """Behind a pooler settings last for one transaction, so a query that has none is given one."""
        wire = self._wire
        if not wire.is_pooled or wire.in_transaction:
            yield
        elif not _PLAIN_QUERY.match(statement.text):
            yield
            if wire.in_transaction:  # the suite's own BEGIN
                await wire.script(wire.local_settings)
        else:
            await wire.script(f"BEGIN; {wire.local_settings}")
            try:
                yield
            except BaseException:
                with anyio.move_on_after(3, shield=True), suppress(DatabaseError):
                    await wire.script("ROLLBACK")
                raise
            await wire.script("COMMIT")

    @property
    def _latest_state(self) -> SavepointState:
        return (
            self._savepoints.get(max(self._savepoints, default=0))
            or self._origin
            or SavepointState()
        )

    async def close(self) -> None:
        wire = self._wire
        # The server frees a closed session's locks a moment later, which the next one could see.
        with anyio.move_on_after(2), suppress(DatabaseError):
            if not wire.is_pooled:
                await wire.script("ROLLBACK; SELECT pg_catalog.pg_advisory_unlock_all()")
        wire.close()
        if self._turn is not None:
            self._turn.close()

    async def begin(self) -> None:
        wire = self._wire
        self._has_begun = True
        # A retry's delay, or a long suite, must not be taken for an application that hangs.
        statements = ["BEGIN", "SET LOCAL idle_in_transaction_session_timeout = 0"]
        if wire.pg.server_version >= 170_000:
            statements.append("SET LOCAL transaction_timeout = 0")
        if wire.is_pooled:
            statements += [wire.local_settings, "SAVEPOINT schedctl_origin"]
            self._origin = None  # it may be another session than last time
        if self._target.owned:
            await wire.script("; ".join(statements))
            if self._origin is None:
                self._origin = await take_savepoint(wire, "schedctl", None)
                await wire.script("RELEASE schedctl")
            self._is_at_origin = True
        else:
            *_, rows = await wire.script("; ".join([*statements, SEQUENCE_FILES]))
            self._user_sequences = frozenset(file for (file,) in rows)
            self._origin = self._origin or await session_state(wire)

    async def rollback(self) -> bool:
        wire = self._wire
        self._has_begun = False
        self._savepoints.clear()
        origin = self._origin or SavepointState()
        if not (wire.is_pooled and wire.in_transaction):
            return await return_to(wire, "ROLLBACK", origin) and not self._unseen
        is_clean = await return_to(wire, "ROLLBACK TO schedctl_origin", origin)
        if is_clean and not (self._unseen or self._has_used_session):
            await wire.script("ROLLBACK")
            return True
        wire.close()  # a pooler ends a session that is left in a transaction, and so spares others
        return False

    async def savepoint(self, level: int) -> None:
        name = f"schedctl_{level}"
        if self._is_at_origin and self._origin is not None:
            await self._wire.script(f"SAVEPOINT {name}")
            self._savepoints[level] = self._origin
        else:
            self._savepoints[level] = await take_savepoint(self._wire, name, self._user_sequences)
        self._unseen_at[level] = self._unseen

    async def can_branch(self) -> bool:
        """A savepoint makes a sequence skip the values that it has cached."""
        return not await self._wire.ask("SELECT FROM pg_catalog.pg_sequence WHERE seqcache > 1")

    async def rollback_to(self, level: int) -> bool:
        self._savepoints = {n: state for n, state in self._savepoints.items() if n <= level}
        rollback = f"ROLLBACK TO schedctl_{level}"
        is_clean = await return_to(self._wire, rollback, self._savepoints[level])
        return is_clean and self._unseen == self._unseen_at[level]

    async def release(self, level: int) -> None:
        await self._wire.script(f"RELEASE schedctl_{level}")

    async def check_deferred(self) -> None:
        if statements := await deferred.checks(self._wire):
            await self._wire.script("; ".join(statements))

    def can_batch(self, statement: Statement) -> bool:
        # A pooler may rename what a batch prepares, and PgBouncer 1.18 stalls on a pipeline.
        if isinstance(statement, UncountedWrite) or self._wire.is_pooled:
            return False
        text = statement.text
        if calls(self._latest_state.setters.functions, text):
            return False
        return bool(_PLAIN_QUERY.match(text)) and not _SEES_THE_BATCH.search(text)

    async def run_batch(
        self,
        level: int,
        tests: Sequence[Steps],
        timeout: float,
        deliver: Callable[[Reply], Awaitable[None]],
    ) -> bool:
        # The catalogue cannot be asked in the middle of a batch, so a reply with a type that we have
        # not met waits for its end, and so do those after it.
        waiting: list[Reply] = []

        async def pass_on(reply: Reply) -> None:
            if isinstance(reply.error, QueryError):
                reply = replace(reply, error=self._explained(reply.error))
            if not waiting and UnreadResult not in map(type, reply.results):
                await deliver(reply)
            elif not waiting and self._types.knows(reply.results):
                await deliver(self._with_rich_types(reply))
            else:
                waiting.append(reply)

        self._before_sending()
        bound: list[list[Bound | None]] = []
        asked: dict[object, Sequence[int]] = {}
        for steps in tests:
            try:
                bound.append([step and await self._bind(*step, asked) for step in steps])
            except UnsupportedError:  # it gets its error when it is run alone
                break
        pipeline = Pipeline(self._wire, self._reader, self._savepoints[level], timeout)
        if bound and not await pipeline.run(level, bound, pass_on):
            return False
        if waiting:
            await self._types.learn(result for reply in waiting for result in reply.results)
            for reply in waiting:
                await deliver(self._with_rich_types(reply))
            self._types.forget_what_may_change()
        return True

    def _with_rich_types(self, reply: Reply) -> Reply:
        return replace(reply, results=[self._types.read(result) for result in reply.results])

    async def run_records(
        self,
        records: Sequence[Sequence[Statement]],
        timeout: float,
        deliver: Callable[[Reply], None],
    ) -> None:
        self._before_sending()
        await RecordSender(self._wire, timeout, deliver).run(records)

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        columns = (await describe(self._wire, table)).columns
        return {name: _KINDS.get(column.category, "text") for name, column in columns.items()}

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        await self.load_groups(table, [(columns, rows)])

    async def load_groups(self, table: Sequence[str], groups: Sequence[RowGroup]) -> None:
        self._before_sending()
        # Outside a transaction, nothing shows that a sequence in the user's database is ours.
        may_advance = self._target.owned or self._has_begun
        described = await describe(self._wire, table)
        await Loader(self._wire, described, self._user_sequences, may_advance=may_advance).load(
            groups
        )

    def take_notices(self) -> Sequence[str]:
        return self._wire.take_notices()

    @asynccontextmanager
    async def as_role(self, role: str) -> AsyncIterator[None]:
        self._before_sending()
        wire = self._wire
        is_local = str(self._has_begun)
        if role == "none":  # which would mean the owner, and so pass any test of rights
            raise UnsupportedError('no role can be named "none"', hint="remove the @role")
        ((previous,),) = await wire.ask("SELECT pg_catalog.current_setting('role')")
        try:
            try:
                await wire.ask(_SET_ROLE, role, is_local)
            except QueryError as error:
                hint = "create the role in a setup, and let the user who connects be a member of it"
                raise UnsupportedError(f"@role: {error}", code=error.code, hint=hint) from None
            yield
        finally:
            await self._restore_role(previous, is_local)

    async def _restore_role(self, role: str, is_local: str) -> None:
        """Later statements must never run as the test's role, so the last resort is to hang up."""
        wire = self._wire
        if not wire.is_open or wire.has_failed:  # the rollback that has to follow does it
            return
        with anyio.move_on_after(3, shield=True), suppress(DatabaseError):
            await wire.ask(_SET_ROLE, role, is_local)
            return
        wire.close()

    def _before_sending(self) -> None:
        self._is_at_origin = False
        if not self._has_begun:
            self._origin = None  # what commits now may move a sequence
        self._check_transaction()

    def _check_transaction(self) -> None:
        if self._has_begun and self._wire.is_open and not self._wire.in_transaction:
            raise TransactionEndedError("the transaction has ended", hint=_WAY_OUT)

    def _explained(self, error: QueryError) -> DatabaseError:
        if self._has_begun and error.code in _NOT_IN_A_TRANSACTION:
            return UnsupportedError(str(error), code=error.code, hint=_WAY_OUT)
        if error.code == _UNTYPED_PARAMETER:
            return UnsupportedError(str(error), code=error.code, hint="cast it, as in $name::text")
        return error

    async def _bind(
        self,
        statement: Statement,
        parameters: Mapping[str, Value],
        asked: dict[object, Sequence[int]],
    ) -> Bound:
        """`asked` remembers the server's answers, for as long as the schema cannot change."""
        text, slots = binding.numbered(statement)
        values, types = binding.bind(slots, parameters)
        if (open_types := binding.left_open(slots, parameters, types)) is not None:
            if (text, open_types) not in asked:
                asked[text, open_types] = await self._types_wanted(text, open_types)
            values, types = binding.bind(slots, parameters, asked[text, open_types])
        return Bound(text, types, values)

    async def parameter_types(self, statement: Statement) -> Mapping[str, str]:
        text, slots = binding.numbered(statement)
        open_types = [binding.TEXT if slot.is_null_test else binding.UNKNOWN for slot in slots]
        oids = await self._types_wanted(text, open_types)
        names = await self._wire.ask(_TYPE_NAMES, f"{{{','.join(map(str, oids))}}}")
        typed = zip(slots, names, strict=False)
        return {slot.name: name for slot, (name,) in typed if not slot.is_null_test}

    async def _types_wanted(self, text: bytes, types: Sequence[int]) -> Sequence[int]:
        """Have the server parse, not run, a statement, and say what types it would choose."""
        wire = self._wire
        pg = self._wire.pg
        if is_guarded := wire.in_transaction:
            await wire.script("SAVEPOINT schedctl")
        wanted: Sequence[int] = ()
        with suppress(QueryError):
            await wire.exchange(lambda: pg.send_prepare(b"", text, types))
            (description,) = await wire.exchange(lambda: pg.send_describe_prepared(b""))
            wanted = [description.param_type(index) for index in range(len(types))]
        if is_guarded:
            await wire.script("ROLLBACK TO schedctl; RELEASE schedctl")
        return wanted
