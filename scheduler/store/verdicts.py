"""Each test's verdicts over time: the latest, the flaky and the slow."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any, cast

import aiosqlite
import orjson
from msgspec import Struct

from scheduler.events import Event
from scheduler.events.jsonl import from_json_lines, to_json
from scheduler.store.retention import BY_AGE
from scheduler.store.sqlite import SqliteFile

# A batch goes in as one JSON array, so that SQLite does the work while Python runs tests.
_BATCH = f"""
WITH batch (id, kind, suite, database, name, verdict, fingerprint, elapsed, flaky, failure) AS (
    SELECT {", ".join(f"json_extract(value, '$[{i}]')" for i in range(10))} FROM json_each(?1)
)"""
_SAVE_LATEST = f"""{_BATCH}
INSERT INTO nodes (id, kind, suite, database, name, verdict, fingerprint, failure)
SELECT id, kind, suite, database, name, verdict, fingerprint, failure FROM batch WHERE true
ON CONFLICT (id) DO UPDATE SET kind = excluded.kind, verdict = excluded.verdict,
    fingerprint = excluded.fingerprint, failure = excluded.failure
WHERE (kind, verdict, fingerprint) <> (excluded.kind, excluded.verdict, excluded.fingerprint)
    OR excluded.failure IS NOT NULL"""
_SAVE_RESULTS = f"""{_BATCH}
INSERT OR REPLACE INTO results
SELECT ?2, nodes.number, batch.verdict, batch.fingerprint, elapsed, flaky
FROM batch CROSS JOIN nodes USING (id) WHERE batch.kind = 'test'"""
# The id of a runner's own test is the runner's, a slash, and more. 0 is the character after the slash.
_FORGET_UNREPORTED = """
UPDATE nodes SET verdict = '', fingerprint = '', failure = NULL
WHERE id >= ?1 || '/' AND id < ?1 || '0' AND verdict <> ''
  AND NOT EXISTS (SELECT 1 FROM results WHERE run = ?2 AND node = nodes.number)"""
_OF_RUNNERS = """
SELECT runner.id, own.verdict, count(*)
FROM nodes AS runner CROSS JOIN nodes AS own ON own.id >= runner.id || '/' AND own.id < runner.id || '0'
WHERE runner.kind = 'runner' AND runner.verdict <> '' AND own.verdict <> '' GROUP BY 1, 2"""
# So that looking back takes no longer as the history grows: 20 MiB is about 200,000 results.
_IS_RECENT = f"""run > (
    SELECT coalesce(max(number), 0) FROM ({BY_AGE}) WHERE place > 5 AND total > {20 * 2**20}
)"""
_FLAKY = f"""
WITH judged AS (
    SELECT node, flaky, verdict, verdict <> lag(verdict) OVER same_test AS flipped
    FROM results WHERE {_IS_RECENT} AND fingerprint <> '' AND verdict IN ('pass', 'fail', 'error')
    WINDOW same_test AS (PARTITION BY node, fingerprint ORDER BY run)
)
SELECT id, suite, database, name, count(*), sum(flaky) AS late, coalesce(sum(flipped), 0) AS flips
FROM judged JOIN nodes ON nodes.number = node
GROUP BY node HAVING late + flips > 0 ORDER BY late + flips DESC, id LIMIT ?"""
_SLOWEST = f"""
SELECT id, suite, database, name, count(*), avg(elapsed) AS mean, max(elapsed)
FROM results JOIN nodes ON nodes.number = node
WHERE results.verdict IN ('pass', 'fail', 'error') AND results.fingerprint = nodes.fingerprint
  AND {_IS_RECENT}
GROUP BY node ORDER BY mean DESC LIMIT ?"""
_FAILURES = """
SELECT nodes.id, kind, suite, database, name, verdict, failure
FROM json_each(?) CROSS JOIN nodes ON nodes.id = value WHERE verdict IN ('fail', 'error')"""
_PAST = """
SELECT nodes.id, runs.id, results.verdict, elapsed, flaky
FROM (SELECT number, id FROM runs ORDER BY number DESC LIMIT ?) AS runs
CROSS JOIN results ON run = runs.number CROSS JOIN nodes ON nodes.number = node
{} ORDER BY runs.number"""


class FailingNode(Struct, frozen=True):
    """A node that failed, erred or was blocked when it last had a verdict."""

    id: str
    suite: str
    database: str
    kind: str
    verdict: str

    @property
    def is_failure(self) -> bool:
        """A blocked test has its blocker's failure, and a runner those of its own tests."""
        return self.verdict in ("fail", "error") and self.kind != "runner"


class FlakyTest(Struct, frozen=True):
    """A test that has passed only on a retry, or whose verdict has changed between runs."""

    id: str
    suite: str
    database: str
    name: str
    runs: int
    passed_on_retry: int
    changed_verdict: int


