"""Turns the text of a body into a Query, by one dialect's rules."""

from collections.abc import Collection, Iterable

from msgspec.structs import replace

from scheduler.dialect import Dialect, SplitError, Statement
from scheduler.errors import InputError, Problems
from scheduler.spans import Span
from scheduler.suites.model import Query
from scheduler.suites.sql.placeholders import (
    may_have_placeholders,
    possible_names,
    with_placeholders,
)
from scheduler.suites.sql.templates import Style


def compile_query(
    text: str, at: Span, dialect: Dialect, *, script: bool, parts: Iterable[range] | None = None
) -> Query:
    """The query with `$name` as its only placeholder.

    `script` says that the body is a setup, teardown or migration. With `parts`, only those stretches
    of the text are taken.
    """
    if "\0" in text:
        at = at.shifted(text.index("\0"))
        raise InputError("a query cannot hold a zero byte", at=at, hint="save the file as UTF-8")
    if parts is None:
        statements = _split(text, at, dialect, script=script)
    else:
        statements = [
            replace(statement, offset=part.start + statement.offset)
            for part in parts
            for statement in _split(
                text[part.start : part.stop], at.shifted(part.start), dialect, script=script
            )
        ]
    names = (found.name for statement in statements for found in statement.placeholders)
    effects = frozenset(effect for statement in statements for effect in statement.effects)
    return Query(text, tuple(statements), tuple(dict.fromkeys(names)), effects, at)


def _split(text: str, at: Span, dialect: Dialect, *, script: bool) -> list[Statement]:
    try:
        return dialect.syntax.split(text, script=script)
    except SplitError as error:
        raise InputError(str(error), at=at.shifted(error.offset), hint=error.hint) from None


class CompiledBody:
    """A body that has been split. Which placeholders it has may depend on who calls it.

    `problems` gets the warnings about those that might have been meant.
    """

    def __init__(
        self, plain: Query, dialect: Dialect, style: Style, problems: Problems | None
    ) -> None:
        self.plain = plain
        self._syntax = dialect.syntax
        self._style = style
        self._problems = problems
        self._may_vary = dialect.syntax.is_sql and may_have_placeholders(plain.text)
        self._variants: dict[frozenset[str], Query] = {}

    def query_for(self, given: Collection[str]) -> Query:
        """The query as it reads for a caller that gives these parameters."""
        if not self._may_vary or not (given or self._style.tool or self._problems):
            return self.plain
        names = frozenset(given)
        if names not in self._variants:
            style = replace(self._style, given=names)
            query = with_placeholders(self.plain, self._syntax, style, self._problems)
            self._variants[names] = query
        return self._variants[names]

    def possible_names(self) -> list[str]:
        if self._may_vary:
            return possible_names(self.plain, self._syntax)
        return list(self.plain.parameters)
