"""Runs a plan in parts on a Dask cluster, as one run."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any

import anyio

from scheduler.dialect import UnreachableError, UnsupportedError
from scheduler.engine.cluster.task import ClusterTask, run_on_worker
from scheduler.engine.databases.connections import CLEANUP_GRACE, CONNECT_TIMEOUT, cleanup_scope
from scheduler.engine.dispatcher import INTERRUPTED
from scheduler.engine.emitter import EventEmitter
from scheduler.engine.outcomes import AttemptResult, Errored, Outcome, Skipped
from scheduler.engine.results.observer import RemoteObservation, ResultObserver
from scheduler.engine.settings import RunSettings
from scheduler.errors import mask_passwords
from scheduler.events import Event, Handler, RunOutcome, Summary
from scheduler.events.jsonl import from_json_lines
from scheduler.events.tally import Merger, judged_strictly
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.shards import Chosen, divide

# More parts even out the load and lose less with a worker, but each has its own database to start.
_PARTS_PER_THREAD = 2
_LOOK_EVERY = 0.05


class ClusterRunner:
    """One run on a Dask cluster, with the same interface as `Runner`.

    Dask runs a dead worker's part again elsewhere, and a test's first verdict stands.
    """

    def __init__(
        self,
        plan: ExecutionPlan,
        handler: Handler,
        address: str,
        settings: RunSettings,
        observers: Sequence[ResultObserver],
        timings: Mapping[str, float],
    ) -> None:
        self._plan = plan
        self._handler = handler
        self._address = address
        self._settings = settings
        self._observers = observers
        self._timings = timings
        # The tests whose whole results have to come back, by id.
        self._observed = {
            node.id: node
            for node in plan.nodes
            if node.test and any(observer.wants(node.test) for observer in observers)
        }
        self._merger = Merger(handler)
        self._futures: list[Any] = []
        self._has_begun = self._is_over = False
        self._failed = ""
        self._trouble: Summary | None = None

    @property
    def workers_busy(self) -> int:
        return len(self._futures)

    async def run(self) -> Summary:
        started = perf_counter()
        message = ""
        hint = ""
        cut_short: RunOutcome | None = "interrupted"
        try:
            await self._connect_and_run()
            cut_short = None
            if self._trouble is not None:
                cut_short = self._trouble.outcome
                message = self._trouble.message
                hint = self._trouble.hint
        except (UnreachableError, UnsupportedError) as error:
            cut_short = "invalid" if isinstance(error, UnsupportedError) else "unreachable"
            message = mask_passwords(str(error))
            hint = error.hint
        finally:
            self._end_the_rest(cut_short)
            summary = self._merger.tally.summary(
                self._settings.run_id, perf_counter() - started, cut_short
            )
            plan = self._plan
            summary = summary._replace(seed=plan.seed, shard=plan.shard, message=message, hint=hint)
            if plan.is_strict:
                summary = judged_strictly(summary)
            self._handler(summary)
        return summary

    async def _connect_and_run(self) -> None:
        try:
            import distributed
        except ImportError:
            hint = "install it with: pip install 'schedctl[cluster]'"
            raise UnsupportedError("--cluster needs the cluster extra", hint=hint) from None
        for name in ("distributed", "distributed.client", "tornado.application"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # what matters is reported below
        dask: Any = distributed
        client = None
        try:
            client = dask.Client(
                self._address, asynchronous=True, set_as_default=False, timeout=CONNECT_TIMEOUT
            )
            await client
            await self._run_parts(client, dask.Event(self._settings.run_id, client))
        except UnreachableError:
            raise
        except Exception as error:  # noqa: BLE001 - Dask passes on what its peers raise
            message = (
                f"cannot use the cluster at {self._address}: {str(error) or type(error).__name__}"
            )
            hint = "check the address, and that its scheduler and workers have schedctl installed"
            raise UnreachableError(message.partition("\n")[0], hint=hint) from None
        finally:
            if client is not None:
                with cleanup_scope(), suppress(Exception):
                    await client.close()

    async def _run_parts(self, client: Any, stop: Any) -> None:
        parts = divide(self._chosen(), _PARTS_PER_THREAD * await _threads(client), self._timings)
        client.subscribe_topic(self._settings.run_id, lambda entry: self._take(entry[1]))
        for number, chosen in enumerate(filter(None, parts)):
            part = ClusterTask(chosen, self._plan.seed, self._settings, self._observed.keys())
            self._futures.append(
                client.submit(run_on_worker, part, key=f"schedctl-{self._settings.run_id}-{number}")
            )
        try:
            await self._collect(client, stop)
        finally:
            # After an interrupt or an error, the workers are given time to clean up and say so.
            with anyio.move_on_after(2 * CLEANUP_GRACE, shield=True), suppress(Exception):
                if self._futures and client.status == "running":
                    await stop.set()
                    await self._collect(client, stop, patient=False)
                if not self._futures:
                    await stop.clear()

    async def _collect(self, client: Any, stop: Any, *, patient: bool = True) -> None:
        while self._futures:
            for future in [future for future in self._futures if future.done()]:
                self._futures.remove(future)
                if future.cancelled():
                    raise ConnectionError("its scheduler has gone")
                self._take(await future)
            if self._trouble or (self._failed and self._settings.fail_fast):
                await stop.set()
            if not await client.nthreads():
                if not patient:
                    return
                await _threads(client)
            await anyio.sleep(_LOOK_EVERY)

    def _chosen(self) -> Chosen:
        chosen: Chosen = defaultdict(set)
        for node in self._plan.nodes:
            if node.test is not None:
                chosen[node.suite].add(node.test)
        return chosen

    def _take(self, lines: bytes) -> None:
        for event in () if self._is_over else from_json_lines(lines.splitlines()):
            if isinstance(event, Summary):
                self._trouble = self._trouble or (event if event.message else None)
                continue
            self._has_begun |= event.kind is not None
            if event.action in ("fail", "error"):
                self._failed = self._failed or event.id
            # A part that was stopped does not know why, so its tests are left to `_end_the_rest`.
            if event.action != "skip" or event.message != INTERRUPTED.reason:
                self._merger.add(event if event.result is None else self._observe(event))

    def _observe(self, event: Event) -> Event:
        """Hand an event's result to the observers, if it is the test's first, and take it off."""
        if (node := self._observed.pop(event.id, None)) and event.id not in self._merger.ended:
            assert node.test is not None and event.result is not None
            for observer in self._observers:
                if observer.wants(node.test):
                    observer.observe(RemoteObservation(node, event.result))
        return event._replace(result=None)

    def _end_the_rest(self, cut_short: RunOutcome | None) -> None:
        """Every planned test ends, also those that no worker reported on."""
        self._is_over = True
        outcome: Outcome = Errored("unreachable", "no worker reported on this test")
        if cut_short == "interrupted":
            outcome = INTERRUPTED
        elif cut_short is not None:
            outcome = Skipped("the run could not go on", aborted=True)
        elif self._failed and self._settings.fail_fast:
            outcome = Skipped("--fail-fast stopped the run", self._failed, aborted=True)
        emitter = EventEmitter(self._merger.add)
        for node in self._plan.nodes if self._has_begun or cut_short is None else ():
            if node.kind == "test" and node.id not in self._merger.ended:
                emitter.ended(node, [AttemptResult(outcome, 0.0)])
        self._merger.finish()


async def _threads(client: Any) -> int:
    """How many tasks the cluster can run at once. Its workers may be starting, or restarting."""
    with anyio.move_on_after(CONNECT_TIMEOUT):
        while not (threads := await client.nthreads()):
            await anyio.sleep(_LOOK_EVERY)
        return int(sum(threads.values()))
    raise UnreachableError(
        "the cluster has no workers", hint="start some with `dask worker ADDRESS`"
    )