class SlowTest(Struct, frozen=True):
    """A test, with its mean and longest time over recent runs."""

    id: str
    suite: str
    database: str
    name: str
    runs: int
    mean_seconds: float
    max_seconds: float


async def save_verdicts(
    connection: aiosqlite.Connection, run: int, events: Sequence[Event]
) -> None:
    batch = [
        (
            e.id,
            e.kind,
            e.suite,
            e.database,
            "/".join(e.path or ()),
            verdict,
            e.fingerprint,
            e.elapsed,
            e.flaky,
            to_json(e).decode() if verdict in ("fail", "error") else None,
        )
        for e in events
        if e.action != "run" and (verdict := e.verdict)
    ]
    if batch:
        text = orjson.dumps(batch).decode()
        await connection.execute(_SAVE_LATEST, (text,))
        await connection.execute(_SAVE_RESULTS, (text, run))
    if runners := [(name, run) for name, kind, *_ in batch if kind == "runner"]:
        await connection.executemany(_FORGET_UNREPORTED, runners)


class Verdicts:
    """The queries over the stored verdicts of tests."""

    def __init__(self, database: SqliteFile) -> None:
        self._database = database

    async def fingerprints(self) -> dict[str, str]:
        """By id, the fingerprint that each test had when it last got a verdict."""
        return dict(await self._database.read("SELECT id, fingerprint FROM nodes"))

    async def latest(self) -> dict[str, tuple[str, str]]:
        """By id, the latest verdict of each node, and the fingerprint that it then had."""
        rows = await self._database.read("SELECT id, verdict, fingerprint FROM nodes")
        return {name: (verdict, fingerprint) for name, verdict, fingerprint in rows}

    async def of_runners(self) -> dict[str, Counter[str]]:
        """By the id of each runner, the latest verdicts of its own tests, counted."""
        counts = defaultdict[str, Counter[str]](Counter)
        for name, verdict, count in await self._database.read(_OF_RUNNERS):
            counts[name][verdict] = count
        return dict(counts)

    async def failing_nodes(self) -> list[FailingNode]:
        query = (
            "SELECT id, suite, database, kind, verdict FROM nodes"
            " WHERE verdict IN ('fail', 'error', 'blocked', 'updated') ORDER BY id"
        )
        return [FailingNode(*row) for row in await self._database.read(query)]

    async def forget(self, ids: Collection[str]) -> None:
        """These nodes no longer exist, so they no longer count against their suites."""
        if ids:
            async with self._database.transaction() as connection:
                query = (
                    "UPDATE nodes SET verdict = '', fingerprint = '', failure = NULL WHERE id = ?"
                )
                await connection.executemany(query, [(name,) for name in ids])

    async def note_updated(self, ids: Sequence[str]) -> None:
        """`--update` has rewritten what these tests failed on. They have yet to pass."""
        async with self._database.transaction() as connection:
            query = "UPDATE nodes SET verdict = 'updated', failure = NULL WHERE id = ?"
            await connection.executemany(query, [(name,) for name in ids])

    async def failures(self, ids: Sequence[str]) -> list[Event]:
        """The event of each one's latest failure."""
        events = []
        rows = await self._database.read(_FAILURES, orjson.dumps(ids).decode())
        for name, kind, suite, database, path, verdict, failure in rows:
            if failure is None:  # it is from before they were kept
                message = "run it again to see why"
                events.append(
                    Event(verdict, "", kind, name, suite, (path,), 1, database, message=message)
                )
            else:
                events.append(cast(Event, from_json_lines([failure.encode()])[0]))
        return events

    async def suites(self) -> list[tuple[str, str]]:
        """Each suite that has ever had a verdict, with its database."""
        return list(await self._database.read("SELECT DISTINCT suite, database FROM nodes"))

    async def past(self, runs: int, test: str | None = None) -> dict[str, list[Any]]:
        """By test, oldest first, its run's id, verdict, seconds and flakiness in the last `runs`."""
        only = "" if test is None else "WHERE node = (SELECT number FROM nodes WHERE id = ?)"
        found: dict[str, list[Any]] = {}
        arguments = [runs] if test is None else [runs, test]
        for name, *result in await self._database.read(_PAST.format(only), *arguments):
            found.setdefault(name, []).append(result)
        return found

    async def flaky(self, limit: int) -> list[FlakyTest]:
        return [FlakyTest(*row) for row in await self._database.read(_FLAKY, limit)]

    async def slowest(self, limit: int) -> list[SlowTest]:
        """By the mean over the runs of each test as it is now."""
        return [SlowTest(*row) for row in await self._database.read(_SLOWEST, limit)]
