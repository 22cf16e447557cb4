"""How many rows a statement changed.

The tag with which the server ends a statement has the count, but not for DO, CALL, TRUNCATE or the
writes inside a WITH, nor for what a trigger or rule does. Around those, the server's statistics
tell whether any row changed at all. They include a change that an exception handler rolled back.
"""

from collections.abc import Sequence

from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

from dialects.postgres.libpq import Wire
from scheduler.dialect import Affected

_COUNTED = (b"INSERT", b"UPDATE", b"DELETE", b"MERGE")
_NO_ROWS = ExecStatus.COMMAND_OK.value
_UNCOUNTED = (b"DO", b"CALL", b"TRUNCATE", b"COPY")

# A session's own counts move to the shared ones between transactions. Before version 15 they are
# in neither for a while. TRUNCATE counts nothing, and gives its table a new file.
_TABLES = """
SELECT oid, relkind = 'f' OR NOT pg_catalog.current_setting('track_counts')::boolean, relfilenode,
       pg_catalog.pg_stat_get_xact_tuples_inserted(oid) + pg_catalog.pg_stat_get_xact_tuples_updated(oid)
       + pg_catalog.pg_stat_get_xact_tuples_deleted(oid) {shared}
FROM pg_catalog.pg_class WHERE relkind IN ('r', 'f') AND oid >= 16384"""
_SHARED = """
+ pg_catalog.pg_stat_get_tuples_inserted(oid) + pg_catalog.pg_stat_get_tuples_updated(oid)
+ pg_catalog.pg_stat_get_tuples_deleted(oid)"""
_TRIGGERS_OR_RULES = """
SELECT FROM pg_catalog.pg_trigger WHERE NOT tgisinternal
UNION ALL SELECT FROM pg_catalog.pg_rewrite WHERE ev_type <> '1' AND ev_class >= 16384 LIMIT 1"""
_SHARES_AT_ONCE = 150_000

# By a table's oid: its file, and how many rows have been written to it.
Activity = dict[str, tuple[str, str]]


def affected_by_tag(chunks: Sequence[PGresult]) -> Affected | None:
    # If the last chunk of rows is not full, libpq puts the tag there and not on the result after it.
    result = chunks[-1]
    if not (tag := result.command_status) and len(chunks) > 1:
        result = chunks[-2]
        tag = result.command_status
    command = (tag or b"").partition(b" ")[0]
    # A SELECT with no result set is that of CREATE TABLE AS.
    if command in _COUNTED or (command == b"SELECT" and result.status == _NO_ROWS):
        return result.command_tuples or 0
    return "unknown" if command in _UNCOUNTED else None


async def read_activity(wire: Wire) -> Activity | None:
    """None if some writes would not show in it."""
    if wire.in_transaction:
        rows = await wire.ask(_TABLES.format(shared=""))
    elif wire.pg.server_version >= _SHARES_AT_ONCE:
        rows = await wire.ask(_TABLES.format(shared=_SHARED))
    else:
        return None
    if any(is_unseen == "t" for _, is_unseen, _, _ in rows):
        return None
    return {oid: (file, writes) for oid, _, file, writes in rows}


async def has_triggers_or_rules(wire: Wire) -> bool:
    return bool(await wire.ask(_TRIGGERS_OR_RULES))


def affected_between(before: Activity | None, after: Activity | None) -> Affected:
    if before is None or after is None:
        return "unknown"
    for oid, (file, writes) in after.items():
        if (file, writes) != before.get(oid, (file, "0")):
            return "some"
    return 0
