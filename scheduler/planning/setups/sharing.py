"""Finds the steps with which several files begin."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec import Struct

from scheduler.planning.binding import BoundSuite
from scheduler.planning.setups.chains import place_of
from scheduler.suites.model import Step
from scheduler.text import plural


class SharedSetup(Struct, frozen=True, eq=False):
    """Steps that come next in the top-level setups of two or more files, up to the position `end`.

    They follow those of `parent`, which more files share.
    """

    steps: Sequence[Step]
    end: int
    suites: Sequence[BoundSuite]
    parent: "SharedSetup | None"

    @property
    def title(self) -> str:
        """Such as `2 steps from migrations/1.sql:1`."""
        return f"{plural(len(self.steps), 'step')} from {place_of(self.steps[0])}"


def shared_setups(suites: Sequence[BoundSuite]) -> list[SharedSetup]:
    """Each comes before those that branch from it."""
    by_database: defaultdict[object, list[BoundSuite]] = defaultdict(list)
    for suite in suites:
        if suite.suite.root.setup:
            by_database[suite.database.name, suite.strategy, suite.server_needs].append(suite)
    found = []
    pending: list[tuple[Sequence[BoundSuite], SharedSetup | None]] = [
        (group, None) for group in reversed(by_database.values()) if len(group) > 1
    ]
    while pending:
        branches = list(_branches(*pending.pop()))
        found += branches
        pending += [(shared.suites, shared) for shared in reversed(branches)]
    return found


def can_reuse_setups(suite: BoundSuite) -> bool:
    """A service may read or write the database while a setup runs."""
    own = suite.suite
    return suite.isolates and not own.services and own.e2e_context is None and own.script is None


def _branches(suites: Sequence[BoundSuite], parent: SharedSetup | None) -> Iterator[SharedSetup]:
    start = parent.end if parent else 0
    by_next_step: defaultdict[str, list[BoundSuite]] = defaultdict(list)
    for suite in suites:
        for key in _keys(suite)[start + 1 : start + 2]:
            by_next_step[key].append(suite)
    for group in by_next_step.values():
        if len(group) > 1:
            end = start + 1
            while _go_on_together(group, end):
                end += 1
            setup = group[0].suite.root.setup
            assert setup is not None
            yield SharedSetup(setup.steps[start:end], end, group, parent)


def _go_on_together(suites: Sequence[BoundSuite], position: int) -> bool:
    following = {tuple(_keys(suite)[position + 1 : position + 2]) for suite in suites}
    return len(following) == 1 and following != {()}


def _keys(suite: BoundSuite) -> Sequence[str]:
    return suite.setups.keys([suite.suite.root])
