"""The edges of a plan's DAG."""

from collections.abc import Iterator, Sequence
from functools import cached_property


class Graph:
    """Which nodes wait for which. A node is known by its index, from 0 up.

    A plan may have 100,000 nodes, for which a general graph library takes several times the memory.
    """

    def __init__(self) -> None:
        self.successors: list[list[int]] = []
        self.in_degrees: list[int] = []

    def add_node(self) -> int:
        self.successors.append([])
        self.in_degrees.append(0)
        return len(self.successors) - 1

    def add_edge(self, source: int, target: int) -> None:
        self.successors[source].append(target)
        self.in_degrees[target] += 1

    def edges(self) -> Iterator[tuple[int, int]]:
        for source, targets in enumerate(self.successors):
            for target in targets:
                yield source, target

    def descendants(self, start: int) -> set[int]:
        found: set[int] = set()
        pending = [start]
        while pending:
            fresh = set(self.successors[pending.pop()]) - found
            found |= fresh
            pending += fresh
        return found

    @cached_property
    def predecessors(self) -> Sequence[Sequence[int]]:
        """Of each node, in order. Ask only once the graph is whole."""
        predecessors: list[list[int]] = [[] for _ in self.successors]
        for source, target in self.edges():
            if source not in predecessors[target][-1:]:
                predecessors[target].append(source)
        return predecessors
