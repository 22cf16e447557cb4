"""Runs a plan from its first connection to its summary."""

from collections.abc import Sequence
from time import perf_counter

import anyio

from scheduler.checks.display.values import to_plain
from scheduler.dialect import UnsupportedError
from scheduler.engine.databases.connections import CLEANUP_GRACE
from scheduler.engine.databases.pool import Pool
from scheduler.engine.databases.provisioner import Provisioner
from scheduler.engine.databases.servers import fetch_server, suites_by_database
from scheduler.engine.dispatcher import INTERRUPTED, Dispatcher, Job
from scheduler.engine.emitter import EventEmitter
from scheduler.engine.notices import waiting_for
from scheduler.engine.outcomes import errored
from scheduler.engine.results.observer import ResultObserver
from scheduler.engine.services.jobs import run_service_job
from scheduler.engine.settings import RunSettings
from scheduler.engine.strategies.session import needs_scratch
from scheduler.engine.worker import Worker
from scheduler.errors import mask_passwords
from scheduler.events import Event, Handler, RunOutcome, Summary
from scheduler.events.tally import Tally, judged_strictly
from scheduler.planning.binding import BoundSuite
from scheduler.planning.plan import ExecutionPlan


class Runner:
    """One run. Cancel `run` to interrupt it: it cleans up, and the handler gets a summary."""

    def __init__(
        self,
        plan: ExecutionPlan,
        handler: Handler,
        pool: Pool,
        settings: RunSettings,
        observers: Sequence[ResultObserver] = (),
        *,
        shares_databases: bool = False,
    ) -> None:
        """`shares_databases` says that other parts of the run use the same databases meanwhile."""
        self._plan = plan
        self._handler = handler
        self._pool = pool
        self._settings = settings
        self._shares_databases = shares_databases
        self._workers = settings.workers
        self._tally = Tally()
        self._emitter = EventEmitter(self._count_and_handle, observers)
        self._provisioners: dict[BoundSuite, Provisioner] = {}
        self._scopes: dict[Job, anyio.CancelScope] = {}
        self._deadline = float("inf")
        self._handler_error: Exception | None = None
        self._scope = anyio.CancelScope()
        # Suites in which every test is skipped need no database.
        live = (n.suite for n in plan.nodes if n.directives.skip is None and n.service is None)
        self._suites = list(dict.fromkeys(live))

    @property
    def workers_busy(self) -> int:
        return len(self._scopes)

    async def run(self) -> Summary:
        cut_short: RunOutcome | None = "interrupted"
        started = perf_counter()
        message = ""
        hint = ""
        try:
            with self._scope:
                await self._open_provisioners()
                await self._execute()
                cut_short = None
        except ExceptionGroup:
            raise
        except Exception as error:  # noqa: BLE001 - a plugin can fail to connect in any way
            cut_short = "invalid" if isinstance(error, UnsupportedError) else "unreachable"
            failure = errored(error)
            message = mask_passwords(failure.message)
            hint = failure.hint
        finally:
            await self._close_provisioners()
            summary = self._tally.summary(
                self._settings.run_id, perf_counter() - started, cut_short
            )._replace(
                seed=self._plan.seed, shard=self._plan.shard, message=to_plain(message), hint=hint
            )
            if self._plan.is_strict:
                summary = judged_strictly(summary)
            self._handle(summary)
        if self._handler_error is not None:
            raise self._handler_error
        return summary

    def _count_and_handle(self, event: Event) -> None:
        self._tally.add(event)
        self._handle(event)

    def _handle(self, event: Event | Summary) -> None:
        """A handler that raises interrupts the run, so that the database is still cleaned up."""
        try:
            if self._handler_error is None:
                self._handler(event)
        except Exception as error:  # noqa: BLE001 - raised again when the run is over
            self._handler_error = error
            self._scope.cancel()

    async def _open_provisioners(self) -> None:
        notify = self._emitter.notify
        if self._plan.seed is not None:
            notify(f"shuffled; repeat this order with --shuffle {self._plan.seed}")
        by_database = suites_by_database(self._suites, self._settings.environ, notify)
        for database in by_database:
            await self._pool.forget_stale_migration(database)
        for database, suites in by_database.items():
            name = database.name
            may_be_down = any(suite.suite.services for suite in suites)
            open_provisioner = (
                self._pool.unchecked_provisioner if may_be_down else self._pool.provisioner
            )
            if not database.target.uri:
                if database.notice:
                    notify(database.notice)
                await fetch_server(database, self._settings.environ, notify)
                with waiting_for(f"the embedded server for {name} to start", notify):
                    await self._pool.target_of(database)
            with waiting_for(f"{name} to answer", notify, after=2):
                provisioner = await open_provisioner(database)
            self._provisioners |= dict.fromkeys(suites, provisioner)
            reset = any(suite.commits for suite in suites)
            if self._workers > 1 and self._can_overlap(suites):
                await self._limit_workers(provisioner)
            parallel = self._can_overlap(suites)
            if not parallel and database.most_scratch is None:
                provisioner.fresh_wanted = sum(suite.wants_fresh_database for suite in suites)
            with waiting_for(f"{name} to be copied or migrated", notify, after=2):
                await provisioner.prepare(
                    notify, self._settings.environ, parallel=parallel, reset=reset
                )

    async def _limit_workers(self, provisioner: Provisioner) -> None:
        most = await provisioner.most_workers(self._workers)
        if most < self._workers:
            name = provisioner.database.name
            self._emitter.notify(
                f"{name} has free connections for only {most} of the {self._workers} workers"
            )
            self._workers = most

    def _can_overlap(self, suites: list[BoundSuite]) -> bool:
        """Whether two workers could be at work in these suites at once."""
        # A service would go on using the database itself, while its tests looked at a copy.
        if all(suite.strategy == "none" for suite in suites) or any(
            s.suite.services for s in suites
        ):
            return False
        if self._shares_databases or self._workers == 1:
            return self._shares_databases
        first = suites[0]
        return len(suites) > 1 or (first.isolates and any(t.directives.parallel for t in first.ids))

    async def _close_provisioners(self) -> None:
        for provisioner in dict.fromkeys(self._provisioners.values()):
            await provisioner.end_run()
        for suite in self._suites:
            committed = suite.suite.queries if suite.strategy == "none" else ()
            await self._pool.forget_server_changes(suite.database, committed)

    async def _execute(self) -> None:
        # Copies of a database share their server's roles, so two that make one would wait on each other.
        lanes = {
            suite: provisioner
            for suite, provisioner in self._provisioners.items()
            if not needs_scratch(suite, provisioner)
            or provisioner.database.most_scratch == 1
            or any("server" in query.effects for query in suite.suite.queries)
        }
        dispatcher = Dispatcher(
            self._plan,
            self._emitter,
            workers=self._workers,
            lanes=lanes,
            fail_fast=self._settings.fail_fast,
        )
        finished = anyio.Event()
        async with anyio.create_task_group() as group:
            group.start_soon(self._dispatch, dispatcher, finished)
            try:
                await finished.wait()
            except BaseException:
                dispatcher.stop(INTERRUPTED)
                self._deadline = anyio.current_time() + CLEANUP_GRACE
                for job, scope in self._scopes.items():
                    self._limit(job, scope)
                # Waiting here keeps even a native cancel, which ignores shields, from the workers.
                with anyio.CancelScope(shield=True):
                    await finished.wait()
                raise

    def _limit(self, job: Job, scope: anyio.CancelScope) -> None:
        """After an interrupt, tests stop at once and cleanups soon."""
        if job.kind == "cleanup":
            scope.deadline = self._deadline
        elif job.kind not in ("close", "stop") and self._deadline < float("inf"):
            scope.cancel()

    async def _dispatch(self, dispatcher: Dispatcher, finished: anyio.Event) -> None:
        host = self._pool.host
        notify = self._emitter.notify
        workers = [
            Worker(
                number,
                dispatcher,
                self._provisioners,
                self._plan.setups,
                notify,
                host,
                self._settings.environ,
            )
            for number in range(dispatcher.worker_count)
        ]
        services = sum(node.service is not None for node in self._plan.nodes)
        slots = anyio.Semaphore(dispatcher.worker_count + services)
        job_ended = anyio.Event()

        async def perform(job: Job) -> None:
            try:
                with self._scopes[job]:
                    if job.kind in ("start", "stop"):
                        await run_service_job(
                            job.nodes[0], dispatcher, notify, host, self._settings.environ
                        )
                    else:
                        await workers[job.worker].perform(job)
            finally:
                del self._scopes[job]
                dispatcher.job_done(job)
                slots.release()
                job_ended.set()

        try:
            with anyio.CancelScope(shield=True):
                async with anyio.create_task_group() as group:
                    while not dispatcher.is_finished:
                        await slots.acquire()
                        if job := dispatcher.next_job():
                            self._limit(job, self._scopes.setdefault(job, anyio.CancelScope()))
                            group.start_soon(perform, job)
                            continue
                        slots.release()
                        if not dispatcher.is_finished:
                            job_ended = anyio.Event()
                            await job_ended.wait()
        finally:
            finished.set()
