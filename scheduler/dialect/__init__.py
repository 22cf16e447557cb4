"""The contract between the scheduler and a database. docs/extending/dialects.md is its guide.

A dialect must connect, execute and close. Each protocol below is an optional ability. Dialects
return typed values and never judge them. Their context managers may be left by another task than
the one that entered them, so they must not yield inside a task group or cancel scope.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import ClassVar, Literal, Protocol, TypeAlias, runtime_checkable

from msgspec import Struct, field

from scheduler.dialect.syntax import Effect, Placeholder, SplitError, Statement, Syntax, Token
from scheduler.dialect.values import (
    Duration,
    GraphPath,
    Nanotime,
    Node,
    Printed,
    PrintedList,
    PrintedMap,
    PrintedNumber,
    PrintedText,
    Relationship,
    Untyped,
    Value,
)
from scheduler.processes import SupervisedProcess

__all__ = [
    "Affected",
    "Batching",
    "BulkLoad",
    "ColumnKind",
    "Connection",
    "ConnectionLostError",
    "DatabaseError",
    "DeferredChecks",
    "Dialect",
    "Duration",
    "Effect",
    "Embedded",
    "GraphPath",
    "Kept",
    "Nanotime",
    "Node",
    "Placeholder",
    "Printed",
    "PrintedList",
    "PrintedMap",
    "PrintedNumber",
    "PrintedText",
    "QueryError",
    "Relationship",
    "Reply",
    "Result",
    "ResultTooLargeError",
    "Savepoints",
    "Scratch",
    "SplitError",
    "Statement",
    "Steps",
    "SupervisedProcess",
    "Syntax",
    "TakesTurns",
    "Target",
    "TimedOutError",
    "Token",
    "TooManyRowsError",
    "TransactionEndedError",
    "Transactions",
    "UnreachableError",
    "UnsupportedError",
    "Untyped",
    "Value",
    "ValueRefusedError",
]

# The name under which it was first released.
Kept = SupervisedProcess

ColumnKind: TypeAlias = Literal["text", "integer", "number", "boolean", "date", "unknown"]
# How many rows a writing statement changed, not counting triggers. `some` is one or more.
Affected: TypeAlias = int | Literal["some", "unknown"]


class Target(Struct, frozen=True, kw_only=True):
    """Where a database is, and the terms on which to use it.

    `folder` is where relative paths start, and `environ` the environment of whoever asked for
    the run. `owned` marks a scratch database. `notes` is the dialect's own, to pass facts from
    `embedded` or `scratch` to `connect`. `server` says which server `embedded` is to start, for a
    dialect that has several.
    """

    uri: str = ""
    folder: Path = Path()
    environ: Mapping[str, str] = field(default_factory=dict)
    max_rows: int = 1_000_000
    max_copy_bytes: int = 256 * 2**20
    owned: bool = False
    notes: Mapping[str, str] = field(default_factory=dict)
    server: str = ""
    max_bytes: int = 2**30

    def __repr__(self) -> str:
        return "Target(...)"  # the URI and the environment hold secrets


class Result(Struct, frozen=True, gc=False):
    """What a statement returned: no columns if it is not the kind that returns rows.

    Clear `wrote` only when the database itself says that nothing changed. Set `affected` for a
    statement that is meant to change rows, and leave it None for a read or a change of schema.
    """

    columns: Sequence[str] = ()
    rows: Sequence[Sequence[Value]] = ()
    wrote: bool = True
    affected: Affected | None = None


class DatabaseError(Exception):
    """Base of what a dialect raises. `code` is the database's own; `position` is in the text."""

    def __init__(
        self, message: str, *, code: str = "", hint: str = "", position: int | None = None
    ) -> None:
        super().__init__(message)
        self.code = code
        self.hint = hint
        self.position = position


class QueryError(DatabaseError):
    """The database rejected a statement. This is the only error that `fails` can expect."""

    # Further codes that `fails with` takes for it, where a database has more than one kind.
    other_codes: tuple[str, ...] = ()


class TransactionEndedError(DatabaseError):
    """The open transaction ended without being told to."""


class ConnectionLostError(DatabaseError):
    """An open connection broke."""


class UnreachableError(DatabaseError):
    """No connection could be made."""


class UnsupportedError(DatabaseError):
    """This cannot be done here: an extra is missing, a right is lacking, a value has no type."""


class TimedOutError(DatabaseError):
    """A test in a batch used up its time."""


class TooManyRowsError(DatabaseError):
    """A result passed `Target.max_rows`."""

    def __init__(self, limit: int) -> None:
        hint = "narrow the query, or raise `rows` under [limits] in config.toml"
        super().__init__(f"the result has more than {limit:,} rows", hint=hint)


class ResultTooLargeError(TooManyRowsError):
    """The values of a result passed `Target.max_bytes`."""

    def __init__(self, limit: int) -> None:
        hint = "narrow the query, or raise `result_bytes` under [limits] in config.toml"
        DatabaseError.__init__(self, f"the result has more than {limit:,} bytes", hint=hint)


