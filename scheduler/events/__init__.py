"""What a run tells the world. Every output is a handler of these.

These are named tuples, where the rest of the code has msgspec structs: `submit` needs this module,
and msgspec takes longer to import than a warm run takes.
"""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

from scheduler.errors import Problem

EventAction: TypeAlias = Literal["run", "pass", "fail", "skip", "error", "output", "setup"]
# A `runner` is a test whose own tests have each had an event, and are counted in its place.
Kind: TypeAlias = Literal["test", "setup", "cleanup", "runner"]
# An `invalid` or `empty` run never began. An `unreachable` one may have, and then lost its server.
RunOutcome: TypeAlias = Literal[
    "passed", "failed", "interrupted", "unreachable", "invalid", "empty"
]
# None, bool, int, Decimal, str, and lists and dicts of these.
Json: TypeAlias = Any

VERDICTS = frozenset({"pass", "fail", "skip", "error"})
# Loading warns of this, and so does the test's event.
NOTHING_IS_CHECKED = "this test checks nothing but that its query runs"


class Mismatch(NamedTuple):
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


class DiffLine(NamedTuple):
    """An expected row, an actual row, or a pair with the columns in which they differ."""

    expected: dict[str, Json] | None = None
    actual: dict[str, Json] | None = None
    differing: tuple[str, ...] = ()


class RowDiff(NamedTuple):
    """The first rows that differ, for display."""

    columns: tuple[str, ...]
    lines: tuple[DiffLine, ...]
    matched: int
    omitted: int


class ErrorInfo(NamedTuple):
    """Why a node could not reach a verdict. `code` is the database's own."""

    type: str
    code: str
    message: str


class WeakCheck(NamedTuple):
    """A reason why a pass proves little. `hint` has the stronger spelling."""

    kind: str
    message: str
    hint: str


class Attempt(NamedTuple):
    """One try at a test."""

    action: EventAction
    elapsed: float
    message: str = ""
    error: ErrorInfo | None = None


class Recording(NamedTuple):
    """All of a test's result. `ordered` says that the test cares about the order of its rows."""

    columns: tuple[str, ...]
    rows: list[list[Json]]
    ordered: bool


class Standing(NamedTuple):
    """The latest verdicts of all the tests that pass the filters, counted."""

    total: int
    passed: int
    failed: int
    skipped: int
    errors: int
    setup_errors: int
    unrun: int
    ok: bool

    @property
    def has_failures(self) -> bool:
        return bool(self.failed or self.errors or self.setup_errors)


class Event(NamedTuple):
    """A node started or ended, or (`output`) the run has something to say.

    A test's end has a `fingerprint` unless something outside the test, such as an interrupt or a
    lost connection, decided it.
    """

    action: EventAction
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
    snapshot: str = ""
    diagnostics: dict[str, Json] | None = None
    # Only on its way back from a cluster's worker. No handler sees it.
    result: Recording | None = None
    standing: Standing | None = None
    # On a node's start: who does it, from 1. A service takes no worker.
    worker: int = 0
    warnings: tuple[WeakCheck, ...] = ()

    @property
    def is_counted(self) -> bool:
        """False for the end of another runner, whose own tests are counted in its place."""
        return self.kind != "runner"

    @property
    def verdict(self) -> str:
        """pass, fail, error, skip or blocked; nothing if this event does not judge its node."""
        if self.action != "skip":
            return self.action if self.action in VERDICTS else ""
        if self.kind == "test" and not self.fingerprint:
            return ""
        return "blocked" if self.blocked_by and self.kind == "test" else "skip"


class Shard(NamedTuple):
    """Which shard a run was. `plan` is a digest of how all the tests were divided."""

    number: int
    of: int
    plan: str


class Summary(NamedTuple):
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
    shard: Shard | None = None
    # The failed tests that `--update` has rewritten. If it left no others, the run is ok.
    updated: tuple[str, ...] = ()
    # How many tests passed with a warning.
    weak: int = 0
    # After `--changed`: the latest verdicts of all tests, those that did not run included.
    standing: Standing | None = None


Handler: TypeAlias = Callable[[Event | Summary], None]


def timestamp() -> str:
    """Now, as RFC 3339 in UTC, to the microsecond."""
    digits = str(time.time_ns())
    return f"{_second(digits[:-9])}.{digits[-9:-3]}Z"


@lru_cache(maxsize=1)
def _second(since_epoch: str) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(int(since_epoch)))


def empty_summary(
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
