"""Folds a plan's nodes into its outline."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from scheduler.events.outline import Edge, Group, Outline, Shared
from scheduler.planning.binding import BoundSuite
from scheduler.planning.node import Join, PlanNode
from scheduler.planning.setups.sharing import SharedSetup

_MOST_LINKS = 2000  # more could not be told apart in a drawing

_Place = tuple[BoundSuite, tuple[str, ...]]
_Dependencies = Callable[[PlanNode | Join], list[PlanNode | Join]]


def outline_of(
    nodes: Sequence[PlanNode], dependencies: _Dependencies, shared: Sequence[SharedSetup]
) -> Outline:
    counts = Counter((_place(node), node.kind) for node in nodes)
    numbers = {place: n for n, place in enumerate(dict.fromkeys(place for place, _ in counts))}
    parts = (
        Group(
            place[0].suite.name,
            place[0].database.name,
            place[1],
            counts[place, "test"],
            (place, "setup") in counts,
            (place, "cleanup") in counts,
        )
        for place in numbers
    )
    links = islice(_links(nodes, dependencies, numbers), _MOST_LINKS)
    setups = (
        Shared(each.title, tuple(numbers[suite, ()] for suite in each.suites)) for each in shared
    )
    return Outline(tuple(parts), tuple(links), tuple(setups))


def _place(node: PlanNode) -> _Place:
    return node.suite, node.path[:-1] if node.kind == "test" else node.path


def _links(
    nodes: Sequence[PlanNode], dependencies: _Dependencies, numbers: dict[_Place, int]
) -> Iterator[Edge]:
    """A service has one edge to each file or service that uses it, and a join one to each group."""
    drawn: set[tuple[PlanNode | Join, object]] = set()
    for node in nodes:
        if node.kind == "cleanup" or not (
            node.directives.needs or node.directives.services or node.service
        ):
            continue
        for source in dependencies(node):
            key: tuple[PlanNode | Join, object]
            if isinstance(source, Join):
                key = source, _place(node)
            elif source.service:
                key = source, node.service or node.suite
            elif source.kind == "test":
                key = source, node
            else:
                continue
            if key not in drawn:
                drawn.add(key)
                for start in _starts(source, dependencies):
                    yield Edge(start.id, numbers[_place(start)], node.id, numbers[_place(node)])


def _starts(source: PlanNode | Join, dependencies: _Dependencies) -> Iterable[PlanNode]:
    """A join is not drawn, so one test of each group that it waits for stands for it."""
    if isinstance(source, PlanNode):
        return [source]
    return {_place(n): n for n in dependencies(source) if isinstance(n, PlanNode)}.values()
