"""A parsed source as nested brackets, with its comments: the view of those who rewrite it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.suites.expressions import literals
from scheduler.suites.expressions.tokens import END, Cursor

# A token, by its position, or a pair of brackets.
Piece: TypeAlias = "int | Group"
TokenRange: TypeAlias = list[Piece]

SEPARATORS = (",", ";")


class Group(Struct, eq=False):
    """Brackets, by their positions, and the items between them. The file is a block from -1.

    A list's items take commas, a table's are its rows, and `plain` brackets hold an expression.
    """

    kind: Literal["block", "list", "table", "plain"]
    opener: int
    closer: int = -1
    items: list[TokenRange] = []


class Comments(Struct, frozen=True):
    """The comments between two tokens: the end of the first one's line, then whole lines."""

    trailing: str = ""
    lines: tuple[str, ...] = ()


def first(piece: Piece) -> int:
    return piece if isinstance(piece, int) else piece.opener


def last(piece: Piece) -> int:
    return piece if isinstance(piece, int) else piece.closer


class TokenTree:
    """The tokens of a file as nested brackets, without their separators.

    It is made from a cursor that a parser has taken to its end.
    """

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.tokens = cursor.tokens
        self.text = cursor.source.text
        self.root = Group("block", -1, self.tokens.index(END))
        self._nest()
        # By the position of the token after them.
        self.comments = dict(self._comments())

    def span(self, item: TokenRange) -> tuple[int, int]:
        """Where some pieces start and end in the text."""
        end = last(item[-1])
        return self.cursor.starts[first(item[0])], self.cursor.starts[end] + len(self.tokens[end])

    def word(self, piece: Piece) -> str:
        return self.tokens[first(piece)]

    def cells(self, row: TokenRange) -> list[TokenRange]:
        """Of a table's row. A ruler has none."""
        if {self.word(piece) for piece in row} <= {"|", "-", ":"}:
            return []
        bars = [index for index, piece in enumerate(row) if self.word(piece) == "|"]
        return [row[left + 1 : right] for left, right in pairwise(bars)]

    def value_of(self, entry: TokenRange) -> TokenRange:
        """Of `key: value`."""
        return entry[[self.word(piece) for piece in entry].index(":") + 1 :]

    def named_cells(self, rows: Group, row: TokenRange) -> dict[str, TokenRange]:
        """The values of a row in a table or a list of maps."""
        if isinstance(row[0], Group):
            return {self._key(entry): self.value_of(entry) for entry in row[0].items}
        return dict(zip(map(self._key, self.cells(rows.items[0])), self.cells(row), strict=True))

    def groups(self) -> list[Group]:
        found = [self.root]
        for group in found:
            found += (p for item in group.items for p in item if isinstance(p, Group))
        return found

    def _key(self, item: TokenRange) -> str:
        self.cursor.position = first(item[0])
        return literals.key(self.cursor)

    def _nest(self) -> None:
        marks = set(self.cursor.marks)
        lists = set(self.cursor.lists)
        open_groups = [self.root]
        for position, token in enumerate(self.tokens[: self.root.closer]):
            if token in (")", "]", "}"):
                open_groups.pop().closer = position
            elif token not in SEPARATORS:
                items = open_groups[-1].items
                piece = None
                if position in marks or not items:
                    items.append([])
                if token in ("(", "[", "{"):
                    open_groups.append(piece := self._group(position, marks, lists))
                items[-1].append(piece or position)

    def _group(self, opener: int, marks: set[int], lists: set[int]) -> Group:
        after = self.tokens[opener + 1]
        if opener in lists:
            return Group("list", opener)
        if after == "|":
            return Group("table", opener)
        is_block = opener + 1 in marks or after in ("}", *SEPARATORS)
        return Group("block" if is_block else "plain", opener)

    def _comments(self) -> Iterator[tuple[int, Comments]]:
        starts = self.cursor.starts
        end = 0
        for position, token in enumerate(self.tokens[: self.root.closer + 1]):
            if token in SEPARATORS:
                continue
            if "//" in (gap := self.text[end : starts[position]]):
                lines = ["".join(line.partition("//")[1:]).rstrip() for line in gap.split("\n")]
                trailing = lines.pop(0) if end else ""
                own = lines[:-1] if token else lines
                yield position, Comments(trailing, tuple(own) if any(own) else ())
            end = starts[position] + len(token)
