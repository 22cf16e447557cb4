"""AUTO_INCREMENT counters, which a rollback leaves where the last insert put them.

Only ALTER TABLE sets one back, and that needs the transaction to have ended.
"""

from collections.abc import Collection, Iterable
from contextlib import closing
from typing import NamedTuple

import anyio

from dialects.mysql.catalog import Table
from dialects.mysql.tokens import quoted_name, quoted_text
from dialects.mysql.wire import Wire
from scheduler.dialect import DatabaseError, QueryError, Target

_IS_LOCKED = "1205"
_TRIES = 25
_COUNTERS = """
SELECT table_name, auto_increment, update_time FROM information_schema.tables
WHERE table_schema = {} AND auto_increment IS NOT NULL AND table_type <> 'TEMPORARY'"""


class Counter(NamedTuple):
    """The next id of a table, and when a write to it was last committed."""

    database: str
    table: str
    next_id: int
    committed_at: str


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

    def as_found(self, tables: Iterable[Table]) -> list[Counter]:
        counted = (table for table in tables if table.has_counter and not table.lasting)
        found = (self._origin.get(table.database, {}).get(table.name) for table in counted)
        return sorted(filter(None, found))

    async def moved(self, tables: Iterable[Table]) -> dict[Counter, Counter]:
        return await _moved(self._wire, self.as_found(tables))

    async def set_back(self, tables: Collection[Table], *, is_session_clean: bool) -> list[str]:
        """After the rollback. It returns a sentence for each counter that stays where it is."""
        found = self.as_found(tables)
        try:
            if self._target.owned and is_session_clean and self._wire.is_open:
                return await _set_back(self._wire, found, is_shared=False)
            if not found or (self._wire.is_open and not await _moved(self._wire, found)):
                return []
            return await set_back(self._target, found)
        except DatabaseError as error:
            return [f"AUTO_INCREMENT counters may have advanced: {error}"]


async def set_back(target: Target, found: Collection[Counter]) -> list[str]:
    """In a session of its own, which no temporary table or setting of a test can mislead."""
    with closing(await Wire.open(target)) as wire:
        await wire.ask("SET lock_wait_timeout = 0")  # the user's queries would queue behind ours
        return await _set_back(wire, found, is_shared=not target.owned)


async def _set_back(wire: Wire, found: Collection[Counter], *, is_shared: bool) -> list[str]:
    """The server never sets a counter below an id that is in use."""
    left = []
    for then, now in (await _moved(wire, found)).items():
        advanced = f"the AUTO_INCREMENT counter of {then.database}.{then.table} has advanced"
        # Another's ids may have been in use and deleted since, and must not be given twice.
        if is_shared and now.committed_at != then.committed_at:
            left.append(f"{advanced}, and stays, since another session has written there")
            continue
        try:
            await _alter(wire, then)
        except QueryError as error:
            left.append(f"{advanced}, and cannot be set back: {error}")
    return left


async def _alter(wire: Wire, counter: Counter) -> None:
    """The server's own purge of the rolled back rows may hold the table for a moment."""
    name = quoted_name(counter.database, counter.table)
    for tries_left in reversed(range(_TRIES)):
        try:
            await wire.ask(
                "/*M!100304 SET STATEMENT system_versioning_alter_history = KEEP FOR */"
                f" ALTER TABLE {name} AUTO_INCREMENT = {counter.next_id}, ALGORITHM = INPLACE"
            )
        except QueryError as error:
            if error.code != _IS_LOCKED or not tries_left:
                raise
            await anyio.sleep(0.02)
        else:
            return


async def _moved(wire: Wire, found: Collection[Counter]) -> dict[Counter, Counter]:
    """Each counter that has another next id now, with its present state."""
    moved = {}
    for database in {counter.database for counter in found}:
        earlier = {counter.table: counter for counter in found if counter.database == database}
        for table, now in (await _read(wire, database, earlier)).items():
            if table in earlier and now.next_id != earlier[table].next_id:
                moved[earlier[table]] = now
    return moved


async def _read(wire: Wire, database: str, names: Collection[str] = ()) -> dict[str, Counter]:
    query = _COUNTERS.format(quoted_text(database))
    if names:
        query += f" AND table_name IN ({', '.join(map(quoted_text, names))})"
    return {
        name: Counter(database, name, int(next_id), at or "")
        for name, next_id, at in await wire.ask(query)
    }
