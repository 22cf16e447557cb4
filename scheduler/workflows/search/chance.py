"""The random choices of one search."""

from collections.abc import Callable, Sequence
from random import Random
from typing import TypeVar

_T = TypeVar("_T")


class Chance(Random):
    """A seeded source of choices, which favours what stands `near` a position in the query's text."""

    near: int | None = None

    def has(self, probability: float) -> bool:
        return self.random() < probability

    def likely(self, items: Sequence[_T]) -> _T:
        """One of these, and more often an early one."""
        return items[min(self.randrange(len(items)), self.randrange(len(items)))]

    def nearby(self, items: Sequence[_T], positions: Callable[[_T], Sequence[int | None]]) -> _T:
        near = self.near
        if near is None or self.has(0.3):
            return self.choice(items)
        distances = (
            min((abs(place - near) for place in positions(item) if place is not None), default=100)
            for item in items
        )
        return self.choices(items, [1 / (10 + distance) ** 2 for distance in distances])[0]
