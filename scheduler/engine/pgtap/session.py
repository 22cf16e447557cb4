"""Gives a pgTAP file a database that has pgTAP, and leaves nothing of the file for the next one."""

from contextlib import suppress
from typing import cast

from scheduler.dialect import DatabaseError
from scheduler.dialect.abilities import PsqlConnection, RunsPsql
from scheduler.engine.databases.connections import cleanup_scope
from scheduler.engine.databases.leases import Committed
from scheduler.engine.outcomes import AttemptResult
from scheduler.engine.pgtap.attempt import PgtapAttempt
from scheduler.engine.pgtap.guard import CommitGuard, Reach
from scheduler.engine.strategies.script import ScriptSession
from scheduler.suites.model import Test
from scheduler.suites.psql_script import PsqlScript

# In a scratch database pgTAP is a committed step, so that only pgTAP files get that database.
_WITH_PGTAP = Committed(position=1, key="pgtap")


class PgtapSession(ScriptSession):
    """The file's own ROLLBACK isolates it. If it commits, its scratch database is replaced."""

    _psql: PsqlConnection | None = None
    _guard: CommitGuard | None = None

    async def attempt(self, test: Test, timeout: float) -> AttemptResult:
        script = cast(PsqlScript, test.call)
        keys = () if script.brings_pgtap else (_WITH_PGTAP.key,)
        lease = self._lease = await self._provisioner.best_lease(self._lease, keys)
        lease.is_new = False
        lease.is_used = True
        executor = await self._open(in_transaction=False)
        psql = self._psql = cast(RunsPsql, executor.connection).psql
        variables = await psql.start()
        lacks_pgtap = not script.brings_pgtap and not await psql.has_pgtap()
        if lacks_pgtap and lease.private:
            await psql.add_pgtap()
            lease.committed = _WITH_PGTAP
            lacks_pgtap = False
        elif lacks_pgtap:
            self._provisioner.warn_once(
                "pgTAP is not installed, so it is added within each file's transaction;"
                " CREATE EXTENSION pgtap would save that time"
            )
        syntax = self._suite.database.dialect.syntax
        self._guard = CommitGuard(
            psql, syntax, self._reach, psql.add_pgtap if lacks_pgtap else None
        )
        return await PgtapAttempt(test, psql, self._guard, syntax, variables, timeout).run()

    async def after_test(self, *, keep: bool) -> None:
        psql = self._psql
        self._psql = None
        guard = self._guard
        self._guard = None
        if psql is None:
            return
        is_clean = None
        if guard is not None and not guard.has_committed:
            with cleanup_scope(), suppress(DatabaseError):
                is_clean = await psql.end()
        if is_clean is None:
            await self._lease.discard()
        elif not is_clean:
            await self._lease.disconnect()

    @property
    def _reach(self) -> Reach:
        """It does not depend on whether `--parallel` has made a copy, so that no verdict does."""
        if self._suite.strategy == "none":
            return "server"
        return "database" if self._provisioner.is_ours or self._suite.commits else "nothing"
