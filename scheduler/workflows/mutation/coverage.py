"""What the tests do not look at."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import assert_never

from scheduler.checks.fields import find_field
from scheduler.checks.pipeline_trace import ExpectedTrace
from scheduler.checks.values import CheckError
from scheduler.planning.binding import BoundSuite
from scheduler.spans import Span
from scheduler.suites.model import (
    Assertion,
    Call,
    Declared,
    Expectation,
    ExpectedAffected,
    ExpectedColumn,
    ExpectedError,
    ExpectedRows,
    Test,
)


def checked_columns(test: Test, columns: Sequence[str]) -> set[str]:
    """Those that an expectation or a condition names."""
    found = set()
    for expectation in test.expectations:
        for name in _names_in(expectation, columns):
            with suppress(CheckError):
                found.add(columns[find_field(columns, name).index])
    return found


def _names_in(expectation: Expectation, columns: Sequence[str]) -> Iterator[str]:
    """The names by which it reads the test's own result."""
    match expectation:
        case ExpectedColumn():
            yield expectation.name
        case ExpectedRows():
            if expectation.rows.rows:  # an empty set of rows checks no column
                yield from expectation.rows.columns
        case Assertion(call=call):
            for condition in expectation.conditions if call is None else call.computed.values():
                yield from (name.removeprefix("rows.#.") for name in condition.names)
                if "rows" in condition.names:  # as in rows[1].title
                    yield from (name for name in columns if _is_word_in(name, condition.text))
        case ExpectedAffected() | ExpectedError() | ExpectedTrace():
            pass
        case _:
            assert_never(expectation)


def _is_word_in(word: str, text: str) -> bool:
    return re.search(rf"(?<![\w$]){re.escape(word)}(?!\w)", text) is not None


def untested(suites: Iterable[BoundSuite]) -> list[Declared]:
    """The declared queries that no test runs, but for those that serve in a setup or an assert.

    Suites may reach one query by different ways, so each is known by the place of its text too.
    """
    declared: list[Declared] = []
    used = set()
    for bound in suites:
        declared += bound.suite.declared
        for test in bound.ids:
            if test.directives.skip is None and isinstance(test.call, Call):
                used.add(_place(test.call.query.at))
    used |= {_place(each.text_at) for each in declared if each.is_helper and each.text_at}
    used |= {_place(each.at) for each in declared if each.text_at and _place(each.text_at) in used}
    unused = {_place(each.at): each for each in declared if _place(each.at) not in used}
    return [unused[place] for place in sorted(unused)]


def _place(at: Span) -> tuple[str, int]:
    return at.source.name, at.start
