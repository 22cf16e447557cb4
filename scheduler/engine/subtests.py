"""The events of a pgTAP or sqllogictest file: one for each of its tests, and then the file's own."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from scheduler.checks.display.values import to_plain
from scheduler.engine.outcomes import PASSED, AttemptResult, Errored, Outcome, Subtest
from scheduler.events import Event, EventAction
from scheduler.planning.node import PlanNode
from scheduler.text import DistinctNames

_MOST_LINES = 100
_AFTER_PASS = Event("pass", "")[Event._fields.index("message") :]

Describe = Callable[[Outcome], tuple[EventAction, dict[str, Any]]]


def with_subtests(
    end: Event, node: PlanNode, tries: Sequence[AttemptResult], describe: Describe
) -> Iterator[Event]:
    """`end` is the file's event. A fault of the file itself is one more test, named after the file.

    The file's own event comes last, as a `runner`, and so is not counted.
    """
    last = tries[-1]
    failed_before = {
        each.path for earlier in tries[:-1] for each in earlier.subtests if each.has_failed
    }
    # A warning needs a test that is counted, to be seen.
    passes = (each for each in reversed(last.subtests) if each.outcome is PASSED)
    warned = next(passes, None) if end.warnings else None
    for subtest, (name, path) in zip(last.subtests, identities(node, last.subtests), strict=True):
        place = name, end.suite, path, subtest.line, end.database
        head: tuple[Any, ...] = end.time, "test", *place, round(subtest.elapsed, 6), end.fingerprint
        if subtest.outcome is PASSED and not failed_before and subtest is not warned:
            yield tuple.__new__(Event, ("pass", *head, *_AFTER_PASS))  # as most are
            continue
        action, details = describe(subtest.outcome)
        details |= _evidence(subtest, end)
        if action == "pass":
            details["flaky"] = subtest.path in failed_before
            details["warnings"] = end.warnings if subtest is warned else ()
        yield Event(action, *head, **details)
    is_explained = end.action == "pass" or any(each.has_failed for each in last.subtests)
    if isinstance(last.outcome, Errored) or not is_explained:
        yield _fault_of_file(end, last.outcome)
    action = "pass" if end.action == "pass" else "fail"
    is_flaky = end.flaky and not failed_before
    yield end._replace(action=action, kind="runner", error=None, warnings=(), flaky=is_flaky)


def identities(
    node: PlanNode, subtests: Sequence[Subtest]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The id and path of each one's event. An id is the file's, a slash, and the path."""
    names = defaultdict[tuple[str, ...], DistinctNames](DistinctNames)
    for subtest in subtests:
        group = subtest.path[:-1]
        path = *group, names[group].add(subtest.path[-1])
        yield node.suite.id_of((*node.path, *path)), path


def _fault_of_file(end: Event, outcome: Outcome) -> Event:
    at = outcome.at if isinstance(outcome, Errored) else None
    if at is not None and at.source.name == end.suite:
        end = end._replace(line=at.line, location="")
    return end._replace(id=f"{end.id}/#file")


def _evidence(subtest: Subtest, end: Event) -> dict[str, Any]:
    evidence: dict[str, Any] = {}
    if subtest.has_failed and subtest.at.source.name != end.suite:
        evidence["location"] = str(subtest.at)
    if subtest.facts:
        facts = {name: lines[:_MOST_LINES] for name, lines in subtest.facts.items()}
        evidence["diagnostics"] = to_plain(facts)
    return evidence
