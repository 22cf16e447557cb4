"""What a command prints to, and the codes that it may exit with."""

import sys
from collections.abc import Sequence
from enum import IntEnum

from scheduler.events import RunOutcome
from scheduler.events.jsonl import to_json
from scheduler.reports.output import Output
from scheduler.reports.problems import print_note
from scheduler.reports.tables import align
from scheduler.text import printable


class Exit(IntEnum):
    """The exit codes of every command."""

    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    UNREACHABLE = 3
    NO_TESTS = 4
    INTERRUPTED = 130


EXIT_CODES: dict[RunOutcome, Exit] = {
    "passed": Exit.OK,
    "failed": Exit.FAILED,
    "invalid": Exit.BAD_INPUT,
    "unreachable": Exit.UNREACHABLE,
    "empty": Exit.NO_TESTS,
    "interrupted": Exit.INTERRUPTED,
}


class Console:
    """A command's standard output and standard error."""

    def __init__(self) -> None:
        self.out = Output(sys.stdout)
        self.err = Output(sys.stderr)

    def json(self, value: object) -> None:
        self.out.lines(self.out.as_json(to_json(value)).rstrip("\n"))

    def note(self, message: str) -> None:
        print_note(message, self.err)

    def table(self, header: Sequence[str], rows: Sequence[Sequence[object]], *, empty: str) -> None:
        if not rows:
            self.err.lines(empty)
            return
        cells = [[printable(str(cell)) for cell in row] for row in rows]
        self.out.lines(*align([[self.out.paint(name, "dim") for name in header], *cells]))
