"""What a rollback leaves behind: sequence values, advisory locks, prepared statements, variables."""

from collections.abc import Sequence
from typing import NamedTuple

from dialects.postgres.libpq import Wire
from dialects.postgres.variables import Setters, find_setters
from scheduler.dialect import UnsupportedError

# A suite may have taken a role that cannot see the sequences. A rollback gives that role back.
_AS_OURSELVES = ["RESET SESSION AUTHORIZATION", "RESET ROLE"]
_ROLE = "SELECT current_user, pg_catalog.current_setting('transaction_read_only')"

_SEQUENCES = """
SELECT c.oid, pg_catalog.format('%I.%I', n.nspname, c.relname), c.relfilenode,
       c.oid IN (SELECT relation FROM pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid()
                 AND mode IN ('AccessExclusiveLock', 'ShareRowExclusiveLock')),
       s.seqincrement, pg_catalog.pg_has_role(c.relowner, 'USAGE')
FROM pg_catalog.pg_sequence s
JOIN pg_catalog.pg_class c ON c.oid = s.seqrelid
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE NOT pg_catalog.pg_is_other_temp_schema(n.oid)
  AND pg_catalog.has_sequence_privilege(s.seqrelid, 'UPDATE')"""
_READABLE = " AND pg_catalog.has_sequence_privilege(s.seqrelid, 'SELECT')"
_ADVANCE = """
SELECT pg_catalog.setval({oid}, wanted::bigint)
FROM {name}, pg_catalog.pg_sequence, (SELECT ({limit})::numeric) AS w (wanted)
WHERE seqrelid = {oid} AND wanted BETWEEN seqmin AND seqmax
  AND (wanted - last_value) * seqincrement >= 0"""
# Each of these three is '' when there is nothing to tell.
_LOCKS = """(
SELECT pg_catalog.array_agg((classid, objid, objsubid, mode) ORDER BY classid, objid, objsubid, mode)
FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid())"""
_UNLOCK = "pg_catalog.pg_advisory_unlock_all()"
_PREPARED = """(
SELECT pg_catalog.array_agg(statement) FROM pg_catalog.pg_prepared_statements WHERE from_sql)"""

# A sequence is known by its file. Creating, restarting or altering one gives it a new file, which
# a rollback throws away with all that was done to it.
SEQUENCE_FILES = "SELECT pg_catalog.pg_relation_filenode(seqrelid) FROM pg_catalog.pg_sequence"


class SavepointState(NamedTuple):
    """What a rollback to a savepoint must restore besides rows.

    `rewind` is the statement that sets our sequences back.
    """

    rewind: str = ""
    locks: str = ""
    prepared: str = ""
    has_other_role: bool = False
    setters: Setters = Setters()

    def undo(self, rollback: str, *, tells_prepared: bool = True) -> list[str]:
        """The last statement gives the locks, the prepared statements and the server's clock.

        The variables that the session has are told along with the prepared statements.
        """
        statements = [rollback]
        if self.rewind and self.has_other_role:
            statements += [*_AS_OURSELVES, self.rewind, rollback]
        elif self.rewind:
            statements.append(self.rewind)
        clock = "pg_catalog.date_part('epoch', pg_catalog.clock_timestamp())"
        kept = _kept(self.setters) if tells_prepared else "NULL"
        return [*statements, f"SELECT {_LOCKS if self.locks else _UNLOCK}, {kept}, {clock}"]


def _kept(setters: Setters) -> str:
    return f"pg_catalog.concat({_PREPARED}, {setters.defined})" if setters.names else _PREPARED


async def session_state(wire: Wire) -> SavepointState:
    """The state to come back to in a user's database, where no sequence is ours to set."""
    setters = await find_setters(wire)
    ((kept,),) = await wire.ask(f"SELECT {_kept(setters)}")
    return SavepointState(prepared=kept, setters=setters)


