"""Watch mode: after each save, run the tests whose fingerprints have changed."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from typing import Literal, Protocol, TypeAlias

import anyio
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.errors import LoadError, Problem, StoreError
from scheduler.events import Event, Handler, Standing, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.suites.files import Inputs
from scheduler.suites.model import Test
from scheduler.workflows.watch.changes import changed_files, changed_tests
from scheduler.workflows.watch.file_monitor import FileMonitor, folders_to_watch
from scheduler.workflows.workspace import Workspace

Rerun: TypeAlias = Literal["changed", "failed", "all"]
Execute: TypeAlias = Callable[[LoadedSuites, ExecutionPlan, Handler], Awaitable[object]]

_TROUBLE = ("fail", "error", "blocked")
# How long a round may go on after a save. One that ends by then is not worth an interruption.
_GRACE_SECONDS = 0.3
_ASKED: dict[Rerun, str] = {"all": "all tests", "failed": "failed tests", "changed": "new filter"}


class View(Protocol):
    """Whoever shows what watch mode has found."""

    def begin(self, cause: str) -> None:
        """A round begins. The first has no `cause`."""

    async def problems(self, problems: tuple[Problem, ...]) -> None: ...

    async def standing(self, standing: Standing, failing: list[Event], *, ran: bool) -> None:
        """A round is over. `failing` is every failure that stands, whether or not it just ran."""


class Watcher:
    """Runs the tests that each save affects, and keeps the latest verdict of every test.

    Those verdicts are the ones that a cold run would give.
    """

    def __init__(
        self, workspace: Workspace, options: Options, execute: Execute, view: View
    ) -> None:
        self.options = options
        self.latest: dict[str, Event] = {}
        # By the id of a runner in `latest`, the tests that count in its place.
        self._of_runners: dict[str, list[Event]] = {}
        # By suite and database, the tests of this round that a runner may yet claim.
        self._unclaimed = defaultdict[tuple[str, str], list[Event]](list)
        self._workspace = workspace
        self._execute = execute
        self._view = view
        self._wake = anyio.Event()
        self._saved = anyio.Event()
        self._turn = anyio.Lock()
        self._round = anyio.CancelScope()
        self._asked: Rerun | None = None
        self._inputs: Inputs | None = None
        # The tests whose change has cut a round short. They go first in the next.
        self._urgent = frozenset[str]()
        self._seen: object = None
        self._warned: set[tuple[str, str, str]] = set()
        self._folders = {workspace.project.root}

    def ask(self, rerun: Rerun, pattern: str | None = None) -> None:
        """Have another round. A `pattern` replaces `--run`; an empty one lifts it."""
        if pattern is not None:
            self.options = replace(self.options, run=pattern or None)
        self._asked = rerun
        self._wake.set()

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Have the terminal for oneself. A round that this interrupts is taken up afterwards."""
        self._round.cancel()
        async with self._turn:
            yield

    async def watch(self) -> None:
        """Until cancelled."""
        async with anyio.create_task_group() as group:
            changes = FileMonitor(group, self._note_save)
            with closing(changes):
                while True:
                    self._wake = anyio.Event()
                    await changes.watch(self._folders)
                    asked = self._asked
                    async with self._turn:
                        with anyio.CancelScope() as self._round:
                            await self.round()
                    if self._round.cancelled_caught:
                        self._seen = None
                        self._asked = self._asked or asked
                    # A folder that was not being watched may have changed since it was read.
                    elif self._folders <= changes.folders:
                        await self._wake.wait()

    def _note_save(self) -> None:
        self._wake.set()
        self._saved.set()

    async def round(self) -> None:
        """Bring `latest` up to date. A change that touches no input passes in silence."""
        asked = self._asked
        self._asked = None
        self._saved = anyio.Event()
        outcome, inputs, seen = await self._workspace.reading(self._load)
        if asked is None and seen == self._seen:
            return
        self._view.begin(self._cause(asked, inputs))
        self._seen = seen
        self._inputs = inputs
        if isinstance(outcome, LoadError):
            await self._view.problems(outcome.problems)
            return
        warned = self._warned
        self._warned = {(w.file, w.excerpt, w.message) for w in outcome.warnings}
        await self._view.problems(
            tuple(w for w in outcome.warnings if (w.file, w.excerpt, w.message) not in warned)
        )
        plan = await self._workspace.reading(partial(self._plan, outcome, asked or "changed"))
        if plan.total:
            async with anyio.create_task_group() as group:
                group.start_soon(self._cancel_once_outdated, outcome)
                await self._execute(outcome, plan, self._note)
                group.cancel_scope.cancel()
        self._urgent = frozenset()
        await self._report(outcome, ran=bool(plan.total))
        with suppress(StoreError):
            await self._workspace.forget_removed(outcome)

    async def _cancel_once_outdated(self, running: LoadedSuites) -> None:
        while True:
            await self._saved.wait()
            await anyio.sleep(_GRACE_SECONDS)
            self._saved = anyio.Event()
            outcome, _, _ = await self._workspace.reading(self._load)
            if isinstance(outcome, LoadError):
                break
            if changed := await self._workspace.reading(partial(changed_tests, running, outcome)):
                self._urgent |= changed
                break
        self._round.cancel()

    def _cause(self, asked: Rerun | None, inputs: Inputs) -> str:
        if self._inputs is None:
            return ""
        if names := changed_files(self._inputs, inputs, self._workspace.project):
            return f"changed: {names}"
        if asked is not None:
            return _ASKED[asked]
        return "resumed" if self._seen is None else "changed: the config"

    def _load(self) -> tuple[LoadedSuites | LoadError, Inputs, object]:
        """The last is what tells whether anything has changed."""
        loader = self._workspace.loader
        root = self._workspace.project.root
        outcome: LoadedSuites | LoadError
        try:
            outcome = loader.load(self.options)
        except LoadError as error:
            outcome = error
        self._folders = folders_to_watch({root, *loader.folders}, loader.inputs)
        inputs = dict(loader.inputs)
        if isinstance(outcome, LoadError):
            return outcome, inputs, outcome.problems
        return outcome, inputs, (outcome.suites, inputs, outcome.config.settings)

    def _plan(self, loaded: LoadedSuites, rerun: Rerun) -> ExecutionPlan:
        latest = self.latest
        failed = frozenset(name for name, event in latest.items() if event.verdict in _TROUBLE)
        blockers = self._blockers()
        broken = [e for e in map(latest.__getitem__, failed) if e.kind != "test"]

        def is_due(suite: BoundSuite, test: Test) -> bool:
            event = latest.get(name := suite.ids[test])
            if rerun == "all" or event is None or not suite.is_unchanged(test, event.fingerprint):
                return True
            if event.blocked_by not in blockers:
                return True
            return rerun == "failed" and (
                name in failed or any(_is_within(event, e) for e in broken)
            )

        return loaded.plan(is_due, self._urgent or failed)

    def _blockers(self) -> set[str]:
        """What a `blocked_by` may name, if anything. Once its blocker passes, a test is due."""
        return {"", *(name for name, event in self.latest.items() if event.action != "pass")}

    def _note(self, event: Event | Summary) -> None:
        if not (isinstance(event, Event) and event.verdict):
            return
        self.latest[event.id] = event
        if event.kind == "test":
            self._unclaimed[event.suite, event.database].append(event)
        elif event.kind == "runner":
            earlier = self._unclaimed[event.suite, event.database]
            self._of_runners[event.id] = [e for e in earlier if e.id.startswith(f"{event.id}/")]

    async def _report(self, loaded: LoadedSuites, *, ran: bool) -> None:
        """Count what is in scope now, and forget what no longer exists."""
        selection = Selection(loaded.options)
        counts = Counter[str]()
        failing = list[Event]()
        broken = [
            e
            for e in self.latest.values()
            if e.kind in ("setup", "cleanup") and e.action == "error"
        ]
        blockers = self._blockers()
        known = self.latest
        self.latest = {}
        self._unclaimed.clear()
        for suite in loaded.suites:
            scope = selection.in_scope(suite)
            prints = suite.fingerprints
            if own := [event for event in broken if event.id in suite.node_ids]:
                self.latest |= {event.id: event for event in own}
                # A service may be that of several suites.
                planned = ExecutionPlan([suite], selection, Order()).ids - {
                    event.id for event in failing
                }
                failing += (own := [event for event in own if event.id in planned])
                counts["setup"] += len(own)
            for test, name in suite.ids.items():
                event = known.get(name)
                # A test that lost its connection has no fingerprint, and stands as an error.
                if (
                    event
                    and event.fingerprint in ("", prints[test])
                    and event.blocked_by in blockers
                ):
                    self.latest[name] = event
                else:
                    event = None
                if test not in scope:
                    continue
                if event is None:
                    counts["unrun"] += 1
                    continue
                for counted in self._of_runners[name] if event.kind == "runner" else [event]:
                    counts[counted.action] += 1
                    if counted.action in ("fail", "error"):
                        failing.append(counted)
        self._of_runners = {n: own for n, own in self._of_runners.items() if n in self.latest}
        total = counts.total() - counts["setup"]
        standing = Standing(
            total=total,
            passed=counts["pass"],
            failed=counts["fail"],
            skipped=counts["skip"],
            errors=counts["error"],
            setup_errors=counts["setup"],
            unrun=counts["unrun"],
            ok=bool(total) and not failing and not counts["unrun"],
        )
        await self._view.standing(standing, failing, ran=ran)


def _is_within(test: Event, block: Event) -> bool:
    path = block.path or ()
    is_same_file = (test.suite, test.database) == (block.suite, block.database)
    return is_same_file and (test.path or ())[: len(path)] == path
