"""Shows what a long command is doing: as a bar on a terminal, and elsewhere as a note for each stage."""

import time

from scheduler.cli.console import Console
from scheduler.reports.status import Status, progress_line


class ProgressDisplay:
    """The progress of one command, on standard error. Wipe it before anything else is printed."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._status = Status(console.err, self._draw)
        self._doing = ""
        self._counts = (0, 0)
        self._since = time.perf_counter()
        self._said: set[str] = set()

    def show(self, doing: str, done: int = 0, total: int = 0) -> None:
        self._counts = done, total
        if doing != self._doing:
            self._doing = doing
            self._since = time.perf_counter()
            if not self._console.err.can_redraw:
                self.note(doing)
        if self._console.err.can_redraw:
            self._status.show()

    def advance(self, done: int, total: int) -> None:
        self._counts = done, total

    def note(self, message: str) -> None:
        """Each is printed once."""
        if message not in self._said:
            self._said.add(message)
            with self._status.paused():
                self._console.note(message)

    def wipe(self) -> None:
        self._status.wipe()

    def _draw(self, _: int) -> list[str]:
        done, total = self._counts
        seconds = time.perf_counter() - self._since
        if not total:
            return [self._doing]
        return [self._doing, progress_line(done, total, seconds, "green", self._console.err)]
