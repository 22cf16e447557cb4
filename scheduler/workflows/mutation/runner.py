"""Runs the tests as they are, and then on every mutant of their queries."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.settings import Retry
from scheduler.engine.databases.pool import Pool
from scheduler.errors import Problems
from scheduler.events import Event, Handler, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.suites.files import too_many_tests
from scheduler.suites.model import Call, Directives, Need, Query, Test
from scheduler.workflows.launch import runner_for
from scheduler.workflows.mutation.first_run import FirstRun, PassedTest
from scheduler.workflows.mutation.mutants import STATUSES, Mutant, MutantStatus, QueryUnderTest
from scheduler.workflows.mutation.subjects import Subjects
from scheduler.workflows.mutation.suites import with_tests
from scheduler.workflows.search.subject import Version
from scheduler.workflows.sql_parsing import grammar_of

# A mutant's time, in seconds and in multiples of the suite's slowest test.
_GRACE = 1.0
_SLOWDOWN = 10
# To refuse a row is what a policy is for, and so no sign of a broken one.
_AGAINST_A_POLICY = "42501"


class _Chain(Struct, eq=False):
    """One mutant in one suite. Each of its tests needs the one before, so the first to notice ends it."""

    mutant: Mutant
    version: Version
    last: Test | None = None


class Mutation:
    """One mutation run over loaded suites.

    Making it raises `LoadError` if a suite's tests are not isolated.
    """

    def __init__(self, loaded: LoadedSuites, pool: Pool) -> None:
        sql = tuple(s for s in loaded.suites if s.suite.declared and grammar_of(s.database.dialect))
        self.left_out = sorted(
            {s.suite.name for s in loaded.suites if s.ids} - {s.suite.name for s in sql}
        )
        self.loaded = replace(loaded, suites=sql)
        self._pool = pool
        self.plan = self.loaded.plan()
        self.subjects = Subjects([])
        self._chains: dict[str, tuple[_Chain, Test]] = {}
        problems = Problems()
        for suite in dict.fromkeys(node.suite for node in self.plan.nodes if node.test):
            if not suite.isolates:
                problems.error(
                    f"{suite.suite.name} is not isolated: under {suite.strategy}, a mutant's work would stay",
                    at=suite.suite.strategy_at,
                    hint="use savepoint, per-test or reset, or leave this file out",
                )
        problems.raise_errors()

    async def run_unchanged(self, handler: Handler) -> Summary:
        """Finds the subjects, among the tests that pass."""
        first = FirstRun(self.loaded, self.plan)
        summary = await first.run(self._pool, handler)
        self.subjects = Subjects(first.passed)
        return summary

    async def run_mutants(self, handler: Handler, progress: Callable[[int, int], None]) -> Summary:
        """One run, so each setup is built once. `handler` gets what is not a mutant's verdict."""
        trials = sum(len(each.to_try) * len(tests) for each, tests in self.subjects.tests.items())
        if trials > (most := self.loaded.config.limits.tests):
            raise too_many_tests(most)
        by_suite = defaultdict[BoundSuite, dict[Test, tuple[PassedTest, list[QueryUnderTest]]]](
            dict
        )
        for subject, tests in self.subjects.tests.items():
            for each in tests:
                by_suite[each.setting.suite].setdefault(each.test, (each, []))[1].append(subject)
        suites = [self._mutated(suite, passed) for suite, passed in by_suite.items()]
        plan = ExecutionPlan(suites, Selection(Options()), Order())
        done = 0

        def judge(event: Event | Summary) -> None:
            nonlocal done
            if isinstance(event, Summary) or event.kind != "test" or _is_mishap(event):
                handler(event)
            elif event.verdict:
                progress(done := done + 1, trials)
                chain, test = self._chains[event.id]
                if status := _status_of(event, chain.version.query, is_last=test is chain.last):
                    chain.mutant.status = max(chain.mutant.status, status, key=STATUSES.index)

        summary = await runner_for(self.loaded, plan, judge, self._pool, "").run()
        self.subjects.drop_unfaithful()
        return summary

    def _mutated(
        self, bound: BoundSuite, passed: dict[Test, tuple[PassedTest, list[QueryUnderTest]]]
    ) -> BoundSuite:
        """The suite with, in place of each test, a copy for each mutant of its query and its logic."""
        slowest = max(each.elapsed for each, _ in passed.values())
        timeout = self.loaded.options.timeout or _GRACE + _SLOWDOWN * slowest
        chains: dict[tuple[QueryUnderTest, Query | None], list[_Chain]] = {}
        needed: dict[str, tuple[Test, ...]] = {}

        def chains_of(each: PassedTest, subject: QueryUnderTest) -> list[_Chain]:
            key = subject, None if subject.definition else each.call.query
            if key not in chains:
                dialect = bound.database.dialect
                chains[key] = [
                    _Chain(m, subject.version(m, each.call.query, dialect)) for m in subject.to_try
                ]
            return chains[key]

        def copies(test: Test) -> Iterator[Test]:
            if test not in passed:
                return
            each, subjects = passed[test]
            for number, chain in enumerate(
                c for subject in subjects for c in chains_of(each, subject)
            ):
                needs = () if chain.last is None else (Need(str(len(needed)), test.at),)
                needed.update((need.path, (chain.last,)) for need in needs if chain.last)
                chain.last = replace(
                    chain.version.applied_to(test),
                    path=(*test.path, f"mutant {number + 1}"),
                    # A column with no alias is named after its expression, and a new name is no catch.
                    names=each.columns,
                    directives=replace(test.directives, needs=needs, timeout=timeout, retry=None),
                )
                self._chains[bound.id_of(chain.last.path)] = chain, chain.last
                yield chain.last

        root = with_tests(bound.suite.root, copies)
        steps = (step for own in chains.values() for chain in own for step in chain.version.steps)
        queries = (*bound.suite.queries, *(step.query for step in steps if isinstance(step, Call)))
        suite = replace(bound.suite, root=root, needed=needed, queries=queries)
        return BoundSuite(
            suite, bound.database, bound.strategy, bound.timeout(Directives()), Retry()
        )


def _is_mishap(event: Event) -> bool:
    """Whether an error says nothing about the mutant, so that no score can be trusted."""
    mishaps = ("setup_error", "connection_lost", "unreachable", "internal_error")
    return event.error is not None and event.error.type in mishaps


def _status_of(event: Event, query: Query | None, *, is_last: bool) -> MutantStatus | None:
    """An error of the mutant's own is a rejection, also where a test expected another.

    With no `query`, the mutant is one of a definition, and any error may be its own.
    """
    if event.action in ("pass", "skip"):
        return "survived" if is_last and event.action == "pass" else None
    if event.error is None:
        erred = any(m.field.startswith("fails ") and not m.absent for m in event.mismatches)
        return "rejected" if erred else "caught"
    if event.error.type in ("timeout", "too_many_rows"):
        return "timed_out"
    if query is None:
        return "caught" if event.error.code == _AGAINST_A_POLICY else "rejected"
    is_own = any(event.query == statement.text for statement in query.statements)
    return "rejected" if is_own and event.error.type != "check_error" else "caught"
