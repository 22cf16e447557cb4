"""Reads one file of SQL or Cypher, and tells what it is for."""

import re
from pathlib import Path, PurePath
from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from scheduler.dialect import Dialect, Statement
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.model import Query
from scheduler.suites.queries import compile_query
from scheduler.suites.sql import migration_order
from scheduler.suites.sql.migration_parts import migration_parts
from scheduler.suites.sql.named_queries import NamedQuery, named_queries, query_like, unnamed_parts
from scheduler.suites.sql.placeholders import with_placeholders
from scheduler.suites.sql.spellings import spellings_in
from scheduler.suites.sql.templates import Style

Purpose: TypeAlias = Literal["schema", "seeds", "queries", "left out"]

_MIGRATION_FOLDER = re.compile(r"(?i)(db|sql)?[_-]?(migrat(e|ions?)|schemas?|ddl|changelogs?)")
_SEED_NAME = re.compile(r"(?i)(.*[\W_])?(seeds?|fixtures?|data)([\W_].*)?")
_UNDOING_NAME = re.compile(r"(?i)(.*[._-])?(down|undo|rollback|revert)")
_DEFINITION = re.compile(r"(?i)(CREATE|ALTER|DROP)\b(?!\s+TEMP)")
_CYPHER_DEFINITION = re.compile(r"(?i)(CREATE|DROP)\s+(\w+\s+)?(CONSTRAINT|INDEX)\b")
_TEARS_DOWN = re.compile(r"(?is)(DROP|TRUNCATE)\b|ALTER\b.*\bDROP\b|DELETE\s+FROM\s+\S+$")
_AROUND_A_SCRIPT = re.compile(r"(?i)(BEGIN|START|COMMIT|END|SET|PRAGMA)\b")
_PGTAP = re.compile(r"(?i)SELECT\s+(\*\s+FROM\s+)?(\w+\.)?(plan|no_plan|runtests|finish)\s*\(")
_ADDS_ROWS = re.compile(r"(?i)(INSERT|COPY|REPLACE|CREATE|MERGE)\b")
_NEW_TABLE = re.compile(
    r"(?i)CREATE\s+(?:\w+\s+)?TABLE\s+(?:IF\s+NOT\s+EXISTS\s+)?(?:\S+\.)?\W?(\w+)"
)


class FoundQuery(Struct, frozen=True, eq=False):
    """A query of the application, or a view. With no `query`, `obstacle` says why it cannot be tested.

    `path` is its file, if it has one. `needs_import` says that the file also holds part of the schema.
    """

    name: str
    at: Span
    path: Path | None
    query: Query | None
    obstacle: str = ""
    needs_import: bool = False


class SourceFile(Struct, frozen=True, eq=False):
    """A file and its purpose. One of the schema may have queries too. `why` is for one that is left out.

    `statements` is what would run of it as a migration.
    """

    path: Path
    purpose: Purpose
    statements: tuple[Statement, ...] = ()
    queries: tuple[FoundQuery, ...] = ()
    why: str = ""

    @property
    def tables(self) -> set[str]:
        """The names of those that it creates."""
        matches = (_NEW_TABLE.match(statement.text) for statement in self.statements)
        return {found[1].lower() for found in matches if found}


