"""Lines at the foot of a terminal, which are redrawn while work goes on and then wiped."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import StringIO

from rich.console import Console
from rich.text import Text

from scheduler.reports.output import Output, Style

_FRAME_SECONDS = 0.1
_BAR_WIDTH = 30
_ERASE_BELOW = "\r\x1b[J"


class Status:
    """The lines at the foot of a terminal that show work in progress.

    `draw` is called from another thread, with the terminal's height. Between frames the cursor rests
    on their first line: a terminal that is resized wraps them anew, and then nobody knows their number.
    """

    def __init__(self, out: Output, draw: Callable[[int], list[str]]) -> None:
        self._out = out
        self._draw = draw
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def show(self) -> None:
        if self._thread is not None:
            return
        self._out.flush()
        self._write(self._frame())
        self._stop.clear()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._thread.start()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For printing something above it."""
        was_shown = self._thread is not None
        self.wipe()
        yield
        if was_shown:
            self.show()

    def wipe(self) -> None:
        if self._thread is not None:
            self._stop.set()
            self._thread.join()
            self._thread = None
            self._write(_ERASE_BELOW)

    def _keep_drawing(self) -> None:
        while not self._stop.wait(_FRAME_SECONDS):
            self._write(self._frame())

    def _frame(self) -> str:
        columns = rows = 0
        with suppress(OSError):
            columns, rows = os.get_terminal_size(self._out.stream.fileno())
        lines = self._draw((rows or 24) - 1)
        buffer = StringIO()
        Console(file=buffer, force_terminal=True, width=columns or 80, height=rows or 24).print(
            Text.from_ansi("\n".join(lines)),
            no_wrap=True,
            overflow="ellipsis" if self._out.is_unicode else "crop",
        )
        text = buffer.getvalue()
        # Each line is erased as it is drawn, since erasing them all first would flicker.
        erased = "\r\x1b[K" + text.replace("\n", "\n\x1b[K")
        return f"{erased}{_ERASE_BELOW}\x1b[{len(text.splitlines())}A"

    def _write(self, text: str) -> None:
        with suppress(OSError):  # the terminal may have been closed
            self._out.stream.write(text)
            self._out.stream.flush()


def progress_line(done: int, total: int, seconds: float, style: Style, out: Output) -> str:
    """The time left is what the rest would take at the pace so far."""
    filled = _BAR_WIDTH * done // max(total, 1)
    full, empty = ("━", "─") if out.is_unicode else ("#", "-")
    bar = out.paint(full * filled, style) + out.paint(empty * (_BAR_WIDTH - filled), "dim")
    left = math.ceil(seconds * (total - done) / done) if 0 < done < total and seconds > 0.3 else 0
    estimate = f", about {_clock(left)} left" if left else ""
    return f"{bar} {done:,}/{total:,}  {out.paint(_clock(int(seconds)) + estimate, 'dim')}"


def _clock(seconds: int) -> str:
    return f"{seconds // 60}m{seconds % 60:02}s" if seconds >= 60 else f"{seconds}s"
