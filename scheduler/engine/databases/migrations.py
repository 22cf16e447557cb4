"""Brings a new scratch database to the schema that tests start from: `init`, then `migrate`."""

import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import anyio

from scheduler.dialect import (
    Connection,
    DatabaseError,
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
# With a driver's name, as in postgresql+asyncpg://. A file:// URL may be of any other file.
_URI_SCHEME = re.compile(r"(?:jdbc:)?(?!file:)(\w+)(?:\+\w+)?://")


class _Item(NamedTuple):
    """A row of a dialect's inventory."""

    kind: str
    name: str
    state: str


async def migrate(
    database: Database, scratch: Target, environ: Mapping[str, str], notify: Notify
) -> None:
    """Raises `UnsupportedError` if a migration fails."""
    # We cannot see where a command connects or what a function does, only what they leave.
    is_watched = isinstance(database.dialect, SharesScratch) and bool(database.target.uri)
    before = await _inventory(database, scratch) if is_watched else set()
    try:
        if database.init:
            async with connected(database, scratch) as connection:
                await _apply_files(database, connection)
        if database.migrate is not None:
            earlier = await _inventory(database, scratch)
            await _run_command(database, database.migrate, scratch, environ)
            _check_for_new_table(database, await _inventory(database, scratch) - earlier, notify)
    finally:
        if is_watched:
            with suppress(DatabaseError):  # which would hide the error of the migration
                _warn_of_changes(database, await _inventory(database, scratch) ^ before, notify)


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
        own = {database.target.uri, environ.get("DATABASE_URL")} - {"", None}
        environment = {
            name: shared.uri if value in own else _redirected(value, database, shared.uri)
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


def _redirected(value: str, database: Database, scratch_uri: str) -> str:
    """A variable's value, with the scratch database in place of any other of its dialect.

    One database has many spellings, such as with and without a pooler, so none is trusted.
    """
    scheme = _URI_SCHEME.match(value)
    if scheme and scheme[1].lower() in database.dialect.schemes:
        return scheme[0] + scratch_uri.partition("://")[2]
    return value


async def _inventory(database: Database, scratch: Target) -> set[_Item]:
    assert isinstance(database.dialect, SharesScratch)
    async with connected(database, scratch) as connection:
        result = await connection.execute(Statement(database.dialect.inventory), {})
    return {_Item(str(kind), str(name), str(state)) for kind, name, *state in result.rows}


def _check_for_new_table(database: Database, added: set[_Item], notify: Notify) -> None:
    if any(item.kind == "table" for item in added):
        return
    message = f"the migrate command of {database.name} made no table in the scratch database"
    hint = "it may have migrated another one: have it read DATABASE_URL, or pass it {uri}"
    if not database.init:
        raise UnsupportedError(message, hint=hint)
    notify(f"{message}; {hint}")


def _warn_of_changes(database: Database, changed: set[_Item], notify: Notify) -> None:
    lasting = sorted({f"the {item.kind} {item.name}" for item in changed if item.kind != "table"})
    if lasting:
        notify(
            f"the migrations of {database.name} have made or changed {', '.join(lasting)}"
            " on its server, which is not undone"
        )
