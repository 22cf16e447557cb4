"""The strategies under which tests see each other's work: shared and none.

Under shared, the first `_kept` entries of the journal are always the work that later tests must see.
Whatever a test adds is kept or cut off when it ends, and a dirty session replays the journal.

Under none nothing is undone, so a block's teardown runs even if its setup failed or the connection
was lost. No transaction stays open after a test that erred, unless a setup began it.
"""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import ClassVar, cast

from scheduler.checks.setup_rows import SetupRows
from scheduler.dialect import DatabaseError, Transactions
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.databases.provisioner import Provisioner
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import PASSED, Errored, Outcome
from scheduler.engine.queries.executor import JournalEntry, StepExecutor
from scheduler.engine.strategies.session import ScriptRunner, Session, SetupFailedError, has_effect
from scheduler.planning.binding import BoundSuite
from scheduler.planning.setups.chains import steps_of
from scheduler.planning.setups.plan import SetupPlan
from scheduler.suites.model import Block, Step, Test


class _Accumulating(Session):
    """A session in which each setup runs once, and its work stays for the rest of the suite."""

    in_transaction: ClassVar[bool]

    def __init__(
        self,
        suite: BoundSuite,
        provisioner: Provisioner,
        notify: Notify,
        script_runner: ScriptRunner | None,
        setups: SetupPlan,
    ) -> None:
        super().__init__(suite, provisioner, notify, script_runner, setups)
        self._applied: list[Block] = []
        # The rows that are in force after each block's setup.
        self._setup_rows: dict[Block, SetupRows] = {}

    async def prepare(self, fixtures: Sequence[Block]) -> StepExecutor:
        executor = self._executor or await self._start(fixtures)
        executor.setup_rows = self._lease.committed.setup_rows
        for block in fixtures:
            if block not in self._applied:
                try:
                    outcome = await self._set_up(executor, block)
                finally:  # a teardown may need those of a setup that did not end
                    self._setup_rows[block] = executor.setup_rows
                if isinstance(outcome, Errored):
                    raise SetupFailedError(block, outcome)
                self._entered.add(block)
            executor.setup_rows = self._setup_rows[block]
        return executor

    async def before_test(self, fixtures: Sequence[Block], test: Test) -> StepExecutor:
        return self._start_test(await self.prepare(fixtures))

    async def _start(self, fixtures: Sequence[Block]) -> StepExecutor:
        """Of all setups, only the file's own can have steps that are committed beforehand."""
        await self._roll_back()
        top = self._setups.chain(self._suite, [b for b in fixtures if b is self._suite.suite.root])
        self._lease = await self._provisioner.best_lease(self._lease, top.reusable_keys)
        await self._commit(top)
        executor = await self._open(in_transaction=self.in_transaction)
        await self._resume(executor)
        self._executor = executor
        return executor

    async def _resume(self, executor: StepExecutor) -> None:
        """Called on each new executor."""

    @abstractmethod
    async def _set_up(self, executor: StepExecutor, block: Block) -> Outcome:
        """Run a block's setup, and add it to `_applied` if that works."""

    async def _tear_down(self, fixtures: Sequence[Block]) -> Outcome:
        block = fixtures[-1]
        steps = block.teardown.steps if block.teardown else ()
        return await self._run(await self.prepare(fixtures), block, steps)


class Shared(_Accumulating):
    """The shared strategy: one transaction in which work adds up. Only a step that errs is undone.

    Without savepoints, or once the transaction has ended, that takes repeating all the rest.
    """

    in_transaction = True
    keep_transaction = True
    _kept = 0

    @cached_property
    def _journal(self) -> list[JournalEntry]:
        return []

    async def before_test(self, fixtures: Sequence[Block], test: Test) -> StepExecutor:
        executor = await super().before_test(fixtures, test)
        await self._guard(executor)
        return executor

    async def after_test(self, *, keep: bool) -> None:
        await self._unguard(keep=keep)

    async def _resume(self, executor: StepExecutor) -> None:
        del self._journal[self._kept :]
        await executor.replay(self._journal)
        executor.journal = self._journal
        executor.level = 1

    async def _set_up(self, executor: StepExecutor, block: Block) -> Outcome:
        start = self._lease.committed.position if block is self._suite.suite.root else 0
        steps = steps_of(block)[start:]
        outcome = await self._run(executor, block, steps) if steps else PASSED
        if outcome is PASSED:
            self._applied.append(block)
        return outcome

    async def _run(
        self,
        executor: StepExecutor,
        block: Block,
        steps: Sequence[Step],
        *,
        spent: float = 0,
        is_last: bool = True,
    ) -> Outcome:
        outcome = None
        await self._guard(executor)
        try:
            outcome = await super()._run(executor, block, steps, spent=spent, is_last=is_last)
        finally:
            await self._unguard(keep=outcome is PASSED)
        return outcome

    async def _guard(self, executor: StepExecutor) -> None:
        self._mark_dirty()
        if executor.savepoints is not None:
            await executor.savepoints.savepoint(0)
        self._executor = executor

    async def _unguard(self, *, keep: bool) -> None:
        executor = self._executor
        self._mark_dirty()
        if keep:
            self._kept = len(self._journal)
        del self._journal[self._kept :]
        if executor is None or not cast(Transactions, executor.connection).in_transaction:
            return
        with cleanup_scope(), suppress(DatabaseError):
            if executor.savepoints is not None:
                if not keep:
                    await executor.savepoints.rollback_to(0)
                await executor.savepoints.release(0)
            if keep or executor.savepoints is not None:
                self._executor = executor


class Unisolated(_Accumulating):
    """The none strategy: statements commit, and teardowns are all the cleanup there is."""

    in_transaction = False
    # The block whose setup began a transaction of the user's own, for its teardown to end.
    _opener: Block | None = None

    async def after_test(self, *, keep: bool) -> None:
        if not keep:
            await self._end_stray_transaction()

    async def close(self) -> None:
        self._provisioner.failed_setups.clear()  # our work may have taken their cause away
        await self._lease.discard()
        await super().close()

    async def _roll_back(self) -> None:
        await self._lease.disconnect()

    async def _set_up(self, executor: StepExecutor, block: Block) -> Outcome:
        # Entered before it runs: what a setup did before it failed is there to be torn down.
        self._entered.add(block)
        self._applied.append(block)
        was_open = _is_open(executor)
        outcome = await self._run(executor, block, steps_of(block)) if block.setup else PASSED
        if outcome is not PASSED:
            await self._end_stray_transaction()
        elif _is_open(executor) and not was_open:
            self._opener = block
        return outcome

    async def _tear_down(self, fixtures: Sequence[Block]) -> Outcome:
        if self.is_lost:
            self.is_lost = False
            self._mark_dirty()
        block = fixtures[-1]
        steps = block.teardown.steps if block.teardown else ()
        if self._opener is block:
            self._opener = None
        # What a teardown did inside a transaction that nobody commits would be lost.
        if not has_effect("transaction", steps):
            await self._end_stray_transaction()
        outcome = await super()._tear_down(fixtures)
        if await self._end_stray_transaction() and outcome is PASSED:
            message = "the teardown left a transaction open, so it was rolled back"
            return Errored("transaction_ended", message, hint="end it with COMMIT")
        return outcome

    async def _end_stray_transaction(self) -> bool:
        if self._executor is None or self._opener is not None or not _is_open(self._executor):
            return False
        with cleanup_scope(), suppress(DatabaseError):
            await cast(Transactions, self._executor.connection).rollback()
        return True


def _is_open(executor: StepExecutor) -> bool:
    return isinstance(executor.connection, Transactions) and executor.connection.in_transaction
