"""Runs and their events: writing them, and reading them back."""

import secrets
import zlib
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias, cast

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import Project
from scheduler.errors import StoreError, mask_passwords
from scheduler.events import Event, Summary, timestamp
from scheduler.events.jsonl import fields_of, from_json_lines, parse_json, to_json
from scheduler.events.outline import Outline
from scheduler.events.tally import Tally
from scheduler.store.baselines import Baselines
from scheduler.store.locks import Locks, cannot_write
from scheduler.store.sqlite import SqliteFile
from scheduler.store.verdicts import Verdicts, save_verdicts

RunOrigin: TypeAlias = Literal["test", "submit", "watch", "merge", "baseline"]

_PRUNE_SNAPSHOTS = """
DELETE FROM snapshots WHERE state <> 'building' AND created < (SELECT min(created) FROM runs)
  AND coalesce(run, '') NOT IN (SELECT id FROM runs)
  AND number NOT IN (SELECT active FROM profiles WHERE active IS NOT NULL)"""
_COLUMNS = "id, source, state, created, request, summary"


class Request(Struct, frozen=True, omit_defaults=True):
    """What was asked for, less its secrets. `databases` is a digest of where it was to run."""

    options: Options
    databases: str = ""

    @classmethod
    def of(cls, options: Options, databases: str = "") -> "Request":
        uri = options.uri and mask_passwords(options.uri)
        return cls(
            replace(options, environ=None, uri=uri, password=options.password and "***"), databases
        )


class Run(Struct, frozen=True):
    """A stored run. `state` is queued, running, or the outcome in its `summary`."""

    id: str
    source: RunOrigin
    state: str
    created: str
    request: Request
    summary: Summary | None

    def as_json(self) -> dict[str, Any]:
        fields = {} if self.summary is None else fields_of(self.summary)
        fields.pop("action", None)
        own = {"id": self.id, "run_id": self.id, "source": self.source, "state": self.state}
        return (
            own
            | {"created": self.created, "paths": self.request.options.paths, "ok": False}
            | fields
        )


def new_run_id() -> str:
    return secrets.token_hex(5)


