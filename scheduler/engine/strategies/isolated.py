"""The strategies under which no test sees another: savepoint, per-test and reset.

Each test must start from exactly what its blocks' setups leave. After a test that may have changed
anything, per-test and reset mark the session dirty, so that the setups run again. Savepoint goes
back to the savepoint of the last setup, and is dirty only if that does not restore everything.

Under savepoint, level n is always the state after the first n blocks of `_applied`.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from scheduler.dialect import Batching, DatabaseError, Steps
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.outcomes import PASSED, Outcome
from scheduler.engine.queries.batches import Batcher, Deliver
from scheduler.engine.queries.executor import StepExecutor
from scheduler.engine.strategies.session import Session, has_effect
from scheduler.suites.model import Block, Step, Test


class _Isolating(Session):
    """A session that replays the setups whenever the database may differ from what they left."""

    async def prepare(self, fixtures: Sequence[Block]) -> StepExecutor:
        applied = self._applied if self._executor else []
        await self._renew_for(_setup_steps(block for block in fixtures if block not in applied))
        return await super().prepare(fixtures)

    async def before_test(self, fixtures: Sequence[Block], test: Test) -> StepExecutor:
        await self._renew_for(test.steps())
        executor = await super().before_test(fixtures, test)
        self._changes = executor.session_changes
        return executor

    async def _tear_down(self, fixtures: Sequence[Block]) -> Outcome:
        await self._renew_for(fixtures[-1].teardown.steps if fixtures[-1].teardown else ())
        return await super()._tear_down(fixtures)

    async def _renew_for(self, steps: Iterable[Step]) -> None:
        """Steps that read the connection's own state must not find an earlier test's there."""
        if self._lease.is_used and has_effect("session", steps):
            self._mark_dirty()
            await self._roll_back()
            await self._lease.disconnect()

    async def after_test(self, *, keep: bool) -> None:
        executor = self._executor
        is_changed = executor is None or executor.wrote or executor.session_changes != self._changes
        if is_changed or not keep or self._is_seeded():
            self._mark_dirty()

    def _is_seeded(self) -> bool:
        """No rollback takes back the random numbers that have been drawn since a setup's seed."""
        return has_effect("seed", _setup_steps(self._applied))

    async def _set_up(self, executor: StepExecutor, block: Block) -> Outcome:
        self._mark_dirty()
        outcome = await self._run(executor, block, block.setup)
        if outcome is PASSED:
            self._applied.append(block)
            self._executor = executor
        return outcome

    async def _forget(self, block: Block) -> None:
        self._mark_dirty()


class PerTest(_Isolating):
    """The per-test strategy: each test gets a transaction, in which its setups run first."""


class Reset(_Isolating):
    """The reset strategy: statements commit, in a scratch database that is replaced to undo them."""

    in_transaction = False

    async def _roll_back(self) -> None:
        if self._last_executor is not None:
            self._last_executor = None
            await self._lease.discard()


class Savepoint(_Isolating):
    """The savepoint strategy: one transaction, with a savepoint after each setup.

    Level 0 is before them all.
    """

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

    async def _resume(self, executor: StepExecutor) -> None:
        self._applied = []
        self._changes_at = list[int]()
        await self._take_savepoint(executor)

    async def _set_up(self, executor: StepExecutor, block: Block) -> Outcome:
        self._mark_dirty()
        outcome = await self._run(executor, block, block.setup)
        if outcome is not PASSED:
            await self._rewind(executor)
            return outcome
        self._applied.append(block)
        await self._take_savepoint(executor)
        self._executor = executor
        return outcome

    async def _forget(self, block: Block) -> None:
        if block in self._applied:
            del self._applied[self._applied.index(block) :]
            await self._rewind(self._executor)

    async def _take_savepoint(self, executor: StepExecutor) -> None:
        level = len(self._applied)
        self._changes_at[level:] = [executor.session_changes]
        executor.level = level + 1
        assert executor.savepoints is not None
        await executor.savepoints.savepoint(level)

    async def _rewind(self, executor: StepExecutor | None) -> None:
        """Go back to the last setup's savepoint. If that cannot be done, start afresh next time."""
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


def _setup_steps(blocks: Iterable[Block]) -> Iterator[Step]:
    return (step for block in blocks if block.setup for step in block.setup.steps)
