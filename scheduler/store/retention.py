"""Deletes the oldest runs, by their number and by the room that they take."""

from scheduler.config.settings import DaemonSettings
from scheduler.store.sqlite import SqliteFile

DEFAULT_BYTES = 200 * 2**20

# Each finished run, with its place from the newest, and the size of it and all that are newer.
BY_AGE = """
SELECT number, row_number() OVER newer AS place, sum(size) OVER newer AS total
FROM runs WHERE size IS NOT NULL WINDOW newer AS (ORDER BY number DESC)"""
_NEWEST_TO_GO = f"SELECT max(number) FROM ({BY_AGE}) WHERE place > ?1 OR (place > 1 AND total > ?2)"
_PRUNE_SNAPSHOTS = """
DELETE FROM snapshots WHERE state <> 'building' AND created < (SELECT min(created) FROM runs)
  AND coalesce(run, '') NOT IN (SELECT id FROM runs)
  AND number NOT IN (SELECT active FROM profiles WHERE active IS NOT NULL)"""


async def prune(database: SqliteFile, settings: DaemonSettings) -> None:
    """The newest run stays, whatever its size."""
    most_bytes = settings.keep_bytes
    if most_bytes is None and await database.read("SELECT 1 FROM retention WHERE is_capped"):
        most_bytes = DEFAULT_BYTES
    ((newest,),) = await database.read(_NEWEST_TO_GO, settings.keep_runs, most_bytes)
    if newest is None:
        return
    async with database.transaction() as connection:
        query = "DELETE FROM runs WHERE number <= ? AND summary IS NOT NULL"
        await connection.execute(query, (newest,))
        await connection.execute(_PRUNE_SNAPSHOTS)
        await connection.execute_fetchall("PRAGMA incremental_vacuum")
