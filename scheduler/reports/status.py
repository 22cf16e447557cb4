"""Lines at the foot of a terminal, which are redrawn while work goes on and then wiped."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from scheduler.reports.output import Output, Style

_FRAMES_A_SECOND = 10
_BAR_WIDTH = 30


class _Console(Console):
    """A Rich console that never hides the cursor, which a killed process could not bring back."""

    def show_cursor(self, show: bool = True) -> bool:
        return True


class Status:
    """The lines at the foot of a terminal that show work in progress.

    `draw` is called from another thread, with the terminal's height.
    """

    def __init__(self, out: Output, draw: Callable[[int], list[str]]) -> None:
        self._out = out
        self._draw = draw
        self._live: Live | None = None

    def show(self) -> None:
        if self._live is not None:
            return
        self._out.flush()
        console = _Console(file=self._out.stream, force_terminal=True, force_interactive=True)

        def frame() -> Text:
            lines = self._draw(console.height - 1)
            return Text.from_ansi(
                "\n".join(lines),
                no_wrap=True,
                overflow="ellipsis" if self._out.is_unicode else "crop",
            )

        self._live = Live(
            console=console,
            get_renderable=frame,
            refresh_per_second=_FRAMES_A_SECOND,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._live.start(refresh=True)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For printing something above it."""
        was_shown = self._live is not None
        self.wipe()
        yield
        if was_shown:
            self.show()

    def wipe(self) -> None:
        live = self._live
        self._live = None
        if live is not None:
            with suppress(OSError):  # the terminal may have been closed
                live.stop()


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
