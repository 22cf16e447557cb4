"""`--format tui`: a tree of the suites that is redrawn as they run, and then a plain summary."""

import time
from collections.abc import Iterator

from scheduler.events import VERDICTS, Event, Summary
from scheduler.events.outline import Outline
from scheduler.reports.failures import details
from scheduler.reports.output import Output, Style
from scheduler.reports.status import Status, progress_line
from scheduler.reports.terminal import Terminal
from scheduler.reports.titles import title
from scheduler.text import format_duration, plural, printable

_MARKS: dict[str, tuple[str, str, Style]] = {
    "waiting": ("·", ".", "dim"),
    "running": ("▸", ">", "bold"),
    "pass": ("✓", "+", "green"),
    "fail": ("✗", "x", "red"),
    "cut": ("⊘", "!", "yellow"),
    "skip": ("○", "o", "yellow"),
}
_SUITES_IN_SUMMARY = 30
_FAILURES_KEPT = 20


class _Branch:
    """A suite or a block. The drawing thread reads it, so its lists only grow."""

    def __init__(self, name: str, parent: "_Branch | None") -> None:
        self.name = printable(name)
        self.children = list[_Branch]()
        self.lineage: list[_Branch] = [*(parent.lineage if parent else ()), self]
        self.total = self.done = self.failed = self.skipped = self.running = 0
        # Whether something in it failed; and whether a test that should have run did not.
        self.is_broken = self.is_cut = False
        self.failures: list[tuple[Event, list[str]]] = []
        if parent is not None:
            parent.children.append(self)

    def count(self, event: Event) -> None:
        """Take note of the verdict of a node in this branch."""
        is_bad = event.action in ("fail", "error")
        if is_bad:
            self.is_broken = True
        if event.kind == "runner":  # its own tests count in its place
            self.total -= 1
        if event.kind != "test":
            return
        self.done += 1
        if is_bad:
            self.failed += 1
        elif event.action == "skip":
            self.skipped += 1
            if event.verdict != "skip":
                self.is_cut = True

    @property
    def state(self) -> str:
        if self.is_broken:
            return "fail"
        if self.is_cut:
            return "cut"
        if self.running or self.done < self.total:
            return "running" if self.running or self.done else "waiting"
        return "skip" if self.done == self.skipped > 0 else "pass"


