"""What a name or a path in a `.scaf` file refers to, for hovers and for going to its definition."""

import re
from collections.abc import Sequence
from contextlib import suppress
from textwrap import dedent

from lsprotocol.types import MarkupContent, MarkupKind

from scheduler.errors import LoadError
from scheduler.lsp.places import FoundQuery, Places
from scheduler.spans import Span
from scheduler.suites.expressions import literals
from scheduler.suites.expressions.tokens import is_string
from scheduler.suites.scaf.imports import Module, SqlModule
from scheduler.text import printable

_MOST_FILES = 50


def query_at(places: Places, index: int) -> FoundQuery | None:
    """A word before a colon is a column, even if a query has that name."""
    return None if places.token(index + 1) == ":" else places.query(places.reference_at(index))


def definitions(places: Places, index: int) -> list[Span]:
    module = places.module
    token = places.token(index)
    if query := query_at(places, index):
        return [query.body.plain.at]
    if not is_string(token):
        is_alias = token in module.imports and places.token(index + 1) != ":"
        return _starts_of(module.imports[token]) if is_alias else []
    for alias, request in module.file.imports.items():
        if request and request.at.start == places.start_of(index) and alias in module.imports:
            return _starts_of(module.imports[alias])
    if places.token(index - 1) != "from":
        return []
    if places.token(index - 3) == "query" and (query := query_at(places, index - 2)):
        return [query.body.plain.at]
    files = module.library.files
    with suppress(LoadError):
        places.cursor.position = index
        pattern = literals.string(places.cursor)
        paths = files.find(module.folder, pattern) or files.find(module.folder, f"{pattern}/*")
        return [Span(files.source(path), 0) for path in paths[:_MOST_FILES]]
    return []


def _starts_of(module: Module | SqlModule) -> list[Span]:
    if isinstance(module, Module):
        return [module.file.root.at]
    sources = dict.fromkeys(query.at.source for query in module.declared())
    return [Span(source, 0) for source in sources]


def description(query: FoundQuery, columns: Sequence[str], *, is_markdown: bool) -> MarkupContent:
    """All that is the user's stands inside a fence that it cannot close."""
    text = dedent(query.body.plain.text).strip()
    if columns:
        text += f"\n\n-- last returned: {printable(', '.join(columns))}"
    if not is_markdown:
        return MarkupContent(MarkupKind.PlainText, text)
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return MarkupContent(MarkupKind.Markdown, f"{fence}sql\n{text}\n{fence}")
