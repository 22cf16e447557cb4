"""Finds the Up and Down parts of one migration file, by its tool's annotations."""

import re
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.dialect import Syntax
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.sql.comments import Comment, comments_in

AnnotatingTool: TypeAlias = Literal["goose", "sql-migrate", "dbmate", "tern", "drizzle", "migratus"]

_ANNOTATIONS: dict[AnnotatingTool, re.Pattern[str]] = {
    "goose": re.compile(r"--\s*\+goose\s+(.*)"),
    "sql-migrate": re.compile(r"--\s*\+migrate\s+(.*)"),
    "dbmate": re.compile(r"--\s*migrate:(.*)"),
    "tern": re.compile(r"---- (create above / drop below|tern: disable-tx) ----"),
    "drizzle": re.compile(r"--> (statement-breakpoint)"),
    "migratus": re.compile(r"--\s?(;;|:disable-transaction)"),
}
_ANY_ANNOTATION = re.compile("|".join(pattern.pattern for pattern in _ANNOTATIONS.values()))
_NO_TRANSACTION = re.compile(
    r"no transaction|notransaction|transaction:false|disable-(tx|transaction)"
)
_GOOSE_VARIABLE = re.compile(r"\$\{[A-Za-z_]|(?<![\w$])\$[A-Za-z_]\w*+(?!\$)")
_GO_TEMPLATE = re.compile(r"\{\{-?\s*(?:template|install_snapshot|env|if|range|\.[A-Za-z_])")

RUN_THE_TOOL = "let the tool apply these: set `migrate = [...]` under [databases.NAME]"


class MigrationParts(Struct):
    """The stretches of a file that migrate up and down. No statement runs past the end of one.

    `down` is None in a file that has no such part.
    """

    up: list[range]
    down: list[range] | None = None
    tool: AnnotatingTool | None = None
    allows_transaction: bool = True


def migration_parts(source: Source, syntax: Syntax) -> MigrationParts:
    """A file without annotations is all Up."""
    text = source.text
    parts = MigrationParts([])
    if not _ANY_ANNOTATION.search(text):
        parts.up.append(range(len(text)))
        return parts
    current = parts.up
    start = 0
    has_up = False
    substitutes = False
    for comment in _comments(text, syntax):
        if (annotation := _annotation(comment.text)) is None:
            continue
        parts.tool, words = annotation
        if substitutes:
            _refuse_variables(source, start, comment.start)
        current.append(range(start, comment.start))
        start = comment.end
        if words.split()[:1] == ["up"]:
            if not has_up:
                parts.up.clear()  # the tools pass over what stands before it
            has_up = True
            current = parts.up
        elif _starts_down(words):
            current = parts.down = parts.down or []
        elif words.startswith("envsub"):
            substitutes = words.endswith("on")
        if _NO_TRANSACTION.search(words) and (current is parts.up or parts.tool == "goose"):
            parts.allows_transaction = False
    if substitutes:
        _refuse_variables(source, start, len(text))
    current.append(range(start, len(text)))
    if parts.tool == "tern" and (found := _GO_TEMPLATE.search(text)):
        message = "this migration is a template, which only tern can fill in"
        raise InputError(message, at=Span(source, found.start()), hint=RUN_THE_TOOL)
    return parts


def _comments(text: str, syntax: Syntax) -> list[Comment]:
    """Drizzle's breakpoint is no comment to MySQL, which wants a space after the dashes."""
    comments = list(comments_in(text, syntax))
    if breakpoints := list(_ANNOTATIONS["drizzle"].finditer(text)):
        code = {token.start for token in syntax.tokens(text)}
        comments += (
            Comment(found[0], *found.span(), True) for found in breakpoints if found.start() in code
        )
    return sorted(comments, key=lambda comment: comment.start)


def has_down_part(source: Source, syntax: Syntax) -> bool:
    if not _ANY_ANNOTATION.search(source.text):
        return False
    annotations = (_annotation(comment.text) for comment in comments_in(source.text, syntax))
    return any(found and _starts_down(found[1]) for found in annotations)


def _starts_down(words: str) -> bool:
    return words.split()[:1] == ["down"] or "drop below" in words


def _annotation(comment: str) -> tuple[AnnotatingTool, str] | None:
    for tool, pattern in _ANNOTATIONS.items():
        if found := pattern.match(comment):
            words = found[1].strip().lower()
            if tool != "dbmate" or words.split()[:1] in (["up"], ["down"]):
                return tool, words
    return None


def _refuse_variables(source: Source, start: int, end: int) -> None:
    if found := _GOOSE_VARIABLE.search(source.text, start, end):
        message = "goose would fill this in from the environment"
        raise InputError(message, at=Span(source, found.start()), hint=RUN_THE_TOOL)
