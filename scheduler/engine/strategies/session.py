"""The session, which all strategies share: one worker's hold on one suite and one database.

A session is in one of three states:

    new    Nothing has been sent. Both `_executor` and `_last_executor` are None.
    known  `_executor` is set, and the database holds the work of the setups that have been applied.
    dirty  `_executor` is None, and `_last_executor` may have left work that has to be undone.

`prepare` leads to known from either of the others: it rolls back, begins, and runs the setups that
are not in effect. `_mark_dirty` leads to dirty.

These must always hold:

- The session is marked dirty before anything that a cancel or an error could leave half done, and is
  known again only once that has succeeded. So no test starts from a state that is in doubt.
- Rollbacks are shielded from cancellation, and have a deadline. If one fails, the connection and any
  scratch database are thrown away.
- A block in `_entered` gets its teardown once, from `leave`, unless the connection has been lost.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from time import perf_counter
from typing import ClassVar, Protocol, cast

import anyio

from scheduler.dialect import Connection, DatabaseError, Effect, TakesTurns, Transactions
from scheduler.dialect.abilities import Warns
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.databases.leases import Committed
from scheduler.engine.databases.provisioner import Provisioner
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import PASSED, Errored, Outcome, Sent, errored, timed_out
from scheduler.engine.queries.batches import Batcher
from scheduler.engine.queries.executor import StepExecutor
from scheduler.planning.binding import BoundSuite
from scheduler.planning.setups.chains import Chain, Layer, place_of
from scheduler.planning.setups.plan import SetupPlan
from scheduler.suites.model import Block, Call, Step, Test


class ScriptRunner(Protocol):
    """Runs setups and teardowns whose steps are not queries, such as those of a service suite."""

    @property
    def sent(self) -> Sent | None:
        """The latest step."""

    async def run_script(self, steps: Sequence[Step], connection: Connection) -> None: ...


class SetupFailedError(Exception):
    """The setup of `block` did not pass, so nothing inside it can run."""

    def __init__(self, block: Block, outcome: Errored) -> None:
        super().__init__(outcome.message)
        self.block = block
        self.outcome = outcome


def needs_scratch(suite: BoundSuite, provisioner: Provisioner) -> bool:
    """Whether a suite runs in a database of ours. Under `none`, users mean their own."""
    if suite.strategy == "none":
        return provisioner.is_ours
    return provisioner.has_copies or suite.commits


class Session(ABC):
    """Brings the database to the state that a chain of setups leaves, and back again."""

    # Whether a test's transaction is still needed when the test is over.
    keep_transaction: ClassVar[bool] = False

    def __init__(
        self,
        suite: BoundSuite,
        provisioner: Provisioner,
        notify: Notify,
        script_runner: ScriptRunner | None,
        setups: SetupPlan,
    ) -> None:
        self.is_lost = False
        self._script_runner = script_runner
        self._suite = suite
        self._provisioner = provisioner
        self._notify = notify
        self._setups = setups
        self._lease = provisioner.new_lease(private=needs_scratch(suite, provisioner))
        self._turn: TakesTurns | None = None
        self._executor: StepExecutor | None = None
        self._last_executor: StepExecutor | None = None
        self._entered: set[Block] = set()

    @property
    def last_executor(self) -> StepExecutor | None:
        """For looking into a failure, not for sending."""
        return self._last_executor

    def move_to(self, suite: BoundSuite) -> bool:
        """Whether it can go on with this suite: its own, or the next that shares its setup."""
        return suite is self._suite

    @abstractmethod
    async def prepare(self, fixtures: Sequence[Block]) -> StepExecutor:
        """Run whichever of these blocks' setups are not in effect. Raises `SetupFailedError`."""

    @abstractmethod
    async def before_test(self, fixtures: Sequence[Block], test: Test) -> StepExecutor: ...

    @abstractmethod
    async def after_test(self, *, keep: bool) -> None:
        """`keep` is false for an attempt that erred, was cut short or will be tried again."""

    async def batcher(self, fixtures: Sequence[Block]) -> Batcher | None:
        """A way to run many tests of these blocks at once, if the strategy and dialect have one."""
        return None

    async def leave(self, fixtures: Sequence[Block]) -> Outcome | None:
        """Tear down the last of these blocks, and undo it. None if it was never set up here."""
        block = fixtures[-1]
        if block not in self._entered or (self.is_lost and self._suite.strategy != "none"):
            return None
        self._entered.remove(block)
        try:
            return await self._tear_down(fixtures) if block.teardown else PASSED
        finally:
            await self._forget(block)

    async def close(self) -> None:
        """Leave the database as it was found, as far as the strategy promises that."""
        self._mark_dirty()
        await self._roll_back()
        self._provisioner.give_back(self._lease)
        if self._turn is not None:
            with cleanup_scope(), suppress(DatabaseError):
                await self._turn.end_turn()

    def _start_test(self, executor: StepExecutor) -> StepExecutor:
        self._lease.is_used = True
        executor.start_test()
        return executor

    async def _open(self, *, in_transaction: bool) -> StepExecutor:
        """Connect to the lease's database, wait for our turn there, and begin."""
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
        executor = StepExecutor(connection, dialect, in_transaction=in_transaction)
        self._last_executor = executor
        if in_transaction:
            await cast(Transactions, executor.connection).begin()
        return executor

    def _has_more_to_commit(self, chain: Chain) -> bool:
        return self._lease.private and self._lease.committed.position < chain.to_commit

    async def _commit(self, chain: Chain) -> None:
        """Add to the steps that the lease has committed, as far as the chain asks."""
        if not self._has_more_to_commit(chain):
            return
        lease = self._lease
        executor = await self._open(in_transaction=False)
        executor.setup_rows = lease.committed.setup_rows
        seconds = defaultdict(float, lease.committed.seconds)
        for layer in chain.between(lease.committed.position, chain.to_commit):
            started = perf_counter()
            outcome = await self._run_shared(executor, layer, seconds[layer.depth])
            if isinstance(outcome, Errored):
                raise SetupFailedError(layer.block, outcome)
            seconds[layer.depth] += perf_counter() - started
        lease.committed = Committed(
            chain.to_commit,
            chain.keys[chain.to_commit],
            executor.setup_rows,
            seconds,
            can_age=self._suite.setups.ageless(chain, chain.to_commit) < chain.to_commit,
            use_session=self._suite.must_commit
            and has_effect("session", chain.steps[: chain.to_commit]),
        )
        lease.is_spoiled = False

    async def _run_shared(self, executor: StepExecutor, layer: Layer, spent: float) -> Outcome:
        """Shared steps that have failed are not sent again for each file that begins with them."""
        places = tuple(str(place_of(step)) for step in layer.steps)
        key = layer.key, places, self._suite.timeout(layer.block.directives)
        if failure := self._provisioner.failed_setups.get(key):
            return failure
        self._spoil_unless_undone(executor)
        outcome = await self._run(executor, layer.block, layer.steps, spent=spent, is_last=False)
        if isinstance(outcome, Errored) and not outcome.is_outage:
            self._provisioner.failed_setups[key] = outcome
        return outcome

    def _spoil_unless_undone(self, executor: StepExecutor) -> None:
        if not executor.in_transaction:
            self._lease.is_spoiled = True

    def _mark_dirty(self) -> None:
        self._executor = None

    async def _roll_back(self) -> None:
        """Undo all that the last executor did."""
        executor = self._last_executor
        self._last_executor = None
        if executor is None:
            return
        is_clean: bool | None = True
        if executor.in_transaction:
            is_clean = None
            with cleanup_scope(), suppress(DatabaseError):
                is_clean = await cast(Transactions, executor.connection).rollback()
            if isinstance(executor.connection, Warns):
                for warning in executor.connection.take_warnings():
                    self._provisioner.warn_once(warning)
        elif self._lease.is_spoiled:
            await self._lease.restore()
        if is_clean is None:  # what a rollback would have restored by hand may be left
            await self._lease.discard()
        elif not is_clean or executor.session_changes:
            await self._lease.disconnect()

    @abstractmethod
    async def _tear_down(self, fixtures: Sequence[Block]) -> Outcome:
        """Run the teardown of the last of these blocks."""

    async def _forget(self, block: Block) -> None:  # noqa: B027 - only isolation has this to do
        """Undo a block that has been left."""

    async def _run(
        self,
        executor: StepExecutor,
        block: Block,
        steps: Sequence[Step],
        *,
        spent: float = 0,
        is_last: bool = True,
    ) -> Outcome:
        """Run steps of a block's setup or teardown. `is_last` says that no more of it follow.

        Its earlier steps have `spent` some of its time, even if they ran for another file.
        """
        limit = self._suite.timeout(block.directives)
        executor.start_script()
        if spent >= limit:
            return timed_out(limit, None)
        try:
            with anyio.move_on_after(limit - spent):
                if self._script_runner is not None:
                    await self._script_runner.run_script(steps, executor.connection)
                elif is_last:
                    await executor.script(steps)
                else:
                    await executor.run_steps(steps)
                return PASSED
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            return errored(error, (self._script_runner or executor).sent)
        return timed_out(limit, (self._script_runner or executor).sent)


def has_effect(effect: Effect, steps: Iterable[Step]) -> bool:
    return any(isinstance(step, Call) and effect in step.query.effects for step in steps)
