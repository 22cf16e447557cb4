"""Turns the text of a body into a Query, by one dialect's rules."""

from scheduler.dialect import Dialect, SplitError
from scheduler.errors import InputError, Span
from scheduler.suites.model import Query


def compile_query(text: str, at: Span, dialect: Dialect, *, script: bool) -> Query:
    """`script` says that the body is a setup, teardown or migration."""
    if "\0" in text:
        at = at.shifted(text.index("\0"))
        raise InputError("a query cannot hold a zero byte", at=at, hint="save the file as UTF-8")
    try:
        statements = tuple(dialect.syntax.split(text, script=script))
    except SplitError as error:
        raise InputError(str(error), at=at.shifted(error.offset), hint=error.hint) from None
    names = (found.name for statement in statements for found in statement.placeholders)
    effects = frozenset(effect for statement in statements for effect in statement.effects)
    return Query(text, statements, tuple(dict.fromkeys(names)), effects, at)
