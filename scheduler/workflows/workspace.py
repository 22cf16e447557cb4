"""Plans and runs loaded suites, and stores what happens. It keeps warm whatever it can."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

import anyio
from msgspec.structs import replace

from scheduler.config.project import Project
from scheduler.engine.cluster.runner import ClusterRunner
from scheduler.engine.databases.pool import Pool
from scheduler.engine.results.observer import ResultObserver
from scheduler.engine.runner import Runner
from scheduler.errors import StoreError
from scheduler.events import Event, Handler, Summary, empty_summary, timestamp
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.planning.plan import ExecutionPlan
from scheduler.reports.terminal import standing_line
from scheduler.store.history import History, Request, RunOrigin
from scheduler.store.recorder import Recorder
from scheduler.suites.model import Test
from scheduler.workflows.columns import ColumnObserver
from scheduler.workflows.failure_snapshots import FailureSnapshots
from scheduler.workflows.launch import nothing_selected, runner_for
from scheduler.workflows.standing import no_longer_blocked, still_existing, stored_standing

_T = TypeVar("_T")


class Workspace:
    """One project's files, databases and history, for one run at a time.

    A store that cannot be opened does not keep tests from running; each run then says so.
    """

    def __init__(self, project: Project, *, keeps_services: bool = False) -> None:
        self.project = project
        self.loader = Loader()
        self._readers = anyio.CapacityLimiter(1)
        self._reader = threading.Lock()
        self.pool = Pool(keeps_services=keeps_services)
        self._latest_plan: tuple[object, ExecutionPlan] | None = None
        self.runner: Runner | ClusterRunner | None = None
        self._history: History | StoreError = StoreError("the history is not open", hint="")

    async def __aenter__(self) -> "Workspace":
        try:
            self._history = await History.open(self.project)
        except StoreError as error:
            self._history = error
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.pool.__aexit__()
        if isinstance(self._history, History):
            await self._history.__aexit__()

    @property
    def history(self) -> History:
        if isinstance(self._history, StoreError):
            raise StoreError(str(self._history), hint=self._history.hint)
        return self._history

    async def reading(self, work: Callable[[], _T]) -> _T:
        """Load or plan, alone and in a thread: neither a test nor a signal must wait for that.

        If this is cancelled, the work is left to end by itself, and the next waits for it.
        """
        result: Future[_T] = Future()

        def work_alone() -> None:
            with self._reader:
                if result.set_running_or_notify_cancel():
                    try:
                        result.set_result(work())
                    except BaseException as error:  # noqa: BLE001 - it is raised where it is awaited
                        result.set_exception(error)

        async with self._readers:
            # Not one of anyio's threads, for which the process would wait at its exit.
            threading.Thread(target=work_alone, daemon=True).start()
            return await asyncio.wrap_future(result)

    async def plan(self, loaded: LoadedSuites) -> ExecutionPlan:
        """The tests that the flags select."""
        options = loaded.options
        with suppress(StoreError):
            await self.forget_removed(loaded)
        if not (options.changed or options.failed):
            return await self._whole_plan(loaded)
        failing = await self.history.verdicts.failing_nodes()
        failed = frozenset(node.id for node in failing)
        waiting = no_longer_blocked(failing, loaded.suites)
        known = await self.history.verdicts.fingerprints() if options.changed else {}

        def is_due(suite: BoundSuite, test: Test) -> bool:
            name = suite.ids[test]
            if options.failed and name in failed:
                return True
            return options.changed and (
                name in waiting or not suite.is_unchanged(test, known.get(name))
            )

        return await self.reading(lambda: loaded.plan(is_due, failed))

    async def _whole_plan(self, loaded: LoadedSuites) -> ExecutionPlan:
        """The latest is used again while the suites and the flags are the same."""
        terms = loaded.suites, replace(loaded.options, environ=None), loaded.timings
        if self._latest_plan is not None and self._latest_plan[0] == terms:
            return self._latest_plan[1]
        self._latest_plan = None  # so that two are not in memory at once
        plan = await self.reading(loaded.plan)
        self._latest_plan = terms, plan
        return plan

    async def nothing_selected(
        self, loaded: LoadedSuites, plan: ExecutionPlan, run_id: str = ""
    ) -> Summary:
        summary = await self._with_standing(nothing_selected(loaded, plan, run_id), loaded)
        if summary.standing is None or summary.standing.ok:
            return summary
        return summary._replace(message=f"{summary.message}; {standing_line(summary.standing)}")

    async def _with_standing(self, summary: Summary, loaded: LoadedSuites) -> Summary:
        """`--changed` does not run an unchanged test that fails, and must not hide it."""
        if loaded.options.changed and not loaded.options.shard:
            with suppress(StoreError):
                standing = await stored_standing(loaded, self.history.verdicts)
                return summary._replace(standing=standing)
        return summary

    async def forget_removed(self, loaded: LoadedSuites) -> None:
        """A failure whose test has been deleted must not stand against its suite for ever."""
        verdicts = self.history.verdicts
        failing = await verdicts.failing_nodes()
        gone = set(failing).difference(still_existing(failing, loaded.suites, self.project))
        await verdicts.forget([node.id for node in gone])

    async def run(
        self,
        loaded: LoadedSuites,
        plan: ExecutionPlan,
        handler: Handler,
        *,
        run_id: str,
        source: RunOrigin,
        on_batch: Callable[[bytes], None] = lambda lines: None,
        observers: Sequence[ResultObserver] = (),
    ) -> Summary:
        """Cancel it to interrupt the run. The handler gets the summary once it has been stored.

        `on_batch` gets all the other events as JSON lines, a few times a second.
        """
        history = self._history if isinstance(self._history, History) else None
        recorder = Recorder(history, run_id, on_batch)
        summary = empty_summary(run_id, "interrupted")

        snapshots = FailureSnapshots(plan, self.project)
        if snapshots.ids:
            observers = [*observers, snapshots]
        columns = ColumnObserver()
        if loaded.options.cluster is None:  # whose workers would have to send whole results
            observers = [*observers, columns]
        updater = None
        if loaded.options.update:
            from scheduler.workflows.update.updater import Updater

            updater = Updater(loaded)
            observers = [*observers, updater]

        def handle(event: Event | Summary) -> None:
            nonlocal summary
            if isinstance(event, Summary):
                summary = event
                return
            if event.id in snapshots.ids and event.verdict:
                event = snapshots.save(event)
            if updater is not None:
                updater.note(event)
            recorder.add(event)
            handler(event)

        try:
            with anyio.CancelScope(shield=True):
                await self.history.add(
                    run_id, source, Request.of(loaded.options), queued=False, outline=plan.outline
                )
        except StoreError as error:
            recorder.error = error
        self.runner = runner_for(loaded, plan, handle, self.pool, run_id, observers)
        try:
            async with anyio.create_task_group() as group:
                group.start_soon(recorder.keep_writing)
                await self.runner.run()
                group.cancel_scope.cancel()
            if updater is not None:
                await updater.run_again(summary, self.pool)
                summary, notes = await anyio.to_thread.run_sync(updater.finish, summary)
                for note in notes:
                    handle(Event("output", timestamp(), message=note))
        finally:
            self.runner = None
            with anyio.CancelScope(shield=True):
                await recorder.write(summary)
                if error_ := recorder.error:
                    message = f"this run was not saved: {error_}; {error_.hint}"
                    handle(Event("output", timestamp(), message=message))
                    await recorder.write()
                if history is not None:
                    history.release(run_id)
                    with suppress(StoreError):
                        await history.columns.save(columns.found)
                        if summary.updated:
                            await history.verdicts.note_updated(_updated_tests(loaded, summary))
                        await history.prune(loaded.config.daemon)
                summary = await self._with_standing(summary, loaded)
                handler(summary)
        return summary


def _updated_tests(loaded: LoadedSuites, summary: Summary) -> list[str]:
    """Not the records of a sqllogictest file, whose verdict is that of the whole file."""
    scaf = (bound for bound in loaded.suites if bound.suite.script is None)
    return list({name for bound in scaf for name in bound.ids.values()} & set(summary.updated))
