"""Keeps embedded servers and connections, from one run to the next if it lives that long."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from typing import TypeAlias

import anyio
from msgspec.structs import replace

from scheduler.dialect import DatabaseError, Embedded, Target, UnreachableError
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.databases.provisioner import Provisioner
from scheduler.engine.services.host import ServiceHost
from scheduler.planning.databases import Database
from scheduler.suites.model import Query

# The dialect's name, `Target.server`, and the database's name if it cannot share the server.
_ServerKey: TypeAlias = tuple[str, str, str]


class Pool:
    """The embedded servers, provisioners and services that are kept warm between runs.

    Serves one run at a time. With `keeps_services`, they stay up from one run to the next.
    """

    def __init__(self, *, keeps_services: bool = False) -> None:
        self.host = ServiceHost(keeps_up=keeps_services)
        self._servers: dict[_ServerKey, tuple[AsyncExitStack, Target]] = {}
        # By the database's name and `Target.server`.
        self._provisioners: dict[tuple[str, str], Provisioner] = {}
        self._starting: defaultdict[str, anyio.Lock] = defaultdict(anyio.Lock)

    async def __aenter__(self) -> "Pool":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.host.close()
        dialects = {
            provisioner.database.dialect.name for provisioner in self._provisioners.values()
        }
        for name in dialects.union(name for name, *_ in self._servers):
            await self.close_dialect(name)

    async def provisioner(self, database: Database) -> Provisioner:
        """A provisioner whose database has just answered. An embedded server that has died is started anew."""
        was_running = not database.target.uri and _server_key(database) in self._servers
        try:
            return await self._checked_provisioner(database)
        except UnreachableError:
            if not was_running:
                raise
        await self._stop_server(_server_key(database))
        return await self._checked_provisioner(database)

    async def unchecked_provisioner(self, database: Database) -> Provisioner:
        """For a database that may not answer until the run has started its services."""
        if not database.target.uri:
            return await self.provisioner(database)
        if stale := self._provisioners.pop(_provisioner_key(database), None):
            await stale.close()
        return self._provisioners.setdefault(
            _provisioner_key(database), Provisioner(database, database.target)
        )

    async def forget_stale_migration(self, database: Database) -> None:
        """Call it before a run opens any database, since it may stop an embedded server.

        A `migrate` command may have made roles, and would not expect to find them there.
        """
        provisioner = self._provisioners.get(_provisioner_key(database))
        if (
            provisioner is None
            or provisioner.database.migrate is None
            or provisioner.database.target.uri
        ):
            return
        if (
            database.is_always_stale
            or not provisioner.is_migrated
            or not _is_same(provisioner.database, database)
        ):
            await self._stop_server(_server_key(provisioner.database))

    async def forget_server_changes(
        self, database: Database, committed: Sequence[Query] = ()
    ) -> None:
        """A role that `init` or these queries have made in one run must not be there in the next."""
        queries = [*(migration.query for migration in database.init), *committed]
        if not database.target.uri and any("server" in query.effects for query in queries):
            await self.close_dialect(database.dialect.name)

    async def close_dialect(self, dialect: str) -> None:
        """Drop all that is kept for a dialect."""
        await self._close_provisioners(lambda database: database.dialect.name == dialect)
        for key in [key for key in self._servers if key[0] == dialect]:
            await self._stop_server(key)

    async def close_external(self) -> None:
        """Let go of the user's own databases, which they may want to drop or restore."""
        await self._close_provisioners(lambda database: bool(database.target.uri))

    async def _stop_server(self, key: _ServerKey) -> None:
        await self._close_provisioners(lambda db: not db.target.uri and _server_key(db) == key)
        if server := self._servers.pop(key, None):
            with cleanup_scope(), suppress(DatabaseError):
                await server[0].aclose()

    async def _close_provisioners(self, is_meant: Callable[[Database], bool]) -> None:
        for key, provisioner in list(self._provisioners.items()):
            if is_meant(provisioner.database):
                await self._provisioners.pop(key).close()

    async def _checked_provisioner(self, database: Database) -> Provisioner:
        key = _provisioner_key(database)
        provisioner = self._provisioners.get(key)
        if provisioner is not None and not _is_same(provisioner.database, database):
            await self._provisioners.pop(key).close()
            provisioner = None
        if provisioner is None:
            provisioner = self._provisioners[key] = Provisioner(
                database, await self.target_of(database)
            )
        await provisioner.check()
        return provisioner

    async def target_of(self, database: Database) -> Target:
        """How to reach a database, once its embedded server, if it needs one, is running."""
        dialect = database.dialect
        target = database.target
        if target.uri or not isinstance(dialect, Embedded):
            return target
        key = _server_key(database)
        async with self._starting[dialect.name]:
            if key not in self._servers:
                stack = AsyncExitStack()
                server = await stack.enter_async_context(dialect.embedded(target))
                self._servers[key] = stack, server
        server = self._servers[key][1]
        return replace(
            server,
            max_rows=target.max_rows,
            max_bytes=target.max_bytes,
            max_copy_bytes=target.max_copy_bytes,
        )


def _server_key(database: Database) -> _ServerKey:
    owner = "" if database.most_scratch is None else database.name
    return database.dialect.name, database.target.server, owner


def _provisioner_key(database: Database) -> tuple[str, str]:
    return database.name, database.target.server


def _is_same(one: Database, other: Database) -> bool:
    if one is other:
        return True
    return (one.target, one.keep_init, one.identity) == (
        other.target,
        other.keep_init,
        other.identity,
    )
