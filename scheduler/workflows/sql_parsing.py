"""Hands a statement to sqlglot, which knows neither our dialects nor our parameters."""

import logging
import re

import sqlglot

from scheduler.dialect import Dialect, Statement
from scheduler.spans import Edit, spliced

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