class Live(Terminal):
    """A handler that draws the suites as a tree while they run.

    An event only moves counters, and a frame has at most the terminal's lines.
    """

    def __init__(self, out: Output) -> None:
        super().__init__(out)
        self.status = Status(out, self._draw)
        self._root = _Branch("", None)
        self._branches: dict[tuple[str, str, tuple[str, ...]], _Branch] = {}
        self._running: dict[str, tuple[Event, _Branch, float]] = {}
        self._failures = 0
        self._first_test = time.monotonic()

    def expect(self, outline: Outline) -> None:
        for part in outline.parts:
            for branch in self._branch(part.suite, part.database, part.path).lineage:
                branch.total += part.tests
        self.status.show()

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            self.status.wipe()
        elif event.kind is not None:
            self._follow(event)
        super().__call__(event)

    def _follow(self, event: Event) -> None:
        path = event.path or ()
        is_test = event.kind == "test"
        branch = self._branch(
            event.suite, event.database, path if event.kind in ("setup", "cleanup") else path[:-1]
        )
        if event.action not in VERDICTS:
            self._running[event.id] = event, branch, time.monotonic()
            for each in branch.lineage:
                each.running += 1
            return
        was_running = bool(self._running.pop(event.id, None))
        is_bad = event.action in ("fail", "error")
        if is_test and not self._root.done:
            self._first_test = time.monotonic()
        # Another runner's tests come unplanned, and count in its place.
        is_foreign = not was_running and any(
            event.id.startswith(f"{name}/") for name in self._running
        )
        for each in branch.lineage:
            if is_foreign:
                each.total += 1
            if was_running:
                each.running -= 1
            each.count(event)
        if is_bad:
            self._failures += 1
        if is_bad and event.is_counted and self._failures <= _FAILURES_KEPT:
            branch.failures.append(
                (event, [line for line in details(event, self._out.paint) if line])
            )

    def _branch(self, suite: str, database: str, path: tuple[str, ...]) -> _Branch:
        if (branch := self._branches.get(key := (suite, database, path))) is None:
            parent = self._branch(suite, database, path[:-1]) if path else self._root
            branch = self._branches[key] = _Branch(
                path[-1] if path else f"{suite} on {database}", parent
            )
        return branch

    def _finish(self, summary: Summary) -> None:
        suites = self._root.children
        # After --update, a suite's failures are no longer its standing.
        if summary.total and not summary.updated and len(suites) <= _SUITES_IN_SUMMARY:
            self._out.lines(*map(self._outcome, suites))
        super()._finish(summary)

    def _outcome(self, suite: _Branch) -> str:
        suite.is_cut |= suite.state in ("running", "waiting")
        passed = suite.done - suite.failed - suite.skipped
        unrun = suite.total - suite.done
        counts = [
            f"{passed:,} passed" if passed else "",
            self._tally(suite),
            f"{unrun:,} not run" if unrun > 0 else "",
        ]
        return f"{self._mark(suite.state)} {suite.name}  {', '.join(filter(None, counts))}".rstrip()

    def _draw(self, height: int) -> list[str]:
        """What is running comes first, then failures with their details, then the other suites."""
        root = self._root
        room = max(height - 3, 1)
        running = list(self._running.values())
        suites = sorted(
            root.children, key=lambda s: (not s.running, not s.is_broken, s.done >= s.total)
        )
        shown: dict[_Branch, list[str]] = {}
        for suite in suites:
            if room <= 0:
                break
            shown[suite] = self._lines(suite, running, room)
            room -= len(shown[suite])
        lines = [line for suite in root.children for line in shown.get(suite, ())]
        if hidden := len(suites) - len(shown):
            lines.append(self._out.paint(f"  and {plural(hidden, 'more suite')}", "dim"))
        seconds = time.monotonic() - self._first_test
        bar = progress_line(
            root.done,
            max(root.total, root.done),
            seconds,
            "red" if root.is_broken else "green",
            self._out,
        )
        return [*lines, "", f"{bar}  {self._tally(root)}"][-max(height, 1) :]

    def _lines(
        self, suite: _Branch, running: list[tuple[Event, _Branch, float]], room: int
    ) -> list[str]:
        """Details give way to the lines that they are under."""
        lines = list(self._tree(suite, running))
        spare = room - sum(not is_detail for _, is_detail in lines)
        kept = []
        for line, is_detail in lines:
            if is_detail:
                spare -= 1
            if not is_detail or spare >= 0:
                kept.append(line)
        return kept[:room]

    def _tree(
        self, branch: _Branch, running: list[tuple[Event, _Branch, float]]
    ) -> Iterator[tuple[str, bool]]:
        """Each line, and whether it is a detail of a failure."""
        indent = "  " * (len(branch.lineage) - 1)
        yield indent[2:] + self._heading(branch), False
        for event, lines in list(branch.failures):
            yield f"{indent}{self._mark('fail')} {self._out.paint(_name(event), 'bold')}", False
            yield from ((f"{indent}    {line}", True) for line in lines)
        for event, _, since in (each for each in running if each[1] is branch):
            seconds = time.monotonic() - since
            clock = (
                self._out.paint(format_duration(round(seconds, 1)), "dim") if seconds > 0.5 else ""
            )
            yield f"{indent}{self._mark('running')} {_name(event)}  {clock}", False
        for child in list(branch.children):
            if child.running or child.is_broken:
                yield from self._tree(child, running)

    def _heading(self, branch: _Branch) -> str:
        count = self._out.paint(f"{branch.done:,}/{max(branch.total, branch.done):,}", "dim")
        parts = [
            f"{self._mark(branch.state)} {branch.name}",
            count if branch.total or branch.done else "",
        ]
        return "  ".join(filter(None, [*parts, self._tally(branch)]))

    def _tally(self, branch: _Branch) -> str:
        counts: list[tuple[int, str, Style]] = [
            (branch.failed, "failed", "red"),
            (branch.skipped, "skipped", "yellow"),
        ]
        return ", ".join(self._out.paint(f"{n:,} {word}", style) for n, word, style in counts if n)

    def _mark(self, state: str) -> str:
        fancy, plain, style = _MARKS[state]
        return self._out.paint(fancy if self._out.is_unicode else plain, style)


def _name(event: Event) -> str:
    return printable(event.path[-1]) if event.kind == "test" and event.path else title(event)
