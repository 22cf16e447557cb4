"""The steps that lead from a fresh database to the state that a block's tests start from."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from scheduler.spans import Span
from scheduler.suites.model import Block, Call, Step


class Layer(NamedTuple):
    """Steps of one block's setup that run together. `key` stands for the state that they leave.

    `depth` is the block's place among the fixtures. A layer that `is_shared` may serve other files too.
    One that is not ends its block's setup.
    """

    key: str
    block: Block
    depth: int
    steps: Sequence[Step]
    is_shared: bool = False


class Chain(Struct, frozen=True, eq=False):
    """The setups of a block and of those around it, end to end. A position is a number of steps.

    `keys[n]` is a digest of the first n steps, and so equal in every file that begins with them.
    `ends` has the position at which each fixture's setup ends, and `branches` those at which other
    files go their own way. In a scratch database, the steps up to `to_commit` are committed.

    It can start from a database that has committed the steps of any of its `reusable_keys`.
    `may_roll_back` says that under reset nothing of it would be lost if a test were rolled back.
    """

    fixtures: Sequence[Block]
    steps: Sequence[Step]
    keys: Sequence[str]
    ends: Sequence[int]
    branches: Sequence[int] = ()
    to_commit: int = 0
    reusable_keys: frozenset[str] = frozenset()
    may_roll_back: bool = False

    def layers(self, start: int) -> Iterator[Layer]:
        """What is left to run from a position. Each fixture has a layer, if only an empty one."""
        for branch in self.branches:
            if branch > start:
                steps = self.steps[start:branch]
                yield Layer(self.keys[branch], self.fixtures[0], 0, steps, is_shared=True)
                start = branch
        for depth, (block, end) in enumerate(zip(self.fixtures, self.ends, strict=True)):
            yield Layer(f"{self.keys[end]} {depth}", block, depth, self.steps[start:end])
            start = max(start, end)

    def between(self, start: int, stop: int) -> Iterator[Layer]:
        """The steps from one position to another, block by block."""
        for depth, (block, end) in enumerate(zip(self.fixtures, self.ends, strict=True)):
            if (end := min(end, stop)) > start:
                yield Layer(self.keys[end], block, depth, self.steps[start:end], is_shared=True)
                start = end


def steps_of(block: Block) -> Sequence[Step]:
    return block.setup.steps if block.setup else ()


def place_of(step: Step) -> Span:
    return step.query.at if isinstance(step, Call) else step.at
