"""The parts of a `.scaf` file, as an outline and as lenses that run them."""

from collections.abc import Iterator

from lsprotocol.types import CodeLens, Command, DocumentSymbol, SymbolKind

from scheduler.lsp.places import Places
from scheduler.lsp.positions import Positions
from scheduler.lsp.runs import RUN
from scheduler.suites.scaf import tree
from scheduler.text import printable


def symbols(places: Places, positions: Positions) -> list[DocumentSymbol]:
    def symbol_of(part: tree.Block | tree.Test) -> DocumentSymbol:
        start = part.at.start
        name = printable(part.name).strip() or '""'  # editors refuse an empty one
        whole = positions.range(start, places.end_of_braces(start))
        if isinstance(part, tree.Test):
            return DocumentSymbol(name, SymbolKind.Method, whole, positions.word_at(start))
        kind = SymbolKind.Class if part.query else SymbolKind.Namespace
        children = list(map(symbol_of, part.children))
        return DocumentSymbol(name, kind, whole, positions.word_at(start), children=children)

    found = list(map(symbol_of, places.module.file.root.children))
    for query in places.module.declared():
        text = last = places.index_under(query.at.start)
        while places.token(text - 1) != query.name:
            text -= 1
        whole = positions.range(places.start_of(text - 2), places.end_of(last))
        name = positions.range(places.start_of(text - 1), places.end_of(text - 1))
        found.append(DocumentSymbol(query.name, SymbolKind.Function, whole, name))
    return sorted(found, key=lambda symbol: symbol.range.start.line)


def lenses(root: tree.Block, positions: Positions, uri: str) -> list[CodeLens]:
    def inside(block: tree.Block, outer: tuple[str, ...]) -> Iterator[CodeLens]:
        for part in block.children:
            path = (*outer, part.name)
            is_test = isinstance(part, tree.Test)
            command = Command(
                "Run test" if is_test else "Run group", RUN, arguments=[uri, list(path)]
            )
            yield CodeLens(positions.word_at(part.at.start), command)
            if isinstance(part, tree.Block):
                yield from inside(part, path)

    if not root.children:
        return []
    whole = CodeLens(positions.range(0, 0), Command("Run file", RUN, arguments=[uri, []]))
    return [whole, *inside(root, ())]
