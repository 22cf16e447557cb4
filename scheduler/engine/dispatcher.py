"""The dispatcher, which owns the state of a run and decides what happens next.

A node moves through these states, in this order:

    waiting   Something that it depends on has not ended.
    ready     It is in its suite's heap, or for a service in the queue of those that are due.
    reserved  It is part of a job. It can still be skipped, since a batch is only a reservation.
    running   A worker has called `begin`, and the listener has been told.
    ended     It has an outcome. A node that is skipped gets here without running.

A worker joins a suite, takes its jobs one at a time, cleans up each block that it has set up, and
leaves by a `close` job. If the next suite begins with the same steps, it goes straight on to that one,
and so keeps its session.

These must always hold:

- Nothing here awaits, so no two decisions interleave.
- Every node ends exactly once, and only after all that it depends on. The listener hears of a setup
  a second time if it had passed, and then fails when it is replayed.
- No failure or interruption skips a cleanup. It ends once every worker that holds its block has done
  its part.
- A test that is not `@parallel` has its suite to itself.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from typing import Literal, Protocol, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from scheduler.engine.outcomes import (
    PASSED,
    AttemptResult,
    Errored,
    Mismatched,
    Outcome,
    Passed,
    Skipped,
    ends_suite,
)
from scheduler.planning.binding import BoundSuite
from scheduler.planning.node import PlanNode
from scheduler.planning.plan import ExecutionPlan
from scheduler.suites.model import Block
from scheduler.suites.services.model import Service

BATCH_SIZE = 1000

INTERRUPTED = Skipped("the run was interrupted", aborted=True)

# A node's index, and its tries.
_Ending: TypeAlias = tuple[int, Sequence[AttemptResult]]


class Listener(Protocol):
    """Whoever is told that a node has started or ended."""

    def started(self, node: PlanNode, worker: int) -> None:
        """Workers count from 1 here, and 0 is none."""

    def ended(self, node: PlanNode, tries: Sequence[AttemptResult]) -> None:
        """The last try has the node's outcome."""


class Job(Struct, frozen=True, eq=False):
    """A piece of work for one worker: a setup, sibling tests, a cleanup, or closing the suite.

    To `start` or `stop` a service is only to wait for it, and takes no worker from the tests.
    """

    kind: Literal["setup", "tests", "cleanup", "close", "start", "stop"]
    worker: int
    suite: BoundSuite
    nodes: Sequence[PlanNode] = ()


class _SuiteState:
    """The progress of one suite. Those in a `lane` have one worker each, and take turns."""

    def __init__(self, suite: BoundSuite, lane: object) -> None:
        self.suite = suite
        self.lane = lane
        self.concurrency = suite.suite.concurrency
        self.splits = suite.isolates and lane is None
        self.nodes: list[PlanNode] = []
        self.setups: dict[Block, PlanNode] = {}
        self.cleanups: dict[Block, PlanNode] = {}
        self.ready: list[int] = []  # a heap of node indexes
        self.closing: set[Block] = set()  # blocks whose cleanup is due
        self.open = 0  # nodes that have not ended
        self.jobs = 0  # setups and batches that workers are busy with
        self.is_serial = False  # whether the latest of those must run alone
        self.workers: list[_WorkerState] = []


