"""What a run tells the world, and its form as JSON lines. Every output is a handler of these."""

import re
import time
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import msgspec
import orjson
from msgspec import Struct

from scheduler.errors import Problem

Action: TypeAlias = Literal["run", "pass", "fail", "skip", "error", "output", "setup"]
Kind: TypeAlias = Literal["test", "setup", "cleanup"]
# An `invalid` or `empty` run never began. An `unreachable` one may have, and then lost its server.
RunOutcome: TypeAlias = Literal[
    "passed", "failed", "interrupted", "unreachable", "invalid", "empty"
]
# None, bool, int, Decimal, str, and lists and dicts of these.
Json: TypeAlias = Any

VERDICTS = frozenset({"pass", "fail", "skip", "error"})


class Mismatch(Struct, frozen=True, omit_defaults=True, gc=False):
    """One way in which a result is not as expected.

    `row` counts expected rows from 1. `absent` says that there was nothing to compare: no such
    column, or no error.
    """

    kind: str
    field: str
    expected: Json
    actual: Json
    note: str = ""
    row: int = 0
    absent: bool = False


class DiffLine(Struct, frozen=True, omit_defaults=True):
    """An expected row, an actual row, or a pair with the columns in which they differ."""

    expected: dict[str, Json] | None = None
    actual: dict[str, Json] | None = None
    differing: tuple[str, ...] = ()


class RowDiff(Struct, frozen=True):
    """The first rows that differ, for display."""

    columns: tuple[str, ...]
    lines: tuple[DiffLine, ...]
    matched: int
    omitted: int


class ErrorInfo(Struct, frozen=True):
    """Why a node could not reach a verdict. `code` is the database's own."""

    type: str
    code: str
    message: str


class Attempt(Struct, frozen=True, omit_defaults=True):
    """One try at a test."""

    action: Action
    elapsed: float
    message: str = ""
    error: ErrorInfo | None = None


class Standing(Struct, frozen=True):
    """The latest verdicts of all the tests that are being watched, counted."""

    total: int
    passed: int
    failed: int
    skipped: int
    errors: int
    setup_errors: int
    unrun: int
    ok: bool


class Event(Struct, frozen=True, omit_defaults=True, gc=False):
    """A node started or ended, or (`output`) the run has something to say.

    A test's end has a `fingerprint` unless something outside the test, such as an interrupt or a
    lost connection, decided it.
    """

    action: Action
    time: str
    kind: Kind | None = None
    id: str = ""
    suite: str = ""
    path: tuple[str, ...] | None = None
    line: int = 0
    database: str = ""
    elapsed: float | None = None
    fingerprint: str = ""
    message: str = ""
    hint: str = ""
    location: str = ""
    mismatches: tuple[Mismatch, ...] = ()
    diffs: tuple[RowDiff, ...] = ()
    error: ErrorInfo | None = None
    blocked_by: str = ""
    attempts: tuple[Attempt, ...] = ()
    flaky: bool = False
    query: str = ""
    params: dict[str, Json] | None = None
    rows: list[dict[str, Json]] | None = None
    standing: Standing | None = None

    @property
    def verdict(self) -> str:
        """pass, fail, error, skip or blocked; nothing if this event does not judge its node."""
        if self.action != "skip":
            return self.action if self.action in VERDICTS else ""
        if self.kind == "test" and not self.fingerprint:
            return ""
        return "blocked" if self.blocked_by and self.kind == "test" else "skip"


class Summary(Struct, frozen=True, omit_defaults=True, tag_field="action", tag="summary"):
    """The last event of every run. The four counts are of tests, and add up to `total`."""

    time: str
    run_id: str
    total: int
    passed: int
    failed: int
    skipped: int
    errors: int
    setup_errors: int
    elapsed: float
    ok: bool
    outcome: RunOutcome
    flaky: int = 0
    seed: int | None = None
    message: str = ""
    hint: str = ""
    problems: tuple[Problem, ...] = ()


Handler: TypeAlias = Callable[[Event | Summary], None]

# JSON allows these raw, but a terminal acts on them.
_CONTROLS = "[\x7f-\x9f\u2028-\u202e\u2066-\u2069]"
_EVENT = msgspec.json.Decoder(Event, float_hook=Decimal)
_SUMMARY = msgspec.json.Decoder(Summary)


def timestamp() -> str:
    """Now, as RFC 3339 in UTC, to the microsecond."""
    digits = str(time.time_ns())
    return f"{_second(digits[:-9])}.{digits[-9:-3]}Z"


@lru_cache(maxsize=1)
def _second(since_epoch: str) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(int(since_epoch)))


def summary_of_nothing(
    run_id: str,
    outcome: RunOutcome,
    message: str = "",
    hint: str = "",
    problems: tuple[Problem, ...] = (),
) -> Summary:
    """The summary of a run that did not begin."""
    return Summary(
        timestamp(), run_id, 0, 0, 0, 0, 0, 0, 0.0, False, outcome, 0, None, message, hint, problems
    )


def to_json(value: object) -> bytes:
    """One line of JSON, in which decimals keep every digit."""
    return to_json_lines([value])


def to_json_lines(values: Sequence[object]) -> bytes:
    plain = msgspec.to_builtins(values, builtin_types=(Decimal,))
    lines = b"".join(
        [orjson.dumps(item, _exact_number, orjson.OPT_APPEND_NEWLINE) for item in plain]
    )
    if lines.isascii() and b"\x7f" not in lines:
        return lines
    return re.sub(_CONTROLS, lambda found: f"\\u{ord(found[0]):04x}", lines.decode()).encode()


def _exact_number(value: Decimal) -> orjson.Fragment:
    # Python will not read an integer of over 4,300 digits, but with an exponent it is a decimal.
    return orjson.Fragment(f"{value:E}" if value.adjusted() > 4000 else str(value))


def from_json(line: bytes) -> Event | Summary:
    return (_SUMMARY if line.startswith(b'{"action":"summary"') else _EVENT).decode(line)
