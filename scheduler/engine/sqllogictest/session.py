"""Gives a sqllogictest file a fresh database, and as many connections to it as the file names."""

from contextlib import AsyncExitStack
from functools import cached_property

import anyio

from scheduler.dialect import Connection
from scheduler.engine.outcomes import AttemptResult
from scheduler.engine.sqllogictest.attempt import SqllogictestAttempt
from scheduler.engine.strategies.script import ScriptSession
from scheduler.suites.model import Test


class SqllogictestSession(ScriptSession):
    """Records commit, so the database is dropped afterwards, unless it is the user's under `none`."""

    @cached_property
    def _further_connections(self) -> AsyncExitStack:
        return AsyncExitStack()

    async def attempt(self, test: Test, timeout: float) -> AttemptResult:
        lease = self._lease = await self._provisioner.best_lease(self._lease)
        if not lease.is_new or lease.is_used:
            await lease.discard()
        executor = await self._open(in_transaction=False)
        attempt = SqllogictestAttempt(test, executor.connection, self._connect, timeout)
        async with anyio.create_task_group() as group:
            if lease.private:
                group.start_soon(self._provisioner.make_next)
            result = await attempt.run()
        return result  # noqa: RET504 (mypy takes it that the group may swallow an error)

    async def after_test(self, *, keep: bool) -> None:
        await self._further_connections.aclose()
        await self._lease.discard()

    async def _connect(self) -> Connection:
        return await self._further_connections.enter_async_context(self._lease.further_connection())
