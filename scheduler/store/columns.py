"""The columns that each named query returned when it last ran, for editors to offer."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import orjson

from scheduler.store.sqlite import SqliteFile

# The file that holds a query's text, and the query's name.
QueryKey: TypeAlias = tuple[str, str]

_SAVE = """
INSERT INTO query_columns VALUES (?, ?, ?)
ON CONFLICT (file, query) DO UPDATE SET names = excluded.names WHERE names <> excluded.names"""


class Columns:
    """The stored names of columns."""

    def __init__(self, database: SqliteFile) -> None:
        self._database = database

    async def save(self, columns: Mapping[QueryKey, Sequence[str]]) -> None:
        if columns:
            rows = [(*key, orjson.dumps(list(names))) for key, names in columns.items()]
            async with self._database.transaction() as connection:
                await connection.executemany(_SAVE, rows)

    async def of(self, key: QueryKey) -> list[str]:
        query = "SELECT names FROM query_columns WHERE file = ? AND query = ?"
        found = await self._database.read(query, *key)
        return orjson.loads(found[0][0]) if found else []
