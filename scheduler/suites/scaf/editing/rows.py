"""Writes corrections into a list or table of rows. What still holds keeps its text and comments."""

from collections.abc import Iterator

from scheduler.checks.display.literals import key_literal
from scheduler.spans import Edit, spliced
from scheduler.suites.scaf.editing.corrections import Corrected
from scheduler.suites.scaf.editing.formatter import rows_laid_out
from scheduler.suites.scaf.editing.token_tree import (
    Comments,
    Group,
    TokenRange,
    TokenTree,
    first,
    last,
)
from scheduler.suites.scaf.editing.writer import table_row
from scheduler.text import width


def cell_edit(written: TokenRange, text: str, token_tree: TokenTree) -> Edit:
    """In a table, the bar after the cell stays where it is if it can. Comments follow the value."""
    start, end = token_tree.span(written)
    inside = (
        token_tree.comments.get(p) for p in range(first(written[0]) + 1, last(written[-1]) + 1)
    )
    if comments := [
        line for each in inside if each for line in (each.trailing, *each.lines) if line
    ]:
        margin = _margin(_line_before(start, token_tree))
        return Edit(start, end, f"{text} " + "".join(f"{line}\n{margin}" for line in comments))
    bar = token_tree.cursor.starts[after := last(written[-1]) + 1]
    if token_tree.tokens[after] != "|" or set(token_tree.text[end:bar]) != {" "}:
        return Edit(start, end, text)
    return Edit(start, bar, text + " " * max(1, width(token_tree.text[start:bar]) - width(text)))


def rows_edit(group: Group, corrected: list[Corrected], token_tree: TokenTree) -> Edit:
    """If only cells change, and the columns stay in line, nothing else does."""
    start, end = token_tree.span([group])
    is_table = group.kind == "table"
    rows = [row for row in group.items[1:] if token_tree.cells(row)] if is_table else group.items
    edits = {
        row.was: list(_cell_edits(group, rows[row.was], row, token_tree))
        for row in corrected
        if row.was is not None
    }
    every = [edit for own in edits.values() for edit in own]
    is_in_line = not is_table or all(
        width(edit.text) == width(token_tree.text[edit.start : edit.end]) for edit in every
    )
    if is_in_line and [row.was for row in corrected] == list(range(len(rows))):
        return Edit(start, end, _applied(every, [group], token_tree))
    before = _line_before(start, token_tree)
    text = _rebuilt(group, rows, corrected, edits, token_tree)
    return Edit(
        start, end, rows_laid_out(text, token_tree.cursor.nesting, _margin(before), width(before))
    )


def _line_before(offset: int, token_tree: TokenTree) -> str:
    return token_tree.text[token_tree.text.rfind("\n", 0, offset) + 1 : offset]


def _margin(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


def _cell_edits(
    group: Group, written: TokenRange, row: Corrected, token_tree: TokenTree
) -> Iterator[Edit]:
    cells = token_tree.named_cells(group, written) if row.cells else {}
    return (cell_edit(cells[name], text, token_tree) for name, text in row.cells.items())


def _applied(edits: list[Edit], item: TokenRange, token_tree: TokenTree) -> str:
    return spliced(token_tree.text, edits, *token_tree.span(item))


def _rebuilt(
    group: Group,
    rows: list[TokenRange],
    corrected: list[Corrected],
    edits: dict[int, list[Edit]],
    token_tree: TokenTree,
) -> str:
    """A row's comments move with it, and go to the end if it is gone."""
    starts = [*(first(item[0]) for item in group.items), group.closer]
    comments = [token_tree.comments.get(position, Comments()) for position in starts]
    heading = len(group.items) - len(rows)

    def written(number: int, text: str) -> list[str]:
        return [*comments[number].lines, f"{text} {comments[number + 1].trailing}"]

    is_table = group.kind == "table" or not rows
    lines = [f"{'{' if is_table else '['} {comments[0].trailing}"]
    for number in range(heading):
        lines += written(number, _applied([], group.items[number], token_tree))
    if not group.items:
        lines.append(table_row(map(key_literal, corrected[0].cells)))
    for row in corrected:
        if row.was is not None:
            lines += written(heading + row.was, _applied(edits[row.was], rows[row.was], token_tree))
        else:
            lines.append(table_row(row.cells.values()) if is_table else _map(row.cells))
    for gone in (number for number in range(len(rows)) if number not in edits):
        lines += filter(str.strip, written(heading + gone, ""))
    return "\n".join([*lines, *comments[-1].lines, "}" if is_table else "]"])


def _map(cells: dict[str, str]) -> str:
    return "{" + ", ".join(f"{key_literal(name)}: {text}" for name, text in cells.items()) + "}"
