"""What a rollback leaves behind: sequence values, advisory locks and prepared statements."""

from typing import NamedTuple

from dialects.postgres.wire import Wire

# A suite may have taken a role that cannot see the sequences. A rollback gives that role back.
_AS_OURSELVES = "RESET SESSION AUTHORIZATION; RESET ROLE"

_SEQUENCES = """
SELECT c.oid, pg_catalog.format('%I.%I', n.nspname, c.relname),
       c.oid IN (SELECT relation FROM pg_catalog.pg_locks
                 WHERE pid = pg_catalog.pg_backend_pid() AND mode = 'AccessExclusiveLock')
FROM pg_catalog.pg_sequence s
JOIN pg_catalog.pg_class c ON c.oid = s.seqrelid
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE NOT pg_catalog.pg_is_other_temp_schema(n.oid)
  AND pg_catalog.has_sequence_privilege(s.seqrelid, 'SELECT')
  AND pg_catalog.has_sequence_privilege(s.seqrelid, 'UPDATE')"""
_LOCKS = """
SELECT classid, objid, objsubid, mode FROM pg_catalog.pg_locks
WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid() ORDER BY 1, 2, 3, 4"""
_PREPARED = (
    "SELECT name, statement FROM pg_catalog.pg_prepared_statements WHERE from_sql ORDER BY 1"
)
_UNLOCK = "SELECT pg_catalog.pg_advisory_unlock_all()"

EXISTING_SEQUENCES = "SELECT seqrelid FROM pg_catalog.pg_sequence"


class Mark(NamedTuple):
    """The state to come back to. `rewind` is the statement that sets our sequences back."""

    rewind: str = ""
    locks: list[list[str]] = []  # noqa: RUF012 - never changed
    prepared: list[list[str]] = []  # noqa: RUF012


async def take_mark(wire: Wire, savepoint: str, foreign: frozenset[str] | None) -> Mark:
    """Set a savepoint and note the state at it.

    `foreign` is the sequences that the transaction found in a user's database, or None in ours.
    Of the others, only those that it holds the creator's lock on are its own: someone else may
    have committed one since.
    """
    *_, sequences, locks, prepared = await wire.script(
        f"SAVEPOINT {savepoint}; {_AS_OURSELVES}; {_SEQUENCES}; {_LOCKS}; {_PREPARED}"
    )
    ours = [
        f"SELECT {oid}, last_value, is_called FROM {name}"
        for oid, name, is_locked in sequences
        if foreign is None or (oid not in foreign and is_locked == "t")
    ]
    *states, _ = await wire.script("; ".join([*ours, f"ROLLBACK TO {savepoint}"]))
    if not states:
        return Mark("", locks, prepared)
    oids, values, called = (
        ",".join(column) for column in zip(*(s[0] for s in states), strict=True)
    )
    rewind = (
        "SELECT pg_catalog.count(pg_catalog.setval(s, v, c)) FROM ROWS FROM ("
        f"pg_catalog.unnest('{{{oids}}}'::pg_catalog.oid[]),"
        f" pg_catalog.unnest('{{{values}}}'::bigint[]),"
        f" pg_catalog.unnest('{{{called}}}'::boolean[])) AS t (s, v, c)"
    )
    mark = Mark(rewind, locks, prepared)
    # The first test must find what the others will: setval drops the values a session has cached.
    await return_to(wire, f"ROLLBACK TO {savepoint}", mark)
    return mark


def undo_statements(rollback: str, mark: Mark) -> list[str]:
    """The last two report on locks and prepared statements."""
    statements = [rollback]
    if mark.rewind and rollback == "ROLLBACK":
        statements.append(mark.rewind)
    elif mark.rewind:
        statements += [*_AS_OURSELVES.split("; "), mark.rewind, rollback]
    return [*statements, _LOCKS if mark.locks else _UNLOCK, _PREPARED]


async def return_to(wire: Wire, rollback: str, mark: Mark) -> bool:
    """Roll back, and restore the mark. False if only a new connection can."""
    *_, locks, prepared = await wire.script("; ".join(undo_statements(rollback, mark)))
    return prepared == mark.prepared and (not mark.locks or locks == mark.locks)
