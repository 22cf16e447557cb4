"""What a connection does about the server's other sessions: takes turns, and leaves them room."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

from dialects.mysql.uris import address_of
from dialects.mysql.wire import Wire
from scheduler.dialect import DatabaseError, Target

_LIMITS = """
SELECT @@max_connections, @@max_user_connections, count(*) FROM information_schema.processlist
WHERE user = substring_index(USER(), '@', 1)"""
# For the template's owner, and for stopping a statement or setting a counter back.
_SPARE_CONNECTIONS = 3
_CONNECTIONS_PER_WORKER = 3


class SharesServer:
    """The part of a MySQL connection that deals with other sessions."""

    def __init__(self, wire: Wire, target: Target) -> None:
        self._wire = wire
        self._target = target
        self._turn: Wire | None = None

    async def take_turn(self, waiting: Callable[[], None]) -> None:
        """The lock is held by a second connection, where no test can release it."""
        database = hashlib.sha256(address_of(self._target).database.encode()).hexdigest()
        attempt = f"SELECT GET_LOCK('schedctl turn {database[:32]}', 1)"
        # An account that may have only one connection cannot meet another run of its own.
        with suppress(DatabaseError):
            if self._turn is None or not self._turn.is_open:
                self._turn = await Wire.open(self._target)
            has_waited = False
            while (await self._turn.ask(attempt))[0][0] != "1":
                if not has_waited:
                    waiting()
                has_waited = True

    async def end_turn(self) -> None:
        if self._turn is not None:
            await self._turn.ask("DO RELEASE_ALL_LOCKS()")

    def _leave_turn(self) -> None:
        if self._turn is not None:
            self._turn.close()

    async def most_workers(self) -> int:
        """Each needs one for its tests, one that owns its scratch database, and at times a third."""
        ((_, connected),) = await self._wire.ask("SHOW GLOBAL STATUS LIKE 'Threads_connected'")
        ((of_server, of_account, own),) = await self._wire.ask(_LIMITS)
        free = int(of_server) - int(connected)
        if int(of_account) > 0:
            free = min(free, int(of_account) - int(own))
        return (free - _SPARE_CONNECTIONS) // _CONNECTIONS_PER_WORKER
