"""Keeps embedded servers and connections, from one run to the next if it lives that long."""

from collections import defaultdict
from contextlib import AsyncExitStack, suppress

import anyio
from msgspec.structs import replace

from scheduler.dialect import DatabaseError, Embedded, Target, UnreachableError
from scheduler.engine.services.host import Host
from scheduler.engine.sites import Site, cleanup_scope
from scheduler.planning.databases import Database


class Pool:
    """Serves one run at a time. With `keeps_services`, they stay up from one run to the next."""

    def __init__(self, *, keeps_services: bool = False) -> None:
        self.host = Host(keeps_up=keeps_services)
        self._servers: dict[str, tuple[AsyncExitStack, Target]] = {}
        self._sites: dict[str, Site] = {}
        self._starting: defaultdict[str, anyio.Lock] = defaultdict(anyio.Lock)

    async def __aenter__(self) -> "Pool":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.host.close()
        for name in {site.database.dialect.name for site in self._sites.values()} | {
            *self._servers
        }:
            await self.retire(name)

    async def site(self, database: Database) -> Site:
        """A site that has just answered. An embedded server that has died is started anew."""
        was_running = not database.target.uri and database.dialect.name in self._servers
        try:
            return await self._checked_site(database)
        except UnreachableError:
            if not was_running:
                raise
        await self.retire(database.dialect.name)
        return await self._checked_site(database)

    async def unchecked_site(self, database: Database) -> Site:
        """For a database that may not answer until the run has started its services."""
        if not database.target.uri:
            return await self.site(database)
        if stale := self._sites.pop(database.name, None):
            await stale.close()
        return self._sites.setdefault(database.name, Site(database, database.target))

    async def retire(self, dialect: str) -> None:
        """Drop all that is kept for a dialect."""
        for name, site in list(self._sites.items()):
            if site.database.dialect.name == dialect:
                await self._sites.pop(name).close()
        if server := self._servers.pop(dialect, None):
            with cleanup_scope(), suppress(DatabaseError):
                await server[0].aclose()

    async def rest(self) -> None:
        """Let go of the user's own databases, which they may want to drop or restore."""
        for name, site in list(self._sites.items()):
            if site.database.target.uri:
                await self._sites.pop(name).close()

    async def _checked_site(self, database: Database) -> Site:
        site = self._sites.get(database.name)
        if site is not None and not _is_same(site.database, database):
            await self._sites.pop(database.name).close()
            site = None
        if site is None:
            site = self._sites[database.name] = Site(database, await self.target_of(database))
        await site.check()
        return site

    async def target_of(self, database: Database) -> Target:
        """How to reach a database, once its embedded server, if it needs one, is running."""
        dialect, target = database.dialect, database.target
        if target.uri or not isinstance(dialect, Embedded):
            return target
        async with self._starting[dialect.name]:
            if dialect.name not in self._servers:
                stack = AsyncExitStack()
                server = await stack.enter_async_context(dialect.embedded(target))
                self._servers[dialect.name] = stack, server
        server = self._servers[dialect.name][1]
        return replace(server, max_rows=target.max_rows, max_copy_bytes=target.max_copy_bytes)


def _is_same(one: Database, other: Database) -> bool:
    return one is other or (one.target == other.target and one.identity == other.identity)
