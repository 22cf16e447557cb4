"""Does the jobs that the dispatcher hands out, and reports back."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from time import perf_counter

import anyio
from msgspec.structs import replace

from scheduler.dialect import Reply, Steps
from scheduler.engine.databases.provisioner import Provisioner
from scheduler.engine.diagnostics.collector import DiagnosticsCollector
from scheduler.engine.dispatcher import Dispatcher, Job
from scheduler.engine.e2e.attempt import ActionAttempt
from scheduler.engine.e2e.side_by_side import concurrency_of, run_side_by_side
from scheduler.engine.e2e.steps import StepRunner
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import (
    PASSED,
    AttemptResult,
    Errored,
    Outcome,
    Passed,
    ends_suite,
    errored,
    strictly,
    timed_out,
)
from scheduler.engine.queries.attempt import QueryAttempt
from scheduler.engine.queries.batches import Batcher
from scheduler.engine.services.host import ServiceHost
from scheduler.engine.strategies import SESSIONS
from scheduler.engine.strategies.script import ScriptSession
from scheduler.engine.strategies.session import Session, SetupFailedError
from scheduler.planning.binding import BoundSuite
from scheduler.planning.node import PlanNode
from scheduler.planning.setups.plan import SetupPlan
from scheduler.suites.e2e_actions import Action
from scheduler.suites.model import Call, Test
from scheduler.suites.psql_script import PsqlScript

# Setting a batch up costs a few round trips, as running a test or two does.
_FEWEST_IN_A_BATCH = 2


class Worker:
    """A task that does one job after another, with one session open at a time."""

    def __init__(
        self,
        number: int,
        dispatcher: Dispatcher,
        provisioners: Mapping[BoundSuite, Provisioner],
        setups: SetupPlan,
        notify: Notify,
        host: ServiceHost,
        environ: Mapping[str, str],
    ) -> None:
        self._dispatcher = dispatcher
        self._provisioners = provisioners
        self._setups = setups
        self._notify = notify
        self._number = number
        self._host = host
        self._environ = environ
        self._diagnostics = DiagnosticsCollector(host, environ)
        self._session: Session | None = None
        # Only while the session is that of a service suite.
        self._steps: StepRunner | None = None
        # The latest node of this session, if it lost its connection.
        self._lost_by: PlanNode | None = None

    async def perform(self, job: Job) -> None:
        if job.kind == "close":
            await self._close_session()
            return
        if self._session is not None and not self._session.move_to(job.suite):
            await self._close_session()
        if self._session is None:
            suite = job.suite.suite
            steps = StepRunner(suite, self._host, self._environ) if suite.e2e_context else None
            self._session = self._open_session(job.suite, steps)
        if self._steps and len(job.nodes) > 1 and max(map(concurrency_of, job.nodes)) > 1:
            await run_side_by_side(job.nodes, partial(self._run_beside, job, self._steps))
            return
        shortest = min(map(_timeout, job.nodes))
        async with self._diagnostics.watching(self._session, shortest):
            if job.kind == "cleanup":
                await self._clean_up(self._session, job.nodes[0])
            else:
                await self._run_all(self._session, deque(job.nodes))

    async def _close_session(self) -> None:
        session = self._session
        self._session = None
        if session is not None:
            await session.close()

    def _open_session(self, suite: BoundSuite, steps: StepRunner | None) -> Session:
        provisioner = self._provisioners[suite]
        self._steps = steps
        self._lost_by = None
        self._session = _session_class(suite)(suite, provisioner, self._notify, steps, self._setups)
        return self._session

    async def _run_beside(self, job: Job, steps: StepRunner, node: PlanNode) -> None:
        """Run one case of a service suite, with a connection and diagnostics of its own."""
        helper = Worker(
            self._number,
            self._dispatcher,
            self._provisioners,
            self._setups,
            self._notify,
            self._host,
            self._environ,
        )
        session = helper._open_session(job.suite, steps.fork())
        try:
            await helper.perform(replace(job, nodes=[node]))
        finally:
            await session.close()

    async def _run_all(self, session: Session, nodes: deque[PlanNode]) -> None:
        """In order: as a batch where several can go together, else one by one."""
        dispatcher = self._dispatcher
        # Under --fail-fast, no test may reach the database after the one that fails.
        # A service's log and health are looked at as each test ends, so those go one by one too.
        may_batch = not (dispatcher.fail_fast or nodes[0].suite.suite.services)
        while nodes:
            first = nodes[0]
            if not dispatcher.is_pending(first):
                nodes.popleft()
                continue
            started = perf_counter()
            try:
                batcher = (
                    await session.batcher(first.fixtures) if may_batch and len(nodes) > 1 else None
                )
            except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
                if dispatcher.begin(first, self._number):
                    await self._fail(session, first, error, started)
                continue
            may_batch = batcher is not None
            if batcher and len(batch := _leading_batch(batcher, nodes)) >= _FEWEST_IN_A_BATCH:
                await self._run_batch(session, batcher, nodes, batch)
            elif dispatcher.begin(first, self._number):
                await self._run(session, first, [])

    async def _run_batch(
        self, session: Session, batcher: Batcher, nodes: deque[PlanNode], batch: list[Steps]
    ) -> None:
        """Take from `nodes` those that get a reply. Retries wait until the batch is over."""
        dispatcher = self._dispatcher
        unsettled = list[tuple[PlanNode, AttemptResult]]()
        limit = _timeout(nodes[0])
        left = len(batch)
        is_begun = dispatcher.begin(nodes[0], self._number)

        async def deliver(reply: Reply) -> None:
            nonlocal is_begun, left
            node = nodes.popleft()
            left = left - 1
            if (is_begun or dispatcher.begin(node, self._number)) and node.test is not None:
                attempt = self._diagnostics.with_evidence(
                    await batcher.judge(node.test, reply, limit)
                )
                if attempt.outcome is PASSED or _is_last(node, [attempt]):
                    self._finish(session, node, [attempt])
                else:
                    unsettled.append((node, attempt))
            is_begun = (
                bool(left) and not session.is_lost and dispatcher.begin(nodes[0], self._number)
            )

        started = perf_counter()
        try:
            await batcher.send(batch, limit, deliver)
        except Exception as error:  # noqa: BLE001
            if is_begun:
                await self._fail(session, nodes.popleft(), error, started)
        else:
            if is_begun:  # the batch stopped short of it
                await self._run(session, nodes.popleft(), [])
        for node, attempt in unsettled:
            if session.is_lost:
                self._finish(session, node, [attempt])
            else:
                await self._run(session, node, [attempt])

    async def _run(self, session: Session, node: PlanNode, tries: list[AttemptResult]) -> None:
        """Run a node that has begun, and has had these tries, to its end."""
        started = perf_counter()
        try:
            if node.test is None:
                await session.prepare(node.fixtures)
                tries.append(AttemptResult(PASSED, perf_counter() - started))
            while node.test is not None and not (tries and _is_last(node, tries)):
                if tries:
                    await anyio.sleep(node.suite.retry(node.directives).wait_after(len(tries)))
                if isinstance(session, ScriptSession):
                    tries.append(await self._attempt_script(session, node, node.test))
                else:
                    await self._attempt(session, node, node.test, tries)
        except Exception as error:  # noqa: BLE001
            await self._fail(session, node, error, started)
        else:
            self._finish(session, node, tries)

    async def _attempt(
        self, session: Session, node: PlanNode, test: Test, tries: list[AttemptResult]
    ) -> None:
        executor = await session.before_test(node.fixtures, test)
        limit = _timeout(node)
        attempt: QueryAttempt | ActionAttempt
        if isinstance(test.call, Call):
            attempt = QueryAttempt(test, executor, timeout=limit)
        else:
            assert self._steps is not None and isinstance(test.call, Action)
            attempt = ActionAttempt(test.call, self._steps, executor)
        started = perf_counter()
        outcome = None
        keep = False
        try:
            with anyio.move_on_after(limit):
                outcome = await attempt.run(keep_transaction=session.keep_transaction)
            outcome = outcome or timed_out(limit, attempt.sent)
            result = attempt.result(outcome, perf_counter() - started)
            tries.append(await self._diagnostics.attach(session, node, result))
            keep = _is_last(node, tries) and not isinstance(outcome, Errored)
        finally:
            await session.after_test(keep=keep)

    async def _attempt_script(
        self, session: ScriptSession, node: PlanNode, test: Test
    ) -> AttemptResult:
        try:
            result = await session.attempt(test, _timeout(node))
            return await self._diagnostics.attach(session, node, result)
        finally:
            await session.after_test(keep=False)

    async def _fixture_result(
        self, session: Session, node: PlanNode, outcome: Outcome, started: float
    ) -> AttemptResult:
        """Of a setup or teardown, with its diagnostics."""
        diagnosis = None if self._steps is None else self._steps.diagnosis()
        result = AttemptResult(outcome, perf_counter() - started, diagnosis=diagnosis)
        return await self._diagnostics.attach(session, node, result)

    async def _fail(
        self, session: Session, node: PlanNode, error: Exception, started: float
    ) -> None:
        """End a node that could not be run, or blame the setup around it that could not be."""
        outcome = error.outcome if isinstance(error, SetupFailedError) else errored(error)
        if self._lost_by is not None and outcome.type == "unreachable":  # one outage is one error
            session.is_lost = True
            self._dispatcher.abandon_suite(node, self._lost_by)
            return
        attempt = await self._fixture_result(session, node, outcome, started)
        if (
            not isinstance(error, SetupFailedError)
            or outcome.is_outage
            or (node.kind == "setup" and error.block is node.fixtures[-1])
        ):
            self._finish(session, node, [attempt])
        else:
            again = replace(outcome, message=f"it failed when run again: {error}")
            self._dispatcher.setup_broke(node, error.block, replace(attempt, outcome=again))

    def _finish(self, session: Session, node: PlanNode, tries: list[AttemptResult]) -> None:
        outcome = tries[-1].outcome
        self._lost_by = None
        if isinstance(outcome, Errored):
            session.is_lost |= _ends_suite(node, outcome)
            self._lost_by = node if outcome.is_outage else None
        elif node.suite.is_strict and outcome is not PASSED:
            tries[-1] = replace(tries[-1], outcome=strictly(outcome))
        self._dispatcher.finish(node, tries)

    async def _clean_up(self, session: Session, node: PlanNode) -> None:
        started = perf_counter()
        # It stays so if the grace after an interrupt runs out.
        outcome: Outcome | None = Errored("timeout", "the cleanup was cut short by the interrupt")
        try:
            outcome = await session.leave(node.fixtures)
        except SetupFailedError as error:
            outcome = replace(error.outcome, message=f"a setup failed when run again: {error}")
        except Exception as error:  # noqa: BLE001
            outcome = errored(error)
            if self._lost_by is not None and outcome.type == "unreachable" and node.suite.isolates:
                outcome = None  # there is nothing left to clean up
        finally:
            if outcome is not None:
                session.is_lost |= _ends_suite(node, outcome)
                with anyio.CancelScope(shield=True):
                    attempt = await self._fixture_result(session, node, outcome, started)
                self._dispatcher.cleaned(node, attempt)


def _session_class(suite: BoundSuite) -> type[Session]:
    """Most runs have no pgTAP or sqllogictest file, and are spared their imports."""
    if isinstance(suite.suite.script, PsqlScript):
        from scheduler.engine.pgtap.session import PgtapSession

        return PgtapSession
    if suite.suite.script is not None:
        from scheduler.engine.sqllogictest.session import SqllogictestSession

        return SqllogictestSession
    return SESSIONS[suite.strategy]


def _leading_batch(batcher: Batcher, nodes: deque[PlanNode]) -> list[Steps]:
    """The steps of as many tests from the front as can share a batch, which has one timeout."""
    batch = []
    timeout = nodes[0].directives.timeout
    for node in nodes:
        if node.test is None or node.directives.timeout != timeout:
            break
        if (steps := batcher.steps_of(node.test)) is None:
            break
        batch.append(steps)
    return batch


def _timeout(node: PlanNode) -> float:
    return node.suite.timeout(node.directives)


def _is_last(node: PlanNode, tries: list[AttemptResult]) -> bool:
    outcome = tries[-1].outcome
    is_settled = isinstance(outcome, Passed) or _ends_suite(node, outcome)
    return is_settled or len(tries) >= node.suite.retry(node.directives).max_attempts


def _ends_suite(node: PlanNode, outcome: Outcome) -> bool:
    return ends_suite(outcome, isolates=node.suite.isolates)
