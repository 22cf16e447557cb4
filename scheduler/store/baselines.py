"""Baseline snapshots. Their rules are kept by the schema's triggers, not by this code."""

import hashlib
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Literal, TypeAlias

import msgspec
from msgspec import Struct

from scheduler.config.options import Options
from scheduler.errors import StoreError
from scheduler.events import Recording, timestamp
from scheduler.events.jsonl import parse_json, to_json
from scheduler.store.locks import Locks
from scheduler.store.sqlite import SqliteFile

State: TypeAlias = Literal["building", "complete", "incomplete", "superseded"]

_SELECT = """
SELECT s.id, profile, CASE WHEN state = 'complete' AND number <> active THEN 'superseded' ELSE state END,
       scope, run, created, coalesce(completed_at, failed_at), expected_items,
       (SELECT count(*) FROM snapshot_items WHERE snapshot = number), reason_code, reason, hash
FROM snapshots AS s JOIN profiles ON name = profile"""
_NUMBER = "(SELECT number FROM snapshots WHERE id = ?1)"


class SnapshotScope(Struct, frozen=True, omit_defaults=True):
    """What a snapshot was taken of. Its paths start at the project's root, and it has no secret."""

    options: Options = Options()
    ignore: tuple[str, ...] = ()


class Snapshot(Struct, frozen=True):
    """One capture of a baseline profile.

    `superseded` is not stored: it is a complete snapshot that its profile no longer points to.

    `reason_code` names the proof of a complete snapshot, and the fault of an incomplete one.
    """

    id: str
    profile: str
    state: State
    scope: SnapshotScope
    run_id: str | None
    created: str
    ended: str | None
    expected_items: int
    items: int
    reason_code: str | None
    reason: str | None
    hash: str | None


class SnapshotEntry(Struct, frozen=True):
    """One test's rows in a snapshot, and their hash.

    `passed` is None in a snapshot of release 0.1.0, which kept no verdicts.
    """

    hash: str
    recording: Recording
    passed: bool | None = None


def identity_of(items: Mapping[str, SnapshotEntry]) -> str:
    """It is stored and exported, so the line of an entry with no verdict must never change."""
    lines = []
    for name, item in sorted(items.items()):
        verdict = "" if item.passed is None else f" {item.passed}"
        lines.append(f"{name!a} {item.hash} {item.recording.ordered}{verdict}\n")
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _packed(item: SnapshotEntry) -> bytes:
    return zlib.compress(to_json(item.recording._asdict() | {"passed": item.passed}), 1)


class Baselines:
    """The baseline snapshots in a project's store."""

    def __init__(self, database: SqliteFile, locks: Locks) -> None:
        self._database = database
        self._locks = locks

    async def begin(
        self,
        name: str,
        profile: str,
        scope: SnapshotScope,
        expected: Collection[str],
        run: str | None,
    ) -> None:
        """Start a snapshot, and say which tests it must come to hold."""
        self._locks.hold(f"snapshot-{name}")
        async with self._database.transaction() as connection:
            await connection.execute("INSERT OR IGNORE INTO profiles (name) VALUES (?)", (profile,))
            await connection.execute(
                "INSERT INTO snapshots (id, profile, scope, run, created, expected_items) VALUES (?, ?, ?, ?, ?, ?)",
                (name, profile, msgspec.json.encode(scope), run, timestamp(), len(expected)),
            )
            query = f"INSERT INTO snapshot_tests VALUES ({_NUMBER}, ?2)"
            await connection.executemany(query, [(name, test) for test in expected])

    async def add(self, name: str, items: Mapping[str, SnapshotEntry]) -> None:
        rows = [(name, test, item.hash, _packed(item)) for test, item in items.items()]
        async with self._database.transaction() as connection:
            await connection.executemany(
                f"INSERT INTO snapshot_items VALUES ({_NUMBER}, ?2, ?3, ?4)", rows
            )

    async def complete(self, name: str, proof: str, identity: str) -> None:
        await self._end(name, "state = 'complete', completed_at = ?2, hash = ?4", proof, identity)

    async def abandon(self, name: str, code: str, reason: str) -> None:
        await self._end(name, "state = 'incomplete', failed_at = ?2, reason = ?4", code, reason)

    async def _end(self, name: str, settings: str, code: str, detail: str) -> None:
        query = f"UPDATE snapshots SET {settings}, reason_code = ?3 WHERE id = ?1 AND state = 'building'"
        async with self._database.transaction() as connection:
            await connection.execute(query, (name, timestamp(), code, detail))
        self._locks.release(f"snapshot-{name}")

    async def snapshots(self, profile: str | None = None) -> list[Snapshot]:
        """The newest first."""
        for (name,) in await self._database.read(
            "SELECT id FROM snapshots WHERE state = 'building'"
        ):
            if not self._locks.is_held(f"snapshot-{name}"):
                with suppress(StoreError):
                    await self.abandon(name, "crashed", "its process ended before it was complete")
        query = f"{_SELECT} WHERE profile = coalesce(?, profile) ORDER BY number DESC"
        try:
            return [
                Snapshot(
                    row[0],
                    row[1],
                    row[2],
                    msgspec.json.decode(row[3], type=SnapshotScope),
                    *row[4:],
                )
                for row in await self._database.read(query, profile)
            ]
        except ValueError as error:
            raise self._database.damaged(error) from None

    async def items(self, snapshot: Snapshot) -> dict[str, SnapshotEntry]:
        query = f"SELECT test, hash, recording FROM snapshot_items WHERE snapshot = {_NUMBER} ORDER BY test"
        items = {}
        try:
            for test, digest, data in await self._database.read(query, snapshot.id):
                fields = parse_json(zlib.decompress(data))
                recording = Recording(tuple(fields["columns"]), fields["rows"], fields["ordered"])
                items[test] = SnapshotEntry(digest, recording, fields.get("passed"))
        except (zlib.error, ValueError, LookupError) as error:
            raise self._database.damaged(error) from None
        if snapshot.hash not in (None, identity_of(items)):
            raise self._database.damaged(
                f"snapshot {snapshot.id} no longer has the items that it was proven on"
            )
        return items

    async def passes_in_run(self, snapshot: Snapshot) -> dict[str, bool]:
        """By test, whether it passed in the run that took a snapshot, while that run is kept."""
        query = """
            SELECT nodes.id, results.verdict FROM runs
            JOIN results ON run = runs.number JOIN nodes ON nodes.number = node
            WHERE runs.id = ?"""
        rows = await self._database.read(query, snapshot.run_id)
        return {test: verdict == "pass" for test, verdict in rows}
