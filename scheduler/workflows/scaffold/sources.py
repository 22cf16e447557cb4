"""Finds a project's .sql files, and tells its migrations from its queries."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import sqlglot
from msgspec import Struct
from msgspec.structs import replace
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from scheduler.dialect import Dialect
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.files import natural_order
from scheduler.suites.model import Query
from scheduler.suites.queries import compile_query
from scheduler.suites.sql.migration_parts import migration_parts
from scheduler.suites.sql.named_queries import named_queries, query_like
from scheduler.suites.sql.placeholders import with_placeholders
from scheduler.workflows.sql_parsing import masked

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
    """A file, or with `marked_name` one of its named queries. `trees` is what sqlglot can read of it."""

    path: Path
    query: Query
    trees: list[exp.Expr]
    marked_name: str = ""
    # Whether its file has another tool's placeholders, for which the sample values are poor guesses.
    needs_review: bool = False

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


def read_sql(
    path: Path, source: Source, dialect: Dialect, grammar: sqlglot.Dialect
) -> list[SqlFile]:
    """Each named query that can be tested, or else the file without its Down part."""
    up = migration_parts(source, dialect.syntax).up
    whole = compile_query(source.text, Span(source, 0), dialect, script=True, parts=up)
    found = [SqlFile(path, whole, list(_trees(whole, grammar)))]
    named = named_queries(source, dialect.syntax)
    if not named or (found[0].defines and len(named) == 1):
        return found
    found = []
    for each in named:
        with suppress(InputError):  # such as one that needs a template engine
            query_like(each.name, named, each.at)
            plain = compile_query(each.text, each.at, dialect, script=False)
            query = with_placeholders(plain, dialect.syntax, each.style)
            found.append(SqlFile(path, query, list(_trees(query, grammar)), each.name))
    if all(file.defines for file in found):  # a schema that names its steps
        return [SqlFile(path, whole, list(_trees(whole, grammar)))]
    needs_review = any(file.query.templates for file in found)
    return [replace(file, needs_review=needs_review) for file in found if not file.defines]


def _trees(query: Query, grammar: sqlglot.Dialect) -> Iterator[exp.Expr]:
    for statement in query.statements:
        try:
            yield normalize_identifiers(sqlglot.parse_one(masked(statement), grammar), grammar)
        except (SqlglotError, RecursionError):
            continue


def sorted_out(found: list[SqlFile], root: Path) -> tuple[list[SqlFile], list[SqlFile]]:
    """The migrations, in the order to run them, and the queries."""
    migrations = list[SqlFile]()
    queries = list[SqlFile]()
    for file in found:
        folders = Path(os.path.relpath(file.path, root)).parts[:-1]
        only_reads = bool(file.trees) and all(isinstance(tree, exp.Query) for tree in file.trees)
        is_seed = _SEED_FILE.match(file.path.stem) and not only_reads
        is_placed = is_seed or any(map(_MIGRATION_FOLDER.fullmatch, folders))
        if not file.query.statements:
            continue
        if file.query.parameters or file.marked_name or not (file.defines or is_placed):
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
