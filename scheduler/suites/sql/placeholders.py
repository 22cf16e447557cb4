"""Decides which spellings in a query are placeholders, from its marker and its test's parameters."""

import re
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from scheduler.dialect import Placeholder, Statement, Syntax
from scheduler.errors import InputError, Problems
from scheduler.spans import Edit
from scheduler.suites.model import Query
from scheduler.suites.sql.comments import comments_in
from scheduler.suites.sql.spellings import Kind, Spelling, spellings_in
from scheduler.suites.sql.templates import Slot, Style, Template

_ANY_SPELLING = re.compile(r"(?i)\?|(?<!:):[\w']|@\w|%[s(]|\$[0-9]|sqlc\b|\\:|(?:--|/\*)~")
_BARE_POSITIONAL = ("?", "%s")
_TEMPLATE_HINT = "schedctl binds values only; test a query that has this part written out"


def may_have_placeholders(text: str) -> bool:
    """A quick look, which spares most queries the closer one."""
    return _ANY_SPELLING.search(text) is not None


def possible_names(query: Query, syntax: Syntax) -> list[str]:
    """Every name by which some test could give this query a parameter."""
    found = (spellings_in(statement, syntax, query.style) for statement in query.statements)
    names = [each.name for spellings in found for each in spellings if each.kind != "escape"]
    return [*query.parameters, *names]


def with_placeholders(
    query: Query, syntax: Syntax, style: Style, problems: Problems | None = None
) -> Query:
    """The query with the placeholders that `style` makes it have, or itself if there are none.

    `problems` is told of each `@name` that is left as an operator.
    """
    found = [spellings_in(statement, syntax, style) for statement in query.statements]
    choice = _Choice([each for spellings in found for each in spellings], query, style)
    templates = []
    is_changed = "%%" in choice.escapes
    for statement, spellings in zip(query.statements, found, strict=True):
        meant = [each for each in spellings if choice.is_meant(each, statement)]
        _refuse_templates(query, statement, meant, syntax, style)
        templates.append(choice.template(statement, meant))
        is_changed = is_changed or bool(meant)
        if problems is not None:
            _warn_of_operators(query, statement, set(spellings) - set(meant), problems)
    if not is_changed:
        return query
    statements = tuple(template.written for template in templates)
    names = (found.name for statement in statements for found in statement.placeholders)
    return replace(
        query,
        statements=statements,
        parameters=tuple(dict.fromkeys(names)),
        templates=tuple(templates),
        style=replace(style, given=choice.given, escapes=choice.escapes),
    )


def numbered(query: Query, start: int, end: int) -> list[Edit]:
    """The edits that write each bare `?` or `%s` in this part of a query's text as `$1`, `$2`...

    After them, a change to the text cannot make one placeholder take another's value.
    """
    edits = []
    for statement in query.statements:
        for name, first, last in statement.placeholders:
            edit = Edit(statement.offset + first, statement.offset + last, f"${name}")
            if name.isdigit() and start <= edit.start and edit.end <= end:
                is_crowded = query.text[edit.start - 1 : edit.start].isalnum()
                edits.append(edit._replace(text=f" {edit.text}") if is_crowded else edit)
    return edits


