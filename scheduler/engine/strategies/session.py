"""What all strategies share: one worker's hold on one suite and one database."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import ClassVar, cast

import anyio

from scheduler.checks.setup_rows import SetupRows
from scheduler.dialect import DatabaseError, Effect, TakesTurns, Transactions
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.databases.provisioner import Site
from scheduler.engine.e2e.actions import Actor
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import PASSED, Errored, Outcome, errored, timed_out
from scheduler.engine.queries.batches import Batcher
from scheduler.engine.queries.executor import Link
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
        # The rows that are in force after each block's setup, as of its latest run.
        self._setup_rows: dict[Block, SetupRows] = {}

    @property
    def last_link(self) -> Link | None:
        """For looking into a failure, not for sending."""
        return self._spent

    async def prepare(self, frames: Sequence[Block]) -> Link:
        """Run whichever of these blocks' setups are not in effect. Raises `SetupFailedError`."""
        link = self._link or await self._start()
        link.setup_rows = {}
        for block in frames:
            if block not in self._applied:
                try:
                    outcome = await self._set_up(link, block)
                finally:  # a teardown may need those of a setup that did not end
                    self._setup_rows[block] = link.setup_rows
                if isinstance(outcome, Errored):
                    raise SetupFailedError(block, outcome)
                self._entered.add(block)
            link.setup_rows = self._setup_rows[block]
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
        dialect = self._suite.database.dialect
        link = self._spent = Link(
            connection, dialect, in_transaction=self.in_transaction, actor=self.actor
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
        link.take_notices()  # they are those of earlier steps
        try:
            with anyio.move_on_after(limit):
                await link.script(script.steps)
                return PASSED
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            return errored(error, link.sent)
        return timed_out(limit, link.sent)


def has_effect(effect: Effect, steps: Iterable[Step]) -> bool:
    return any(isinstance(step, Call) and effect in step.query.effects for step in steps)
