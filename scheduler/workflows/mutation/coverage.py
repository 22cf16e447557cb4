"""What the tests do not look at."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from scheduler.checks.fields import find_field
from scheduler.checks.values import CheckError
from scheduler.planning.binding import BoundSuite
from scheduler.suites.model import Call, Declared, Test


def checked_columns(test: Test, columns: Sequence[str]) -> set[str]:
    """Those that an expectation or a condition names. An empty set of rows checks none."""
    names = [*test.columns, *(n for rows in test.rows if rows.rows.rows for n in rows.rows.columns)]
    for assertion in test.assertions:
        call = assertion.call
        for formula in assertion.conditions if call is None else call.computed.values():
            names += (name.removeprefix("rows.#.") for name in formula.names)
            if "rows" in formula.names:  # as in rows[1].title
                names += (
                    c
                    for c in columns
                    if re.search(rf"(?<![\w$]){re.escape(c)}(?!\w)", formula.text)
                )
    found = set()
    for name in names:
        with suppress(CheckError):
            found.add(columns[find_field(columns, name).index])
    return found


def untested(suites: Iterable[BoundSuite]) -> list[Declared]:
    """The declared queries that no test runs, but for those that serve in a setup or an assert."""
    declared: dict[tuple[str, int], Declared] = {}
    used = set()
    for bound in suites:
        calls = (test.call for test in bound.ids if test.directives.skip is None)
        tested = {call.query for call in calls if isinstance(call, Call)}
        for each in bound.suite.declared:
            declared[key := (each.at.source.name, each.at.start)] = each
            if each.is_helper or each.query in tested:
                used.add(key)
    return [declared[key] for key in sorted(declared.keys() - used)]
