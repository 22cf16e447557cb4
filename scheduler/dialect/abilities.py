"""Abilities of the built-in dialects that are not part of the public contract, and may change.

Like the public ones they are protocols, so a dialect has one by having its methods.
"""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol, TypeAlias, runtime_checkable

from scheduler.dialect import Connection, Reply, Result, Statement, Steps, Target
from scheduler.dialect.values import Value

# Neighbouring rows that name the same columns: those columns, and the rows.
RowGroup: TypeAlias = tuple[Sequence[str], Sequence[Sequence[Value]]]


@runtime_checkable
class Explains(Protocol):
    """A connection that has more to tell about a failure than the statement's result."""

    def explain(self) -> Mapping[str, Value]:
        """Facts about the last statement, for diagnostics. Each is told once.

        `headers_seen` is not shown: it has the header maps since the last call, to find secrets in.
        """


@runtime_checkable
class LockHolders(Protocol):
    """A connection that can say whom it is waiting for, while one of its statements runs."""

    async def lock_holders(self) -> Sequence[Mapping[str, Value]]:
        """The `pid`, `user`, `application` and `state` of each such session."""


@runtime_checkable
class LimitsWorkers(Protocol):
    """A connection whose server takes only so many others."""

    async def most_workers(self) -> int:
        """How many more workers could connect now, each to a scratch database of its own."""


@runtime_checkable
class Notices(Protocol):
    """A connection whose server sends messages beside its results."""

    def take_notices(self) -> Sequence[str]:
        """The latest of those that have come since the last call."""


@runtime_checkable
class Warns(Protocol):
    """A connection that may find a change that it cannot undo, or a check that it cannot make."""

    def take_warnings(self) -> Sequence[str]:
        """A sentence for each since the last call. It is called after each rollback."""


@runtime_checkable
class LoadsGroups(Protocol):
    """A connection that takes all the rows of a `load` at once, so that one may refer to a later one."""

    async def load_groups(self, table: Sequence[str], groups: Sequence[RowGroup]) -> None: ...


@runtime_checkable
class HasRoles(Protocol):
    """A dialect that can run statements as another role."""

    def as_role(self, connection: Connection, role: str) -> AbstractAsyncContextManager[None]:
        """Never raises `QueryError` itself, which a test's `fails` could take for the query's."""


@runtime_checkable
class WatchesWrites(Protocol):
    """A dialect whose count of changed rows leaves out what triggers and rules have written."""

    def watched(self, statement: Statement) -> Statement:
        """A slower form of a write with no result set, whose `affected` is 0 only if no row changed.

        Any other statement is returned as it is.
        """


@runtime_checkable
class ChoosesServer(Protocol):
    """A dialect with several servers that it can start. `servers` has their names for the config."""

    servers: tuple[str, ...]

    def needs_of(self, text: str) -> Collection[str]:
        """What this SQL needs that not every one of them has, such as extensions."""

    def choose_server(
        self, asked: str, needs: Collection[str], environ: Mapping[str, str]
    ) -> tuple[str, str]:
        """The value for `Target.server`, and a note for the user if it is not what they asked for."""


@runtime_checkable
class FetchesServer(Protocol):
    """A dialect that chooses among versions of a server, named as in `server = "name:1.2.3"`."""

    def check_version(self, version: str) -> None:
        """Raise `UnsupportedError` if it can be seen at once that there is no such version."""

    async def fetch_server(
        self, server: str, environ: Mapping[str, str], notify: Callable[[str], None]
    ) -> None:
        """Get what `choose_server` has chosen onto this machine, unless it is there."""


@runtime_checkable
class LimitsScratch(Protocol):
    """A dialect with a server that has room for only so many scratch databases at once."""

    def most_scratch(self, target: Target) -> int | None:
        """How many the server of `target` can hold, a template included. None if there is no limit.

        Each configured database gets such a server to itself.
        """


@runtime_checkable
class SharesScratch(Protocol):
    """A dialect whose scratch databases another program can connect to.

    `inventory` is a query for the kind and name of each table, and of whatever else belongs to the
    whole server, such as a role. Any further columns describe its state.
    """

    inventory: str

    def shared(self, scratch: Target) -> AbstractAsyncContextManager[Target]:
        """The `uri` and `environ` by which a program reaches the database while this lasts."""


