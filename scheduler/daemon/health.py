"""Whether each database answers, asked when somebody wants to know."""

from collections.abc import Mapping
from time import perf_counter

import anyio
from msgspec import Struct

from scheduler.config.options import Options
from scheduler.config.settings import Config
from scheduler.dialect import Statement
from scheduler.engine.databases.connections import cleanup_scope, connect
from scheduler.engine.databases.pool import Pool
from scheduler.engine.databases.servers import with_server
from scheduler.engine.outcomes import errored
from scheduler.errors import LoadError, Problems, mask_passwords
from scheduler.planning.databases import Database, Databases
from scheduler.suites.files import Files

_PATIENCE = 5
_START_PATIENCE = 30


class Health(Struct, frozen=True):
    """The result of checking one database.

    `note` says what stands in for the real database, if anything does.
    """

    healthy: bool
    latency_ms: float | None = None
    error: str | None = None
    dialect: str = ""
    embedded: bool = False
    note: str = ""


class Monitor:
    """Checks the configured databases, and the latest that runs have used under other names."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._used: dict[str, Database] = {}
        self._one_at_a_time = anyio.Lock()

    def remember(self, databases: list[Database]) -> None:
        self._used |= {database.name: database for database in databases}

    def forget(self) -> None:
        self._used = {}

    async def check(self, config: Config) -> dict[str, Health]:
        found: dict[str, Health] = {}
        known = Databases(config, Options(), config.project.root, Files(config, Problems()))
        databases = dict(self._used)
        for name in config.databases.keys() - databases.keys():
            try:
                databases[name] = known.configured(name)
            except LoadError as error:
                found[name] = Health(False, error=error.problems[0].message)
        if not databases and not found:
            databases = {
                db.name: db for db in known.for_file(config.project.root / "any.scaf", None)
            }

        async def check_one(database: Database) -> None:
            found[database.name] = await self._probe(database, config.environ)

        async with self._one_at_a_time, anyio.create_task_group() as group:
            for database in databases.values():
                group.start_soon(check_one, database)
        return dict(sorted(found.items()))

    async def _probe(self, database: Database, environ: Mapping[str, str]) -> Health:
        dialect = database.dialect
        is_embedded = not database.target.uri
        latency = None
        error = "it gave no answer in time"
        try:
            with anyio.move_on_after(_START_PATIENCE) as scope:
                chosen = with_server(database, (), environ, lambda note: None)
                target = await self._pool.target_of(chosen)
                scope.deadline = anyio.current_time() + _PATIENCE
                connection = await connect(database, target)
                try:
                    started = perf_counter()
                    await connection.execute(Statement(dialect.ping), {})
                    latency = round((perf_counter() - started) * 1000, 3)
                finally:
                    with cleanup_scope():
                        await connection.close()
        except Exception as failure:  # noqa: BLE001 - whatever went wrong is the answer
            error = mask_passwords(errored(failure).message)
        is_up = latency is not None
        note = database.notice
        return Health(is_up, latency, None if is_up else error, dialect.name, is_embedded, note)
