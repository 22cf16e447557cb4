"""Every way in which a node can end."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.checks.observed import Observed
from scheduler.checks.values import CheckError
from scheduler.dialect import (
    ConnectionLostError,
    DatabaseError,
    QueryError,
    Result,
    TimedOutError,
    TooManyRowsError,
    TransactionEndedError,
    UnreachableError,
    UnsupportedError,
)
from scheduler.dialect.values import Value
from scheduler.events import EventAction, Json, Mismatch, RowDiff, WeakCheck
from scheduler.spans import Edit, Span
from scheduler.text import format_duration

ErrorType: TypeAlias = Literal[
    "query_error",
    "setup_error",
    "execution_error",
    "service_error",
    "check_error",
    "timeout",
    "transaction_ended",
    "connection_lost",
    "unreachable",
    "unsupported",
    "too_many_rows",
    "internal_error",
]
_TYPES: dict[type[Exception], ErrorType] = {
    QueryError: "query_error",
    CheckError: "check_error",
    TransactionEndedError: "transaction_ended",
    ConnectionLostError: "connection_lost",
    UnreachableError: "unreachable",
    UnsupportedError: "unsupported",
    TooManyRowsError: "too_many_rows",
    TimedOutError: "timeout",
    DatabaseError: "query_error",
}


class Sent(Struct, frozen=True, gc=False):
    """What went to the database, and where its text starts."""

    text: str
    arguments: Mapping[str, Value]
    at: Span


class Passed(Struct, frozen=True):
    """The node did all that it should. Under `--strict`, a pass with `warnings` becomes a failure."""

    note: str = ""
    warnings: tuple[WeakCheck, ...] = ()


class Mismatched(Struct, frozen=True):
    """The query ran, and its result is not the expected one."""

    mismatches: tuple[Mismatch, ...]
    diffs: tuple[RowDiff, ...]
    sent: Sent | None
    result: Result | None
    hint: str = ""


class Errored(Struct, frozen=True):
    """No verdict could be reached. With `stops_run`, no further test is started."""

    type: ErrorType
    message: str
    code: str = ""
    hint: str = ""
    at: Span | None = None
    sent: Sent | None = None
    result: Result | None = None
    stops_run: bool = False

    @property
    def is_outage(self) -> bool:
        """Whether the connection, and not the test, may be to blame."""
        return self.type in ("connection_lost", "unreachable")


class Skipped(Struct, frozen=True):
    """`blocked_by` is the id of the node that is to blame, if one is.

    `aborted` says that the run was cut short, so this tells nothing about the test itself.
    """

    reason: str
    blocked_by: str = ""
    aborted: bool = False


Outcome: TypeAlias = Passed | Mismatched | Errored | Skipped

PASSED = Passed()


class Diagnosis(Struct, frozen=True):
    """What was found around a failure, and the secrets that its event must not repeat."""

    facts: dict[str, Json]
    secrets: set[str]


class ExternalTest(Struct, frozen=True):
    """A test of another runner."""

    name: str
    action: EventAction
    elapsed: float
    message: str
    details: str

    @property
    def has_failed(self) -> bool:
        return self.action in ("fail", "error")


class Subtest(Struct, frozen=True, gc=False):
    """An assertion of a pgTAP file, or a record of a sqllogictest file.

    `at` may be in an included file, while `line` is in the suite's own. `correction` is the edit
    that would make it pass, and `facts` are for its event's diagnostics.
    """

    path: tuple[str, ...]
    at: Span
    line: int
    outcome: Outcome
    elapsed: float = 0
    correction: Edit | None = None
    facts: Mapping[str, list[str]] | None = None

    @property
    def has_failed(self) -> bool:
        return isinstance(self.outcome, Mismatched | Errored)


class AttemptResult(Struct, frozen=True, gc=False):
    """One attempt at a node. `notices` is what the server said during one that did not pass."""

    outcome: Outcome
    elapsed: float
    observed: Observed | None = None
    diagnosis: Diagnosis | None = None
    external_tests: Sequence[ExternalTest] = ()
    notices: Sequence[str] = ()
    subtests: Sequence[Subtest] = ()


def errored(error: Exception, sent: Sent | None = None, result: Result | None = None) -> Errored:
    """The outcome for an exception. Even a bug, ours or a plugin's, ends one node only."""
    kind = next((kind for cls, kind in _TYPES.items() if isinstance(error, cls)), None)
    if kind is None:
        message = f"{type(error).__name__}: {error}"
        hint = "this is a bug in schedctl or a dialect"
        return Errored("internal_error", message, hint=hint, sent=sent)
    if isinstance(error, DatabaseError):
        at = sent.at.shifted(min(error.position or 0, len(sent.text))) if sent else None
        return Errored(kind, str(error), error.code, error.hint, at, sent)
    return Errored(kind, str(error), hint=getattr(error, "hint", ""), sent=sent, result=result)


def ends_suite(outcome: Outcome, *, isolates: bool) -> bool:
    """Where tests are isolated, the setups can be run again on a new connection. Elsewhere not."""
    if not isinstance(outcome, Errored):
        return False
    if outcome.stops_run:
        return True
    return outcome.type == "unreachable" or (outcome.type == "connection_lost" and not isolates)


def strictly(outcome: Outcome) -> Outcome:
    """The outcome under `--strict`."""
    if not isinstance(outcome, Passed) or not outcome.warnings:
        return outcome
    mismatches = tuple(
        Mismatch("weak_check", each.kind, None, None, each.message, absent=True)
        for each in outcome.warnings
    )
    return Mismatched(mismatches, (), None, None, outcome.warnings[0].hint)


def timed_out(limit: float, sent: Sent | None, way: str = '@timeout("2m") or --timeout') -> Errored:
    hint = f"if it is only slow, allow more with {way}"
    message = f"timed out after {format_duration(limit)}"
    return Errored("timeout", message, hint=hint, at=sent.at if sent else None, sent=sent)
