"""The one layout of a `.scaf` file. Only white space and separators change."""

from bisect import bisect_right

from scheduler.errors import InputError, Problems
from scheduler.spans import Source, Span
from scheduler.suites.expressions.tokens import Cursor
from scheduler.suites.scaf import row_sets
from scheduler.suites.scaf.editing.line_writer import INDENT, LineWriter
from scheduler.suites.scaf.editing.spacing import spaced
from scheduler.suites.scaf.editing.token_tree import (
    SEPARATORS,
    Group,
    Piece,
    TokenRange,
    TokenTree,
    first,
    last,
)
from scheduler.suites.scaf.parser import parse_tokens
from scheduler.text import width

WIDTH = 100


def laid_out(source: Source, nesting: int) -> str:
    """Raises `LoadError` if the file does not parse."""
    cursor = Cursor(source, nesting)
    problems = Problems()
    heading = len(parse_tokens(cursor, problems).root.directives)
    problems.raise_errors()
    token_tree = TokenTree(cursor)
    # A line break does not part every two items: in `assert { a; in }` the second is a column.
    for separator in ("", ";"):
        text = _Layout(token_tree, LineWriter(), separator).file(heading)
        again = Cursor(Source(source.name, text), nesting)
        problems = Problems()
        is_same = len(parse_tokens(again, problems).root.directives) == heading
        if is_same and not problems.errors and _reading(again) == _reading(cursor):
            return text
    message = "laying this file out would change its meaning"
    raise InputError(message, at=Span(source, 0), hint="leave it as it is; this is a bug in fmt")


def rows_laid_out(text: str, nesting: int, margin: str, column: int) -> str:
    """A list or table of rows that starts at `column`, on a line that starts with `margin`."""
    row_sets.inline_rows(cursor := Cursor(Source("", text), nesting))
    token_tree = TokenTree(cursor)
    writer = LineWriter(margin, column)
    _Layout(token_tree, writer, "").item(token_tree.root.items[0])
    return writer.text()


def _reading(cursor: Cursor) -> list[tuple[str, bool]]:
    """The tokens, and which of them start an item. A ruler says nothing."""
    token_tree = TokenTree(cursor)
    marks = set(cursor.marks)
    rows = (row for group in token_tree.groups() if group.kind == "table" for row in group.items)
    rulers = {piece for row in rows if not token_tree.cells(row) for piece in row}
    tokens = enumerate(cursor.tokens[: token_tree.root.closer])
    return [(t, p in marks) for p, t in tokens if t not in SEPARATORS and p not in rulers]


