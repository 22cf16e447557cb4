"""The formats for people: dots and verbose."""

from collections import Counter

from scheduler.events import VERDICTS, Event, Standing, Summary
from scheduler.reports.matrix import Ending, ending, matrix_lines
from scheduler.reports.output import Output, Style
from scheduler.reports.titles import shared_cause, title
from scheduler.text import first_few, format_duration, plural, printable

_STYLES: dict[str, Style] = {"pass": "green", "fail": "red", "error": "red", "skip": "yellow"}
_DOTS = {"pass": ".", "fail": "F", "error": "E", "skip": "S"}
_LINE_LENGTH = 80


def tally(counts: Summary | Standing) -> str:
    updated = len(counts.updated) if isinstance(counts, Summary) else 0
    parts = [f"{counts.passed:,} passed"]
    if updated:
        parts.append(f"{updated:,} updated")
    if counts.failed > updated:
        parts.append(f"{counts.failed - updated:,} failed")
    if counts.errors:
        parts.append(plural(counts.errors, "error"))
    if counts.skipped:
        parts.append(f"{counts.skipped:,} skipped")
    if counts.setup_errors:
        parts.append(f"{plural(counts.setup_errors, 'error')} in setup or cleanup")
    if isinstance(counts, Standing) and counts.unrun:
        parts.append(f"{counts.unrun:,} not run")
    if isinstance(counts, Summary) and counts.flaky:
        parts.append(f"{counts.flaky:,} flaky")
    if isinstance(counts, Summary) and counts.weak:
        parts.append(f"{counts.weak:,} with a warning")
    return ", ".join(parts)


def closing_line(summary: Summary) -> str:
    counts = f"{tally(summary)} in {format_duration(summary.elapsed)} (run {summary.run_id})"
    return f"{_verdict(summary)}: {counts}"


def standing_line(standing: Standing, scope: str = "") -> str:
    return f"all {plural(standing.total, 'test')}{scope}: {tally(standing)}"


def _verdict(summary: Summary) -> str:
    if summary.outcome == "interrupted":
        return "INTERRUPTED"
    if summary.outcome in ("passed", "empty") and summary.skipped == summary.total:
        return "every test was skipped"
    if not summary.ok:
        return "FAILED"
    return "ok" if summary.standing is None or summary.standing.ok else "changed tests"


def _closing_style(summary: Summary) -> Style:
    if not summary.ok:
        return "red"
    return "green" if _verdict(summary) == "ok" else "yellow"


def _repeats_line(repeats: list[Event]) -> str:
    files = list(dict.fromkeys(printable(event.suite) for event in repeats))
    places = plural(
        len(repeats), "more place" if any(each.path for each in repeats) else "more file"
    )
    return f"the same step fails in {places}: {first_few(files)}"


class Terminal:
    """A handler for people. It shows progress as it comes, and at the end failures in full."""

    _most_failures: int | None = 25

    def __init__(self, out: Output) -> None:
        self._out = out
        self._noteworthy: dict[object, list[Event]] = {}  # by cause
        self._warned: list[Event] = []
        self._blocked: Counter[str] = Counter()
        self._endings: list[Ending] = []

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            self._finish(event)
        elif event.action in VERDICTS and event.is_counted:
            if event.action == "skip":
                if event.kind == "test":
                    self._blocked[event.blocked_by] += 1
            elif event.action != "pass" or event.flaky:
                self._noteworthy.setdefault(shared_cause(event) or object(), []).append(event)
            if event.warnings:
                self._warned.append(event)
            if event.kind == "test":
                self._endings.append(ending(event))
            if event.kind == "test" or event.action == "error":
                self._progress(event)

    def _progress(self, event: Event) -> None:
        """Show that a test has ended, or that a setup or cleanup has failed."""

    def _finish(self, summary: Summary) -> None:
        out = self._out
        paint = self._out.paint
        if not summary.total and summary.outcome != "interrupted":
            return  # why nothing ran goes to standard error
        if self._warned:
            from scheduler.reports.warnings import warning_lines

            out.lines(*warning_lines(self._warned, paint))
        updated = set(summary.updated)
        # A flaky pass or an updated test must not take the place of a failure.
        causes = sorted(
            self._noteworthy.values(), key=lambda own: own[0].flaky or own[0].id in updated
        )
        shown = causes[: self._most_failures]
        for event, *repeats in shown if len(shown) < len(causes) else self._noteworthy.values():
            from scheduler.reports.failures import failure_lines  # a run that passes is spared it

            out.lines("", *failure_lines(event, paint, is_updated=event.id in updated))
            if repeats:
                out.lines(f"  {_repeats_line(repeats)}")
            if blocked := sum(self._blocked[each.id] for each in (event, *repeats)):
                out.lines(paint(f"  {plural(blocked, 'test')} skipped because of this", "yellow"))
        if hidden := len(causes) - len(shown):
            out.lines(
                "", f"and {hidden:,} more; `schedctl show {summary.run_id} -v` prints them all"
            )
        out.lines(
            *matrix_lines(self._endings, paint),
            "",
            paint(closing_line(summary), _closing_style(summary)),
        )
        if (standing := summary.standing) is not None:
            out.lines(paint(standing_line(standing), "green" if standing.ok else "red"))


class Dots(Terminal):
    """The format that prints one character for each test."""

    def __init__(self, out: Output) -> None:
        super().__init__(out)
        self._marks = {action: out.paint(mark, _STYLES[action]) for action, mark in _DOTS.items()}
        self._count = 0

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary) or event.action == "output":
            self._end_line()  # a note is about to be printed, or the failures
        super().__call__(event)

    def _progress(self, event: Event) -> None:
        self._count += 1
        self._out.write(self._marks[event.action])
        if self._count % _LINE_LENGTH == 0:
            self._out.write("\n")

    def _end_line(self) -> None:
        if self._count % _LINE_LENGTH:
            self._out.write("\n")
        self._count = 0


class Verbose(Terminal):
    """The format that prints one line for each test, and every failure."""

    _most_failures = None

    def __init__(self, out: Output) -> None:
        super().__init__(out)
        self._suite = ("", "")

    def _progress(self, event: Event) -> None:
        paint = self._out.paint
        if self._suite != (suite := (event.suite, event.database)):
            self._suite = suite
            self._out.write(paint(printable(f"{event.suite} on {event.database}"), "bold") + "\n")
        note = (
            printable(event.message)
            if event.action == "skip" or (event.action == "pass" and event.message)
            else format_duration(event.elapsed or 0)
        )
        if event.attempts:
            note += f", {len(event.attempts)} attempts"
        label = paint(f"{event.action.upper():<5}", _STYLES[event.action])
        self._out.write(f"  {label} {title(event)} {paint(f'({note})', 'dim')}\n")
