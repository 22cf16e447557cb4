"""One transaction of XA, in which the server refuses whatever would commit, and what outlasts it."""

import secrets
from contextlib import suppress
from typing import NamedTuple

from dialects.mysql.catalog import Reach, Table
from dialects.mysql.counters import Counter, Counters
from dialects.mysql.guard import WAY_OUT, Guard
from dialects.mysql.watchdog import Watchdog
from dialects.mysql.wire import Wire
from scheduler.dialect import DatabaseError, QueryError, Target, UnsupportedError

_NOT_ALL_ROLLED_BACK = "1196"


class _Savepoint(NamedTuple):
    """How many writes and lingering changes there had been, and the counters that had moved."""

    writes: int
    lingering: int
    counters: dict[Counter, Counter]


class Transaction:
    """An open transaction with its savepoints, and a record of what a rollback will not undo."""

    def __init__(self, wire: Wire, target: Target, guard: Guard, watchdog: Watchdog) -> None:
        self._watchdog = watchdog
        self._wire = wire
        self._guard = guard
        self._is_ours = target.owned
        # A test cannot end a transaction whose name it does not know.
        self._name = f"'schedctl {secrets.token_hex(8)}'"
        self._counters = Counters(wire, target)
        self._savepoints: dict[int, _Savepoint] = {}
        self._written: set[Table] = set()
        self._writes = 0
        # Changes to the session, or to tables that cannot roll back.
        self._lingering = 0
        self.has_ended = False

    async def begin(self) -> None:
        """The catalogue is read now, since a query between a test's own would change ROW_COUNT()."""
        catalog = self._guard.catalog
        await catalog.databases()
        if catalog.current:
            schema = await catalog.schema(catalog.current)
            if any(table.has_counter for table in schema.all_tables):
                await self._counters.note(catalog.current)
        await self._wire.ask(f"XA START {self._name}")
        self._watchdog.watch([])

    async def expect(self, reach: Reach, *, has_temporary_tables: bool) -> None:
        """Call it before each statement, since one that fails may have done a part of its work."""
        if reach.searches and (stale := [t for t in reach.read & self._written if not t.lasting]):
            message = f"a full-text index does not have the rows of {min(stale)} until they commit"
            raise UnsupportedError(message, hint=WAY_OUT)
        for table in reach.written:
            if table.has_counter:
                await self._counters.note(table.database)
        if not reach.written <= self._written:
            self._written |= reach.written
            self._watchdog.watch(self._counters.as_found(self._written))
        if reach.writes:
            self._writes += 1
        # Nothing tells of the engine or the counter of a temporary table.
        if (
            (reach.writes and has_temporary_tables)
            or any(table.lasting for table in reach.written)
            or "session" in reach.effects
            or any(code.kind != "view" for code in reach.unseen)
        ):
            self.note_lingering_change()

    def note_lingering_change(self) -> None:
        self._lingering += 1

    async def savepoint(self, level: int) -> None:
        await self._wire.ask(f"SAVEPOINT schedctl_{level}")
        counters = await self._counters.moved(self._written)
        self._savepoints[level] = _Savepoint(self._writes, self._lingering, counters)

    async def rollback_to(self, level: int) -> bool:
        await self._wire.ask(f"ROLLBACK TO schedctl_{level}")
        then = self._savepoints[level]
        if then.lingering != self._lingering:
            return False
        if then.writes != self._writes:
            if then.counters != await self._counters.moved(self._written):
                return False
            self._savepoints[level] = then._replace(writes=self._writes)
        return True

    async def rollback(self, marks: list[str], *, has_temporary_tables: bool) -> bool:
        """As a connection's. What stays in a user's database is added to `marks`."""
        is_whole = True
        try:
            with suppress(QueryError):  # after a deadlock it has ended already
                await self._wire.ask(f"XA END {self._name}")
            ending = await self._wire.script(f"XA ROLLBACK {self._name}")
            if ending.warnings and not has_temporary_tables:
                warnings = await self._wire.ask("SHOW WARNINGS")
                is_whole = all(code != _NOT_ALL_ROLLED_BACK for _, code, _ in warnings)
        except DatabaseError:
            self._wire.close()  # the server then rolls back by itself
            raise
        finally:
            is_clean = not (self._lingering or has_temporary_tables)
            left = await self._counters.set_back(self._written, is_session_clean=is_clean)
            if not self._is_ours:
                marks += left
            self._watchdog.rest()
        if self._is_ours and (left or not is_whole or any(t.lasting for t in self._written)):
            raise DatabaseError("a rollback cannot undo all that was done to this database")
        if not is_whole:
            marks.append("code that we may not read has written to a table that cannot roll back")
        return not self._lingering
