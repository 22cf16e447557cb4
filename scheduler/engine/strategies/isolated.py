"""The strategies under which no test sees another: savepoint, per-test and reset.

Each test must start from exactly what its blocks' setups leave. That state has two parts:

    committed  The first steps, in a scratch database. They are in the lease, which outlives us.
    applied    The rest, in layers. A rollback undoes them, or else the lease is restored.

After a test that may have changed anything, per-test and reset mark the session dirty, so that the
layers are applied again. Savepoint goes back to the savepoint of the last layer, and is dirty only if
that does not restore everything. Its level n is always the state after the first n layers.

Outside a transaction, the lease is marked as spoiled before anything is sent.
"""

from collections.abc import Sequence
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

from scheduler.checks.setup_rows import SetupRows
from scheduler.dialect import Batching, DatabaseError, Steps
from scheduler.dialect.abilities import BatchesReads, Branches, KeepsSetups
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.outcomes import PASSED, Errored, Outcome, timed_out
from scheduler.engine.queries.batches import Batcher, Deliver
from scheduler.engine.queries.executor import StepExecutor
from scheduler.engine.strategies.session import Session, SetupFailedError, has_effect
from scheduler.planning.binding import BoundSuite
from scheduler.planning.setups.chains import Chain, Layer
from scheduler.suites.model import Block, Step, Test


class _Applied(NamedTuple):
    """A layer that is in effect, the rows that are in force after it, and the time that it took."""

    layer: Layer
    setup_rows: SetupRows
    seconds: float


