"""Looks over a test that has passed, for the reasons why its pass may prove little."""

from collections.abc import Iterator
from typing import assert_never

from scheduler.checks import weak_checks
from scheduler.checks.conditions.evaluator import Reads
from scheduler.checks.fields import find_column
from scheduler.checks.pipeline_trace import ExpectedTrace
from scheduler.dialect import Result, Syntax
from scheduler.events import WeakCheck
from scheduler.suites.model import (
    Assertion,
    Call,
    ExpectedAffected,
    ExpectedColumn,
    ExpectedError,
    ExpectedRows,
    Query,
    Test,
)


class Reviewer:
    """Finds the weak checks of tests on one dialect. It remembers which queries lack an ORDER BY."""

    def __init__(self, syntax: Syntax) -> None:
        self._syntax = syntax
        self._unordered: dict[Query, bool] = {}

    def of_test(self, test: Test, result: Result, reads: Reads | None) -> list[WeakCheck]:
        """For the test's own result. `reads` is what its conditions have read of that."""
        if len(result.rows) == 1 and set(map(type, test.expectations)) == {ExpectedColumn}:
            return []  # the commonest test of all, and never a weak one
        assert isinstance(test.call, Call)
        query = test.call.query
        found = [] if test.checks_something else [weak_checks.CHECKS_NOTHING]
        columns = []
        expects_rows = False
        for expectation in test.expectations:
            match expectation:
                case ExpectedColumn():
                    columns.append(expectation.name)
                case ExpectedRows():
                    found += self.of_rows(expectation, query, result)
                    expects_rows = expects_rows or not expectation.subset
                case ExpectedError():
                    pattern = expectation.pattern
                    if pattern is not None and weak_checks.fits_every_error(pattern):
                        found.append(weak_checks.ANY_ERROR)
                case ExpectedAffected() | Assertion() | ExpectedTrace():
                    pass
                case _:
                    assert_never(expectation)
        if reads is not None or len(result.rows) != 1:
            reads = reads or Reads()
            reads.first_row += columns
            reads.has_counted_rows = reads.has_counted_rows or expects_rows
            found += self.of_reads(reads, query, result)
        return found

    def of_rows(self, expected: ExpectedRows, query: Query, result: Result) -> Iterator[WeakCheck]:
        rows = expected.rows
        if weak_checks.has_empty_row(rows):
            yield weak_checks.EMPTY_ROW
        elif expected.should_name_all and rows.rows:
            named = {find_column(result.columns, name.partition(".")[0]) for name in rows.columns}
            others = [name for at, name in enumerate(result.columns) if at not in named]
            if unnamed := [name for name in others if not name.startswith("_")]:
                yield weak_checks.unnamed_columns(unnamed)
        if (
            expected.ordered
            and len(rows.rows) > 1
            and self._lacks_order(query)
            and weak_checks.differ_between_rows(rows.columns, result)
        ):
            yield weak_checks.UNORDERED_ROWS

    def of_reads(self, reads: Reads, query: Query, result: Result) -> Iterator[WeakCheck]:
        yield from reads.weak_checks
        if not result.rows and not reads.has_counted_rows:
            if reads.first_row:
                yield weak_checks.no_row(reads.first_row[0])
            elif reads.has_read_every_row:
                yield weak_checks.NO_ITEMS
        if len(result.rows) > 1 and self._lacks_order(query):
            if reads.has_indexed_rows and weak_checks.differ_between_rows(None, result):
                yield weak_checks.UNORDERED_ROWS
            elif weak_checks.differ_between_rows(reads.first_row, result):
                yield weak_checks.UNORDERED_FIRST_ROW

    def _lacks_order(self, query: Query) -> bool:
        if query.at.is_pinned:  # a reader has generated it, and answers for its order
            return False
        if query not in self._unordered:
            self._unordered[query] = weak_checks.lacks_order(query.statements, self._syntax)
        return self._unordered[query]
