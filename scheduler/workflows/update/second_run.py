"""Runs the failed tests once more, to learn which of their values vary."""

from collections.abc import Set
from datetime import UTC, datetime

import anyio
from msgspec.structs import replace

from scheduler.checks.observed import Observed
from scheduler.checks.varying import Present, steady_result
from scheduler.engine.databases.pool import Pool
from scheduler.engine.results.observer import Observation
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.suites.model import Load, Test
from scheduler.workflows.launch import runner_for
from scheduler.workflows.search.clock import reads_clock


class SecondRun:
    """Make it before the first run starts. `observed` has what each test got, by its id."""

    def __init__(self, loaded: LoadedSuites) -> None:
        self.observed: dict[str, Observed] = {}
        self._loaded = loaded
        self._started = datetime.now(UTC)
        self._presents: dict[BoundSuite, Present] = {}

    async def run(self, failed: Set[str], pool: Pool) -> None:
        """Only isolated tests run again: another's work would be done twice."""
        suites = [
            suite for suite in self._loaded.suites if not failed.isdisjoint(suite.ids.values())
        ]
        again = {suite for suite in suites if suite.isolates and not suite.suite.services}
        timed = [suite for suite in suites if _may_read_clock(suite)]
        if again.intersection(timed):
            await anyio.sleep(1)  # some clocks tell no less
        plan = self._loaded.plan(lambda suite, test: suite in again and suite.ids[test] in failed)
        if plan.total:
            await runner_for(self._loaded, plan, lambda _: None, pool, "", [self]).run()
        for suite in timed:
            self._presents[suite] = Present(self._started, datetime.now(UTC), _inputs_of(suite))

    def wants(self, test: Test) -> bool:
        return True

    def observe(self, observation: Observation) -> None:
        if observation.attempt is not None and observation.attempt.observed is not None:
            self.observed[observation.node.id] = observation.attempt.observed

    def steady(self, suite: BoundSuite, name: str, first: Observed) -> Observed:
        """What a test got at first, with `any` for each value that will not be the same next time."""
        second = self.observed.get(name, first)
        present = self._presents.get(suite)
        pairs = zip(
            (first.result, *first.assert_results),
            (second.result, *second.assert_results),
            strict=True,
        )
        result, *others = (steady_result(pair, present) or pair[0] for pair in pairs)
        return replace(first, result=result, assert_results=others)


def _texts_of(suite: BoundSuite) -> list[str]:
    queries = [*suite.suite.queries, *(migration.query for migration in suite.database.init)]
    return [suite.suite.root.at.source.text, *(query.text for query in queries)]


def _may_read_clock(suite: BoundSuite) -> bool:
    has_unseen_schema = bool(suite.database.target.uri or suite.database.migrate)
    return has_unseen_schema or any(map(reads_clock, _texts_of(suite)))


def _inputs_of(suite: BoundSuite) -> str:
    """All that it gives the database, as one text."""
    blocks = [suite.suite.root]
    for block in blocks:
        blocks += (child for child in block.children if not isinstance(child, Test))
    steps = [step for block in blocks if block.setup for step in block.setup.steps]
    steps += (step for test in suite.ids for step in test.steps())
    given = [
        step.rows.rows if isinstance(step, Load) else getattr(step, "arguments", ())
        for step in steps
    ]
    return repr([given, _texts_of(suite)[1:]])