class _WorkerState:
    """A worker as the dispatcher sees it. `held` is the blocks that it has yet to clean up."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.suite_state: _SuiteState | None = None
        self.held: list[Block] = []
        self.is_busy = False


class Dispatcher:
    """Ends every node of a plan exactly once, each after all that it depends on."""

    def __init__(
        self,
        plan: ExecutionPlan,
        listener: Listener,
        *,
        workers: int,
        lanes: Mapping[BoundSuite, object],
        fail_fast: bool,
    ) -> None:
        self._nodes = plan.nodes
        self._graph = plan.graph
        self._setups = plan.setups
        self._listener = listener
        self.fail_fast = fail_fast
        self._parallelism = workers
        self._due_services: deque[PlanNode] = deque()
        self._launched: set[Service] = set()
        self._waiting = list(plan.graph.in_degrees)
        self._ended = [False] * len(plan.nodes)
        self._running: set[int] = set()
        self._to_skip: dict[int, Skipped] = {}
        self._cleaned: dict[int, AttemptResult] = {}
        self._suites: dict[BoundSuite, _SuiteState] = {}
        self._is_stopped = False
        for node in plan.nodes:
            if node.suite not in self._suites:
                self._suites[node.suite] = _SuiteState(node.suite, lanes.get(node.suite))
            state = self._suites[node.suite]
            state.nodes.append(node)
            state.open += 1
            if node.kind != "test" and node.service is None:
                by_block = state.setups if node.kind == "setup" else state.cleanups
                by_block[node.fixtures[-1]] = node
            if not self._waiting[node.index]:
                self._release(node.index)
        self._unstarted = deque(
            each for each in self._suites.values() if each.nodes[0].service is None
        )
        # Workers beyond `workers` are for the suites that ask to run side by side.
        self.worker_count = max([workers, *(state.concurrency for state in self._unstarted)])
        self._workers = [_WorkerState(number) for number in range(self.worker_count)]
        self._open = len(plan.nodes)

    @property
    def is_finished(self) -> bool:
        return not self._open and all(worker.suite_state is None for worker in self._workers)

    def next_job(self) -> Job | None:
        """Work for an idle worker, if there is any now. Workers already in a suite choose first."""
        while self._due_services:
            if self.is_pending(node := self._due_services.popleft()) and node.service:
                self._launched.add(node.service)
                return Job("start" if node.kind == "setup" else "stop", -1, node.suite, [node])
        idle = (worker for worker in self._workers if not worker.is_busy)
        for worker in sorted(idle, key=lambda worker: worker.suite_state is None):
            self._hand_over(worker)
            if (state := worker.suite_state or self._join(worker)) and (
                job := self._job_in(state, worker)
            ):
                worker.is_busy = True
                return job
        return None

    def is_pending(self, node: PlanNode) -> bool:
        return not self._ended[node.index] and node.index not in self._running

    def begin(self, node: PlanNode, worker: int = -1) -> bool:
        """Whether a node of a job is still to run: a batch is only a reservation."""
        if not self.is_pending(node):
            return False
        self._running.add(node.index)
        self._listener.started(node, worker + 1)
        return True

    def finish(self, node: PlanNode, tries: Sequence[AttemptResult]) -> None:
        """Record how a setup, a test, or the start or stop of a service ended."""
        outcome = tries[-1].outcome
        self._running.discard(node.index)
        self._end(node, tries)
        if outcome is PASSED:
            return
        if ends_suite(outcome, isolates=node.suite.isolates):
            self._skip(self._suites[node.suite].nodes, _passed_on(node, outcome))
        self._stop_if_asked(node, outcome)

    def abandon_suite(self, node: PlanNode, culprit: PlanNode) -> None:
        """`culprit` lost its connection, and no new one could be made for `node`, which had begun."""
        self._running.discard(node.index)
        self._skip(self._suites[node.suite].nodes, _after_outage(culprit))

    def setup_broke(self, test: PlanNode, block: Block, failure: AttemptResult) -> None:
        """A setup that had passed failed when it was replayed for this test."""
        setup = self._suites[test.suite].setups[block]
        self._running.discard(test.index)
        if setup.index not in self._to_skip:
            self._to_skip[setup.index] = _blocked_by(setup)
            self._listener.ended(setup, [failure])
        indexes = sorted(self._graph.descendants(setup.index))
        dependents = [self._nodes[index] for index in indexes if index < len(self._nodes)]
        self._skip(dependents, _blocked_by(setup))
        self._stop_if_asked(setup, failure.outcome)

    def cleaned(self, node: PlanNode, attempt: AttemptResult) -> None:
        """Record one worker's part of a cleanup. The node ends with the first error of any."""
        earlier = self._cleaned.get(node.index, AttemptResult(PASSED, 0.0))
        telling = attempt if isinstance(earlier.outcome, Passed) else earlier
        self._cleaned[node.index] = replace(telling, elapsed=earlier.elapsed + attempt.elapsed)
        self._stop_if_asked(node, attempt.outcome)

    def job_done(self, job: Job) -> None:
        if job.kind in ("start", "stop"):
            self._end_unfinished(job)
            return
        worker = self._workers[job.worker]
        state = self._suites[job.suite]
        worker.is_busy = False
        if job.kind == "close":
            state.workers.remove(worker)
            worker.suite_state = None
        elif job.kind == "cleanup":
            node = job.nodes[0]
            block = node.fixtures[-1]
            worker.held.remove(block)
            if block in state.closing and not _is_held(state, block):
                self._end(node, [self._cleanup_result(node)])
        else:
            state.jobs -= 1
            self._end_unfinished(job)

    def _end_unfinished(self, job: Job) -> None:
        for node in job.nodes:
            if not self._ended[node.index]:
                self._running.discard(node.index)
                self._end(node, [AttemptResult(INTERRUPTED, 0.0)])

    def stop(self, why: Skipped) -> None:
        """Start nothing more but cleanups."""
        if not self._is_stopped:
            self._is_stopped = True
            self._skip(self._nodes, why)

    def _stop_if_asked(self, node: PlanNode, outcome: Outcome) -> None:
        if isinstance(outcome, Errored) and outcome.stops_run:
            self.stop(Skipped(f"{node.suite.suite.name} bailed out", node.id, aborted=True))
        elif self.fail_fast and isinstance(outcome, Mismatched | Errored):
            self.stop(Skipped("--fail-fast stopped the run", node.id, aborted=True))

    def _join(self, worker: _WorkerState) -> _SuiteState | None:
        """Put a worker in a suite that nobody has begun, else in one that can use a hand."""
        state = self._next_unstarted(worker)
        if state is not None:
            self._unstarted.remove(state)
        elif worker.number < self._parallelism:
            active = (other.suite_state for other in self._workers if other.suite_state)
            state = next(filter(self._can_use_help, active), None)
        if state is not None:
            worker.suite_state = state
            state.workers.append(worker)
        return state

    def _hand_over(self, worker: _WorkerState) -> None:
        """Move a worker whose suite is over to the next one, if that shares its setup."""
        ended = worker.suite_state
        if ended is None or ended.open:
            return
        following = self._next_unstarted(worker)
        if following is not None and self._setups.can_hand_over(ended.suite, following.suite):
            ended.workers.remove(worker)
            self._join(worker)

    def _next_unstarted(self, worker: _WorkerState) -> _SuiteState | None:
        """The first suite that nobody has begun, and in whose lane there is room for this worker."""
        others = [each.suite_state for each in self._workers if each is not worker]
        is_extra = worker.number >= self._parallelism

        def has_room(state: _SuiteState) -> bool:
            beside = [
                each.concurrency
                for each in others
                if each is not None and each.lane is not None and each.lane == state.lane
            ]
            return len(beside) < min([state.concurrency, *beside]) and (
                state.concurrency > 1 or not is_extra
            )

        while self._unstarted and not self._unstarted[0].open:
            self._unstarted.popleft()
        return next((each for each in self._unstarted if each.open and has_room(each)), None)

    def _can_use_help(self, state: _SuiteState) -> bool:
        head = self._head(state) if state.splits else None
        return head is not None and head.directives.parallel and _may_start(state, head)

    def _job_in(self, state: _SuiteState, worker: _WorkerState) -> Job | None:
        def job(kind: Literal["setup", "tests", "cleanup", "close"], *nodes: PlanNode) -> Job:
            return Job(kind, worker.number, state.suite, nodes)

        head = self._head(state)
        if block := next((b for b in reversed(worker.held) if b in state.closing), None):
            return job("cleanup", state.cleanups[block])
        if not state.open:
            return job("close")
        if head is None or not _may_start(state, head):
            return None
        # An isolated worker holds one chain of setups, so it leaves a block to work elsewhere.
        if state.suite.isolates and worker.held and worker.held[-1] not in head.fixtures:
            return job("cleanup", state.cleanups[worker.held[-1]])
        worker.held += [block for block in head.fixtures if block not in worker.held]
        state.jobs += 1
        state.is_serial = not head.directives.parallel
        heappop(state.ready)
        if head.kind == "setup":
            return job("setup", head)
        return job("tests", head, *self._siblings(state, head))

    def _head(self, state: _SuiteState) -> PlanNode | None:
        """The first ready node that needs a worker."""
        while state.ready:
            node = self._nodes[state.ready[0]]
            is_skipped = node.kind == "test" and node.directives.skip is not None
            if not is_skipped and not self._ended[node.index]:
                return node
            heappop(state.ready)
            if not self._ended[node.index]:
                self._end(node, [AttemptResult(Skipped(node.directives.skip or ""), 0.0)])
        return None

    def _siblings(self, state: _SuiteState, first: PlanNode) -> list[PlanNode]:
        size = BATCH_SIZE
        if state.splits and first.directives.parallel and self._parallelism > 1:
            # Batches shrink towards the end, so that the workers finish together.
            size = min(size, len(state.ready) // (2 * self._parallelism))
        batch: list[PlanNode] = []
        while state.ready and len(batch) + 1 < size:
            node = self._nodes[state.ready[0]]
            directives = node.directives
            is_alike = (
                node.fixtures is first.fixtures and directives.parallel == first.directives.parallel
            )
            if node.kind != "test" or not is_alike or directives.skip is not None:
                break
            batch.append(self._nodes[heappop(state.ready)])
        return batch

    def _skip(self, nodes: Sequence[PlanNode], why: Skipped) -> None:
        """Skip these unless they have begun: at once if they are ready, else when they are."""
        spared = self._running
        skipped = [n for n in nodes if n.kind != "cleanup" and n.index not in spared]
        for node in skipped:
            if not self._ended[node.index]:
                self._to_skip.setdefault(node.index, why)
        for node in skipped:
            if not self._ended[node.index] and not self._waiting[node.index]:
                self._end(node, [AttemptResult(self._to_skip[node.index], 0.0)])

    def _end(self, node: PlanNode, tries: Sequence[AttemptResult]) -> None:
        """End a node, and with it all that this leaves with nothing to do."""
        due: list[_Ending] = [(node.index, tries)]
        while due:
            index, tries = heappop(due)
            node = self._nodes[index]
            self._ended[index] = True
            self._open -= 1
            self._suites[node.suite].open -= 1
            self._listener.ended(node, tries)
            outcome = tries[-1].outcome
            why = None if isinstance(outcome, Passed) else _passed_on(node, outcome)
            self._pass_on(index, why, due)

    def _pass_on(self, index: int, why: Skipped | None, due: list[_Ending]) -> None:
        """Tell those that wait for a node or join that it has ended, and why to skip if it failed."""
        for successor in self._graph.successors[index]:
            is_join = successor >= len(self._nodes)
            if why is not None and (is_join or self._nodes[successor].kind != "cleanup"):
                self._to_skip.setdefault(successor, why)
            self._waiting[successor] -= 1
            if self._waiting[successor]:
                continue
            if is_join:
                self._pass_on(successor, self._to_skip.get(successor), due)
            elif end := self._release(successor):
                heappush(due, (successor, [end]))

    def _release(self, index: int) -> AttemptResult | None:
        """A node has nothing left to wait for. Returns its end if it needs no worker."""
        node = self._nodes[index]
        state = self._suites[node.suite]
        if node.service is not None and index not in self._to_skip:
            if node.kind == "cleanup" and node.service not in self._launched:
                return self._cleanup_result(node)
            self._due_services.append(node)
            return None
        if node.kind == "cleanup":
            block = node.fixtures[-1]
            state.closing.add(block)
            holder = next((worker.number for worker in state.workers if block in worker.held), -1)
            if holder >= 0 or index in self._cleaned:
                self._listener.started(node, holder + 1)
            return None if holder >= 0 else self._cleanup_result(node)
        if index in self._to_skip:
            return AttemptResult(self._to_skip[index], 0.0)
        heappush(state.ready, index)
        return None

    def _cleanup_result(self, node: PlanNode) -> AttemptResult:
        return self._cleaned.get(node.index) or AttemptResult(
            Skipped("there was nothing to clean up"), 0.0
        )


def _is_held(state: _SuiteState, block: Block) -> bool:
    return any(block in worker.held for worker in state.workers)


def _may_start(state: _SuiteState, node: PlanNode) -> bool:
    return not state.jobs or (node.directives.parallel and not state.is_serial)


def _blocked_by(node: PlanNode) -> Skipped:
    name = "/".join(node.path) or node.suite.suite.name
    if node.service is not None:
        return Skipped(f"{name} did not start", node.id)
    return Skipped(f"{'the setup of ' if node.kind == 'setup' else ''}{name} did not pass", node.id)


def _passed_on(node: PlanNode, outcome: Outcome) -> Skipped:
    """Dependents name the node that started the trouble, however far back it is."""
    if isinstance(outcome, Skipped) and (outcome.blocked_by or outcome.aborted):
        return outcome
    if isinstance(outcome, Errored) and outcome.is_outage:
        return _after_outage(node)
    return _blocked_by(node)


def _after_outage(node: PlanNode) -> Skipped:
    return Skipped("the connection to the database was lost", node.id, aborted=True)
