"""Decides, for one run, where files branch from shared steps, and which steps are committed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby

from msgspec.structs import replace

from scheduler.planning.binding import BoundSuite
from scheduler.planning.setups.chains import Chain, place_of, steps_of
from scheduler.planning.setups.costs import NEW_DATABASE, cost_of
from scheduler.planning.setups.sharing import SharedSetup, can_reuse_setups, shared_setups
from scheduler.planning.shards import Chosen
from scheduler.suites.model import Block, Call, Step

# How many setups of one run are committed for the sake of later runs. Each takes a database.
MOST_KEPT = 3


class SetupPlan:
    """The shared and committed setups of one run. With no tests given, it reuses nothing.

    `repeats` is about how often each test will run.
    """

    def __init__(self, chosen: Chosen, repeats: int = 1) -> None:
        self._repeats = repeats
        # The tests that will run, of each suite whose setups may be reused.
        self._chosen: Chosen = {}
        for suite, tests in chosen.items():
            live = {test for test in tests if test.directives.skip is None}
            if live and can_reuse_setups(suite) and not suite.setups.sensitivity.reads_storage:
                self._chosen[suite] = live
        self.shared = shared_setups(list(self._chosen))
        # For each file, from the steps that most files share to those that fewest do.
        self._shared_by: defaultdict[BoundSuite, list[SharedSetup]] = defaultdict(list)
        for shared in self.shared:
            for suite in shared.suites:
                self._shared_by[suite].append(shared)
        self._to_keep = self._choose_what_to_keep()
        self._chains: dict[tuple[BoundSuite, Block | None], Chain] = {}

    def shared_by(self, suite: BoundSuite) -> Sequence[SharedSetup]:
        return self._shared_by.get(suite, ())

    def can_hand_over(self, ended: BoundSuite, following: BoundSuite) -> bool:
        """Whether a worker can go from one file to the other by a rollback to a savepoint."""
        first = self.shared_by(ended)[:1]
        if not first or first != self.shared_by(following)[:1]:
            return False
        return ended.strategy == "savepoint" and not following.setups.sensitivity.reads_true_time

    def grouped(self, suites: Sequence[BoundSuite]) -> Iterator[BoundSuite]:
        """In their order, but with each file moved up to the first that begins as it does.

        None moves past a file that is not isolated, whose work it may be meant to see or not to.
        """
        for _, neighbours in groupby(suites, can_reuse_setups):
            places: dict[object, int] = {}
            order = {
                suite: [
                    places.setdefault(each, len(places)) for each in (*self.shared_by(suite), suite)
                ]
                for suite in neighbours
            }
            yield from sorted(order, key=order.__getitem__)

    def chain(self, suite: BoundSuite, fixtures: Sequence[Block]) -> Chain:
        key = suite, fixtures[-1] if fixtures else None
        if key not in self._chains:
            self._chains[key] = self._make_chain(suite, fixtures)
        return self._chains[key]

    def _make_chain(self, suite: BoundSuite, fixtures: Sequence[Block]) -> Chain:
        steps = [step for block in fixtures for step in steps_of(block)]
        ends = list(accumulate(len(steps_of(block)) for block in fixtures))
        shared = self.shared_by(suite) if fixtures and suite.strategy == "savepoint" else ()
        keys = suite.setups.keys(fixtures)
        chain = Chain(fixtures, steps, keys, ends, [each.end for each in shared])
        # The outer blocks decide first, so that all the blocks inside them agree.
        position = self.chain(suite, fixtures[:-1]).to_commit if fixtures else 0
        is_chosen = suite in self._chosen
        if is_chosen and fixtures:
            position = self._worth_committing(suite, chain, position)
        if suite.must_commit:
            position = max(position, _end_of_permanent(steps))
        takes_any = is_chosen and bool(steps) and suite.setups.suits_any_commit
        return replace(
            chain,
            to_commit=position,
            reusable_keys=frozenset(keys if takes_any else keys[: position + 1]),
            may_roll_back=is_chosen and position == len(steps),
        )

    def _worth_committing(self, suite: BoundSuite, chain: Chain, position: int) -> int:
        """How far to go on committing, from a position, into the setup of the chain's last block."""
        block = chain.fixtures[-1]
        is_top = block is suite.suite.root
        if is_top and suite in self._to_keep:
            position = suite.setups.committable(chain, self._to_keep[suite])
        if suite.strategy == "savepoint":
            return position
        users = [
            (each.end, self._tests_in(each.suites)) for each in self.shared_by(suite) if is_top
        ]
        users.append((len(chain.steps), len(self._chosen[suite].intersection(block.tests()))))
        for end, count in users:
            tests = count * self._repeats
            if _pays(suite, chain.steps[:position], chain.steps[position:end], tests):
                end = suite.setups.committable(chain, end)
                if _pays(suite, chain.steps[:position], chain.steps[position:end], tests):
                    position = end
        return position

    def _tests_in(self, suites: Sequence[BoundSuite]) -> int:
        return sum(len(self._chosen[suite]) for suite in suites)

    def _choose_what_to_keep(self) -> dict[BoundSuite, int]:
        """Up to which position each file's setup is committed in an embedded database, to be kept."""
        candidates: list[tuple[Sequence[BoundSuite], Sequence[Step]]] = [
            (shared.suites, shared.steps) for shared in self.shared if shared.parent is None
        ]
        candidates += [
            ([suite], _steadiest(steps_of(suite.suite.root), suite))
            for suite in self._chosen
            if not self.shared_by(suite)
        ]
        costly = [
            (len(suites) * cost, suites, len(steps))
            for suites, steps in candidates
            if not suites[0].database.target.uri and (cost := cost_of(steps)) >= NEW_DATABASE
        ]
        costly.sort(key=lambda each: each[0], reverse=True)
        return {suite: end for _, suites, end in costly[:MOST_KEPT] for suite in suites}


def _steadiest(steps: Sequence[Step], suite: BoundSuite) -> Sequence[Step]:
    """The first steps that come from other files, such as migrations, if they are the costly part.

    They stay the same while the suite is edited, and other suites may begin with them too.
    """
    for end, step in enumerate(steps):
        if place_of(step).source.name == suite.suite.name:
            return steps[:end] if cost_of(steps[:end]) >= NEW_DATABASE else steps
    return steps


def _pays(suite: BoundSuite, committed: Sequence[Step], more: Sequence[Step], tests: int) -> bool:
    """Whether to commit more steps for these tests. Other tests then need a new database."""
    for_each_test = cost_of(more)
    if suite.strategy == "reset":
        for_each_test += NEW_DATABASE + cost_of(committed)
    return bool(more) and (tests - 1) * for_each_test >= NEW_DATABASE + cost_of(committed)


def _end_of_permanent(steps: Sequence[Step]) -> int:
    """The position after the last step that cannot be rolled back."""
    for end in range(len(steps), 0, -1):
        if isinstance(step := steps[end - 1], Call) and "permanent" in step.query.effects:
            return end
    return 0
