"""A part of a plan, packed to run on another machine, and what runs it there."""

import os
import pickle
from collections.abc import Callable, Set

import anyio
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.engine.databases.pool import Pool
from scheduler.engine.results.observer import Observation
from scheduler.engine.runner import Runner
from scheduler.engine.settings import RunSettings
from scheduler.events import Event, Recording, Summary, empty_summary
from scheduler.events.jsonl import to_json, to_json_lines
from scheduler.planning.binding import BoundSuite
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.planning.shards import Chosen
from scheduler.suites.model import Block, Test
from scheduler.version import VERSION

_REPORT_EVERY = 0.2


class ClusterTask:
    """A part of a plan. It holds all that its tests need, files included, so a worker reads no disk.

    It also holds the database's password, and so has no `repr` for Dask to log. `observed` is the ids
    of the tests whose events are to bring their whole result back.
    """

    def __init__(
        self, chosen: Chosen, seed: int | None, settings: RunSettings, observed: Set[str]
    ) -> None:
        self.version = VERSION
        self.seed = seed
        self.settings = replace(settings, environ={})  # a worker has its own
        ids = (suite.ids[test] for suite, tests in chosen.items() for test in tests)
        self.observed = {name for name in ids if name in observed}
        self.packed = pickle.dumps([_only(suite, tests) for suite, tests in chosen.items()])


class _Outbox:
    """The events of one part. Each observed result travels in the event that ends its test."""

    def __init__(self, plan: ExecutionPlan, observed: Set[str]) -> None:
        self.events: list[Event | Summary] = []
        self._wanted = {node.test for node in plan.nodes if node.id in observed}
        self._results: dict[str, Recording] = {}

    def wants(self, test: Test) -> bool:
        return test in self._wanted

    def observe(self, observation: Observation) -> None:
        self._results[observation.node.id] = observation.recording

    def add(self, event: Event | Summary) -> None:
        if isinstance(event, Event) and event.id in self._results:
            event = event._replace(result=self._results.pop(event.id))
        self.events.append(event)


def _only(bound: BoundSuite, tests: set[Test]) -> BoundSuite:
    def prune(block: Block) -> Block:
        children = (prune(child) if isinstance(child, Block) else child for child in block.children)
        return replace(
            block,
            children=tuple(
                c for c in children if c in tests or (isinstance(c, Block) and c.children)
            ),
        )

    suite = bound.suite
    needed = {path: found for path, found in suite.needed.items() if tests.issuperset(found)}
    return bound.narrowed(replace(suite, root=prune(suite.root), needed=needed))


def run_on_worker(part: ClusterTask) -> bytes:
    """The Dask task. Returns all the part's events, which it has also sent as they came."""
    from distributed import Event as Flag
    from distributed import get_worker

    if part.version != VERSION:
        message = f"a worker has schedctl {VERSION}, not {part.version}"
        return to_json(empty_summary("", "invalid", message, "install the same version everywhere"))
    worker = get_worker()
    run_id = part.settings.run_id
    stop = Flag(run_id)  # type: ignore[no-untyped-call]
    return anyio.run(_run, part, lambda lines: worker.log_event(run_id, lines), stop.is_set)


async def _run(
    part: ClusterTask, send: Callable[[bytes], None], should_stop: Callable[[], bool]
) -> bytes:
    plan = ExecutionPlan(pickle.loads(part.packed), Selection(Options()), Order(part.seed))
    settings = replace(part.settings, environ=os.environ)
    outbox = _Outbox(plan, part.observed)
    events = outbox.events

    async def keep_in_touch() -> None:
        sent = 0
        while not await anyio.to_thread.run_sync(should_stop):
            if fresh := events[sent:]:
                sent += len(fresh)
                send(to_json_lines(fresh))
            await anyio.sleep(_REPORT_EVERY)
        group.cancel_scope.cancel()

    if await anyio.to_thread.run_sync(should_stop):
        return b""
    async with Pool() as pool, anyio.create_task_group() as group:
        group.start_soon(keep_in_touch)
        await Runner(plan, outbox.add, pool, settings, [outbox], shares_databases=True).run()
        group.cancel_scope.cancel()
    return to_json_lines(events)
