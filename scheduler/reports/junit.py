"""JUnit XML. Text goes through `printable`, since XML 1.0 cannot hold a control character."""

from collections import Counter, defaultdict
from collections.abc import Callable
from xml.etree import ElementTree

from scheduler.events import VERDICTS, Event, Summary
from scheduler.reports.failures import details
from scheduler.reports.problems import why_incomplete
from scheduler.reports.titles import title
from scheduler.reports.warnings import own_warning_lines
from scheduler.text import printable

_TAGS = {"fail": "failure", "error": "error", "skip": "skipped"}


class JUnit:
    """A handler that builds JUnit XML, and calls `write` with the whole document when the run ends."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._suites: defaultdict[tuple[str, str], list[Event]] = defaultdict(list)

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            self._write(self._document(event))
        elif event.action == "error" or (event.kind == "test" and event.action in VERDICTS):
            self._suites[event.suite, event.database].append(event)

    def _document(self, summary: Summary) -> str:
        # A run that stopped early must not look green to a reader that only counts failures.
        if why := why_incomplete(summary):
            stop = Event(
                "error", summary.time, "test", suite="schedctl", path=("the run",), message=why
            )
            self._suites["schedctl", ""].append(stop)
        everything = [event for events in self._suites.values() for event in events]
        root = ElementTree.Element("testsuites", _totals(everything), name="schedctl")
        root.set("time", f"{summary.elapsed:.6f}")
        for (suite, database), events in self._suites.items():
            name = printable(f"{suite} on {database}" if database else suite)
            element = ElementTree.SubElement(root, "testsuite", _totals(events), name=name)
            element.extend(_case(event, name) for event in events)
        ElementTree.indent(root)
        body = ElementTree.tostring(root, encoding="us-ascii").decode()
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'


def _totals(events: list[Event]) -> dict[str, str]:
    counts = Counter(event.action for event in events)
    return {
        "tests": str(len(events)),
        "failures": str(counts["fail"]),
        "errors": str(counts["error"]),
        "skipped": str(counts["skip"]),
        "time": f"{sum(event.elapsed or 0 for event in events):.6f}",
    }


def _case(event: Event, classname: str) -> ElementTree.Element:
    case = ElementTree.Element("testcase", name=title(event), classname=classname)
    case.attrib |= {
        "file": printable(event.suite),
        "line": str(event.line),
        "time": f"{event.elapsed or 0:.6f}",
    }
    if tag := _TAGS.get(event.action):
        result = ElementTree.SubElement(case, tag, message=printable(event.message))
        if tag != "skipped":
            result.set("type", event.error.type if event.error else "mismatch")
            result.text = "\n".join(details(event))
    elif event.flaky or event.warnings:
        lines = ["flaky", *details(event)] if event.flaky else []
        ElementTree.SubElement(case, "system-out").text = "\n".join(
            lines + own_warning_lines(event)
        )
    return case
