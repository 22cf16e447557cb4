"""AUTO_INCREMENT counters, which a rollback leaves where the last insert put them.

Only ALTER TABLE sets one back, and that needs the transaction to have ended.
"""

from collections.abc import Collection, Iterable
from contextlib import closing
from typing import NamedTuple

from dialects.mysql.catalog import Table
from dialects.mysql.tokens import quoted_name, quoted_text
from dialects.mysql.wire import Wire
from scheduler.dialect import DatabaseError, QueryError, Target

_COUNTERS = """
SELECT table_name, auto_increment, update_time FROM information_schema.tables
WHERE table_schema = {} AND auto_increment IS NOT NULL AND table_type <> 'TEMPORARY'"""


class Counter(NamedTuple):
    """The next id of a table, and when a write to it was last committed."""

    next_id: int
    committed_at: str | None


class Counters:
    """The counters as one transaction found them."""

    def __init__(self, wire: Wire, target: Target) -> None:
        self._wire = wire
        self._target = target
        self._origin: dict[str, dict[str, Counter]] = {}

    async def note(self, database: str) -> None:
        """Call it before the first write to that database."""
        if database not in self._origin:
            self._origin[database] = await _read(self._wire, database)

    async def moved(self, tables: Iterable[Table]) -> dict[Table, int]:
        """The next id of each of these tables that no longer has the one that it began with."""
        moved = await self._moved(self._wire, tables)
        return {table: counter.next_id for table, counter in moved.items()}

    async def set_back(self, tables: Collection[Table]) -> list[str]:
        """After the rollback. It returns a sentence for each counter that stays where it is.

        It has a session of its own, which no temporary table or setting of a test can mislead.
        """
        if not any(table.has_counter for table in tables):
            return []
        if self._wire.is_open and not await self.moved(tables):
            return []
        left = []
        try:
            with closing(await Wire.open(self._target)) as wire:
                await wire.ask("SET lock_wait_timeout = 1")
                for table, counter in (await self._moved(wire, tables)).items():
                    if reason := await self._set_back(wire, table, counter):
                        left.append(f"the AUTO_INCREMENT counter of {table} has advanced: {reason}")
        except DatabaseError as error:
            left.append(f"AUTO_INCREMENT counters may have advanced: {error}")
        return left

    async def _set_back(self, wire: Wire, table: Table, now: Counter) -> str:
        """The reason, if it cannot. The server never sets one below an id that is in use."""
        before = self._origin[table.database][table.name]
        if now.committed_at != before.committed_at and not self._target.owned:
            return "another session has written to that table, and its ids must not be given twice"
        name = quoted_name(table.database, table.name)
        try:
            await wire.ask(f"ALTER TABLE {name} AUTO_INCREMENT = {before.next_id}")
        except QueryError as error:
            return str(error)
        return ""

    async def _moved(self, wire: Wire, tables: Iterable[Table]) -> dict[Table, Counter]:
        counted = [table for table in tables if table.has_counter and not table.lasting]
        moved = {}
        for database, origin in self._origin.items():
            own = {t.name: t for t in counted if t.database == database and t.name in origin}
            now = await _read(wire, database, own) if own else {}
            for name, counter in now.items():
                if name in own and counter.next_id != origin[name].next_id:
                    moved[own[name]] = counter
        return moved


async def _read(wire: Wire, database: str, names: Collection[str] = ()) -> dict[str, Counter]:
    query = _COUNTERS.format(quoted_text(database))
    if names:
        query += f" AND table_name IN ({', '.join(map(quoted_text, names))})"
    return {name: Counter(int(next_id), at) for name, next_id, at in await wire.ask(query)}