class _Choice:
    """The styles that one body is written in. It numbers bare placeholders as it meets them."""

    def __init__(self, spellings: Sequence[Spelling], query: Query, style: Style) -> None:
        self.given = style.given.difference(query.parameters)
        self._tool = style.tool
        self._spellings = spellings
        self._position = 0
        self._kinds = self._named_kinds() | self._positional_kinds()
        self.escapes = style.escapes
        if not self._kinds.isdisjoint(("%s", "%(name)s")):
            self.escapes |= {"%%"}
        if "?" in self._kinds or style.tool == "hugsql":
            self.escapes |= {"??"}

    def _named_kinds(self) -> set[Kind]:
        """None of these is SQL as it stands, so one that is given vouches for all of its kind."""
        return {
            each.kind
            for each in self._spellings
            if each.kind in (":name", "%(name)s", "sqlc")
            and (each.name in self.given or (self._tool and not each.is_doubtful))
        }

    def _positional_kinds(self) -> set[Kind]:
        """A body has one of these at most. Beside `$1`, a `?` is an operator."""
        is_given = any(name.isdigit() for name in self.given)
        present = {each.kind for each in self._spellings}
        if is_given or self._tool:
            for kind in ("$1", "?"):
                if kind in present:
                    return {kind}
        return {"%s"} if is_given and "%s" in present else set()

    def is_meant(self, spelling: Spelling, statement: Statement) -> bool:
        is_given = spelling.name in self.given
        match spelling.kind:
            case "escape":
                written = statement.text[spelling.start : spelling.end]
                if written == "\\:":
                    return ":name" in self._kinds or self._tool == "hugsql"
                return written != "??" or written in self.escapes
            case "template":
                return is_given or self._tool == "hugsql"
            case "@name" if spelling.is_doubtful:
                return is_given and not self._is_plainly_spelt(spelling.name)
            case "@name":
                return is_given or self._tool == "sqlc"
            case ":name" if spelling.is_doubtful:
                return is_given or self._tool in ("yesql", "hugsql", "pgtyped")
            case _:
                return spelling.kind in self._kinds

    def _is_plainly_spelt(self, name: str) -> bool:
        return any(each.name == name and not each.is_doubtful for each in self._spellings)

    def template(self, statement: Statement, meant: Iterable[Spelling]) -> Template:
        own = [Spelling(":name", start, end, name) for name, start, end in statement.placeholders]
        parts: list[str | Slot] = []
        placeholders = []
        end = 0
        for spelling in sorted([*own, *meant], key=lambda each: each.start):
            parts.append(self._unescaped(statement.text[end : spelling.start]))
            end = spelling.end
            if spelling.kind == "escape":
                parts.append(spelling.name)
            else:
                name = self._name_of(spelling)
                parts.append(Slot(name, spelling.path, spelling.spread))
                placeholders.append(Placeholder(name, spelling.start, spelling.end))
        parts.append(self._unescaped(statement.text[end:]))
        return Template(replace(statement, placeholders=tuple(placeholders)), tuple(parts))

    def _name_of(self, spelling: Spelling) -> str:
        """As in SQLite, a bare placeholder takes the number after the highest one so far."""
        if spelling.kind not in _BARE_POSITIONAL:
            return spelling.name
        number = int(spelling.name[:9]) if spelling.name else self._position + 1
        self._position = max(self._position, number)
        return str(number)

    def _unescaped(self, text: str) -> str:
        """Python's drivers read `%%` everywhere, in strings too."""
        return text.replace("%%", "%") if "%%" in self.escapes else text


def _refuse_templates(
    query: Query, statement: Statement, meant: Iterable[Spelling], syntax: Syntax, style: Style
) -> None:
    for spelling in meant:
        if spelling.kind == "template":
            message = f"{statement.text[spelling.start : spelling.end]} needs a template engine"
            at = query.at.shifted(statement.offset + spelling.start)
            raise InputError(message, at=at, hint=_TEMPLATE_HINT)
    if style.tool == "hugsql":
        for comment in comments_in(query.text, syntax):
            if comment.text.startswith(("--~", "/*~")):
                message = "this Clojure expression needs a template engine"
                raise InputError(message, at=query.at.shifted(comment.start), hint=_TEMPLATE_HINT)


def _warn_of_operators(
    query: Query, statement: Statement, left: Iterable[Spelling], problems: Problems
) -> None:
    """`WHERE id = @id` is good SQL in PostgreSQL and DuckDB, and true of every positive id."""
    for spelling in left:
        if spelling.kind == "@name" and not spelling.is_doubtful:
            name = spelling.name
            problems.warn(
                f"@{name} is not taken for a parameter here, so it may be read as an operator",
                at=query.at.shifted(statement.offset + spelling.start),
                hint=f"give the test a ${name}; for the absolute value, write abs({name})",
            )