class History:
    """A project's store. Several processes may have it open at once."""

    def __init__(self, database: SqliteFile, locks: Locks) -> None:
        self._database = database
        self._locks = locks
        self.baselines = Baselines(database, locks)
        self.verdicts = Verdicts(database)

    @staticmethod
    def path(project: Project) -> Path:
        return project.state / "history.db"

    @classmethod
    async def open(cls, project: Project) -> "History":
        try:
            state = project.make_state()
        except OSError as error:
            raise cannot_write(project.state, error) from None
        return cls(await SqliteFile.open(cls.path(project)), Locks(state / "running"))

    async def __aenter__(self) -> "History":
        return self

    async def __aexit__(self, *_: object) -> None:
        self._locks.let_go_of_all()
        await self._database.close()

    async def add(
        self,
        run_id: str,
        source: RunOrigin,
        request: Request,
        *,
        queued: bool,
        outline: Outline | None = None,
    ) -> None:
        """Record a run as queued, or as running in this process. A queued one keeps its row."""
        if not queued:
            self._locks.hold(run_id)
        state = "queued" if queued else "running"
        text = msgspec.json.encode(request).decode()
        shape = None if outline is None else zlib.compress(to_json(outline.as_json()), 1)
        async with self._database.transaction() as connection:
            await connection.execute(
                "INSERT INTO runs (id, source, state, created, request, outline) VALUES (?, ?, ?, ?, ?, ?)"
                " ON CONFLICT (id) DO UPDATE SET state = excluded.state, outline = excluded.outline",
                (run_id, source, state, timestamp(), text, shape),
            )

    async def append(
        self,
        run_id: str,
        first: int,
        events: Sequence[Event],
        lines: bytes,
        summary: Summary | None = None,
    ) -> None:
        """Add a batch of events, which `lines` is the JSON of, in one transaction."""
        async with self._database.transaction() as connection:
            found = await connection.execute_fetchall(
                "SELECT number FROM runs WHERE id = ? AND summary IS NULL", (run_id,)
            )
            for (number,) in found:
                if events:
                    chunk = (number, first, len(events), zlib.compress(lines, 1))
                    await connection.execute("INSERT INTO events VALUES (?, ?, ?, ?)", chunk)
                    await save_verdicts(connection, number, events)
                if summary is not None:
                    ending = (summary.outcome, to_json(summary), number)
                    await connection.execute(
                        "UPDATE runs SET state = ?, summary = ? WHERE number = ?", ending
                    )

    def release(self, run_id: str) -> None:
        """Be done with a run. If its summary was not stored, it will read as interrupted."""
        self._locks.release(run_id)

    async def prune(self, keep: int) -> None:
        await self._finalize_killed_runs()
        finished = "SELECT number FROM runs WHERE summary IS NOT NULL ORDER BY number DESC"
        if old := await self._database.read(f"{finished} LIMIT 1 OFFSET ?", keep):
            async with self._database.transaction() as connection:
                await connection.execute(
                    "DELETE FROM runs WHERE number <= ? AND summary IS NOT NULL", old[0]
                )
                await connection.execute(_PRUNE_SNAPSHOTS)
                await connection.execute_fetchall("PRAGMA incremental_vacuum")

    async def runs(self, limit: int) -> list[Run]:
        """The newest first."""
        return await self._select("ORDER BY number DESC LIMIT ?", limit)

    async def queued(self) -> list[Run]:
        return await self._select("WHERE state = 'queued' ORDER BY number")

    async def last_finished(self) -> Summary | None:
        runs = await self._select("WHERE summary IS NOT NULL ORDER BY number DESC LIMIT 1")
        return runs[0].summary if runs else None

    async def find(self, name: str) -> Run | None:
        """By its id, the start of its id and no other's, or `last`."""
        if name == "last":
            runs = await self.runs(1)
        else:
            runs = (
                await self._select("WHERE id >= ?1 AND id < ?1 || 'g' LIMIT 2", name)
                if name
                else []
            )
        return (
            runs[0] if len(runs) == 1 and (name == "last" or runs[0].id.startswith(name)) else None
        )

    async def outline(self, run_id: str) -> Outline:
        """It is empty for a run that has not begun, or was merged from shards."""
        query = "SELECT outline FROM runs WHERE id = ? AND outline IS NOT NULL"
        try:
            for (shape,) in await self._database.read(query, run_id):
                return Outline.from_json(parse_json(zlib.decompress(shape)))
        except (zlib.error, ValueError, TypeError, LookupError) as error:
            raise self._database.damaged(error) from None
        return Outline()

    async def lines(self, run: Run, after: int = 0) -> AsyncGenerator[list[bytes], None]:
        """A run's events from the one numbered `after`, as JSON lines, a batch at a time."""
        chunks = "FROM events WHERE run = (SELECT number FROM runs WHERE id = ?)"
        query = f"SELECT first, count, lines {chunks} AND first + count > ? ORDER BY first LIMIT 1"
        position = after
        while found := await self._database.read(query, run.id, position):
            first, count, data = found[0]
            try:
                yield zlib.decompress(data).splitlines(keepends=True)[max(0, position - first) :]
            except zlib.error as error:
                raise self._database.damaged(error) from None
            position = first + count
        ((total,),) = await self._database.read(f"SELECT total(count) {chunks}", run.id)
        if run.summary is not None and after <= total:
            yield [to_json(run.summary)]

    async def _select(self, clauses: str, *values: object) -> list[Run]:
        await self._finalize_killed_runs()
        return [
            self._run(*row)
            for row in await self._database.read(f"SELECT {_COLUMNS} FROM runs {clauses}", *values)
        ]

    def _run(
        self,
        run_id: str,
        source: RunOrigin,
        state: str,
        created: str,
        request: str,
        summary: bytes | None,
    ) -> Run:
        try:
            ending = None if summary is None else cast(Summary, from_json_lines([summary])[0])
            return Run(
                run_id,
                source,
                state,
                created,
                msgspec.json.decode(request, type=Request),
                ending,
            )
        except (ValueError, TypeError, LookupError) as error:
            raise self._database.damaged(error) from None

    async def _finalize_killed_runs(self) -> None:
        """Give each killed run a summary, which counts the tests that it had stored."""
        for row in await self._database.read(
            f"SELECT {_COLUMNS} FROM runs WHERE state = 'running'"
        ):
            if self._locks.is_held(row[0]):
                continue
            run = self._run(*row)
            tally = Tally()
            async for lines in self.lines(run):
                for event in from_json_lines(lines):
                    tally.add(cast(Event, event))
            why = "the run was interrupted: its process was killed"
            summary = tally.summary(run.id, 0.0, "interrupted")._replace(
                time=run.created, message=why
            )
            with suppress(
                StoreError, OSError
            ):  # a full disk must not keep the rest from being read
                await self.append(run.id, 0, (), b"", summary)
                self._locks.release(run.id)
