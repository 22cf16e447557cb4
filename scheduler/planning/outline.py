"""Folds a plan's nodes into its outline."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from scheduler.events.outline import Edge, Group, Outline
from scheduler.planning.binding import BoundSuite
from scheduler.planning.node import PlanNode

_MOST_LINKS = 2000  # more could not be told apart in a drawing

_Place = tuple[BoundSuite, tuple[str, ...]]
_Dependencies = Callable[[PlanNode], list[PlanNode]]


def outline_of(nodes: Sequence[PlanNode], dependencies: _Dependencies) -> Outline:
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
    return Outline(tuple(parts), tuple(islice(_links(nodes, dependencies, numbers), _MOST_LINKS)))


def _place(node: PlanNode) -> _Place:
    return node.suite, node.path[:-1] if node.kind == "test" else node.path


def _links(
    nodes: Sequence[PlanNode], dependencies: _Dependencies, numbers: dict[_Place, int]
) -> Iterator[Edge]:
    """A service has one edge to each file or service that uses it."""
    served = set()
    for node in nodes:
        if node.kind == "cleanup" or not (
            node.directives.needs or node.directives.services or node.service
        ):
            continue
        for source in dependencies(node):
            user = source, node.service or node.suite
            if source.kind == "test" or (source.service and user not in served):
                served.add(user)
                yield Edge(source.id, numbers[_place(source)], node.id, numbers[_place(node)])