class _Layout:
    """Lays out the tokens of one file as lines."""

    def __init__(self, token_tree: TokenTree, writer: LineWriter, separator: str) -> None:
        self._token_tree = token_tree
        self._tokens = token_tree.tokens
        self._writer = writer
        self._separator = separator
        self._comments = dict(token_tree.comments)
        self._commented = sorted(token_tree.comments)
        self._flat_groups: dict[Group, str] = {}

    def file(self, heading: int) -> str:
        """`heading` is how many directives are the file's own."""
        root = self._token_tree.root
        self._statements(root.items[:heading], "")
        if self._separator:
            self._writer.write(self._separator)
        self._writer.skip_line()
        self._statements(root.items[heading:], "")
        self._comment(root.closer, is_last=True)
        return (text := self._writer.text().rstrip("\n")) and text + "\n"

    def item(self, item: TokenRange, *, may_break: bool = True, is_index: bool = False) -> None:
        writer = self._writer
        depth = self._writer.depth
        head = self._token_tree.word(item[0])
        self._comment(first(item[0]))
        is_long = may_break and not self._fits(self._flat(item))
        for piece, has_space in spaced(item, self._token_tree, is_index=is_index):
            if first(piece) in self._comments or (is_long and self._is_joint(item, piece)):
                writer.depth = depth + 1
                self._comment(first(piece))
                writer.end_line()
            if isinstance(piece, int):
                writer.write(self._tokens[piece], spaced=has_space)
            else:
                self._group(piece, head, has_space=has_space, may_break=may_break)
        writer.depth = depth

    def _is_joint(self, item: TokenRange, piece: Piece) -> bool:
        """Whether a long item is broken before this piece."""
        if not isinstance(piece, int) or piece == first(item[0]):
            return False
        word = self._tokens[piece]
        before = self._tokens[piece - 1]
        is_variant = word == "on" and before[0] in "`\"'" and "\n" not in before
        return is_variant or word in ("&&", "||")

    def _group(self, group: Group, head: str, *, has_space: bool, may_break: bool) -> None:
        writer = self._writer
        flat = self._flat_group(group)
        has_comments = self._has_comments(group.opener, group.closer)
        if not has_comments and (not may_break or self._is_one_line(group, head, flat)):
            writer.write(flat, spaced=has_space)
            return
        writer.write(self._tokens[group.opener], spaced=has_space)
        writer.depth += 1
        if group.kind == "block":
            self._statements(group.items, head)
        elif group.kind == "table":
            self._table(group.items)
        elif group.kind == "list":
            self._list(group.items, may_fill=not has_comments and flat[0] == "[")
        else:
            writer.end_line()
            self.item(group.items[0], is_index=flat[0] == "[")
        self._comment(group.closer, is_last=True)
        writer.end_line()
        writer.depth -= 1
        writer.write(self._tokens[group.closer])

    def _is_one_line(self, group: Group, head: str, flat: str) -> bool:
        if not group.items or group.kind == "plain":
            return True
        if group.kind == "list":
            is_rows = len(group.items) > 1 and self._token_tree.word(group.items[0][0]) == "{"
            return not is_rows and self._fits(f" {flat},")
        return head == "assert" and len(group.items) == 1 and self._fits(f" {flat}")

    def _statements(self, items: list[TokenRange], head: str) -> None:
        """`head` is the word that their block starts with."""
        for number, item in enumerate(items):
            self._writer.end_line()
            if number and self._stand_apart(items[number - 1], item, head):
                self._writer.skip_line()
            self.item(item)
            if not self._token_tree.word(item[0]).startswith("@"):
                self._writer.write(self._separator)

    def _stand_apart(self, above: TokenRange, below: TokenRange, head: str) -> bool:
        words = self._token_tree.word(above[0]), self._token_tree.word(below[0])
        if words[0].startswith("@") or head in ("test", "assert"):
            return False
        if head in ("setup", "teardown"):
            return isinstance(above[-1], Group) and above[-1].kind == "table"
        if words not in (("import", "import"), ("query", "query")):
            return True
        texts = self._flat(above), self._flat(below)
        return any("\n" in text or width(text) > WIDTH for text in texts)

    def _list(self, items: list[TokenRange], *, may_fill: bool) -> None:
        """An item on each line, or as many as fit if they are all plain values."""
        writer = self._writer
        fills = may_fill and not any(isinstance(item[-1], Group) for item in items)
        for number, item in enumerate(items):
            if number and fills and self._fits(f" {self._flat(item)},"):
                writer.write(" ")
            else:
                writer.end_line()
            self.item(item)
            writer.write(",")

    def _table(self, rows: list[TokenRange]) -> None:
        writer = self._writer
        table = [self._token_tree.cells(row) for row in rows]
        sizes = [[width(self._flat(cell)) for cell in cells] for cells in table]
        widest = [max(column) for column in zip(*filter(None, sizes), strict=True)]
        for row, cells, own in zip(rows, table, sizes, strict=True):
            self._comment(first(row[0]))
            writer.end_line()
            writer.write("|" if cells else "".join(f"| {'-' * size} " for size in widest) + "|")
            for cell, size, most in zip(cells, own, widest, strict=False):
                self._comment(first(cell[0]))
                writer.write("", spaced=True)
                self.item(cell, may_break=False)
                self._comment(last(cell[-1]) + 1)
                writer.write(" " * (most - size) + "|", spaced=True)

    def _comment(self, position: int, *, is_last: bool = False) -> None:
        if comments := self._comments.pop(position, None):
            self._writer.comment(comments, is_last=is_last)

    def _has_comments(self, opener: int, closer: int) -> bool:
        return bisect_right(self._commented, opener) < bisect_right(self._commented, closer)

    def _fits(self, text: str) -> bool:
        column = self._writer.column or len(INDENT) * self._writer.depth
        return column + width(text) <= WIDTH

    def _flat(self, item: TokenRange, *, is_index: bool = False) -> str:
        parts = []
        for piece, has_space in spaced(item, self._token_tree, is_index=is_index):
            if has_space:
                parts.append(" ")
            parts.append(self._tokens[piece] if isinstance(piece, int) else self._flat_group(piece))
        return "".join(parts)

    def _flat_group(self, group: Group) -> str:
        """A table, or a block of several items, never is on one line, so its text is left out."""
        if group not in self._flat_groups:
            opener = self._tokens[group.opener]
            closer = self._tokens[group.closer]
            items = group.items if group.kind == "list" or len(group.items) == 1 else []
            is_index = (opener, group.kind) == ("[", "plain")
            inside = ", ".join(self._flat(item, is_index=is_index) for item in items)
            pad = " " if opener == "{" and group.kind != "list" and inside else ""
            self._flat_groups[group] = f"{opener}{pad}{inside}{pad}{closer}"
        return self._flat_groups[group]