class ValueRefusedError(UnsupportedError):
    """A value of a `load` would not equal itself when it is read back.

    `row` counts from 0 among all the rows of that call. The scheduler adds the file and the place.
    """

    def __init__(self, reason: str, *, row: int, column: str, hint: str = "") -> None:
        super().__init__(reason, hint=hint)
        self.row = row
        self.column = column


# One test in a batch. Each step is a statement with its parameters, or None for `check_deferred`.
Steps: TypeAlias = Sequence[tuple[Statement, Mapping[str, Value]] | None]


class Reply(Struct, frozen=True, gc=False):
    """A result for each step up to the one that raised `error`, and the test's own seconds.

    `notices` is what the server said besides, which a failure shows.
    """

    results: Sequence[Result]
    error: DatabaseError | None
    elapsed: float
    notices: Sequence[str] = ()


class Connection(Protocol):
    """One session. Outside a transaction, each statement commits."""

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        """Run one statement and read its result to the end. If cancelled, stop it on the server."""

    async def close(self) -> None:
        """Let go of the database, undoing any open transaction. Never raises."""


class Dialect(ABC):
    """A kind of database. Making one must not import its driver."""

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    schemes: ClassVar[tuple[str, ...]] = ()
    syntax: ClassVar[Syntax] = Syntax()
    ping: ClassVar[str] = "SELECT 1"
    # Suites are checked before any connection exists, so these two are declared, not found out.
    transactions: ClassVar[bool] = False
    savepoints: ClassVar[bool] = False
    # False where nothing could ever be undone, so that the `auto` strategy means `none`.
    can_isolate: ClassVar[bool] = True
    # Booleans come back as 1 and 0, and dates as text.
    loosely_typed: ClassVar[bool] = False
    # For a SQL dialect that can run scenarios: its names for string, integer, decimal, boolean,
    # date and timestamp.
    column_types: ClassVar[Mapping[str, str]] = {}
    # Prefixes of the environment variables that say where or how it connects.
    environment: ClassVar[tuple[str, ...]] = ()
    # What users must be told whenever the embedded database stands in for the real one.
    embedded_notice: ClassVar[str] = ""

    @abstractmethod
    async def connect(self, target: Target) -> Connection:
        """Open a connection in the UTC time zone, or raise `UnreachableError`."""


@runtime_checkable
class Transactions(Protocol):
    """A connection that can undo its work."""

    @property
    def in_transaction(self) -> bool:
        """False once the transaction has ended, for whatever reason."""

    async def begin(self) -> None:
        """From here to `rollback`, no statement may commit, even if the transaction ends."""

    async def rollback(self) -> bool:
        """Undo all since `begin`. False if something lingers that only a new connection clears.

        If it raises, a scratch database is replaced too.
        """


@runtime_checkable
class Savepoints(Protocol):
    """A connection that can undo part of a transaction. Savepoints are a stack, from level 0."""

    async def savepoint(self, level: int) -> None: ...

    async def rollback_to(self, level: int) -> bool:
        """Go back to a savepoint, which stays; those above it go. Returns as `rollback` does."""

    async def release(self, level: int) -> None:
        """Forget a savepoint and keep the work done since."""


@runtime_checkable
class Batching(Protocol):
    """A connection with savepoints that can run many tests in one go."""

    def can_batch(self, statement: Statement) -> bool: ...

    async def run_batch(
        self,
        level: int,
        tests: Sequence[Steps],
        timeout: float,
        deliver: Callable[[Reply], Awaitable[None]],
    ) -> bool:
        """Run each test for at most `timeout` seconds, and roll back to `level` after it.

        Deliver the replies in order, each without waiting for later tests. It may stop early; the
        next test is then run alone. Return False if the connection is not back at the savepoint.
        """


@runtime_checkable
class DeferredChecks(Protocol):
    """A connection whose database postpones some constraints until commit."""

    async def check_deferred(self) -> None:
        """Raise the `QueryError` that a commit would raise now."""


@runtime_checkable
class BulkLoad(Protocol):
    """A connection that can insert many rows at once. `table` is the parts of a dotted name."""

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind] | None:
        """The table's columns, or None where tables have no fixed ones."""

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None: ...


@runtime_checkable
class TakesTurns(Protocol):
    """A connection that keeps two runs from locking each other in a user's database."""

    async def take_turn(self, waiting: Callable[[], None]) -> None:
        """Wait until no other run has the database. Call `waiting` once if that takes a while."""

    async def end_turn(self) -> None:
        """Let the next run in. Closing the connection does so too."""


@runtime_checkable
class Embedded(Protocol):
    """A dialect that can run its own server."""

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        """Start a private server that dies with this process, and say how to reach it."""


@runtime_checkable
class Scratch(Protocol):
    """A dialect that can make throwaway databases."""

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        """A new database beside `target`, empty or a copy of it, or raise `UnsupportedError`."""

    async def sweep(self, connection: Connection) -> None:
        """Remove from this server the scratch databases of dead processes, and nothing else."""
