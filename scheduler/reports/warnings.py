"""The warnings of tests that passed and prove little, with those that are alike in one group."""

from collections import defaultdict
from collections.abc import Iterable

from scheduler.events import Event, WeakCheck
from scheduler.reports.output import Paint
from scheduler.reports.titles import place, title
from scheduler.text import plural, printable

_TESTS_IN_A_GROUP = 5


def warning_lines(events: Iterable[Event], paint: Paint) -> list[str]:
    """A group for each kind of warning, which names its first few tests and counts the rest."""
    groups = defaultdict[tuple[str, str], list[tuple[Event, WeakCheck]]](list)
    for event in events:
        for warning in event.warnings:
            groups[warning.kind, warning.hint].append((event, warning))
    lines = []
    for (_, hint), found in groups.items():
        message = found[0][1].message
        lines += ["", f"{paint('warning', 'yellow')}: {printable(message)}"]
        for event, warning in found[:_TESTS_IN_A_GROUP]:
            own = "" if warning.message == message else f": {printable(warning.message)}"
            lines.append(f"  {paint(title(event), 'bold')}  {place(event)}{own}")
        if len(found) > _TESTS_IN_A_GROUP:
            lines.append(f"  and {plural(len(found) - _TESTS_IN_A_GROUP, 'more test')}")
        lines.append(f"  hint: {printable(hint)}")
    return lines


def own_warning_lines(event: Event) -> list[str]:
    """Those of one test, for the formats that list every test."""
    return [printable(f"warning: {each.message}; {each.hint}") for each in event.warnings]
