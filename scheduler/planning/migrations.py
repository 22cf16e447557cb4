"""Reads a database's `init` and `migrate` settings, which make the schema that tests start from."""

import hashlib
import os
import re
from functools import partial
from pathlib import Path

from msgspec import Struct

from scheduler.dialect import Dialect, Scratch, Statement
from scheduler.dialect.abilities import ChoosesServer, SharesScratch
from scheduler.errors import InputError, Problems
from scheduler.spans import Span
from scheduler.suites.files import Files
from scheduler.suites.model import Query
from scheduler.suites.queries import compile_query
from scheduler.suites.sql.migrations import MigrationFile, MigrationFinder

# What a transaction would refuse, ignore or change the meaning of.
_NOT_IN_A_TRANSACTION = re.compile(
    r"(?is)(VACUUM|PRAGMA|REINDEX|CLUSTER|CALL|DISCARD|ATTACH)\b"
    r"|(CREATE|DROP|ALTER)\b.*\b(CONCURRENTLY|ADD\s+VALUE)\b|DO\b.*\b(COMMIT|ROLLBACK)\b"
    r"|(CREATE|DROP|ALTER)\s+(DATABASE|TABLESPACE|SYSTEM|SUBSCRIPTION)\b"
)
_DATABASE_URL = re.compile(r"\$\{DATABASE_URL(?::-[^}]*)?\}|^\$DATABASE_URL$")


class InitMigration(Struct, frozen=True):
    """One file of `init`. It runs in a transaction of its own if `is_atomic`, as under its tool."""

    query: Query
    is_atomic: bool


class MigrateCommand(Struct, frozen=True):
    """The `migrate` setting, and the folder that it runs in.

    `digest` is of the files under `watch`, and is empty without them. `needs` is what they ask of
    the server.
    """

    arguments: tuple[str, ...]
    folder: Path
    digest: str
    needs: frozenset[str]


def read_init(
    name: str, dialect: Dialect, files: Files, *, is_embedded: bool
) -> tuple[InitMigration, ...]:
    config = files.config
    at = config.locate("databases", name, "init")
    patterns = config.databases[name].init
    if patterns and not isinstance(dialect, Scratch):
        hint = 'apply them with setup from "..." instead'
        raise InputError(f"{dialect.name} has no scratch databases for init", at=at, hint=hint)
    finder = MigrationFinder(files, dialect.syntax, at)
    found = {f.path: f for pattern in patterns for f in finder.up(config.project.root, pattern)}
    migrations = tuple(_migration(file, dialect, files) for file in found.values())
    for migration in migrations:
        _check(migration.query, files.problems, is_embedded=is_embedded)
    return migrations


def _migration(file: MigrationFile, dialect: Dialect, files: Files) -> InitMigration:
    key = "init", dialect, file.parts, file.is_atomic
    return files.disk.derived(key, file.source, partial(_compiled, file, dialect))


def _compiled(file: MigrationFile, dialect: Dialect) -> InitMigration:
    start = Span(file.source, 0)
    query = compile_query(file.source.text, start, dialect, script=True, parts=file.parts)
    # The databases that have savepoints are those that can change a schema in a transaction.
    is_atomic = (
        file.is_atomic
        and dialect.savepoints
        and len(query.statements) > 1
        and not any(map(needs_own_transaction, query.statements))
    )
    return InitMigration(query, is_atomic)


def needs_own_transaction(statement: Statement) -> bool:
    """Whether it cannot be one statement among others in a transaction."""
    has_effect = not statement.effects.isdisjoint(("transaction", "permanent"))
    return has_effect or _NOT_IN_A_TRANSACTION.match(statement.text) is not None


def _check(query: Query, problems: Problems, *, is_embedded: bool) -> None:
    for statement in query.statements:
        at = query.at.shifted(statement.offset)
        if statement.placeholders:
            message = f"a migration cannot have a parameter (${statement.placeholders[0].name})"
            problems.error(message, at=at, hint="write the value in its place")
        if "server" in statement.effects and not is_embedded:
            message = "this would change the server, not only our scratch database"
            hint = (
                "run it on the server once yourself, and leave it out of init; if it only names its"
                " own database, as in app.t, leave that name out"
            )
            problems.error(message, at=at, hint=hint)


def read_migrate(name: str, dialect: Dialect, uri: str, files: Files) -> MigrateCommand | None:
    config = files.config
    settings = config.databases[name]
    at = config.locate("databases", name, "migrate")
    watch_at = config.locate("databases", name, "watch")
    if not settings.migrate:
        if settings.watch:
            hint = "remove it; the files of `init` are watched anyway"
            raise InputError("`watch` goes with `migrate`", at=watch_at, hint=hint)
        return None
    if not isinstance(dialect, SharesScratch):
        message = f"a command cannot reach the scratch databases of {dialect.name}"
        raise InputError(message, at=at, hint="list the migrations' files under `init` instead")
    program, *others = settings.migrate
    if " " in program and not (others or os.path.lexists(config.project.root / program)):
        hint = 'give each argument apart, as in ["alembic", "upgrade", "head"]'
        raise InputError("`migrate` runs with no shell", at=at, hint=hint)
    arguments = []
    for written in settings.migrate:
        # Whatever would name the user's own database is to name the scratch one.
        argument = config.expand(_DATABASE_URL.sub("{uri}", written), "databases", name, "migrate")
        arguments.append(argument.replace(uri, "{uri}") if ":" in uri else argument)
    paths = [path for pattern in settings.watch for path in _watched(pattern, files, watch_at)]
    digest = hashlib.sha256()
    needs: set[str] = set()
    for path in paths:
        data = files.data(path, watch_at)
        digest.update(ascii((files.name_of(path), len(data))).encode() + data)
        if isinstance(dialect, ChoosesServer):
            needs.update(dialect.needs_of(data.decode(errors="replace")))
    return MigrateCommand(
        tuple(arguments),
        config.project.root,
        digest.hexdigest() if paths else "",
        frozenset(needs),
    )


def _watched(pattern: str, files: Files, at: Span) -> list[Path]:
    """A folder stands for all that is in it, but for what running Python leaves there."""
    root = files.config.project.root
    if os.path.isdir(root / pattern):  # noqa: PTH112 - Path's raises on a bad name
        paths = files.find_some(root / pattern, "**/*", at)
    else:
        paths = files.find_some(root, pattern, at)
    return [path for path in paths if "__pycache__" not in path.parts]
