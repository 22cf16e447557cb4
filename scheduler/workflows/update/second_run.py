"""Runs the failed tests once more, to learn which of their values vary."""

from collections.abc import Sequence, Set
from datetime import UTC, datetime

import anyio
from msgspec.structs import replace
from sqlglot import exp

from scheduler.checks.observed import Observed
from scheduler.checks.varying import Present, steady_result, with_any
from scheduler.dialect import Result
from scheduler.engine.databases.pool import Pool
from scheduler.engine.outcomes import Subtest
from scheduler.engine.results.observer import Observation
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.suites.model import Call, Load, Query, Step, Test
from scheduler.workflows.launch import runner_for
from scheduler.workflows.search.clock import reads_clock, timed_columns
from scheduler.workflows.sql_parsing import grammar_of, masked, tree_of


class SecondRun:
    """Make it before the first run starts. `observed` has what each test got, by its id.

    `subtests` has those of each sqllogictest file.
    """

    def __init__(self, loaded: LoadedSuites) -> None:
        self.observed: dict[str, Observed] = {}
        self.subtests: list[tuple[BoundSuite, Sequence[Subtest]]] = []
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
            if observation.attempt.subtests:
                self.subtests.append((observation.node.suite, observation.attempt.subtests))

    def steady(self, suite: BoundSuite, test: Test, first: Observed) -> Observed:
        """What a test got at first, with `any` for each value that will not be the same next time."""
        second = self.observed.get(suite.ids[test], first)
        present = self._presents.get(suite)
        pairs = zip(
            (first.result, *first.assert_results),
            (second.result, *second.assert_results),
            strict=True,
        )
        result, *others = (steady_result(pair, present) or pair[0] for pair in pairs)
        if present is not None and isinstance(test.call, Call):
            result = with_any(result, _timed_columns(test.call.query, result, suite))
        return replace(first, result=result, assert_results=others)


def _timed_columns(query: Query, result: Result, suite: BoundSuite) -> set[int]:
    """Those whose value is worked out from the clock, such as `current_date + 30`.

    The clock is not moved here, as it is by `init`: the suite's rows may be dated from it too. Where
    they may be, an item that also reads a column could well be steady, and is kept.
    """
    grammar = grammar_of(suite.database.dialect)
    if grammar is None or (tree := tree_of(masked(query.statements[-1]), grammar)) is None:
        return set()
    steps = _steps_of(suite)
    earlier = [step.query.text for step in steps if isinstance(step, Call)]
    earlier += (migration.query.text for migration in suite.database.init)
    is_late = any(isinstance(step, Call) and step.is_late for step in steps)
    has_fixed_rows = not (_has_unseen_schema(suite) or is_late or any(map(reads_clock, earlier)))

    def is_timed(item: exp.Expr, _: exp.Expr) -> bool:
        if item.find(exp.Column) and (not has_fixed_rows or item.find(exp.Predicate)):
            return False
        return reads_clock(item.sql(grammar))

    return timed_columns(result.columns, [tree], is_timed)


def _has_unseen_schema(suite: BoundSuite) -> bool:
    return bool(suite.database.target.uri or suite.database.migrate)


def _texts_of(suite: BoundSuite) -> list[str]:
    queries = [*suite.suite.queries, *(migration.query for migration in suite.database.init)]
    return [suite.suite.root.at.source.text, *(query.text for query in queries)]


def _may_read_clock(suite: BoundSuite) -> bool:
    return _has_unseen_schema(suite) or any(map(reads_clock, _texts_of(suite)))


def _steps_of(suite: BoundSuite) -> list[Step]:
    """Those of all its setups."""
    blocks = [suite.suite.root]
    for block in blocks:
        blocks += (child for child in block.children if not isinstance(child, Test))
    steps = [step for block in blocks if block.setup for step in block.setup.steps]
    return steps + [step for test in suite.ids for step in test.setup]


def _inputs_of(suite: BoundSuite) -> str:
    """All that it gives the database, as one text."""
    steps = [*_steps_of(suite), *(test.call for test in suite.ids)]
    rows = [step.rows.rows for step in steps if isinstance(step, Load)]
    arguments = [step.arguments for step in steps if isinstance(step, Call)]
    return repr([rows, arguments, _texts_of(suite)[1:]])
