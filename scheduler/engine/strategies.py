"""How a worker keeps tests apart: a session of each strategy, on one suite and one database."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import ClassVar, cast

import anyio

from scheduler.choices import Strategy
from scheduler.dialect import Batching, DatabaseError, Effect, Steps, TakesTurns, Transactions
from scheduler.engine.actions import Actor
from scheduler.engine.batches import Batcher, Deliver
from scheduler.engine.link import Link
from scheduler.engine.outcomes import PASSED, Errored, Outcome, errored, timed_out
from scheduler.engine.sites import Site, cleanup_scope
from scheduler.engine.waits import Notify
from scheduler.planning.binding import BoundSuite
from scheduler.suites.model import Block, Call, Script, Step, Test


class SetupFailedError(Exception):
    def __init__(self, block: Block, outcome: Errored) -> None:
        super().__init__(outcome.message)
        self.block = block
        self.outcome = outcome


def needs_scratch(suite: BoundSuite, site: Site) -> bool:
    """Whether a suite runs in a database of ours. Under `none`, users mean their own."""
    if suite.strategy == "none":
        return site.is_ours
    return site.has_copies or suite.strategy == "reset"


class Session(ABC):
    """Brings the database to the state that a chain of setups leaves, and back again.

    While `_link` is None the state is unknown, and the next `prepare` starts afresh. It is unset
    before anything that a cancel or an error could leave half done.
    """

    in_transaction: ClassVar[bool] = True
    # Whether a test's transaction is still needed when the test is over.
    carries_on: ClassVar[bool] = False

    def __init__(self, suite: BoundSuite, site: Site, notify: Notify, actor: Actor | None) -> None:
        self.is_lost, self.actor = False, actor
        self._suite, self._site, self._notify = suite, site, notify
        self._lease = site.lease(private=needs_scratch(suite, site))
        self._turn: TakesTurns | None = None
        self._link: Link | None = None
        self._spent: Link | None = None
        self._applied: list[Block] = []
        self._entered: set[Block] = set()

    @property
    def last_link(self) -> Link | None:
        """For looking into a failure, not for sending."""
        return self._spent

    async def prepare(self, frames: Sequence[Block]) -> Link:
        """Run whichever of these blocks' setups are not in effect. Raises `SetupFailedError`."""
        link = self._link or await self._start()
        for block in frames:
            if block not in self._applied:
                outcome = await self._set_up(link, block)
                if isinstance(outcome, Errored):
                    raise SetupFailedError(block, outcome)
                self._entered.add(block)
        return link

    async def before_test(self, frames: Sequence[Block], test: Test) -> Link:
        link = await self.prepare(frames)
        self._lease.is_used = True
        link.start_test()
        return link

    @abstractmethod
    async def after_test(self, *, keep: bool) -> None:
        """`keep` is false for an attempt that erred, was cut short or will be tried again."""

    async def batcher(self, frames: Sequence[Block]) -> Batcher | None:
        """A way to run many tests of these blocks at once, if the strategy and dialect have one."""
        return None

    async def leave(self, frames: Sequence[Block]) -> Outcome | None:
        """Tear down the last of these blocks, and undo it. None if it was never set up here."""
        block = frames[-1]
        if block not in self._entered or (self.is_lost and self._suite.strategy != "none"):
            return None
        self._entered.remove(block)
        try:
            return await self._tear_down(frames) if block.teardown else PASSED
        finally:
            await self._forget(block)

    async def close(self) -> None:
        """Leave the database as it was found, as far as the strategy promises that."""
        self._abandon()
        await self._wipe()
        self._site.give_back(self._lease)
        if self._turn is not None:
            with cleanup_scope(), suppress(DatabaseError):
                await self._turn.end_turn()

    async def _start(self) -> Link:
        await self._wipe()
        connection = await self._lease.connection()
        if (
            not self._lease.private
            and isinstance(connection, TakesTurns)
            and connection is not self._turn
        ):
            self._turn = connection
            name = self._suite.database.name
            await connection.take_turn(lambda: self._notify(f"waiting for another run on {name}"))
        loose = self._suite.database.dialect.loosely_typed
        link = self._spent = Link(
            connection, in_transaction=self.in_transaction, loose=loose, actor=self.actor
        )
        if self.in_transaction:
            await cast(Transactions, link.connection).begin()
        await self._resume(link)
        self._link = link
        return link

    async def _resume(self, link: Link) -> None:
        """Called on a clean database, before the setups are replayed."""
        self._applied = []

    def _abandon(self) -> None:
        self._link = None

    async def _wipe(self) -> None:
        """Undo all that the last link did."""
        link, self._spent = self._spent, None
        if link is None:
            return
        is_clean = None
        with cleanup_scope(), suppress(DatabaseError):
            is_clean = await cast(Transactions, link.connection).rollback()
        if is_clean is None:  # what a rollback would have restored by hand may be left
            await self._lease.discard()
        elif not is_clean or link.session_changes:
            await self._lease.disconnect()

    @abstractmethod
    async def _set_up(self, link: Link, block: Block) -> Outcome:
        """Run a block's setup, and add it to `_applied` if that works."""

    async def _tear_down(self, frames: Sequence[Block]) -> Outcome:
        return await self._run(await self.prepare(frames), frames[-1], frames[-1].teardown)

    async def _forget(self, block: Block) -> None:  # noqa: B027 - only isolation has this to do
        """Undo a block that has been left."""

    async def _run(self, link: Link, block: Block, script: Script | None) -> Outcome:
        if script is None:
            return PASSED
        limit = self._suite.timeout(block.directives)
        try:
            with anyio.move_on_after(limit):
                await link.script(script.steps)
                return PASSED
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            return errored(error, link.sent)
        return timed_out(limit, link.sent)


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
        if self._lease.is_used and _has("session", steps):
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
        return _has("seed", _setup_steps(self._applied))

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

        return Batcher(connection.can_batch, send, loose=link.loose)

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


class Shared(Session):
    """One transaction in which work adds up. Only a step that errs is undone.

    Without savepoints, or once the transaction has ended, that takes repeating all the rest.
    """

    carries_on = True

    def __init__(self, suite: BoundSuite, site: Site, notify: Notify, actor: Actor | None) -> None:
        super().__init__(suite, site, notify, actor)
        self._journal: list[Step] = []
        self._kept = 0

    async def before_test(self, frames: Sequence[Block], test: Test) -> Link:
        link = await super().before_test(frames, test)
        await self._guard(link)
        return link

    async def after_test(self, *, keep: bool) -> None:
        await self._unguard(keep=keep)

    async def _resume(self, link: Link) -> None:
        del self._journal[self._kept :]
        await link.script(self._journal)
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
        if not _has("transaction", steps):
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


SESSIONS: dict[Strategy, type[Session]] = {
    "savepoint": Savepoint,
    "per-test": PerTest,
    "reset": Reset,
    "shared": Shared,
    "none": Unisolated,
}


def _is_open(link: Link) -> bool:
    return isinstance(link.connection, Transactions) and link.connection.in_transaction


def _has(effect: Effect, steps: Iterable[Step]) -> bool:
    return any(isinstance(step, Call) and effect in step.query.effects for step in steps)


def _setup_steps(blocks: Iterable[Block]) -> Iterator[Step]:
    return (step for block in blocks if block.setup for step in block.setup.steps)
