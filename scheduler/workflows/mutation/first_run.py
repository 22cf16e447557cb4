"""Runs the tests on their queries as they are, and reads the catalogue of each schema that they run on."""

import re
from collections.abc import Iterator
from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.engine.databases.pool import Pool
from scheduler.engine.results.observer import Observation
from scheduler.events import Event, Handler, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.planning.setups.chains import steps_of
from scheduler.suites.model import Call, Query, Step, Test
from scheduler.workflows.launch import runner_for
from scheduler.workflows.mutation.suites import with_tests
from scheduler.workflows.search.catalogue import Catalogue, catalogue_calls, catalogue_from
from scheduler.workflows.search.sandbox import Setting, test_of_calls

_DEFINING_WORD = re.compile(r"(?i)\b(CREATE|ALTER|DROP)\b")


class PassedTest(Struct, frozen=True, eq=False):
    """A test that passed. With no `catalogue`, that of its schema could not be read."""

    test: Test
    call: Call
    setting: Setting
    elapsed: float
    columns: tuple[str, ...]
    catalogue: Catalogue | None = None

    @property
    def earlier_queries(self) -> list[Query]:
        """All that runs before its own, from the migrations on."""
        steps = _steps_before(self.test, self.setting)
        queries = [migration.query for migration in self.setting.suite.database.init]
        return queries + [step.query for step in steps if isinstance(step, Call)]


class FirstRun:
    """One run of a plan. Each catalogue is read by one more test in it, so that no setup runs again."""

    def __init__(self, loaded: LoadedSuites, plan: ExecutionPlan) -> None:
        self._loaded = loaded
        self._nodes = {(node.suite, node.test): node for node in plan.nodes if node.test}
        self._settings: dict[str, Setting] = {}
        self._passed: list[PassedTest] = []
        # The schema that each reading test is for, by its id.
        self._readers: dict[str, tuple[str, ...]] = {}
        self._catalogues: dict[tuple[str, ...], Catalogue] = {}

    @property
    def passed(self) -> list[PassedTest]:
        return [
            replace(each, catalogue=self._catalogues.get(_schema_key(each.test, each.setting)))
            for each in self._passed
        ]

    async def run(self, pool: Pool, handler: Handler) -> Summary:
        suites = [
            self._with_readers(suite) for suite in dict.fromkeys(suite for suite, _ in self._nodes)
        ]
        plan = ExecutionPlan(suites, Selection(Options()), Order())
        unread = 0

        def handle(event: Event | Summary) -> None:
            nonlocal unread
            if not isinstance(event, Event) or event.id not in self._readers:
                handler(event)
            elif event.action in ("fail", "error"):
                unread += 1

        summary = await runner_for(self._loaded, plan, handle, pool, "", [self]).run()
        if (
            summary.outcome == "failed"
            and summary.failed + summary.errors + summary.setup_errors == unread
        ):
            return summary._replace(ok=True, outcome="passed")
        return summary

    def wants(self, test: Test) -> bool:
        return True

    def observe(self, observation: Observation) -> None:
        node = observation.node
        attempt = observation.attempt
        assert attempt is not None and node.test is not None  # `mutate` has no --cluster
        observed = attempt.observed
        if node.id in self._readers and observed is not None:
            results = [observed.result, *observed.assert_results]
            self._catalogues[self._readers[node.id]] = catalogue_from(
                node.suite.database.dialect, results
            )
        elif isinstance(node.test.call, Call):
            columns = tuple(observed.result.columns) if observed and not node.test.error else ()
            setting = self._settings[node.id]
            self._passed.append(
                PassedTest(node.test, node.test.call, setting, attempt.elapsed, columns)
            )

    def _with_readers(self, bound: BoundSuite) -> BoundSuite:
        def with_reader(test: Test) -> Iterator[Test]:
            if (node := self._nodes.get((bound, test))) is None:
                return
            yield test
            setting = self._settings[node.id] = Setting(bound, node.fixtures)
            key = _schema_key(test, setting)
            if test.directives.skip is None and key not in self._readers.values():
                reader = test_of_calls(catalogue_calls(setting), test.setup)
                reader = replace(reader, path=(*test.path, "catalogue"), at=test.at)
                self._readers[bound.id_of(reader.path)] = key
                yield reader

        return bound.with_suite(
            replace(bound.suite, root=with_tests(bound.suite.root, with_reader))
        )


def _steps_before(test: Test, setting: Setting) -> list[Step]:
    return [*(step for block in setting.fixtures for step in steps_of(block)), *test.setup]


def _schema_key(test: Test, setting: Setting) -> tuple[str, ...]:
    """The same for tests that find the same tables and logic."""
    texts = (step.query.text for step in _steps_before(test, setting) if isinstance(step, Call))
    return setting.suite.database.name, *filter(_changes_schema, texts)


@lru_cache(maxsize=4096)
def _changes_schema(text: str) -> bool:
    return _DEFINING_WORD.search(text) is not None
