"""What a run tells the world, and its form as JSON lines. Every output is a handler of these.

These are named tuples, where the rest of the code has msgspec structs: `submit` needs this module,
and msgspec takes longer to import than a warm run takes.
"""

import json
import re
import time
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import compress
from operator import is_not
from typing import Any, Literal, NamedTuple, TypeAlias

from scheduler.errors import Problem

Action: TypeAlias = Literal["run", "pass", "fail", "skip", "error", "output", "setup"]
# A `runner` is a test whose own tests have each had an event, and are counted in its place.
Kind: TypeAlias = Literal["test", "setup", "cleanup", "runner"]
# An `invalid` or `empty` run never began. An `unreachable` one may have, and then lost its server.
RunOutcome: TypeAlias = Literal[
    "passed", "failed", "interrupted", "unreachable", "invalid", "empty"
]
# None, bool, int, Decimal, str, and lists and dicts of these.
Json: TypeAlias = Any

VERDICTS = frozenset({"pass", "fail", "skip", "error"})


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


class Attempt(NamedTuple):
    """One try at a test."""

    action: Action
    elapsed: float
    message: str = ""
    error: ErrorInfo | None = None


class Recording(NamedTuple):
    """All of a test's result. `ordered` says that the test cares about the order of its rows."""

    columns: tuple[str, ...]
    rows: list[list[Json]]
    ordered: bool


class Standing(NamedTuple):
    """The latest verdicts of all the tests that are being watched, counted."""

    total: int
    passed: int
    failed: int
    skipped: int
    errors: int
    setup_errors: int
    unrun: int
    ok: bool


class Event(NamedTuple):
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
    snapshot: str = ""
    diagnostics: dict[str, Json] | None = None
    # Only in a baseline's run, and never stored with the event.
    result: Recording | None = None
    standing: Standing | None = None
    # On a node's start: who does it, from 1. A service takes no worker.
    worker: int = 0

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
    # The failed tests that `--update` has mended. If it left no others, the run is ok.
    updated: tuple[str, ...] = ()


Handler: TypeAlias = Callable[[Event | Summary], None]

_DEFAULTS = {
    record: [record._field_defaults.get(name, ...) for name in record._fields]
    for record in (
        Mismatch,
        DiffLine,
        RowDiff,
        ErrorInfo,
        Attempt,
        Standing,
        Event,
        Recording,
        Shard,
        Summary,
        Problem,
    )
}
# JSON allows these raw, but a terminal acts on them.
_CONTROLS = "[\x7f-\x9f\u2028-\u202e\u2066-\u2069]"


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
    from orjson import OPT_APPEND_NEWLINE, dumps

    lines = b"".join([dumps(value, _plain, OPT_APPEND_NEWLINE) for value in values])
    if lines.isascii() and b"\x7f" not in lines:
        return lines
    return re.sub(_CONTROLS, lambda found: f"\\u{ord(found[0]):04x}", lines.decode()).encode()


def _plain(value: Any) -> object:
    """What orjson has no form for."""
    if isinstance(value, tuple):
        return fields_of(value)
    if isinstance(value, Decimal):
        from orjson import Fragment

        # Python will not read an integer of over 4,300 digits, but with an exponent it is a decimal.
        return Fragment(f"{value:E}" if value.adjusted() > 4000 else str(value))
    return {name: getattr(value, name) for name in value.__struct_fields__}


def fields_of(record: Any) -> dict[str, Any]:
    """The fields of a named tuple, without those that have their default."""
    is_set = map(is_not, record, _DEFAULTS[type(record)])
    fields = dict(compress(zip(record._fields, record, strict=True), is_set))
    return {"action": "summary"} | fields if type(record) is Summary else fields


def parse_json(text: bytes | str) -> Any:
    """orjson would round a decimal, or an integer beyond 64 bits, to a float."""
    return json.loads(text, parse_float=Decimal)


def from_json_lines(lines: Sequence[bytes]) -> list[Event | Summary]:
    return [_event(fields) for fields in parse_json(b"[%b]" % b",".join(lines))]


def _event(fields: dict[str, Any]) -> Event | Summary:
    if fields["action"] != "summary":
        return Event(**_typed(fields))
    del fields["action"]
    return Summary(**_typed(fields))


def _typed(fields: dict[str, Any]) -> dict[str, Any]:
    for name in _READERS.keys() & fields.keys():
        fields[name] = _READERS[name](fields[name])
    return fields


def _many(record: Callable[..., object]) -> Callable[[list[dict[str, Any]]], object]:
    return lambda items: tuple(record(**_typed(fields)) for fields in items)


# By field name, in any of the records above.
_READERS: dict[str, Callable[[Any], object]] = {
    "elapsed": float,
    **dict.fromkeys(("path", "columns", "differing", "updated"), tuple),
    "error": lambda fields: ErrorInfo(**fields),
    "standing": lambda fields: Standing(**fields),
    "result": lambda fields: Recording(**_typed(fields)),
    "shard": lambda fields: Shard(**fields),
    "mismatches": _many(Mismatch),
    "diffs": _many(RowDiff),
    "lines": _many(DiffLine),
    "attempts": _many(Attempt),
    "problems": _many(Problem),
}
