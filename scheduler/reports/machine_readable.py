"""The formats for programs that read line by line: JSON, TAP and GitHub's annotations."""

import os
from pathlib import Path

from scheduler.events import VERDICTS, Event, Summary
from scheduler.events.jsonl import to_json
from scheduler.reports.failures import details
from scheduler.reports.output import Output
from scheduler.reports.problems import why_incomplete
from scheduler.reports.terminal import closing_line
from scheduler.reports.titles import place, title
from scheduler.reports.warnings import own_warning_lines
from scheduler.text import printable


class JsonLines:
    """A handler that writes each event as a line of JSON."""

    def __init__(self, out: Output) -> None:
        self._out = out

    def __call__(self, event: Event | Summary) -> None:
        self._out.write(self._out.as_json(to_json(event)))


class Tap:
    """A handler that writes TAP 13. A failed setup or cleanup is a test point too, and fails the file."""

    def __init__(self, out: Output) -> None:
        self._write = out.write
        self._count = 0
        self._write("TAP version 13\n")

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            if why := why_incomplete(event):
                self._count += 1
                self._write(f"not ok {self._count} - {_tap_text(printable(why))}\n")
            self._write(f"1..{self._count}\n")
        elif event.action == "error" or (event.kind == "test" and event.action in VERDICTS):
            self._point(event)

    def _point(self, event: Event) -> None:
        self._count += 1
        is_ok = event.action in ("pass", "skip")
        name = _tap_text(f"{title(event)} ({place(event)})")
        skip = f" # SKIP {printable(event.message)}" if event.action == "skip" else ""
        self._write(f"{'ok' if is_ok else 'not ok'} {self._count} - {name}{skip}\n")
        if not is_ok or event.flaky:
            self._write("".join(f"# {line}\n" for line in details(event) if line))
        self._write("".join(f"# {line}\n" for line in own_warning_lines(event)))


def _tap_text(text: str) -> str:
    """Unescaped, a `# TODO` in a name would turn a failure into a pass."""
    return text.replace("\\", "\\\\").replace("#", "\\#")


class GitHub:
    """A handler that writes GitHub's workflow commands.

    All text is inside a command, so that none of it can be taken for another.
    """

    def __init__(self, out: Output, root: Path) -> None:
        self._write = out.write
        self._root = root

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            for problem in event.problems:
                level = "warning" if problem.warning else "error"
                self._command(level, [problem.message, problem.hint], problem.file, problem.line)
            if not event.problems and (why := why_incomplete(event)):
                self._command("error", [why])
            if event.total:
                self._write(closing_line(event) + "\n")
        elif (event.action in ("fail", "error") or event.flaky) and event.is_counted:
            level = "warning" if event.flaky else "error"
            name = f"{title(event)} on {event.database}"
            self._command(level, details(event), event.suite, event.line, name)
        elif event.warnings:
            name = f"{title(event)} on {event.database}"
            self._command("warning", own_warning_lines(event), event.suite, event.line, name)

    def _command(
        self, level: str, lines: list[str], file: str = "", line: int = 0, name: str = ""
    ) -> None:
        # GitHub looks for files from the repository's root, which may be above the project's.
        path = file and os.path.relpath(
            self._root / file, os.environ.get("GITHUB_WORKSPACE", self._root)
        )
        fields = {"file": path, "line": str(line or ""), "title": name}
        properties = ",".join(
            f"{key}={_escaped(value).replace(':', '%3A').replace(',', '%2C')}"
            for key, value in fields.items()
            if value
        )
        message = "%0A".join(map(_escaped, filter(None, lines)))
        self._write(f"::{f'{level} {properties}'.strip()}::{message}\n")


def _escaped(text: str) -> str:
    return printable(text).replace("%", "%25")
