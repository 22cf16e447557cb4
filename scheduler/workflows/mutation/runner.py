"""Runs the tests as they are, and then on every mutant of their queries."""

from collections.abc import Callable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.settings import Retry
from scheduler.dialect import Dialect
from scheduler.engine.databases.pool import Pool
from scheduler.engine.results.observer import Observation
from scheduler.errors import Problems
from scheduler.events import Event, Handler, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.spans import Edit, spliced
from scheduler.suites.files import too_many_tests
from scheduler.suites.model import Block, Call, Directives, Need, Query, Test
from scheduler.suites.queries import compile_query
from scheduler.suites.sql.placeholders import numbered, with_placeholders
from scheduler.workflows.launch import runner_for
from scheduler.workflows.mutation.coverage import checked_columns
from scheduler.workflows.mutation.mutants import STATUSES, Mutant, MutantStatus, QueryUnderTest
from scheduler.workflows.mutation.operators import changes_to
from scheduler.workflows.sql_parsing import grammar_of

# A mutant's time, in seconds and in multiples of the suite's slowest test.
_GRACE = 1.0
_SLOWDOWN = 10


class _Unchanged(Struct, frozen=True):
    """How a test went on its query as it is."""

    subject: QueryUnderTest
    elapsed: float
    columns: tuple[str, ...]


class _Chain(Struct, eq=False):
    """One mutant in one suite. Each of its tests needs the one before, so the first to notice ends it."""

    mutant: Mutant
    query: Query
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
        self._subjects: dict[tuple[str, int], QueryUnderTest] = {}
        self._passed: dict[BoundSuite, dict[Test, _Unchanged]] = {}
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

    @property
    def subjects(self) -> list[QueryUnderTest]:
        return list(self._subjects.values())

    async def run_unchanged(self, handler: Handler) -> Summary:
        """Finds the subjects, among the tests that pass."""
        return await runner_for(self.loaded, self.plan, handler, self._pool, "", [self]).run()

    async def run_mutants(self, handler: Handler, progress: Callable[[int, int], None]) -> Summary:
        """One run, so each setup is built once. `handler` gets what is not a mutant's verdict."""
        trials = sum(len(t.subject.mutants) for own in self._passed.values() for t in own.values())
        if trials > (most := self.loaded.config.limits.tests):
            raise too_many_tests(most)
        suites = [self._mutated(suite, passed) for suite, passed in self._passed.items()]
        plan = ExecutionPlan(suites, Selection(Options()), Order())
        done = 0

        def judge(event: Event | Summary) -> None:
            nonlocal done
            if isinstance(event, Summary) or event.kind != "test" or _is_mishap(event):
                handler(event)
            elif event.verdict:
                progress(done := done + 1, trials)
                chain, test = self._chains[event.id]
                if status := _status_of(event, chain.query, is_last=test is chain.last):
                    chain.mutant.status = max(chain.mutant.status, status, key=STATUSES.index)

        return await runner_for(self.loaded, plan, judge, self._pool, "").run()

    def wants(self, test: Test) -> bool:
        return True

    def observe(self, observation: Observation) -> None:
        """Note how a test went on its query as it is."""
        node = observation.node
        attempt = observation.attempt
        assert attempt is not None  # `mutate` has no --cluster
        test = node.test
        grammar = grammar_of(node.suite.database.dialect)
        if test is None or grammar is None or not isinstance(test.call, Call):
            return
        query = test.call.query
        if (subject := self._subjects.get(key := (query.at.source.name, query.at.start))) is None:
            mutants = [Mutant(change) for change in changes_to(query, grammar)]
            subject = self._subjects[key] = QueryUnderTest(
                test.path[0], query.text, query.at, mutants
            )
        columns = (
            tuple(attempt.observed.result.columns) if attempt.observed and not test.error else ()
        )
        self._passed.setdefault(node.suite, {})[test] = _Unchanged(
            subject, attempt.elapsed, columns
        )
        checked = checked_columns(test, columns)
        for name in columns:
            subject.columns[name] = subject.columns.get(name, False) or name in checked

    def _mutated(self, bound: BoundSuite, passed: dict[Test, _Unchanged]) -> BoundSuite:
        """The suite with, in place of each test, a copy for each mutant of its query."""
        slowest = max(each.elapsed for each in passed.values())
        timeout = self.loaded.options.timeout or _GRACE + _SLOWDOWN * slowest
        chains: dict[Query, list[_Chain]] = {}
        dialect = bound.database.dialect
        needed: dict[str, tuple[Test, ...]] = {}

        def copies(test: Test) -> Iterator[Test]:
            assert isinstance(test.call, Call)
            query = test.call.query
            if query not in chains:
                chains[query] = [
                    _Chain(mutant, _compiled(query, mutant.change.edit, dialect))
                    for mutant in passed[test].subject.mutants
                ]
            for number, chain in enumerate(chains[query]):
                needs = () if chain.last is None else (Need(str(len(needed)), test.at),)
                needed.update((need.path, (chain.last,)) for need in needs if chain.last)
                chain.last = replace(
                    test,
                    path=(*test.path, f"mutant {number + 1}"),
                    call=replace(test.call, query=chain.query),
                    # A column with no alias is named after its expression, and a new name is no catch.
                    names=passed[test].columns,
                    directives=replace(test.directives, needs=needs, timeout=timeout, retry=None),
                )
                self._chains[bound.id_of(chain.last.path)] = chain, chain.last
                yield chain.last

        def mutated(block: Block) -> Block:
            children: list[Block | Test] = []
            for child in block.children:
                if isinstance(child, Block):
                    children.append(mutated(child))
                elif child in passed:
                    children += copies(child)
            return replace(
                block, children=tuple(children), directives=replace(block.directives, needs=())
            )

        suite = replace(bound.suite, root=mutated(bound.suite.root), needed=needed)
        return BoundSuite(
            suite, bound.database, bound.strategy, bound.timeout(Directives()), Retry()
        )


def _compiled(query: Query, edit: Edit, dialect: Dialect) -> Query:
    """Bare placeholders are numbered first, so that to drop one does not move the others' values."""
    numbers = [*numbered(query, 0, edit.start), *numbered(query, edit.end, len(query.text))]
    mutant = compile_query(spliced(query.text, [edit, *numbers]), query.at, dialect, script=False)
    return with_placeholders(mutant, dialect.syntax, query.style) if query.templates else mutant


def _is_mishap(event: Event) -> bool:
    """Whether an error says nothing about the mutant, so that no score can be trusted."""
    mishaps = ("setup_error", "connection_lost", "unreachable", "internal_error")
    return event.error is not None and event.error.type in mishaps


def _status_of(event: Event, query: Query, *, is_last: bool) -> MutantStatus | None:
    """An error of the mutant's own is a rejection, also where a test expected another."""
    if event.action in ("pass", "skip"):
        return "survived" if is_last and event.action == "pass" else None
    if event.error is None:
        erred = any(m.field.startswith("fails ") and not m.absent for m in event.mismatches)
        return "rejected" if erred else "caught"
    if event.error.type in ("timeout", "too_many_rows"):
        return "timed_out"
    is_own = any(event.query == statement.text for statement in query.statements)
    return "rejected" if is_own and event.error.type != "check_error" else "caught"