class _Isolating(Session):
    """A session that replays the setups whenever the database may differ from what they left."""

    _applied: tuple[_Applied, ...] = ()
    # The chain that those complete, if any.
    _chain: Chain | None = None
    _changes = 0
    _was_spoiled = False

    async def prepare(self, fixtures: Sequence[Block]) -> StepExecutor:
        return await self._prepare(fixtures, (), None)

    async def before_test(self, fixtures: Sequence[Block], test: Test) -> StepExecutor:
        executor = await self._prepare(fixtures, test.steps(), test)
        self._changes = executor.session_changes
        self._was_spoiled = self._lease.is_spoiled
        self._spoil_unless_undone(executor)
        return self._start_test(executor)

    async def after_test(self, *, keep: bool) -> None:
        executor = self._executor
        is_changed = executor is None or executor.wrote or executor.session_changes != self._changes
        if is_changed or not keep or self._is_seeded():
            self._mark_dirty()
        else:
            self._lease.is_spoiled = self._was_spoiled

    async def _tear_down(self, fixtures: Sequence[Block]) -> Outcome:
        block = fixtures[-1]
        steps = block.teardown.steps if block.teardown else ()
        executor = await self._prepare(fixtures, steps, None)
        self._spoil_unless_undone(executor)
        return await self._run(executor, block, steps)

    async def _forget(self, block: Block) -> None:
        self._mark_dirty()

    def _wants_transaction(self, chain: Chain, steps: Sequence[Step], test: Test | None) -> bool:
        """For these steps of a test or teardown, which are to follow the setups."""
        return not (self._suite.must_commit and has_effect("permanent", steps))

    async def _prepare(
        self, fixtures: Sequence[Block], following: Sequence[Step], test: Test | None
    ) -> StepExecutor:
        chain = self._setups.chain(self._suite, fixtures)
        in_transaction = self._wants_transaction(chain, following, test)
        if self._executor is not None:
            if self._executor.in_transaction != in_transaction:
                self._mark_dirty()
            elif chain is not self._chain:
                await self._leave_other_layers(chain)
        if self._executor is not None:
            pending = [step for layer in self._pending(chain) for step in layer.steps]
            if self._would_see_other_tests([*pending, *following]):
                self._mark_dirty()
        executor = self._executor or await self._start(chain, following, in_transaction)
        for layer in self._pending(chain):
            executor.setup_rows = self._rows_in_force()
            await self._apply(executor, layer)
        self._chain = chain
        executor.setup_rows = self._rows_in_force()
        return executor

    def _pending(self, chain: Chain) -> Sequence[Layer]:
        if chain is self._chain:
            return ()
        return list(chain.layers(self._lease.committed.position))[len(self._applied) :]

    def _rows_in_force(self) -> SetupRows:
        return (self._applied[-1] if self._applied else self._lease.committed).setup_rows

    def _would_see_other_tests(self, steps: Sequence[Step]) -> bool:
        """Steps that read the connection's own state must not find an earlier test's there."""
        return self._lease.is_used and has_effect("session", steps)

    def _is_seeded(self) -> bool:
        """No rollback takes back the random numbers that have been drawn since a setup's seed."""
        return any(has_effect("seed", each.layer.steps) for each in self._applied)

    async def _leave_other_layers(self, chain: Chain) -> None:
        """Undo what is in effect but is no part of this chain."""
        committed = self._lease.committed
        if not committed.leads(chain.reusable_keys) or self._has_more_to_commit(chain):
            self._mark_dirty()
            return
        common = 0
        for applied, wanted in zip(self._applied, chain.layers(committed.position), strict=False):
            if applied.layer.key != wanted.key:
                break
            common += 1
        if common < len(self._applied):
            await self._go_back(common)

    async def _go_back(self, count: int) -> None:
        """To the state after this many layers."""
        self._mark_dirty()

    def _keep_layers(self, count: int) -> None:
        self._applied = self._applied[:count]
        self._chain = None

    async def _start(
        self, chain: Chain, following: Sequence[Step], in_transaction: bool
    ) -> StepExecutor:
        await self._roll_back()
        self._keep_layers(0)
        lease = self._lease = await self._provisioner.best_lease(self._lease, chain.reusable_keys)
        if self._suite.needs_new_database and lease.private and not lease.is_new:
            await lease.discard()
        elif self._would_see_other_tests([*chain.steps[lease.committed.position :], *following]):
            await lease.disconnect()
        lease.is_new = False
        await self._commit(chain)
        executor = await self._open(in_transaction=in_transaction)
        if not in_transaction:
            await lease.checkpoint()
        await self._begin_layers(executor)
        self._executor = executor
        return executor

    async def _apply(self, executor: StepExecutor, layer: Layer) -> None:
        self._mark_dirty()
        self._chain = None
        started = perf_counter()
        if isinstance(outcome := await self._run_layer(executor, layer), Errored):
            await self._recover(executor)
            raise SetupFailedError(layer.block, outcome)
        self._applied += (_Applied(layer, executor.setup_rows, perf_counter() - started),)
        if not layer.is_shared:
            self._entered.add(layer.block)
        await self._end_layer(executor, layer)
        self._executor = executor

    async def _run_layer(self, executor: StepExecutor, layer: Layer) -> Outcome:
        spent = self._lease.committed.seconds.get(layer.depth, 0)
        spent += sum(each.seconds for each in self._applied if each.layer.depth == layer.depth)
        if layer.is_shared:
            return await self._run_shared(executor, layer, spent)
        if layer.steps:
            self._spoil_unless_undone(executor)
        elif not (self._applied and self._applied[-1].layer.is_shared):
            # Nor is there anything whose deferred checks are due.
            limit = self._suite.timeout(layer.block.directives)
            return PASSED if spent < limit else timed_out(limit, None)
        return await self._run(executor, layer.block, layer.steps, spent=spent)

    async def _begin_layers(self, executor: StepExecutor) -> None:
        """Called before the first layer is applied."""

    async def _end_layer(self, executor: StepExecutor, layer: Layer) -> None:
        """Called once a layer has been applied."""

    async def _recover(self, executor: StepExecutor) -> None:
        """Called once a layer has failed."""