@runtime_checkable
class Restores(Protocol):
    """A connection to a scratch database that can undo committed work, by restoring what it touched."""

    async def checkpoint(self) -> None:
        """Make the present state the one to go back to, in place of any earlier one."""

    async def restore(self) -> bool:
        """Go back to the checkpoint, which stays. If False, the database has to be replaced."""


@runtime_checkable
class KeepsSetups(Protocol):
    """A dialect whose statements the planner can read, to find setups that may be run just once."""

    keeps_setups: bool


@runtime_checkable
class ShowsCommits(Protocol):
    """A dialect whose transactions treat committed rows otherwise than those that they have written."""

    shows_commits: bool


@runtime_checkable
class MarksInertStatements(Protocol):
    """A dialect that knows of statements whose words make them look less safe than they are."""

    def is_inert(self, statement: Statement) -> bool:
        """Whether it leaves nothing that ages, and nothing on the connection once its script ends."""


@runtime_checkable
class CommitsSetups(Protocol):
    """A dialect in which a change of schema commits. Such statements have the effect `permanent`."""

    commits_setups: bool


@runtime_checkable
class Branches(Protocol):
    """A connection on which a savepoint in the middle of a setup could change what the rest does."""

    async def can_branch(self) -> bool:
        """Whether a savepoint now would make no difference."""


@runtime_checkable
class BatchesReads(Protocol):
    """A connection with no savepoints that can run many tests in one go, if they only read."""

    def can_batch(self, statement: Statement) -> bool:
        """Whether it is known to change nothing."""

    async def run_reads(
        self, tests: Sequence[Steps], timeout: float, deliver: Callable[[Reply], Awaitable[None]]
    ) -> bool:
        """As `Batching.run_batch`. Return False if the transaction is no longer as it was."""


@runtime_checkable
class DescribesSchema(Protocol):
    """A dialect that can tell what is in a database. `catalogue` has a statement for some of these:

    columns    The schema, table, name, type, whether it may be null, default, whether it is
               computed, and an enum's labels, in the table's order. A counter's default is `identity`.
    keys       The schema, table, name, kind (primary, unique or foreign) and column, and the schema,
               table and column that it refers to. A key of several columns has a row for each.
    rules      The schema, table, name and text of a CHECK, or of whatever else may refuse a row.
    logic      The kind (view, materialized view, function, trigger or policy), its name, the schema
               and name of its relation, and its text.
    unchecked  Lets rows in before those that they refer to. `checked` ends that.

    A schema is empty if it need not be named.
    """

    catalogue: Mapping[str, str]


@runtime_checkable
class TypesParameters(Protocol):
    """A connection whose server works out the types of a statement's parameters."""

    async def parameter_types(self, statement: Statement) -> Mapping[str, str]:
        """As SQL would declare them. Empty if the server cannot tell. Nothing is run."""


@runtime_checkable
class RunsRecords(Protocol):
    """A connection that can run many statements faster than one by one, each committing by itself."""

    async def run_records(
        self,
        records: Sequence[Sequence[Statement]],
        timeout: float,
        deliver: Callable[[Reply], None],
    ) -> None:
        """Deliver a reply for each record, in order. Its values may be the server's own text.

        Raise an error that leaves the session in doubt, such as `TimedOutError`. It is that of the
        first record with no reply.
        """


class PsqlConnection(Protocol):
    """A connection as psql would have it, for one script from `start` to `end`."""

    @property
    def in_transaction(self) -> bool: ...

    @property
    def has_failed(self) -> bool:
        """Whether the open transaction has met an error."""

    async def start(self) -> Mapping[str, str]:
        """Returns the variables in which psql describes its connection."""

    async def send(self, text: str, data: str = "") -> Result:
        """Run just one statement, with the rows for its COPY. Each value is text or None."""

    def take_notices(self) -> Sequence[str]: ...

    async def has_written(self) -> bool:
        """Whether the open transaction has anything to commit."""

    async def has_pgtap(self) -> bool: ...

    async def add_pgtap(self) -> None:
        """From the server's extensions, or else this machine's. Raises `UnsupportedError`."""

    async def end(self) -> bool:
        """Roll back, and reset the session. False if only a new connection can do that."""


class RunsPsql(Protocol):
    """A PostgreSQL connection."""

    @property
    def psql(self) -> PsqlConnection: ...
