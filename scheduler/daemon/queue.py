"""The runs that wait for the daemon, and the one that it is executing."""

import gc
import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress

import anyio

from scheduler.config.options import Options
from scheduler.errors import LoadError, StoreError, problem
from scheduler.events import Event, Handler, Summary, empty_summary
from scheduler.events.jsonl import to_json
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.store.history import Request, RunOrigin, new_run_id
from scheduler.workflows.workspace import Workspace

_TIDY_AFTER = 2
_REST_AFTER = 30
_LINES_AT_ONCE = 2000

_log = logging.getLogger(__name__)


class QueuedRun:
    """A run from its submission to its end. Readers go at their own pace, so none can stall it."""

    def __init__(self, run_id: str, options: Options, source: RunOrigin) -> None:
        self.id = run_id
        self.options = options
        self.source = source
        self.prepared: tuple[LoadedSuites, ExecutionPlan] | None = None
        self.handler: Handler = lambda event: None
        # Set on a run that an earlier daemon queued: the digest of the databases it was meant for.
        self.meant_for: str | None = None
        self.scope = anyio.CancelScope()
        self.has_ended = False
        self.closed = anyio.Event()
        self._lines: list[bytes] = []
        self._grown = anyio.Event()

    def publish(self, lines: bytes) -> None:
        self._lines += lines.splitlines(keepends=True)
        self._grown.set()
        self._grown = anyio.Event()

    def close(self) -> None:
        self.prepared = None
        self.closed.set()
        self._grown.set()

    async def follow(self, after: int) -> AsyncIterator[list[bytes]]:
        while after < len(self._lines) or not self.closed.is_set():
            if lines := self._lines[after : after + _LINES_AT_ONCE]:
                after += len(lines)
                yield lines
            else:
                await self._grown.wait()


