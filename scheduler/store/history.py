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
from scheduler.config.settings import DaemonSettings
from scheduler.errors import StoreError, mask_passwords
from scheduler.events import Event, Summary, timestamp
from scheduler.events.jsonl import fields_of, from_json_lines, parse_json, to_json
from scheduler.events.outline import Outline
from scheduler.events.tally import Tally
from scheduler.store.baselines import Baselines
from scheduler.store.columns import Columns
from scheduler.store.locks import Locks
from scheduler.store.retention import prune
from scheduler.store.sqlite import SqliteFile
from scheduler.store.verdicts import Verdicts, save_verdicts

RunOrigin: TypeAlias = Literal["test", "submit", "watch", "merge", "baseline"]

# A run's results take about 25 bytes for each of its events.
_FINISH = """
UPDATE runs SET state = ?1, summary = ?2, size = length(?2) + coalesce(length(outline), 0)
    + (SELECT total(length(lines) + 25 * count) FROM events WHERE run = number)
WHERE number = ?3"""
_ADD = """
INSERT INTO runs (id, source, state, created, request, outline, is_counted) VALUES (?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (id) DO UPDATE SET state = excluded.state, outline = excluded.outline"""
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
        self.columns = Columns(database)

    @staticmethod
    def path(project: Project) -> Path:
        return project.state / "history.db"

    @classmethod
    async def open(cls, project: Project) -> "History":
        database = await SqliteFile.open(cls.path(project), project.make_state)
        return cls(database, Locks(project.state / "running"))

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
            await self._database.follow_file()  # the folder of the locks may be gone too
            self._locks.hold(run_id)
        state = "queued" if queued else "running"
        text = msgspec.json.encode(request).decode()
        shape = None if outline is None else zlib.compress(to_json(outline.as_json()), 1)
        async with self._database.transaction() as connection:
            # A daemon counts the runs of its queue as they go.
            row = run_id, source, state, timestamp(), text, shape, queued
            await connection.execute(_ADD, row)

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
            query = "SELECT number, summary IS NULL FROM runs WHERE id = ?"
            if not (found := list(await connection.execute_fetchall(query, (run_id,)))):
                message = "the history was removed or replaced while it ran"
                raise StoreError(message, hint="later runs go to the new file")
            number, is_open = found[0]
            if is_open and events:
                chunk = (number, first, len(events), zlib.compress(lines, 1))
                await connection.execute("INSERT INTO events VALUES (?, ?, ?, ?)", chunk)
                await save_verdicts(connection, number, events)
            if is_open and summary is not None:
                await connection.execute(_FINISH, (summary.outcome, to_json(summary), number))

    def release(self, run_id: str) -> None:
        """Be done with a run. If its summary was not stored, it will read as interrupted."""
        self._locks.release(run_id)

    async def prune(self, settings: DaemonSettings) -> None:
        await self._finalize_killed_runs()
        await prune(self._database, settings)

    async def settle(self) -> None:
        await self._database.checkpoint()

    async def next_uncounted(self) -> Run | None:
        """The oldest finished run that no daemon has added to its metrics. Each is given once."""
        uncounted = "WHERE NOT is_counted AND summary IS NOT NULL ORDER BY number LIMIT 1"
        for run in await self._select(uncounted):
            async with self._database.transaction() as connection:
                await connection.execute("UPDATE runs SET is_counted = 1 WHERE id = ?", (run.id,))
            return run
        return None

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
