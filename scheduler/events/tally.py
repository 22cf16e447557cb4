"""Counts a run's events into its summary, and joins the events of a run that was made in parts."""

from collections import Counter
from collections.abc import Callable

from scheduler.events import VERDICTS, Event, RunOutcome, Summary, timestamp


class Tally:
    """The running counts of a run's events, from which its summary is made."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add(self, event: Event) -> None:
        if event.action == "run":
            return
        if event.kind == "test":
            self._counts[event.action] += 1
        elif event.action == "error":
            self._counts["setup_errors"] += 1
        if event.flaky:
            self._counts["flaky"] += 1
        if event.warnings and event.action == "pass":
            self._counts["weak"] += 1
        if event.error is not None and event.error.type == "unreachable":
            self._counts["unreachable"] += 1

    def summary(self, run_id: str, elapsed: float, cut_short: RunOutcome | None = None) -> Summary:
        counts = self._counts
        outcome = cut_short
        if outcome is None:
            has_faults = counts["fail"] or counts["error"] or counts["setup_errors"]
            outcome = (
                "unreachable" if counts["unreachable"] else "failed" if has_faults else "passed"
            )
        return Summary(
            time=timestamp(),
            run_id=run_id,
            total=sum(counts[action] for action in VERDICTS),
            passed=counts["pass"],
            failed=counts["fail"],
            skipped=counts["skip"],
            errors=counts["error"],
            setup_errors=counts["setup_errors"],
            elapsed=round(elapsed, 6),
            ok=outcome == "passed",
            outcome=outcome,
            flaky=counts["flaky"],
            weak=counts["weak"],
        )


def judged_strictly(summary: Summary) -> Summary:
    """Under `--strict`, a run in which every test was skipped is as good as one with no tests."""
    if not summary.ok or summary.passed:
        return summary
    hint = "remove a @skip, or run without --strict"
    return summary._replace(ok=False, outcome="empty", message="every test was skipped", hint=hint)


class Merger:
    """Passes on the events of several parts as those of one run.

    Parts repeat the setups and cleanups that they share, and a part that is run again repeats its
    tests. Each node is passed on once, but no error of a setup or cleanup is hidden by a pass.
    """

    def __init__(self, handler: Callable[[Event], None]) -> None:
        self.tally = Tally()
        self.ended: dict[str, str] = {}
        self._handler = handler
        self._seen: set[str] = set()
        self._cleanups: dict[str, Event] = {}

    def add(self, event: Event) -> None:
        if event.action not in VERDICTS:
            name = event.id or event.message
            if name not in self._seen and name not in self.ended and event.kind != "cleanup":
                self._seen.add(name)
                self._pass_on(event)
        elif event.kind == "cleanup":  # it has not ended until it has in every part
            held = self._cleanups.setdefault(event.id, event)
            self._cleanups[event.id] = max(held, event, key=lambda e: _WEIGHT.get(e.action, 0))
        elif (before := self.ended.get(event.id)) is None or (
            event.kind == "setup" and event.action == "error" != before
        ):
            self.ended[event.id] = event.action
            self._pass_on(event)

    def finish(self) -> None:
        """No more parts are coming."""
        for event in sorted(self._cleanups.values(), key=lambda e: -len(e.path or ())):
            self._pass_on(event)

    def _pass_on(self, event: Event) -> None:
        self.tally.add(event)
        self._handler(event)


_WEIGHT = {"pass": 1, "error": 2}


def worst_outcome(outcomes: set[RunOutcome]) -> RunOutcome | None:
    """Why a run in parts was cut short, if any part was."""
    order: tuple[RunOutcome, ...] = ("interrupted", "invalid", "unreachable")
    return next((outcome for outcome in order if outcome in outcomes), None)
