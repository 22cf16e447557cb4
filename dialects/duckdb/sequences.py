"""Reads where sequences stand, and sets them back, since a rollback does not."""

import re
from typing import NamedTuple

import duckdb

from dialects._quoting import identifier

_READ = """
SELECT sequence_oid, database_name, schema_name, sequence_name, last_value, sql
FROM duckdb_sequences()"""
# Only the statement that would make it again tells which value comes next.
_UPCOMING = re.compile(r" START (-?\d+) (NO )?CYCLE;$")


class SequenceState(NamedTuple):
    """A sequence's quoted name, the value that it gave last, and the one that it gives next."""

    name: str
    last: int | None
    upcoming: int | None


def read_sequences(database: duckdb.DuckDBPyConnection) -> dict[int, SequenceState]:
    """By their oids."""
    states = {}
    for oid, *name, last, sql in database.execute(_READ).fetchall():
        found = _UPCOMING.search(sql)
        states[oid] = SequenceState(identifier(*name), last, int(found[1]) if found else None)
    return states


def rewind_sequences(database: duckdb.DuckDBPyConnection, wanted: dict[int, SequenceState]) -> bool:
    """Whether each now gives the value that it would have. One that was unused gets a `currval`."""
    states = read_sequences(database)
    if states == wanted:
        return True
    for oid, state in wanted.items():
        if state.upcoming is None or oid not in states:
            return False
        if states[oid] != state:
            is_called = state.last not in (None, state.upcoming)
            value = state.last if is_called else state.upcoming
            database.execute("SELECT setval(?, ?, ?)", [state.name, value, is_called]).fetchall()
    states = read_sequences(database)
    return all(states[oid].upcoming == state.upcoming for oid, state in wanted.items())
