"""Hands a statement to sqlglot, which knows neither our dialects nor our parameters."""

import logging

import sqlglot

from scheduler.dialect import Dialect, Statement

# It warns of each statement that it can only partly read.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


def grammar_of(dialect: Dialect) -> sqlglot.Dialect | None:
    """None if the dialect is not SQL."""
    if known := sqlglot.Dialect.get(dialect.name):
        return known()
    return sqlglot.Dialect() if dialect.column_types else None


def masked(statement: Statement) -> str:
    """With `$name` as the column `_name`, which keeps every offset and starts no dollar quote."""
    text = list(statement.text)
    for placeholder in statement.placeholders:
        text[placeholder.start] = "_"
    return "".join(text)
