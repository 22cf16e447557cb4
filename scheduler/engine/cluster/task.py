"""A part of a plan, packed to run on another machine, and what runs it there."""

import pickle
from collections.abc import Callable

import anyio
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.engine.databases.pool import Pool
from scheduler.engine.runner import Runner
from scheduler.events import Event, Summary, empty_summary
from scheduler.events.jsonl import to_json, to_json_lines
from scheduler.planning.binding import BoundSuite
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.planning.shards import Chosen
from scheduler.suites.model import Block, Test
from scheduler.version import VERSION

_REPORT_EVERY = 0.2


class ClusterTask:
    """It holds all that its tests need, every file included, so a worker reads no disk.

    It also holds the database's password, and so has no `repr` for Dask to log.
    """

    def __init__(
        self, chosen: Chosen, plan: ExecutionPlan, run_id: str, workers: int, *, fail_fast: bool
    ) -> None:
        self.version, self.run_id = VERSION, run_id
        self.seed, self.keeps_results = plan.seed, plan.keeps_results
        self.workers, self.fail_fast = workers, fail_fast
        self.packed = pickle.dumps([_only(suite, tests) for suite, tests in chosen.items()])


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
    worker, stop = get_worker(), Flag(part.run_id)  # type: ignore[no-untyped-call]
    return anyio.run(_run, part, lambda lines: worker.log_event(part.run_id, lines), stop.is_set)


async def _run(
    part: ClusterTask, send: Callable[[bytes], None], should_stop: Callable[[], bool]
) -> bytes:
    events: list[Event | Summary] = []
    plan = ExecutionPlan(pickle.loads(part.packed), Selection(Options()), Order(part.seed))
    plan.keeps_results = part.keeps_results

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
        await Runner(
            plan,
            events.append,
            pool,
            run_id=part.run_id,
            workers=part.workers,
            fail_fast=part.fail_fast,
            shares_databases=True,
        ).run()
        group.cancel_scope.cancel()
    return to_json_lines(events)