class RunQueue:
    """The daemon's queue, which executes one run at a time. `observe` gets every event of every run."""

    def __init__(
        self, workspace: Workspace, load: Callable[[Options], LoadedSuites], observe: Handler
    ) -> None:
        self._workspace = workspace
        self._load = load
        self._observe = observe
        self._waiting: dict[str, QueuedRun] = {}
        self._current: QueuedRun | None = None
        self._wake = anyio.Event()
        self._admitting = anyio.Lock()
        self._preparations: set[anyio.CancelScope] = set()
        self.is_closing = False
        self.is_cut_short = False

    @property
    def depth(self) -> int:
        return len(self._waiting)

    @property
    def running(self) -> str | None:
        return self._current.id if self._current else None

    @property
    def is_idle(self) -> bool:
        return not self._waiting and self._current is None

    def queued(self, run_id: str) -> QueuedRun | None:
        return self._current if self.running == run_id else self._waiting.get(run_id)

    async def resume(self) -> None:
        """Take over what an earlier daemon left queued."""
        for run in await self._workspace.history.queued():
            queued = self._waiting[run.id] = QueuedRun(run.id, run.request.options, run.source)
            queued.meant_for = run.request.databases

    async def submit(
        self,
        loaded: LoadedSuites,
        plan: ExecutionPlan,
        source: RunOrigin,
        most: int,
        handler: Handler | None = None,
    ) -> QueuedRun | None:
        """Store a run and queue it, unless `most` are waiting already."""
        queued = QueuedRun(new_run_id(), loaded.options, source)
        queued.handler = handler or queued.handler
        with anyio.CancelScope(shield=True):
            async with self._admitting:
                if self.depth >= most:
                    return None
                request = Request.of(loaded.options, loaded.digest)
                await self._workspace.history.add(queued.id, source, request, queued=True)
                # One that waits is planned again at its turn, from the files as they are then.
                if self.is_idle or source == "watch":
                    queued.prepared = loaded, plan
                self._waiting[queued.id] = queued
                self._wake.set()
        return queued

    async def cancel(self, queued: QueuedRun) -> None:
        if self._waiting.pop(queued.id, None):
            await self._end_unrun(
                queued, empty_summary(queued.id, "interrupted", "the run was cancelled")
            )
        else:
            queued.scope.cancel()

    def close(self, *, gently: bool) -> None:
        """Start no more runs. Those that wait stay in the store, for the next daemon."""
        self.is_closing = True
        self.is_cut_short = self.is_cut_short or not gently
        self._wake.set()
        for scope in self._preparations:
            scope.cancel()
        if self._current is not None and not gently:
            self._current.scope.cancel()

    @contextmanager
    def until_closed(self) -> Iterator[None]:
        """For loading and planning a run that is yet to be submitted. Closing cuts that short."""
        with anyio.CancelScope() as scope:
            self._preparations.add(scope)
            try:
                yield
            finally:
                self._preparations.remove(scope)

    async def serve(self) -> None:
        while not self.is_closing:
            if not self._waiting:
                await self._wait_for_work()
                continue
            queued = self._current = self._waiting.pop(next(iter(self._waiting)))
            try:
                await self._execute(queued)
            except Exception:  # noqa: BLE001 - one run's bug must not take the others down
                _log.exception("run %s broke off", queued.id)
            finally:
                self._current = None
                queued.close()
        for queued in self._waiting.values():
            queued.close()

    async def _wait_for_work(self) -> None:
        self._wake = anyio.Event()
        if not await self._is_woken_within(_TIDY_AFTER):
            gc.collect()  # now, so that it need not happen during a run
            await self._workspace.history.settle()
        if not await self._is_woken_within(_REST_AFTER):
            await self._workspace.pool.close_external()
        await self._wake.wait()

    async def _is_woken_within(self, seconds: float) -> bool:
        with anyio.move_on_after(seconds):
            await self._wake.wait()
        return self._wake.is_set()

    async def _execute(self, queued: QueuedRun) -> None:
        try:
            with queued.scope:
                await self._run(queued, *(queued.prepared or await self._prepare(queued)))
        except LoadError as error:
            await self._end_unrun(
                queued, empty_summary(queued.id, "invalid", problems=error.problems)
            )
        except StoreError as error:
            await self._end_unrun(
                queued, empty_summary(queued.id, "unreachable", str(error), error.hint)
            )
        if not queued.has_ended:
            await self._end_unrun(queued, empty_summary(queued.id, "interrupted"))

    async def _run(self, queued: QueuedRun, loaded: LoadedSuites, plan: ExecutionPlan) -> None:
        if not plan.total:
            summary = await self._workspace.nothing_selected(loaded, plan, queued.id)
            await self._end_unrun(queued, summary)
            return
        await self._workspace.run(
            loaded,
            plan,
            lambda event: self._pass_on(queued, event),
            run_id=queued.id,
            source=queued.source,
            on_batch=queued.publish,
        )

    async def _prepare(self, queued: QueuedRun) -> tuple[LoadedSuites, ExecutionPlan]:
        options = queued.options
        loaded = await self._workspace.reading(lambda: self._load(options))
        if queued.meant_for not in (None, loaded.digest) or (
            queued.meant_for and "***" in f"{options.uri}{options.password}"
        ):
            message = "this run was queued with a password or an environment that is not stored"
            raise LoadError([problem(message, hint="submit it again")])
        return loaded, await self._workspace.plan(loaded)

    async def _end_unrun(self, queued: QueuedRun, summary: Summary) -> None:
        with anyio.CancelScope(shield=True), suppress(StoreError):
            await self._workspace.history.append(queued.id, 0, (), b"", summary)
        self._pass_on(queued, summary)
        queued.close()

    def _pass_on(self, queued: QueuedRun, event: Event | Summary) -> None:
        self._observe(event)
        queued.handler(event)
        if isinstance(event, Summary):
            queued.has_ended = True
            queued.publish(to_json(event))
