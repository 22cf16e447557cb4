"""Runs the cases of a service suite several at a time, as far as its `concurrency` allows."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from itertools import groupby

import anyio

from scheduler.planning.node import PlanNode
from scheduler.suites.e2e_actions import Action


def concurrency_of(node: PlanNode) -> int:
    action = node.test and node.test.call
    return action.concurrency if isinstance(action, Action) else 1


async def run_side_by_side(
    nodes: Sequence[PlanNode], run: Callable[[PlanNode], Awaitable[None]]
) -> None:
    """Cases start in order. One that must run alone waits for all before it, and holds up the rest."""

    async def take_from(pending: Iterator[PlanNode]) -> None:
        for node in pending:
            await run(node)

    for concurrency, neighbours in groupby(nodes, concurrency_of):
        pending = iter(list(neighbours))
        async with anyio.create_task_group() as group:
            for _ in range(concurrency):
                group.start_soon(take_from, pending)
