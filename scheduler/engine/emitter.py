"""Turns what the dispatcher sees into events."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, assert_never

from scheduler.checks.display.mismatches import sentence
from scheduler.checks.display.values import to_plain
from scheduler.dialect import Result
from scheduler.engine.diagnostics.hints import suggestion
from scheduler.engine.diagnostics.redaction import redacted
from scheduler.engine.e2e.junit_import import with_external_tests
from scheduler.engine.outcomes import (
    PASSED,
    AttemptResult,
    Errored,
    Mismatched,
    Outcome,
    Passed,
    Sent,
    Skipped,
)
from scheduler.engine.results.observer import LocalObservation, ResultObserver
from scheduler.engine.subtests import with_subtests
from scheduler.events import (
    Attempt,
    ErrorInfo,
    Event,
    EventAction,
    Kind,
    timestamp,
)
from scheduler.planning.node import PlanNode
from scheduler.text import distinct_names

_ROWS_SHOWN = 10

# A named tuple with so many defaults is slow to make, so the commonest events are made from all
# their fields at once.
_event = partial(tuple.__new__, Event)
_AFTER_PASS = Event("pass", "")[Event._fields.index("message") :]


@cache
def _after_start(worker: int) -> tuple[object, ...]:
    return Event("run", "", worker=worker)[Event._fields.index("elapsed") :]


class EventEmitter:
    """Makes an event of each start and end of a node, and shows observers the results they want."""

    def __init__(
        self, handler: Callable[[Event], None], observers: Sequence[ResultObserver] = ()
    ) -> None:
        self._handler = handler
        self._observers = observers

    def notify(self, message: str) -> None:
        self._handler(Event("output", timestamp(), message=message))

    def started(self, node: PlanNode, worker: int) -> None:
        action: EventAction = "setup" if node.kind == "setup" else "run"
        self._handler(_event((action, timestamp(), *_place(node), *_after_start(worker))))

    def ended(self, node: PlanNode, tries: Sequence[AttemptResult]) -> None:
        last = tries[-1]
        event = _end_event(node, tries)
        # Only where there are services, requests or psql variables can an event repeat a secret.
        secrets = None
        if last.diagnosis is not None:
            secrets = set[str]().union(*(t.diagnosis.secrets for t in tries if t.diagnosis))
        if self._observers and node.test and last.observed and event.action in ("pass", "fail"):
            observation = None  # most tests are wanted by none
            for observer in self._observers:
                if observer.wants(node.test):
                    observation = observation or LocalObservation(node, last, secrets)
                    observer.observe(observation)
        if node.suite.suite.script is not None and event.action != "skip":
            for each in with_subtests(event, node, tries, _describe):
                self._handler(redacted(each, secrets) if secrets else each)
            return
        if secrets is None:
            self._handler(event)
            return
        tests = last.external_tests
        names = distinct_names(redacted([test.name for test in tests], secrets))
        for each in with_external_tests(event, dict(zip(names, tests, strict=True))):
            self._handler(redacted(each, secrets))


def _end_event(node: PlanNode, tries: Sequence[AttemptResult]) -> Event:
    last = tries[-1]
    if last.outcome is PASSED and node.test and len(tries) == 1 and last.diagnosis is None:
        fingerprint = node.suite.fingerprints[node.test]  # as most are, and thousands a second
        elapsed = round(last.elapsed, 6)
        return _event(("pass", timestamp(), *_place(node), elapsed, fingerprint, *_AFTER_PASS))
    action, details = _describe(last.outcome)
    elapsed = last.elapsed
    if len(tries) > 1:
        elapsed = sum(attempt.elapsed for attempt in tries)
        details |= {"attempts": tuple(map(_attempt, tries)), "flaky": action == "pass"}
    if node.test is not None and not _is_aborted(last.outcome):
        details["fingerprint"] = node.suite.fingerprints[node.test]
    if last.diagnosis is not None and (facts := last.diagnosis.facts):
        details["diagnostics"] = facts
        if hint := suggestion(facts, details.get("mismatches", ())):
            details["hint"] = hint
    if last.notices and action != "pass":
        details["diagnostics"] = {**details.get("diagnostics", {}), "notices": list(last.notices)}
    return Event(action, timestamp(), *_place(node), round(elapsed, 6), **details)


def _place(node: PlanNode) -> tuple[Kind, str, str, tuple[str, ...], int, str]:
    """An event's fields from `kind` to `database`."""
    suite = node.suite
    return node.kind, node.id, suite.suite.name, node.path, node.line, suite.database.name


def _is_aborted(outcome: Outcome) -> bool:
    if isinstance(outcome, Skipped):
        return outcome.aborted
    return isinstance(outcome, Errored) and outcome.is_outage


def _describe(outcome: Outcome) -> tuple[EventAction, dict[str, Any]]:
    """An outcome's action, and its fields of an event."""
    match outcome:
        case Passed():
            details: dict[str, Any] = {"message": to_plain(outcome.note)} if outcome.note else {}
            if outcome.warnings:
                details["warnings"] = outcome.warnings
            return "pass", details
        case Skipped():
            return "skip", {"message": outcome.reason, "blocked_by": outcome.blocked_by}
        case Mismatched(mismatches=mismatches):
            more = f" (and {len(mismatches) - 1:,} more)" if len(mismatches) > 1 else ""
            return "fail", _evidence(outcome.sent, outcome.result) | {
                "message": sentence(mismatches[0]) + more,
                "mismatches": mismatches,
                "diffs": outcome.diffs,
                "hint": outcome.hint,
            }
        case Errored():
            message = to_plain(outcome.message)
            return "error", _evidence(outcome.sent, outcome.result) | {
                "message": message.partition("\n")[0],
                "hint": to_plain(outcome.hint),
                "location": str(outcome.at or ""),
                "error": ErrorInfo(outcome.type, outcome.code, message),
            }
        case _:
            assert_never(outcome)


def _attempt(attempt: AttemptResult) -> Attempt:
    action, details = _describe(attempt.outcome)
    return Attempt(
        action, round(attempt.elapsed, 6), details.get("message", ""), details.get("error")
    )


def _evidence(sent: Sent | None, result: Result | None) -> dict[str, Any]:
    evidence: dict[str, Any] = {}
    if sent is not None:
        evidence |= {"query": sent.text, "params": to_plain(dict(sent.arguments))}
    if result is not None:
        names = distinct_names(result.columns)
        rows = result.rows[:_ROWS_SHOWN]
        evidence["rows"] = [to_plain(dict(zip(names, row, strict=False))) for row in rows]
    return evidence
