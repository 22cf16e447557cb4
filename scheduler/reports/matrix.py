"""Suites that ran on several databases, as a grid, and the tests on which those disagree."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from scheduler.events import Event
from scheduler.reports.output import Paint, Style
from scheduler.reports.tables import align
from scheduler.text import plural, printable

_MOST_NAMED = 20

# A test's suite, database, path and action.
Ending = tuple[str, str, tuple[str, ...] | None, str]


def ending(event: Event) -> Ending:
    return event.suite, event.database, event.path, event.action


def matrix_lines(endings: Sequence[Ending], paint: Paint) -> list[str]:
    """Nothing, unless some suite ran on more than one database."""
    cells = dict.fromkeys(each[:2] for each in endings)
    suites = [suite for suite, count in Counter(suite for suite, _ in cells).items() if count > 1]
    if not suites:
        return []
    databases = list(dict.fromkeys(database for suite, database in cells if suite in suites))
    counts = Counter((suite, database, action) for suite, database, _, action in endings)

    def cell(suite: str, database: str) -> str:
        if (suite, database) not in cells:
            return "-"
        passed, *others = (counts[suite, database, a] for a in ("pass", "fail", "error", "skip"))
        style: Style = "red" if any(others[:2]) else "yellow" if others[2] else "green"
        return paint(f"{passed:,}/{passed + sum(others):,}", style)

    rows = [
        [printable(suite), *(cell(suite, database) for database in databases)] for suite in suites
    ]
    heading = [paint(printable(name), "dim") for name in ("passed", *databases)]
    return ["", *align([heading, *rows]), *_disagreements(endings)]


def _disagreements(endings: Sequence[Ending]) -> list[str]:
    """A test that was skipped has given no opinion."""
    tests = defaultdict[tuple[str, tuple[str, ...]], dict[str, list[str]]](dict)
    for suite, database, path, action in endings:
        if action != "skip":
            tests[suite, path or ()].setdefault(action, []).append(database)
    lines = [
        printable(f"  {'/'.join(path)} ({suite}): ")
        + printable("; ".join(f"{action} on {', '.join(on)}" for action, on in verdicts.items()))
        for (suite, path), verdicts in tests.items()
        if len(verdicts) > 1
    ]
    if not lines:
        return []
    more = [f"  ... and {len(lines) - _MOST_NAMED:,} more"] if len(lines) > _MOST_NAMED else []
    return [
        "",
        f"Databases disagree on {plural(len(lines), 'test')}:",
        *lines[:_MOST_NAMED],
        *more,
    ]
