"""A worker's hold on a database, and what has been committed in it."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress

from msgspec import Struct

from scheduler.checks.setup_rows import SetupRows
from scheduler.dialect import Connection, DatabaseError, Target
from scheduler.dialect.abilities import Restores
from scheduler.engine.databases.connections import cleanup_scope, connect, connected
from scheduler.planning.databases import Database


class Committed(Struct, frozen=True):
    """The first steps of some setups, up to `position`, as they stand in a scratch database.

    `key` is their digest, and `setup_rows` the rows that they kept. `seconds` is what they took of
    each fixture's timeout, by its depth. Steps that `can_age` last for one run, and those that
    `use_session` for one connection.
    """

    position: int = 0
    key: str = ""
    setup_rows: SetupRows = {}
    seconds: Mapping[int, float] = {}
    can_age: bool = False
    use_session: bool = False

    def leads(self, keys: Collection[str]) -> bool:
        """Whether setups with these keys begin with the same steps."""
        return not self.position or self.key in keys


class Lease:
    """A database and a connection to it, for one worker at a time.

    With `make_scratch` it is `private`: a scratch database, which is made when it is first needed.
    `is_used` says that tests have run on the connection, and `is_new` that none has in the database.
    `is_spoiled` says that more may have been committed than `committed` tells.
    """

    def __init__(
        self,
        database: Database,
        base: Target,
        make_scratch: Callable[[AsyncExitStack], Awaitable[Target]] | None = None,
    ) -> None:
        self.private = make_scratch is not None
        self.is_used = False
        self.is_new = True
        self.is_spoiled = False
        self.committed = Committed()
        self.runs = 0
        self._database = database
        self._make_scratch = make_scratch
        self._scratch = AsyncExitStack()
        self._target = None if self.private else base
        self._connection: Connection | None = None
        self._checkpoint: Committed | None = None
        # A restored table holds the same rows, but steps that use the session may see its past.
        self._is_restored = False

    @property
    def is_open(self) -> bool:
        """Whether it holds anything: a scratch database, or a connection to the user's."""
        return (self._target if self.private else self._connection) is not None

    async def connection(self) -> Connection:
        if self._target is None:
            assert self._make_scratch is not None
            self._target = await self._make_scratch(self._scratch)
        if self._connection is None:
            self._connection = await connect(self._database, self._target)
        return self._connection

    def further_connection(self) -> AbstractAsyncContextManager[Connection]:
        """Another one to the same database. Call `connection` first."""
        assert self._target is not None
        return connected(self._database, self._target)

    async def checkpoint(self) -> None:
        """Call it before work that commits, so that `restore` may undo that work cheaply."""
        if self._checkpoint is not self.committed and isinstance(self._connection, Restores):
            self._checkpoint = None
            await self._connection.checkpoint()
            self._checkpoint = self.committed

    async def restore(self) -> None:
        """Undo whatever has spoiled it, if need be by starting from a new database."""
        if self._checkpoint is self.committed and isinstance(self._connection, Restores):
            self._is_restored = True
            with cleanup_scope(), suppress(DatabaseError):
                self.is_spoiled = not await self._connection.restore()
        if self.is_spoiled:
            await self.discard()

    async def can_be_kept(self) -> bool:
        """False if the database may change by itself, as by a merge: then it cannot be restored."""
        if self._checkpoint is not self.committed or not isinstance(self._connection, Restores):
            return True
        with cleanup_scope(), suppress(DatabaseError):
            return await self._connection.restore()
        return False

    async def disconnect(self) -> None:
        """Keep the data if that is all there is to it; the next `connection` is a new one."""
        if self.committed.use_session or self._is_restored:
            await self.discard()
        connection = self._connection
        self._connection = None
        self._checkpoint = None
        self.is_used = False
        if connection is not None:
            with cleanup_scope():
                await connection.close()

    async def discard(self) -> None:
        """Drop the database too, if it is ours; the next `connection` is to a new one."""
        self.committed = Committed()
        self._is_restored = False
        await self.disconnect()
        if self.private:
            self._target = None
            await drop(self._scratch)
        self.is_new = True
        self.is_spoiled = False
        self.runs = 0


async def drop(scratch: AsyncExitStack) -> None:
    # If the server is gone, a later run's sweep finishes the job.
    with cleanup_scope(), suppress(DatabaseError):
        await scratch.aclose()