class PerTest(_Isolating):
    """The per-test strategy: each test gets a transaction, in which its setups run first."""

    async def batcher(self, fixtures: Sequence[Block]) -> Batcher | None:
        """Tests that only read leave nothing to undo, and so can share a transaction."""
        executor = await self.prepare(fixtures)
        if not isinstance(connection := executor.connection, BatchesReads) or self._is_seeded():
            return None

        async def send(tests: Sequence[Steps], timeout: float, deliver: Deliver) -> None:
            self._mark_dirty()
            self._lease.is_used = True
            if await connection.run_reads(tests, timeout, deliver):
                self._executor = executor

        return Batcher(connection.can_batch, send, executor, admits=self._keeps_transaction)

    def _keeps_transaction(self, test: Test) -> bool:
        """An error ends it, and a retry needs a new one."""
        return test.error is None and self._suite.retry(test.directives).max_attempts == 1


class Reset(_Isolating):
    """The reset strategy: statements commit, in a scratch database that is restored to undo them.

    A test that could not tell the difference gets a transaction instead, which is far cheaper.
    """

    def _wants_transaction(self, chain: Chain, steps: Sequence[Step], test: Test | None) -> bool:
        dialect = self._suite.database.dialect
        return (
            test is not None
            and dialect.transactions
            and isinstance(dialect, KeepsSetups)
            and chain.may_roll_back
            and self._suite.setups.is_same_in_transaction(chain, test)
        )

    async def _roll_back(self) -> None:
        executor = self._last_executor
        await super()._roll_back()
        if executor is not None and executor.in_transaction and executor.wrote:
            await self._lease.disconnect()  # a trigger may have left anything on the connection


class Savepoint(_Isolating):
    """The savepoint strategy: one transaction, with a savepoint after each layer.

    Level 0 is before them all.
    """

    # At each level, the executor's `session_changes`, or None if the level has no savepoint.
    _changes_at: tuple[int | None, ...] = ()

    def move_to(self, suite: BoundSuite) -> bool:
        if suite is not self._suite and not self.is_lost:
            self._suite = suite
            self._lease.is_used = True
        return suite is self._suite

    async def after_test(self, *, keep: bool) -> None:
        await self._rewind(self._executor)

    async def batcher(self, fixtures: Sequence[Block]) -> Batcher | None:
        executor = await self.prepare(fixtures)
        if not isinstance(connection := executor.connection, Batching) or self._is_seeded():
            return None

        async def send(tests: Sequence[Steps], timeout: float, deliver: Deliver) -> None:
            self._mark_dirty()
            self._lease.is_used = True
            if await connection.run_batch(len(self._applied), tests, timeout, deliver):
                self._executor = executor
            else:
                executor.session_changes += 1

        return Batcher(connection.can_batch, send, executor)

    async def _forget(self, block: Block) -> None:
        for count, (layer, *_) in enumerate(self._applied):
            if layer.block is block and not layer.is_shared:
                await self._go_back(count)
                return

    async def _go_back(self, count: int) -> None:
        self._keep_layers(count)
        await self._rewind(self._executor)

    async def _begin_layers(self, executor: StepExecutor) -> None:
        await self._take_savepoint(executor)

    async def _end_layer(self, executor: StepExecutor, layer: Layer) -> None:
        connection = executor.connection
        if (
            layer.is_shared
            and isinstance(connection, Branches)
            and not await connection.can_branch()
        ):
            self._changes_at = (*self._changes_at[: len(self._applied)], None)
        else:
            await self._take_savepoint(executor)

    async def _recover(self, executor: StepExecutor) -> None:
        await self._rewind(executor)

    async def _take_savepoint(self, executor: StepExecutor) -> None:
        level = len(self._applied)
        self._changes_at = (*self._changes_at[:level], executor.session_changes)
        executor.level = level + 1
        if executor.savepoints is not None:
            await executor.savepoints.savepoint(level)

    async def _rewind(self, executor: StepExecutor | None) -> None:
        """Go back to the last layer's savepoint. If that cannot be done, start afresh next time."""
        self._mark_dirty()
        level = len(self._applied)
        if (
            executor is None
            or executor.savepoints is None
            or executor.session_changes != self._changes_at[level]
            or self._is_seeded()
        ):
            return
        executor.level = level + 1
        with cleanup_scope(), suppress(DatabaseError):
            if await executor.savepoints.rollback_to(level):
                self._executor = executor
            else:
                executor.session_changes += 1
