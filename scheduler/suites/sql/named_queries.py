"""Cuts a file into its named queries, by the markers of sqlc, aiosql, HugSQL and their kin."""

import re
from collections.abc import Iterator, Sequence

from msgspec import Struct

from scheduler.dialect import Syntax
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.sql.comments import Comment, comments_in
from scheduler.suites.sql.templates import Spread, Style, Tool

_NAME = r"([^\W\d][\w.-]*)"
_MARKERS: dict[Tool, re.Pattern[str]] = {
    "sqlc": re.compile(rf"(?:--|/\*|#)\s*name\s*:\s*{_NAME}\s+:[a-z]+\b.*"),
    "yesql": re.compile(rf"--\s*name\s*:\s*{_NAME}\s*(?:\([^()]*\))?\s*[<*]?[!^$#?]?\s*"),
    "hugsql": re.compile(rf"(?s)(?:--|/\*)\s*:(?:name|snip)-?\s+{_NAME}.*"),
    "pgtyped": re.compile(rf"(?s)/\*.*?(?<![^\s*])@name\s+{_NAME}.*"),
}
_ANY_MARKER = re.compile(r"name\s*:|[:@]name|:snip")
_LIKE_A_MARKER = re.compile(r"--\s*name\s*:")
_PGTYPED_PARAMETER = re.compile(r"@param\s+(\w+)\s*->\s*\((\s*\()?([^()]*)\)")
# These tools take one statement after a marker, and pass over any others.
_ONE_STATEMENT: tuple[Tool, ...] = ("sqlc", "pgtyped")


class NamedQuery(Struct, frozen=True, eq=False):
    """One query of a file, from its marker on. `name` is as a suite writes it.

    `stray_marker` is a line within it that looks meant to start another query.
    """

    name: str
    text: str
    at: Span
    style: Style
    stray_marker: Span | None = None


def named_queries(source: Source, syntax: Syntax) -> list[NamedQuery]:
    """In the file's order. There are none in a file without markers."""
    text = source.text
    if not syntax.is_sql or not _ANY_MARKER.search(text):
        return []
    comments = list(comments_in(text, syntax))
    markers = list(_markers(text, comments))
    starts = {comment.start for comment, _, _ in markers}
    strays = [
        comment.start
        for comment in comments
        if comment.is_between_statements
        and comment.start not in starts
        and _LIKE_A_MARKER.match(comment.text)
    ]
    queries = []
    ends = [*(comment.start for comment, _, _ in markers[1:]), len(text)]
    for (comment, tool, name), end in zip(markers, ends, strict=False):
        at = Span(source, comment.start)
        body = _trimmed(text[comment.start : end], tool, syntax)
        first_token = next(syntax.tokens(body), None)
        code = range(at.start + (first_token.start if first_token else 0), at.start + len(body))
        stray = next((Span(source, start) for start in strays if start in code), None)
        style = Style(tool, _pgtyped_spreads(comment.text) if tool == "pgtyped" else {})
        queries.append(NamedQuery(re.sub(r"[.-]", "_", name), body, at, style, stray))
    return queries


def _markers(text: str, comments: Sequence[Comment]) -> Iterator[tuple[Comment, Tool, str]]:
    """`-- name: title` is also how people describe a parameter.

    In another tool's file it is therefore a marker only after a whole statement.
    """
    candidates = [found for comment in comments if (found := _as_marker(comment))]
    is_yesql = all(tool == "yesql" for _, tool, _ in candidates)
    previous_end = 0
    for comment, tool, name in candidates:
        starts_line = not text[text.rfind("\n", 0, comment.start) + 1 : comment.start].strip()
        follows_statement = (
            comment.is_between_statements and ";" in text[previous_end : comment.start]
        )
        if follows_statement or (starts_line and (is_yesql or tool != "yesql")):
            previous_end = comment.end
            yield comment, tool, name


def _as_marker(comment: Comment) -> tuple[Comment, Tool, str] | None:
    for tool, pattern in _MARKERS.items():
        if found := pattern.fullmatch(comment.text):
            return comment, tool, found[1]
    return None


def _trimmed(text: str, tool: Tool, syntax: Syntax) -> str:
    """Without what follows its last statement, such as a heading for the next queries."""
    statements = list(syntax.group(text, script=False))
    if not statements or (tool == "hugsql" and re.search(r"--~|/\*~", text)):
        return text.rstrip()
    end = statements[0 if tool in _ONE_STATEMENT else -1][-1].end
    return text[: end + 1] if text.startswith(";", end) else text[:end]


def _pgtyped_spreads(marker: str) -> dict[str, Spread]:
    """`ids -> (...)`, `user -> (name, age)` and `users -> ((name, age)...)`."""
    return {
        name: Spread(True, bool(inner_bracket), tuple(re.findall(r"\w+", fields)))
        for name, inner_bracket, fields in _PGTYPED_PARAMETER.findall(marker)
    }


def unnamed_parts(source: Source, queries: Sequence[NamedQuery]) -> list[range]:
    """The stretches of a file that are before, between and after its named queries."""
    starts = [0, *(query.at.start + len(query.text) for query in queries)]
    ends = [*(query.at.start for query in queries), len(source.text)]
    return [range(start, end) for start, end in zip(starts, ends, strict=True)]


def query_called(name: str, queries: Sequence[NamedQuery], at: Span) -> NamedQuery | None:
    """The query of exactly this name. `at` is where it is asked for."""
    return _only([query for query in queries if query.name == name], at)


def query_like(name: str, queries: Sequence[NamedQuery], at: Span) -> NamedQuery:
    """The query of this name, whatever its letter case, dashes and underscores."""
    alike = [query for query in queries if _folded(query.name) == _folded(name)]
    if query := query_called(name, alike, at) or _only(alike, at):
        return query
    message = f"{queries[0].at.source.name} has no query named {name!r}"
    raise InputError(message, at=at, hint=f"name the query after one of {listing(queries)}")


def listing(queries: Sequence[NamedQuery]) -> str:
    return ", ".join(dict.fromkeys(query.name for query in queries))


def _folded(name: str) -> str:
    return name.replace("_", "").casefold()


def _only(found: Sequence[NamedQuery], at: Span) -> NamedQuery | None:
    if len(found) > 1:
        message = f"two queries have this name, at {found[0].at} and {found[1].at}"
        raise InputError(message, at=at, hint="rename one of them")
    if found and (stray := found[0].stray_marker):
        message = f"this marker cannot be read, so what follows would run with {found[0].name}"
        raise InputError(message, at=stray, hint="a marker reads -- name: get-user")
    return found[0] if found else None
