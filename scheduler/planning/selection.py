"""Which tests a run takes, and in what order."""

import random
import re
from collections.abc import Callable, Mapping, Sequence

from msgspec import Struct

from scheduler.config.options import Options
from scheduler.errors import InputError
from scheduler.events import Shard
from scheduler.planning.binding import BoundSuite
from scheduler.planning.shards import Chosen, digest, divide
from scheduler.suites.model import Block, Test

Wanted = Callable[[BoundSuite, Test], bool]


class Order(Struct, frozen=True):
    """The order of tests: the file's, unless shuffled by `seed` or some tests (by id) go `first`."""

    seed: int | None = None
    first: frozenset[str] = frozenset()

    def of_suites(self, suites: Sequence[BoundSuite]) -> list[list[BoundSuite]]:
        """Those that go first, and the others."""
        if self.seed is not None:
            ordered = list(suites)
            random.Random(self.seed).shuffle(ordered)
            return [ordered]
        leading = {s for s in suites if self.first and not self.first.isdisjoint(s.ids.values())}
        return [[s for s in suites if s in leading], [s for s in suites if s not in leading]]

    def of_children(self, suite: BoundSuite, block: Block) -> Sequence[Block | Test]:
        if self.seed is not None:
            # Seeded by place, so that a narrower run keeps the order that it had in the whole.
            shuffler = random.Random(f"{self.seed} {suite.id_of(block.path)}")
            return shuffler.sample(block.children, len(block.children))
        if not (self.first and suite.isolates):
            return block.children

        def is_ordinary(child: Block | Test) -> bool:
            tests = child.tests() if isinstance(child, Block) else [child]
            return self.first.isdisjoint(suite.ids[test] for test in tests)

        return sorted(block.children, key=is_ordinary)


class Selection:
    """Chooses the tests of a run.

    The flags' filters, then the shard, and last `due`: which tests need to run again.
    """

    def __init__(
        self,
        options: Options,
        due: Wanted | None = None,
        timings: Mapping[str, float] | None = None,
    ) -> None:
        self._shard = options.shard
        self._timings = timings or {}
        if options.shard and options.shard[0] > options.shard[1]:
            raise InputError("there is no such shard", hint="give K and N, with K from 1 to N")
        self._tags = frozenset(options.tags)
        self._skip_tags = frozenset(options.skip_tags)
        self._due = due
        try:
            self._pattern = None if options.run is None else re.compile(options.run)
        except (re.error, OverflowError, RecursionError) as error:
            hint = "put \\ before a character such as [ or ( to match it as it is"
            raise InputError(f"--run is not a regular expression: {error}", hint=hint) from None

    def in_scope(self, suite: BoundSuite) -> set[Test]:
        """The tests that pass the filters, with all that they need."""
        if self._pattern is None and not self._tags and not self._skip_tags:
            return set(suite.ids)
        return _with_needs(suite, {test for test in suite.ids if self._passes(test)})

    def choose(self, suites: Sequence[BoundSuite]) -> tuple[Chosen, Shard | None]:
        chosen = {suite: self.in_scope(suite) for suite in suites}
        shard = None
        # Before `due`, which comes from a history that no other machine has.
        if self._shard is not None:
            number, count = self._shard
            parts = divide(chosen, count, self._timings)
            chosen = parts[number - 1]
            shard = Shard(number, count, digest(parts))
        return {suite: self._due_among(suite, tests) for suite, tests in chosen.items()}, shard

    def _due_among(self, suite: BoundSuite, tests: set[Test]) -> set[Test]:
        if self._due is None:
            return tests
        due = {test for test in tests if self._due(suite, test)}
        # Where tests see each other, one alone would not get the verdict that it gets among them.
        return _with_needs(suite, due) if suite.isolates or not due else tests

    def _passes(self, test: Test) -> bool:
        tags = test.directives.tags
        if (self._tags and self._tags.isdisjoint(tags)) or not self._skip_tags.isdisjoint(tags):
            return False
        return self._pattern is None or self._pattern.search("/".join(test.path)) is not None


def _with_needs(suite: BoundSuite, tests: set[Test]) -> set[Test]:
    unfollowed = dict(suite.suite.needed)
    pending = list(tests) if unfollowed else []
    while pending:
        directives = pending.pop().directives
        for need in directives.needs if directives.skip is None else ():
            pending += (needed := unfollowed.pop(need.path, ()))
            tests.update(needed)
    return tests
