"""Turns what the dispatcher sees into events."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, assert_never

from scheduler.checks.display.mismatches import sentence
from scheduler.checks.display.values import to_plain
from scheduler.dialect import Result
from scheduler.engine.diagnostics.hints import suggestion
from scheduler.engine.diagnostics.redaction import redacted
from scheduler.engine.e2e.external_events import with_cases
from scheduler.engine.outcomes import (
    AttemptResult,
    Errored,
    Mismatched,
    Outcome,
    Passed,
    Sent,
    Skipped,
)
from scheduler.engine.recording import distinct_names, recording_of
from scheduler.events import (
    Attempt,
    ErrorInfo,
    Event,
    EventAction,
    Kind,
    timestamp,
)
from scheduler.planning.node import PlanNode

_ROWS_SHOWN = 10

# Gets the last attempt of each node that passes or fails, with its values as the database typed them.
ResultObserver: TypeAlias = Callable[[PlanNode, AttemptResult], None]


class EventEmitter:
    def __init__(
        self,
        handler: Callable[[Event], None],
        *,
        keeps_results: bool = False,
        keep: ResultObserver | None = None,
    ) -> None:
        self._handler, self._keeps_results, self._keep = handler, keeps_results, keep

    def notify(self, message: str) -> None:
        self._handler(Event("output", timestamp(), message=message))

    def started(self, node: PlanNode, worker: int) -> None:
        action: EventAction = "setup" if node.kind == "setup" else "run"
        self._handler(Event(action, timestamp(), *_place(node), worker=worker))

    def ended(self, node: PlanNode, tries: Sequence[AttemptResult]) -> None:
        outcome = tries[-1].outcome
        action, details = _describe(
            outcome, None if node.test and node.test.saves_rows else _ROWS_SHOWN
        )
        elapsed = tries[0].elapsed
        observed = tries[-1].observed
        if self._keeps_results and action in ("pass", "fail") and node.test and observed:
            details["result"] = recording_of(node.test, observed.result, observed.setup_rows)
        if tries[-1].notices and action != "pass":
            details["diagnostics"] = {"notices": list(tries[-1].notices)}
        if self._keep is not None and action in ("pass", "fail"):
            self._keep(node, tries[-1])
        if len(tries) > 1:
            elapsed = sum(attempt.elapsed for attempt in tries)
            details |= {"attempts": tuple(map(_attempt, tries)), "flaky": action == "pass"}
        if node.test is not None and not _is_aborted(outcome):
            details["fingerprint"] = node.suite.fingerprints[node.test]
        event = Event(action, timestamp(), *_place(node), round(elapsed, 6), **details)
        if (diagnosis := tries[-1].diagnosis) is None:
            self._handler(event)
            return
        secrets = set[str]().union(*(t.diagnosis.secrets for t in tries if t.diagnosis))
        if facts := diagnosis.facts:
            hint = suggestion(facts, event.mismatches) or event.hint
            event = event._replace(diagnostics=facts | (event.diagnostics or {}), hint=hint)
        cases = tries[-1].cases
        names = distinct_names(redacted([case.name for case in cases], secrets))
        for each in with_cases(event, dict(zip(names, cases, strict=True))):
            self._handler(redacted(each, secrets))


def _place(node: PlanNode) -> tuple[Kind, str, str, tuple[str, ...], int, str]:
    """An event's fields from `kind` to `database`."""
    suite = node.suite
    return node.kind, node.id, suite.suite.name, node.path, node.line, suite.database.name


def _is_aborted(outcome: Outcome) -> bool:
    if isinstance(outcome, Skipped):
        return outcome.aborted
    return isinstance(outcome, Errored) and outcome.ends_suite


def _describe(outcome: Outcome, most_rows: int | None) -> tuple[EventAction, dict[str, Any]]:
    """An outcome's action, and its fields of an event."""
    match outcome:
        case Passed():
            return "pass", {"message": to_plain(outcome.note)} if outcome.note else {}
        case Skipped():
            return "skip", {"message": outcome.reason, "blocked_by": outcome.blocked_by}
        case Mismatched(mismatches=mismatches):
            more = f" (and {len(mismatches) - 1:,} more)" if len(mismatches) > 1 else ""
            return "fail", _evidence(outcome.sent, outcome.result, most_rows) | {
                "message": sentence(mismatches[0]) + more,
                "mismatches": mismatches,
                "diffs": outcome.diffs,
            }
        case Errored():
            message = to_plain(outcome.message)
            return "error", _evidence(outcome.sent, outcome.result, _ROWS_SHOWN) | {
                "message": message.partition("\n")[0],
                "hint": to_plain(outcome.hint),
                "location": str(outcome.at or ""),
                "error": ErrorInfo(outcome.type, outcome.code, message),
            }
        case _:
            assert_never(outcome)


def _attempt(attempt: AttemptResult) -> Attempt:
    action, details = _describe(attempt.outcome, 0)
    return Attempt(
        action, round(attempt.elapsed, 6), details.get("message", ""), details.get("error")
    )


def _evidence(sent: Sent | None, result: Result | None, most_rows: int | None) -> dict[str, Any]:
    evidence: dict[str, Any] = {}
    if sent is not None:
        evidence |= {"query": sent.text, "params": to_plain(dict(sent.arguments))}
    if result is not None:
        names = distinct_names(result.columns)
        rows = result.rows[:most_rows]
        evidence["rows"] = [to_plain(dict(zip(names, row, strict=False))) for row in rows]
    return evidence
