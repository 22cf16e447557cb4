"""Everything that one command prints about a run."""

from pathlib import Path

from scheduler.errors import InputError
from scheduler.events import Event, Handler, Summary
from scheduler.reports.output import Output
from scheduler.reports.problems import print_error, print_problems
from scheduler.reports.terminal import Dots, Verbose
from scheduler.text import printable


def formatter(name: str, out: Output, root: Path) -> Handler:
    if name in ("dots", "verbose"):
        return Dots(out) if name == "dots" else Verbose(out)
    if name == "junit":
        from scheduler.reports.junit import JUnit

        return JUnit(out.write)
    from scheduler.reports.lines import GitHub, JsonLines, Tap

    return JsonLines(out) if name == "json" else Tap(out) if name == "tap" else GitHub(out, root)


class Report:
    """Results go to `out` and perhaps a JUnit file; notices, and why nothing ran, to `err`."""

    def __init__(
        self, name: str, out: Output, err: Output, root: Path, junit: Path | None = None
    ) -> None:
        self.summary: Summary | None = None
        self._out, self._err = out, err
        self._handlers = [formatter(name, out, root)]
        if junit is not None:
            from scheduler.reports.junit import JUnit

            _save(junit, "")  # now, so that a bad path costs no run and no old report is left
            self._handlers.append(JUnit(lambda document: _save(junit, document)))

    def __call__(self, event: Event | Summary) -> None:
        for handler in self._handlers:
            handler(event)
        if isinstance(event, Summary):
            self.summary = event
            self.flush()
            print_problems(event.problems, self._err)
            if event.message:
                print_error(event.message, event.hint, self._err)
        elif event.action == "output":
            self.flush()
            self._err.lines(f"{self._err.paint('note', 'dim')}: {printable(event.message)}")

    def flush(self) -> None:
        self._out.flush()


def _save(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}"
        raise InputError(message, hint="give --junit a file that can be written") from None