def read_file(path: Path, name: PurePath, source: Source, dialect: Dialect) -> SourceFile:
    """`name` is its path within the project. Raises `InputError`."""
    syntax = dialect.syntax
    if migration_order.is_undoing(path):
        return SourceFile(path, "left out", why="it undoes a migration")
    named = named_queries(source, syntax)
    parts = migration_parts(source, syntax)
    whole = compile_query(source.text, Span(source, 0), dialect, script=True, parts=parts.up)
    statements = whole.statements
    if not statements:
        return SourceFile(path, "left out", why="it is empty")
    if any(_PGTAP.match(each.text) for each in statements):
        return SourceFile(path, "left out", why="it is a pgTAP test")
    queries = [_named_query(each, named, path, dialect) for each in named]
    if any(not each.query or not _defines(each.query.statements, dialect) for each in queries):
        around = compile_query(
            source.text, whole.at, dialect, script=True, parts=unnamed_parts(source, named)
        )
        if not _defines(around.statements, dialect):
            return SourceFile(path, "queries", queries=tuple(queries))
        own = tuple(replace(each, needs_import=True) for each in queries)
        return SourceFile(path, "schema", around.statements, own)
    is_versioned = bool(parts.tool or migration_order.flyway_prefix(path)) or (
        migration_order.is_up_file(path) or path.name == "migration.sql"
    )
    is_placed = any(map(_MIGRATION_FOLDER.fullmatch, name.parts[:-1]))
    if is_versioned:
        return SourceFile(path, "schema", statements)
    if _UNDOING_NAME.fullmatch(path.stem) and _defines(statements, dialect):
        return SourceFile(path, "left out", why="it undoes a migration")
    if is_placed and migration_order.is_numbered(path):
        return SourceFile(path, "schema", statements)
    if _only_tears_down(statements) and (_defines(statements, dialect) or len(statements) > 1):
        return SourceFile(path, "left out", why="it only drops or empties things")
    if _defines(statements, dialect):
        return SourceFile(path, "schema", statements)
    query = _whole_query(path, source, dialect)
    if _holds_seeds(name, query, is_placed=is_placed, is_sql=syntax.is_sql):
        return SourceFile(path, "seeds", statements)
    return SourceFile(path, "queries", queries=(query,))


def _defines(statements: tuple[Statement, ...], dialect: Dialect) -> bool:
    pattern = _DEFINITION if dialect.syntax.is_sql else _CYPHER_DEFINITION
    return any(pattern.match(each.text) for each in statements)


def _only_tears_down(statements: tuple[Statement, ...]) -> bool:
    own = [each.text for each in statements if not _AROUND_A_SCRIPT.match(each.text)]
    return bool(own) and all(map(_TEARS_DOWN.match, own))


def _holds_seeds(name: PurePath, found: FoundQuery, *, is_placed: bool, is_sql: bool) -> bool:
    query = found.query
    if query and (
        query.parameters or not any(_ADDS_ROWS.match(each.text) for each in query.statements)
    ):
        return False
    if not is_sql:
        return query is None or not re.search(r"(?i)\bRETURN\b", query.text)
    is_long = query is not None and len(query.statements) > 2
    return is_placed or is_long or any(map(_SEED_NAME.fullmatch, (*name.parts[:-1], name.stem)))


def _named_query(
    named: NamedQuery, others: list[NamedQuery], path: Path, dialect: Dialect
) -> FoundQuery:
    try:
        query_like(named.name, others, named.at)
        query = _with_parameters(named.text, named.at, named.style, dialect)
    except InputError as error:
        return FoundQuery(named.name, named.at, path, None, error.problems[0].message)
    return FoundQuery(named.name, named.at, path, query)


def _whole_query(path: Path, source: Source, dialect: Dialect) -> FoundQuery:
    name = query_name(path.stem)
    at = Span(source, 0)
    try:
        return FoundQuery(name, at, path, _with_parameters(source.text, at, Style(), dialect))
    except InputError as error:
        return FoundQuery(name, at, path, None, error.problems[0].message)


def query_name(text: str) -> str:
    """For a query that is named after its file or its view."""
    name = "".join(word[0].upper() + word[1:] for word in re.findall(r"[^\W_]+", text))
    return name if name[:1].isalpha() else f"Query{name}"


def _with_parameters(text: str, at: Span, style: Style, dialect: Dialect) -> Query:
    """As it reads for a test that gives a value for whatever can only be a placeholder."""
    syntax = dialect.syntax
    plain = compile_query(text, at, dialect, script=False)
    if not syntax.is_sql:
        return plain
    if style.tool is None and not plain.parameters:
        spellings = (
            each
            for statement in plain.statements
            for each in spellings_in(statement, syntax, style)
        )
        given = (
            each.name or "1" for each in spellings if each.kind != "escape" and not each.is_doubtful
        )
        style = Style(given=frozenset(given))
    return with_placeholders(plain, syntax, style)


def obstacle_to(found: FoundQuery, dialect: Dialect) -> str:
    """Why a query cannot be tested, as far as its text tells. Empty if it can."""
    if (query := found.query) is None:
        return found.obstacle
    if not query.statements:
        return "it is empty"
    if "transaction" in query.effects:
        return "it controls transactions"
    if _defines(query.statements, dialect):
        return "it changes the schema"
    if query.effects & {"permanent", "server"}:
        return "what it does cannot be undone"
    return ""
