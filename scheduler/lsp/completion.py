"""What could be typed at a place: queries, parameters, columns, directives and keywords."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import NamedTuple

from lsprotocol.types import CompletionItem, CompletionItemKind, TextEdit

from scheduler.checks.display.literals import key_literal
from scheduler.lsp.places import Bracket, Places
from scheduler.lsp.positions import Positions
from scheduler.store.columns import QueryKey
from scheduler.suites.expressions.tokens import is_name, is_string
from scheduler.suites.scaf.directives import USAGE
from scheduler.suites.scaf.imports import Module, SqlModule
from scheduler.suites.scaf.parser import BLOCK_WORDS, TEST_WORDS, TOP_WORDS

_KEYWORDS = {
    "file": TOP_WORDS,
    "block": BLOCK_WORDS,
    "test": TEST_WORDS,
    "script": ("from", "load"),
    "conditions": ("rows",),
}
_BEFORE_A_CALL = ("setup", "teardown", "assert", "=")


class _Offer(NamedTuple):
    """A word to offer. `ending` is typed after it."""

    label: str
    kind: CompletionItemKind
    detail: str | None = None
    ending: str = ""


async def completions(
    places: Places,
    positions: Positions,
    offset: int,
    columns_of: Callable[[QueryKey], Awaitable[Sequence[str]]],
) -> list[CompletionItem]:
    index = places.index_before(offset)
    token = places.token(index)
    start = offset
    if offset <= places.end_of(index) and (is_name(token) or token.startswith(("$", "@"))):
        start = places.start_of(index)
    elif _is_in_text(places, index, offset):
        return []
    else:
        index += 1
    bracket = places.bracket_around(index)
    query = places.query(bracket.query)
    columns = await columns_of(query.key) if query else []
    parameters = query.body.possible_names() if query else []
    offers = _offers(places, index, bracket, parameters, columns)
    typed = positions.range(start, offset)
    return [
        CompletionItem(
            offer.label,
            kind=offer.kind,
            detail=offer.detail,
            text_edit=TextEdit(typed, offer.label + offer.ending),
        )
        for offer in dict.fromkeys(offers)
    ]


def _is_in_text(places: Places, index: int, offset: int) -> bool:
    """In a string, a body or a comment."""
    token = places.token(index)
    if (is_string(token) or token.startswith("`")) and offset < places.end_of(index):
        return True
    return "//" in places.source.text[places.end_of(index) : offset].rpartition("\n")[2]


def _offers(
    places: Places, index: int, bracket: Bracket, parameters: Sequence[str], columns: Sequence[str]
) -> Iterator[_Offer]:
    module = places.module
    before = places.token(index - 1)
    kind = bracket.kind
    if before == ".":
        if imported := module.imports.get(places.token(index - 2)):
            yield from _queries_of(imported)
        return
    if before in (":", "query", "import", "test", "group"):
        return
    if kind in ("file", "script") or (before in _BEFORE_A_CALL and kind in ("block", "test")):
        yield from _queries_of(module)
        for alias, imported in module.imports.items():
            yield _Offer(alias, CompletionItemKind.Module)
            yield from _queries_of(imported, f"{alias}.")
        if before in _BEFORE_A_CALL:
            return
    if kind in ("file", "block"):
        for name, usage in USAGE.items():
            yield _Offer(f"@{name}", CompletionItemKind.Property, usage)
    is_key = kind in ("test", "arguments") or (before in ("{", ",") and kind != "conditions")
    ending = ": " if is_key else ""
    if kind in ("test", "arguments", "cases", "conditions"):
        for name in parameters:
            yield _Offer(f"${name}", CompletionItemKind.Variable, "parameter", ending)
    if kind in ("test", "rows", "cases", "conditions"):
        for name in columns:
            yield _Offer(key_literal(name), CompletionItemKind.Field, "column", ending)
    for word in _KEYWORDS.get(kind, ()):
        yield _Offer(word, CompletionItemKind.Keyword)


def _queries_of(module: Module | SqlModule, prefix: str = "") -> Iterator[_Offer]:
    for query in module.declared():
        yield _Offer(prefix + query.name, CompletionItemKind.Function, str(query.at))
