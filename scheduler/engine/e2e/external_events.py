"""The events of tests that another runner, such as pytest, has run as one step."""

from collections.abc import Iterator, Mapping

from scheduler.checks.display.values import to_plain
from scheduler.engine.outcomes import ExternalTest
from scheduler.events import (
    ErrorInfo,
    Event,
)


def with_cases(event: Event, cases: Mapping[str, ExternalTest]) -> Iterator[Event]:
    """Another runner's tests count in place of its own, unless it failed and none of them did."""
    for name, case in cases.items():
        has_failed = case.action in ("fail", "error")
        yield Event(
            case.action,
            *event[1:3],
            f"{event.id}/{to_plain(name)}",
            event.suite,
            (*(event.path or ())[:-1], to_plain(name)),
            event.line,
            event.database,
            case.elapsed,
            event.fingerprint,
            to_plain(case.message),
            error=ErrorInfo("execution_error", "", to_plain(case.message))
            if case.action == "error"
            else None,
            diagnostics={
                **(event.diagnostics or {}),
                "assertions": [],
                "output": to_plain(case.details),
            }
            if has_failed
            else None,
        )
    is_explained = event.action == "pass" or any(
        case.action in ("fail", "error") for case in cases.values()
    )
    yield event._replace(kind="runner") if cases and is_explained else event
