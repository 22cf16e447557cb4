"""Everything that one command prints about a run."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from scheduler.errors import InputError
from scheduler.events import Event, Handler, Summary
from scheduler.events.outline import Outline
from scheduler.reports.output import Output
from scheduler.reports.problems import print_error, print_note, print_problems
from scheduler.reports.terminal import Dots, Verbose

if TYPE_CHECKING:
    from scheduler.reports.live import Live

_OTHER_INPUTS = (".sql", ".toml")


def formatter(name: str, out: Output, root: Path) -> Handler:
    """Where nothing can be redrawn, `tui` is `dots`."""
    if name in ("dots", "verbose", "tui"):
        return Verbose(out) if name == "verbose" else Dots(out)
    if name == "junit":
        from scheduler.reports.junit import JUnit

        return JUnit(out.write)
    from scheduler.reports.machine_readable import GitHub, JsonLines, Tap

    return JsonLines(out) if name == "json" else Tap(out) if name == "tap" else GitHub(out, root)


class Report:
    """The handler that prints a run in the format that was asked for.

    Results go to `out` and perhaps a JUnit file; notices, and why nothing ran, to `err`.

    For an `html` file, which needs the history too, it only keeps the `events` and the `outline`.
    """

    def __init__(
        self,
        name: str,
        out: Output,
        err: Output,
        root: Path,
        junit: Path | None = None,
        html: Path | None = None,
    ) -> None:
        self.summary: Summary | None = None
        self.html = html
        self.outline = Outline()
        self.events = list[Event]()
        self._out = out
        self._err = err
        self._live: Live | None = None
        if name == "tui" and out.can_redraw:
            from scheduler.reports import live

            self._live = live.Live(out)
        # Most formats tell only of ends, and then half of the events need not be decoded.
        self.wants_starts = bool(self._live or html) or name == "json"
        self._handlers = [self._live or formatter(name, out, root)]
        clear_report_files(junit, html)
        if junit is not None:
            from scheduler.reports.junit import JUnit

            self._handlers.append(JUnit(lambda document: self.save(junit, document)))

    @property
    def wants_outline(self) -> bool:
        return bool(self._live or self.html)

    def expect(self, outline: Outline) -> None:
        """Call it, if at all, before the first event."""
        self.outline = outline
        if self._live is not None:
            self._live.expect(outline)

    def __call__(self, event: Event | Summary) -> None:
        for handler in self._handlers:
            handler(event)
        if isinstance(event, Summary):
            self.summary = event
            self.flush()
            print_problems(event.problems, self._err)
            if event.message:
                print_error(event.message, event.hint, self._err)
            return
        if self.html is not None:
            self.events.append(event)
        if event.action == "output":
            self.flush()
            with self._live.status.paused() if self._live else nullcontext():
                print_note(event.message, self._err)

    def save(self, path: Path, text: str) -> None:
        """The tests have run by now, so a file that cannot be written is output that was lost."""
        try:
            save(path, text)
        except InputError as error:
            self._out.has_failed = True
            print_problems(error.problems, self._err)

    def flush(self) -> None:
        self._out.flush()


def clear_report_files(junit: Path | None, html: Path | None) -> None:
    """Empty them before a run, so that a bad path costs no run and no old report is left."""
    if junit is not None and junit == html:
        raise InputError("--junit and --html name one file", hint="give each its own")
    for path in filter(None, (junit, html)):
        from scheduler.suites.formats import may_be_suite

        if may_be_suite(path.name) or path.suffix.lower() in _OTHER_INPUTS:
            hint = "--junit and --html are followed by the file to write, such as run.html"
            raise InputError(f"a report would overwrite {path}", hint=hint)
        save(path, "")


def save(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}"
        raise InputError(message, hint="name a file that can be written") from None
