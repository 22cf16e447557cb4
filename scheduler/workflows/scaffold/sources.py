"""Finds a project's .sql files, and tells its migrations from its queries."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import sqlglot
from msgspec import Struct
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from scheduler.dialect import Dialect
from scheduler.errors import Source, Span
from scheduler.suites.bodies import compile_query
from scheduler.suites.files import natural_order
from scheduler.suites.model import Query
from scheduler.workflows.sql import masked

_MIGRATION_FOLDER = re.compile(r"(?i)(db)?[_-]?(migrat(e|ions?)|schemas?|ddl|seeds?|fixtures?)")
_SEED_FILE = re.compile(r"(?i)(\d+[_-])?(seeds?|fixtures?)(?![a-z])")
_UNDOING_FILE = re.compile(r"(?i)(.*[._-])?(down|undo|rollback)|U\d[\d._]*__.*")
_DEFINITION = re.compile(r"(?i)(CREATE|ALTER|DROP)\b(?!\s+TEMP)")
_NEW_TABLE = re.compile(r"(?i)CREATE\s+TABLE\s+(?:IF\s+NOT\s+EXISTS\s+)?(?:\S+\.)?\W?(\w+)\W?\s*\(")
_POSTGRES_ONLY = re.compile(
    r"(?i)\b(big|small)?serial\b(?!\s+(text|varchar|char|int))|\bjsonb\b(?!\()|\btimestamptz\b"
    r"|\bAS\s+IDENTITY\b|\bCREATE\s+(EXTENSION|TYPE|SEQUENCE|SCHEMA)\b|\bpg_catalog\b|\bilike\b"
    r"|[\w)']::\w|\bnow\(\)"
)


class SqlFile(Struct, frozen=True):
    """`trees` has the statements that sqlglot can read."""

    path: Path
    query: Query
    trees: list[exp.Expr]

    @property
    def defines(self) -> bool:
        return any(_DEFINITION.match(statement.text) for statement in self.query.statements)


def unread_tables(migrations: list[SqlFile]) -> list[str]:
    """Those that are created in words that sqlglot does not know."""
    texts = (statement.text for file in migrations for statement in file.query.statements)
    created = (found[1] for found in map(_NEW_TABLE.match, texts) if found)
    read = (
        tree.find(exp.Table)
        for file in migrations
        for tree in file.trees
        if isinstance(tree, exp.Create)
    )
    return sorted(
        {name.lower() for name in created} - {table.name.lower() for table in read if table}
    )


def looks_like_postgres(sources: list[Source]) -> bool:
    code = (re.sub(r"--.*|'[^']*'", "''", source.text) for source in sources)
    return any(map(_POSTGRES_ONLY.search, code))


def read_sql(path: Path, source: Source, dialect: Dialect, grammar: sqlglot.Dialect) -> SqlFile:
    query = compile_query(source.text, Span(source, 0), dialect, script=True)
    return SqlFile(path, query, list(_trees(query, grammar)))


def _trees(query: Query, grammar: sqlglot.Dialect) -> Iterator[exp.Expr]:
    for statement in query.statements:
        try:
            yield normalize_identifiers(sqlglot.parse_one(masked(statement), grammar), grammar)
        except (SqlglotError, RecursionError):
            continue


def sorted_out(found: list[SqlFile], root: Path) -> tuple[list[SqlFile], list[SqlFile]]:
    """The migrations, in the order to run them, and the queries."""
    migrations, queries = list[SqlFile](), list[SqlFile]()
    for file in found:
        folders = Path(os.path.relpath(file.path, root)).parts[:-1]
        only_reads = bool(file.trees) and all(isinstance(tree, exp.Query) for tree in file.trees)
        is_seed = _SEED_FILE.match(file.path.stem) and not only_reads
        is_placed = is_seed or any(map(_MIGRATION_FOLDER.fullmatch, folders))
        if not file.query.statements:
            continue
        if file.query.parameters or not (file.defines or is_placed):
            queries.append(file)
        elif not _UNDOING_FILE.fullmatch(file.path.stem):
            migrations.append(file)
    defining = {file.path.parent for file in migrations if file.defines}

    def order(file: SqlFile) -> tuple[bool, bool, object]:
        """A schema comes first, and seeds last."""
        is_seed = not file.defines and (
            file.path.parent not in defining or not _is_numbered(file.path)
        )
        return (
            is_seed,
            "schema" not in file.path.stem.lower() or _is_numbered(file.path),
            natural_order(file.path),
        )

    return sorted(migrations, key=order), queries


def _is_numbered(path: Path) -> bool:
    return bool(re.match(r"[Vv]?\d", path.name) or path.parent.name[:1].isdigit())
