"""The strategies under which tests see each other's work: shared and none."""

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

from scheduler.dialect import DatabaseError, Transactions
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.databases.provisioner import Site
from scheduler.engine.e2e.actions import Actor
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import PASSED, Errored, Outcome
from scheduler.engine.queries.executor import JournalEntry, Link
from scheduler.engine.strategies.session import Session, has_effect
from scheduler.planning.binding import BoundSuite
from scheduler.suites.model import Block, Script, Test


class Shared(Session):
    """One transaction in which work adds up. Only a step that errs is undone.

    Without savepoints, or once the transaction has ended, that takes repeating all the rest.
    """

    carries_on = True

    def __init__(self, suite: BoundSuite, site: Site, notify: Notify, actor: Actor | None) -> None:
        super().__init__(suite, site, notify, actor)
        self._journal: list[JournalEntry] = []
        self._kept = 0

    async def before_test(self, frames: Sequence[Block], test: Test) -> Link:
        link = await super().before_test(frames, test)
        await self._guard(link)
        return link

    async def after_test(self, *, keep: bool) -> None:
        await self._unguard(keep=keep)

    async def _resume(self, link: Link) -> None:
        del self._journal[self._kept :]
        await link.replay(self._journal)
        link.journal, link.level = self._journal, 1

    async def _set_up(self, link: Link, block: Block) -> Outcome:
        outcome = await self._run(link, block, block.setup)
        if outcome is PASSED:
            self._applied.append(block)
        return outcome

    async def _run(self, link: Link, block: Block, script: Script | None) -> Outcome:
        outcome = None
        await self._guard(link)
        try:
            outcome = await super()._run(link, block, script)
        finally:
            await self._unguard(keep=outcome is PASSED)
        return outcome

    async def _guard(self, link: Link) -> None:
        self._abandon()
        if link.savepoints is not None:
            await link.savepoints.savepoint(0)
        self._link = link

    async def _unguard(self, *, keep: bool) -> None:
        link = self._link
        self._abandon()
        if keep:
            self._kept = len(self._journal)
        del self._journal[self._kept :]
        if link is None or not cast(Transactions, link.connection).in_transaction:
            return
        with cleanup_scope(), suppress(DatabaseError):
            if link.savepoints is not None:
                if not keep:
                    await link.savepoints.rollback_to(0)
                await link.savepoints.release(0)
            if keep or link.savepoints is not None:
                self._link = link


class Unisolated(Session):
    """Statements commit, and teardowns are all the cleanup there is."""

    in_transaction = False
    # The block whose setup began a transaction of the user's own, for its teardown to end.
    _opener: Block | None = None

    async def after_test(self, *, keep: bool) -> None:
        if not keep:
            await self._end_stray_transaction()

    async def close(self) -> None:
        await self._lease.discard()
        await super().close()

    async def _resume(self, link: Link) -> None:
        pass

    async def _wipe(self) -> None:
        await self._lease.disconnect()

    async def _set_up(self, link: Link, block: Block) -> Outcome:
        # Entered before it runs: what a setup did before it failed is there to be torn down.
        self._entered.add(block)
        self._applied.append(block)
        was_open = _is_open(link)
        outcome = await self._run(link, block, block.setup)
        if outcome is not PASSED:
            await self._end_stray_transaction()
        elif _is_open(link) and not was_open:
            self._opener = block
        return outcome

    async def _tear_down(self, frames: Sequence[Block]) -> Outcome:
        if self.is_lost:
            self.is_lost = False
            self._abandon()
        block = frames[-1]
        steps = block.teardown.steps if block.teardown else ()
        if self._opener is block:
            self._opener = None
        # What a teardown did inside a transaction that nobody commits would be lost.
        if not has_effect("transaction", steps):
            await self._end_stray_transaction()
        outcome = await super()._tear_down(frames)
        if await self._end_stray_transaction() and outcome is PASSED:
            message = "the teardown left a transaction open, so it was rolled back"
            return Errored("transaction_ended", message, hint="end it with COMMIT")
        return outcome

    async def _end_stray_transaction(self) -> bool:
        if self._link is None or self._opener is not None or not _is_open(self._link):
            return False
        with cleanup_scope(), suppress(DatabaseError):
            await cast(Transactions, self._link.connection).rollback()
        return True


def _is_open(link: Link) -> bool:
    return isinstance(link.connection, Transactions) and link.connection.in_transaction
