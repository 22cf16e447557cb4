"""Hands a statement to sqlglot, which knows neither our dialects nor our parameters."""

import logging
import re
from collections.abc import Sequence

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from scheduler.dialect import Dialect, Statement
from scheduler.spans import Edit, spliced
from scheduler.suites.model import Query
from scheduler.suites.queries import compile_query
from scheduler.suites.sql.placeholders import numbered, with_placeholders

# It warns of each statement that it can only partly read.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


def grammar_of(dialect: Dialect) -> sqlglot.Dialect | None:
    """None if the dialect is not SQL."""
    if known := sqlglot.Dialect.get(dialect.name):
        return known()
    return sqlglot.Dialect() if dialect.column_types else None


def masked(statement: Statement) -> str:
    """With each placeholder as a column of its length: `$name` is `_name`, and `?` is `_`."""
    text = statement.text
    edits = (
        Edit(start, end, re.sub(r"^.|\W", "_", text[start:end]))
        for _, start, end in statement.placeholders
    )
    return spliced(text, edits)


def tree_of(text: str, grammar: sqlglot.Dialect) -> exp.Expr | None:
    """None if sqlglot cannot read it."""
    try:
        return sqlglot.parse_one(text, grammar)
    except (SqlglotError, RecursionError):
        return None


def edited_query(query: Query, edits: Sequence[Edit], dialect: Dialect) -> Query:
    """Bare placeholders are numbered first, so that to drop one does not move the others' values."""
    numbers = [
        number
        for number in numbered(query, 0, len(query.text))
        if all(number.end <= edit.start or edit.end <= number.start for edit in edits)
    ]
    edited = compile_query(spliced(query.text, [*edits, *numbers]), query.at, dialect, script=False)
    return with_placeholders(edited, dialect.syntax, query.style) if query.templates else edited
