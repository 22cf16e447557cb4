"""Brings a new scratch database to the schema that tests start from: `init`, then `migrate`."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import anyio

from scheduler.dialect import (
    Connection,
    QueryError,
    Statement,
    Target,
    Transactions,
    UnsupportedError,
)
from scheduler.dialect.abilities import SharesScratch
from scheduler.engine.databases.connections import connected
from scheduler.engine.diagnostics.redaction import redacted, secrets_in
from scheduler.engine.notices import Notify
from scheduler.planning.databases import Database
from scheduler.planning.migrations import InitMigration, MigrateCommand
from scheduler.processes import SupervisedProcess
from scheduler.text import format_duration

_COMMAND_TIMEOUT = 600
_OUTPUT_LINES = 40


async def migrate(
    database: Database, scratch: Target, environ: Mapping[str, str], notify: Notify
) -> None:
    """Raises `UnsupportedError` if a migration fails."""
    if database.init:
        async with connected(database, scratch) as connection:
            await _apply_files(database, connection)
    if database.migrate is not None:
        before = await _inventory(database, scratch)
        await _run_command(database, database.migrate, scratch, environ)
        added = await _inventory(database, scratch) - before
        _review(database, added, notify)


async def _apply_files(database: Database, connection: Connection) -> None:
    for migration in database.init:
        is_wrapped = migration.is_atomic and not _in_transaction(connection)
        for statement in _statements(migration, is_wrapped=is_wrapped):
            try:
                await connection.execute(statement, {})
            except QueryError as error:
                at = migration.query.at.shifted(statement.offset + (error.position or 0))
                message = f"{at}: a migration of {database.name} failed: {error}"
                raise UnsupportedError(message, hint=error.hint or "mend it") from None
    if _in_transaction(connection):
        message = f"the migrations of {database.name} leave a transaction open"
        raise UnsupportedError(message, hint="end it with COMMIT")


def _statements(migration: InitMigration, *, is_wrapped: bool) -> list[Statement]:
    statements = list(migration.query.statements)
    if is_wrapped:
        return [Statement("BEGIN"), *statements, Statement("COMMIT", statements[-1].offset)]
    return statements


def _in_transaction(connection: Connection) -> bool:
    return isinstance(connection, Transactions) and connection.in_transaction


async def _run_command(
    database: Database, command: MigrateCommand, scratch: Target, environ: Mapping[str, str]
) -> None:
    assert isinstance(database.dialect, SharesScratch)
    async with database.dialect.shared(scratch) as shared:
        # No variable is left that leads to the user's own database.
        own = {database.target.uri, environ.get("DATABASE_URL")} - {"", None}
        environment = {
            name: shared.uri if value in own else value
            for name, value in environ.items()
            if not name.startswith(database.dialect.environment)
        }
        environment |= {**shared.environ, "DATABASE_URL": shared.uri}
        arguments = [argument.replace("{uri}", shared.uri) for argument in command.arguments]
        folder = Path(tempfile.mkdtemp(prefix="schedctl-migrate-"))
        process = SupervisedProcess(
            [arguments], folder, environment=environment, cwd=command.folder
        )
        try:
            ending = f"did not end in {format_duration(_COMMAND_TIMEOUT)}"
            with anyio.move_on_after(_COMMAND_TIMEOUT):
                if not (status := await process.wait()):
                    return
                ending = f"exited with {status}"
            output = "\n".join(process.tail(_OUTPUT_LINES))
        finally:
            await process.close()
    message = f"the migrate command of {database.name} ({command.arguments[0]}) {ending}"
    hint = "it runs in the project's root, and gets the database as DATABASE_URL and as {uri}"
    if re.search(r"extension .* is not available|extension control file", output):
        hint = f'to use this machine\'s server, set server = "system" under [databases.{database.name}]'
    raise UnsupportedError(
        redacted(f"{message}\n{output}".rstrip(), secrets_in(environment)), hint=hint
    )


async def _inventory(database: Database, scratch: Target) -> set[tuple[str, str]]:
    assert isinstance(database.dialect, SharesScratch)
    async with connected(database, scratch) as connection:
        result = await connection.execute(Statement(database.dialect.inventory), {})
    return {(str(kind), str(name)) for kind, name in result.rows}


def _review(database: Database, added: set[tuple[str, str]], notify: Notify) -> None:
    """We cannot see where a command connects or what it sends, only what it leaves."""
    if not any(kind == "table" for kind, _ in added):
        message = f"the migrate command of {database.name} made no table in the scratch database"
        hint = "it may have migrated another one: have it read DATABASE_URL, or pass it {uri}"
        if not database.init:
            raise UnsupportedError(message, hint=hint)
        notify(f"{message}; {hint}")
    lasting = sorted(f"the {kind} {name}" for kind, name in added if kind != "table")
    if lasting and database.target.uri:
        notify(
            f"the migrate command has left {', '.join(lasting)} on the server of {database.name}"
        )
