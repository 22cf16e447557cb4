"""Events as the page takes them. Values are put into words here, where they are still exact."""

from collections.abc import Iterable
from datetime import datetime
from hashlib import sha256
from typing import Any

from scheduler.errors import Problem
from scheduler.events import VERDICTS, Event, Summary
from scheduler.reports.failures import sections
from scheduler.reports.output import coloured, styled_parts
from scheduler.reports.terminal import standing_line, tally
from scheduler.reports.titles import shared_cause
from scheduler.reports.warnings import own_warning_lines
from scheduler.text import printable


def node_views(events: Iterable[Event]) -> list[dict[str, Any]]:
    """What these events add to each node. Times are in milliseconds."""
    nodes: dict[str, dict[str, Any]] = {}
    for event in (event for event in events if event.kind is not None):
        if (node := nodes.get(event.id)) is None:
            node = nodes[event.id] = {"id": event.id, "line": event.line, "status": "running"}
            node["place"] = [event.suite, event.database, *(event.path or ())]
        node["kind"] = event.kind
        time = event.time and round(datetime.fromisoformat(event.time).timestamp() * 1000, 2)
        if event.action not in VERDICTS:
            node |= {"start": time, "worker": event.worker}
            continue
        node |= {"status": event.action, "end": time, "elapsed": event.elapsed}
        if event.action == "skip":
            node |= {
                "status": "blocked" if event.blocked_by else event.verdict or "unrun",
                "blockedBy": event.blocked_by,
            }
        if event.action in ("fail", "error") or event.flaky:
            node |= {"flaky": event.flaky, "details": _details(event)}
            if cause := shared_cause(event):
                node["cause"] = sha256(cause.encode()).hexdigest()
        elif event.warnings:
            lines = [[["", line]] for line in own_warning_lines(event)]
            node |= {"isWeak": True, "details": [["", lines]]}
        elif event.message:
            node["details"] = [["", [[["", printable(event.message)]]]]]
    return list(nodes.values())


def ending_view(summary: Summary) -> dict[str, Any]:
    problems = (str(problem) for problem in summary.problems if not problem.warning)
    why = [summary.message, summary.hint, *problems]
    if summary.standing is not None and not summary.standing.ok:
        why.append(standing_line(summary.standing))
    return {
        "state": summary.outcome,
        "elapsed": summary.elapsed,
        "tally": tally(summary),
        "total": summary.total,
        "isUpdated": summary.ok and bool(summary.updated),
        "why": [printable(line) for line in why if line],
    }


def problem_view(problem: Problem) -> dict[str, str]:
    place = f"{problem.file}:{problem.line}:{problem.column}" if problem.file else ""
    view = {"place": place, "message": problem.message, "hint": problem.hint}
    view |= {"before": problem.excerpt[: problem.caret], "after": problem.excerpt[problem.caret :]}
    return {name: printable(text.expandtabs(2)) for name, text in view.items()}


def _details(event: Event) -> list[Any]:
    """The sections of the terminal's report, each line as pairs of a style and a text."""
    return [
        [label, [*map(styled_parts, lines)]]
        for label, lines in sections(event, coloured)
        if any(lines)
    ]