async def take_savepoint(
    wire: Wire, savepoint: str, user_sequences: frozenset[str] | None
) -> SavepointState:
    """Set a savepoint and note the state at it.

    `user_sequences` is the sequence files that the transaction found in a user's database, or None in ours.
    Of the others, only those that it holds locked are its own: someone else may
    have committed one since.
    """
    rollback = f"ROLLBACK TO {savepoint}"
    setters = await find_setters(wire)
    state = f"SELECT {_LOCKS}, {_kept(setters)}, current_user"
    questions = [f"SAVEPOINT {savepoint}", _ROLE, *_AS_OURSELVES, _SEQUENCES + _READABLE, state]
    _, ((role, read_only),), *_, sequences, ((locks, prepared, own_role),) = await wire.script(
        "; ".join(questions)
    )
    ours = [
        f"SELECT {row[0]}, last_value, is_called FROM {row[1]}"
        for row in sequences
        if read_only == "off" and _is_ours(row, user_sequences)
    ]
    *states, _ = await wire.script("; ".join([*ours, rollback]))
    mark = SavepointState(
        _rewind([rows[0] for rows in states]), locks, prepared, role != own_role, setters
    )
    if mark.rewind:
        # The first test must find what the others will: setval drops a session's cached values.
        await return_to(wire, rollback, mark)
    return mark


async def shield_sequences(wire: Wire, user_sequences: frozenset[str]) -> None:
    """Give the user's sequences new files, so that a `setval` on one of them is rolled back."""
    theirs = [row for row in await wire.ask(_SEQUENCES) if row[2] in user_sequences]
    for _, name, _, _, _, is_owner in theirs:
        if is_owner != "t":
            hint = 'run as its owner, or in a scratch database: use `init` or @strategy("reset")'
            raise UnsupportedError(f"setval could change {name} for good", hint=hint)
    if theirs:
        await wire.script(
            "; ".join(f"ALTER SEQUENCE {row[1]} INCREMENT BY {row[4]}" for row in theirs)
        )


async def advance_sequences(
    wire: Wire, user_sequences: frozenset[str] | None, limits: Sequence[tuple[str, str]]
) -> None:
    """Move those of these sequences that are ours, so that they next give a value past a limit.

    Each is an oid, with its limit in SQL. The role is put back by a rollback, which `setval` outlasts.
    """
    begin = "BEGIN"
    undo = "ROLLBACK"
    if wire.in_transaction:
        begin = "SAVEPOINT schedctl"
        undo = "ROLLBACK TO schedctl; RELEASE schedctl"
    *_, sequences = await wire.script("; ".join([begin, *_AS_OURSELVES, _SEQUENCES + _READABLE]))
    ours = {row[0]: row for row in sequences if _is_ours(row, user_sequences)}
    moves = [
        _ADVANCE.format(oid=oid, name=ours[oid][1], limit=limit)
        for oid, limit in limits
        if oid in ours
    ]
    await wire.script("; ".join([*moves, undo]))


def _is_ours(sequence: list[str], user_sequences: frozenset[str] | None) -> bool:
    _, _, file, is_locked, _, _ = sequence
    return user_sequences is None or (file not in user_sequences and is_locked == "t")


def _rewind(states: list[list[str]]) -> str:
    if not states:
        return ""
    oids, values, called = (",".join(column) for column in zip(*states, strict=True))
    return (
        "SELECT pg_catalog.count(pg_catalog.setval(s, v, c)) FROM ROWS FROM ("
        f"pg_catalog.unnest('{{{oids}}}'::pg_catalog.oid[]),"
        f" pg_catalog.unnest('{{{values}}}'::bigint[]),"
        f" pg_catalog.unnest('{{{called}}}'::boolean[])) AS t (s, v, c)"
    )


async def return_to(wire: Wire, rollback: str, mark: SavepointState) -> bool:
    """Roll back, and restore the mark. False if only a new connection can."""
    *_, ((locks, prepared, _),) = await wire.script("; ".join(mark.undo(rollback)))
    return (locks, prepared) == (mark.locks, mark.prepared)
