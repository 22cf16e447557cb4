"""What a suite could notice, if its setups were not run afresh in its own transaction."""

import re
from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from functools import cached_property

from scheduler.dialect.abilities import ShowsCommits
from scheduler.planning.databases import Database
from scheduler.planning.setups.ageing import readings_of
from scheduler.planning.setups.chains import steps_of
from scheduler.suites.model import Assertion, Call, LateArgument, Query, Suite, Test
from scheduler.suites.query_cache import once_per_query


class Sign(Enum):
    """Words in a query, each as a pattern over its text in lower case."""

    LAST_WRITE = r"currval|lastval|last_insert|changes\s*\(|row_count\s*\("
    ENUM_VALUE = r"add\s+value\b"
    CONCURRENTLY = r"concurrently"
    STORAGE = r"explain|pg_stat|pg_class|_size\s*\(|\b(ctid|xmin|dbstat)\b"
    TRUE_TIME = r"clock_timestamp|statement_timestamp|timeofday"
    ROW_ID = r"rowid"
    INDEX = r"\b(references|index|alter)\b"


_PATTERNS = [(sign, re.compile(sign.value)) for sign in Sign]


@once_per_query
def signs_in(query: Query) -> Collection[Sign]:
    text = query.text.lower()
    return [sign for sign, pattern in _PATTERNS if pattern.search(text)]


class Sensitivity:
    """The ways in which one suite could tell that its setups are shared or committed."""

    def __init__(self, suite: Suite, database: Database) -> None:
        self._suite = suite
        self._database = database

    @cached_property
    def reads_last_write(self) -> bool:
        """Whether it reads what a write has left on the connection, perhaps inside a function."""
        return _has(Sign.LAST_WRITE, self._all_queries())

    @cached_property
    def adds_enum_value(self) -> bool:
        return _has(Sign.ENUM_VALUE, self._suite.queries)

    @cached_property
    def reads_storage(self) -> bool:
        """Whether it looks at plans, statistics or sizes, which work that was rolled back changes."""
        return _has(Sign.STORAGE, self._later_queries())

    @cached_property
    def reads_true_time(self) -> bool:
        """Whether it could tell how long ago its transaction began."""
        tests = self._suite.root.tests()
        return _has(Sign.TRUE_TIME, self._suite.queries) or any(map(_reads_clock, tests))

    @cached_property
    def tells_committed_rows(self) -> bool:
        """Whether rows that are committed would behave otherwise than those of its transaction.

        On DuckDB they have other ids, a new index checks only them, and once deleted they stay in
        indexes until the commit.
        """
        dialect = self._database.dialect
        if not isinstance(dialect, ShowsCommits):
            return False
        readings = (each for query in self._suite.queries for each in readings_of(query, dialect))
        may_change_rows = any(each.changes_rows or each.kind == "unknown" for each in readings)
        queries = list(self._all_queries())
        if _has(Sign.ROW_ID, queries):
            return True
        return _has(Sign.INDEX, queries if may_change_rows else self._later_queries())

    def _all_queries(self) -> Iterator[Query]:
        yield from self._suite.queries
        yield from (migration.query for migration in self._database.init)

    def _later_queries(self) -> set[Query]:
        """All but those of the file's own setup."""
        first = {step.query for step in steps_of(self._suite.root) if isinstance(step, Call)}
        return set(self._suite.queries) - first


def _has(sign: Sign, queries: Iterable[Query]) -> bool:
    return any(sign in signs_in(query) for query in queries)


def _reads_clock(test: Test) -> bool:
    for assertion in (each for each in test.expectations if isinstance(each, Assertion)):
        computed = assertion.call.computed.values() if assertion.call else ()
        if any(condition.reads_clock for condition in (*assertion.conditions, *computed)):
            return True
    calls = (step for step in test.steps() if isinstance(step, Call) and step.is_late)
    return any(
        isinstance(argument, LateArgument) and argument.condition.reads_clock
        for call in calls
        for argument in call.arguments.values()
    )
