"""What a connection does about the server's other sessions: takes turns, and counts and names them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress

import anyio

from dialects.postgres.libpq import Wire
from scheduler.dialect import DatabaseError, Target, Value

_TURN_KEY = int.from_bytes(b"schedctl")
# Not their queries, which may hold a secret.
_LOCK_HOLDERS = """
SELECT pid, usename, application_name, state FROM pg_catalog.pg_stat_activity
WHERE pid = ANY (pg_catalog.pg_blocking_pids($1::int)) ORDER BY pid"""
_FREE_CONNECTIONS = """
SELECT least(
  pg_catalog.current_setting('max_connections')::int
    - CASE WHEN rolsuper THEN 0 ELSE pg_catalog.current_setting('superuser_reserved_connections')::int
      + coalesce(pg_catalog.current_setting('reserved_connections', true)::int, 0) END
    - (SELECT pg_catalog.sum(numbackends) FROM pg_catalog.pg_stat_database WHERE datid <> 0),
  CASE WHEN rolconnlimit >= 0 AND NOT rolsuper
    THEN rolconnlimit - (SELECT pg_catalog.count(*) FROM pg_catalog.pg_stat_activity WHERE usesysid = r.oid) END)
FROM pg_catalog.pg_roles r WHERE rolname = session_user"""
# For the template's owner, and for ending a session that hangs.
_SPARE_CONNECTIONS = 2


class SharesServer:
    """The part of a PostgreSQL connection that deals with other sessions."""

    def __init__(self, wire: Wire, target: Target) -> None:
        self._wire = wire
        self._target = target
        self._turn: Wire | None = None

    async def take_turn(self, waiting: Callable[[], None]) -> None:
        """The lock is held by a second connection, where no test can see or release it."""
        if self._wire.is_pooled:  # that connection could take the last session of the pool
            return
        attempt = f"SELECT pg_catalog.pg_try_advisory_xact_lock({_TURN_KEY})"
        # A role that may have only one connection cannot meet another run of its own.
        with suppress(DatabaseError):
            if self._turn is None or not self._turn.is_open:
                self._turn = await Wire.open(self._target)
            *_, taken = await self._turn.script(
                f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0; {attempt}"
            )
            tries = 0
            while taken != [["t"]]:
                if (tries := tries + 1) == 20:
                    waiting()
                await anyio.sleep(0.05)
                (taken,) = await self._turn.script(attempt)

    async def end_turn(self) -> None:
        if self._turn is not None:
            await self._turn.script("ROLLBACK")

    async def most_workers(self) -> int:
        """Each needs two connections: one for its tests, and one that owns its scratch database."""
        ((free,),) = await self._wire.ask(_FREE_CONNECTIONS)
        return (int(free) - _SPARE_CONNECTIONS) // 2

    async def lock_holders(self) -> Sequence[Mapping[str, Value]]:
        if not self._wire.is_open or self._wire.is_pooled:
            return []
        own = str(self._wire.pg.backend_pid)
        with closing(await Wire.open(self._target)) as other:
            return [
                {"pid": int(pid), "user": user, "application": application, "state": state}
                for pid, user, application, state in await other.ask(_LOCK_HOLDERS, own)
            ]
