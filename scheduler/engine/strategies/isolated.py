"""The strategies under which no test sees another: savepoint, per-test and reset."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from scheduler.dialect import Batching, DatabaseError, Steps
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.outcomes import PASSED, Outcome
from scheduler.engine.queries.batches import Batcher, Deliver
from scheduler.engine.queries.executor import Link
from scheduler.engine.strategies.session import Session, has_effect
from scheduler.suites.model import Block, Step, Test


class _Isolating(Session):
    """Replays the setups whenever the database may differ from what they left."""

    async def prepare(self, frames: Sequence[Block]) -> Link:
        applied = self._applied if self._link else []
        await self._renew_for(_setup_steps(block for block in frames if block not in applied))
        return await super().prepare(frames)

    async def before_test(self, frames: Sequence[Block], test: Test) -> Link:
        await self._renew_for(test.steps())
        link = await super().before_test(frames, test)
        self._changes = link.session_changes
        return link

    async def _tear_down(self, frames: Sequence[Block]) -> Outcome:
        await self._renew_for(frames[-1].teardown.steps if frames[-1].teardown else ())
        return await super()._tear_down(frames)

    async def _renew_for(self, steps: Iterable[Step]) -> None:
        """Steps that read the connection's own state must not find an earlier test's there."""
        if self._lease.is_used and has_effect("session", steps):
            self._abandon()
            await self._wipe()
            await self._lease.disconnect()

    async def after_test(self, *, keep: bool) -> None:
        link = self._link
        is_changed = link is None or link.wrote or link.session_changes != self._changes
        if is_changed or not keep or self._is_seeded():
            self._abandon()

    def _is_seeded(self) -> bool:
        """No rollback takes back the random numbers that have been drawn since a setup's seed."""
        return has_effect("seed", _setup_steps(self._applied))

    async def _set_up(self, link: Link, block: Block) -> Outcome:
        self._abandon()
        outcome = await self._run(link, block, block.setup)
        if outcome is PASSED:
            self._applied.append(block)
            self._link = link
        return outcome

    async def _forget(self, block: Block) -> None:
        self._abandon()


class PerTest(_Isolating):
    """Begin, the setups, the test, roll back."""


class Reset(_Isolating):
    """Statements commit, in a scratch database that is replaced to undo them."""

    in_transaction = False

    async def _wipe(self) -> None:
        if self._spent is not None:
            self._spent = None
            await self._lease.discard()


class Savepoint(_Isolating):
    """One transaction, with a savepoint after each setup. Level 0 is before them all."""

    async def after_test(self, *, keep: bool) -> None:
        await self._rewind(self._link)

    async def batcher(self, frames: Sequence[Block]) -> Batcher | None:
        link = await self.prepare(frames)
        if not isinstance(connection := link.connection, Batching) or self._is_seeded():
            return None

        async def send(tests: Sequence[Steps], timeout: float, deliver: Deliver) -> None:
            self._abandon()
            self._lease.is_used = True
            if await connection.run_batch(len(self._applied), tests, timeout, deliver):
                self._link = link
            else:
                link.session_changes += 1

        return Batcher(connection.can_batch, send, link)

    async def _resume(self, link: Link) -> None:
        self._applied, self._changes_at = [], list[int]()
        await self._mark(link)

    async def _set_up(self, link: Link, block: Block) -> Outcome:
        self._abandon()
        outcome = await self._run(link, block, block.setup)
        if outcome is not PASSED:
            await self._rewind(link)
            return outcome
        self._applied.append(block)
        await self._mark(link)
        self._link = link
        return outcome

    async def _forget(self, block: Block) -> None:
        if block in self._applied:
            del self._applied[self._applied.index(block) :]
            await self._rewind(self._link)

    async def _mark(self, link: Link) -> None:
        level = len(self._applied)
        self._changes_at[level:] = [link.session_changes]
        link.level = level + 1
        assert link.savepoints is not None
        await link.savepoints.savepoint(level)

    async def _rewind(self, link: Link | None) -> None:
        """Go back to the last setup's savepoint. If that cannot be done, start afresh next time."""
        self._abandon()
        level = len(self._applied)
        if (
            link is None
            or link.savepoints is None
            or link.session_changes != self._changes_at[level]
            or self._is_seeded()
        ):
            return
        link.level = level + 1
        with cleanup_scope(), suppress(DatabaseError):
            if await link.savepoints.rollback_to(level):
                self._link = link
            else:
                link.session_changes += 1


def _setup_steps(blocks: Iterable[Block]) -> Iterator[Step]:
    return (step for block in blocks if block.setup for step in block.setup.steps)
