"""Converts between offsets in a text, and positions in the units that the editor counts in."""

import re
from bisect import bisect_left

from lsprotocol.types import Position, Range
from pygls.workspace import PositionCodec

from scheduler.spans import Source, Span

BOM = "\ufeff"
_WORD = re.compile(r"""[$@]?\w+|"[^"\n]*"?|'[^'\n]*'?|[^\n]?""")


class Positions:
    """The positions in one source. pygls's own would also end a line at a form feed or U+2028."""

    def __init__(self, source: Source, codec: PositionCodec, *, has_bom: bool = False) -> None:
        """`has_bom` says that the editor counts a byte-order mark, which the source lacks."""
        self.source = source
        self._units = codec.client_num_units
        self._first_column = self._units(BOM) if has_bom else 0

    def position(self, offset: int) -> Position:
        line = Span(self.source, offset).line - 1
        before = self.source.text[self.source.line_starts[line] : offset]
        column = len(before) if before.isascii() else self._units(before)
        return Position(line, column + self._first_column if line == 0 else column)

    def range(self, start: int, end: int) -> Range:
        return Range(self.position(start), self.position(end))

    def word_at(self, offset: int) -> Range:
        """The name, string or single character that starts there."""
        word = _WORD.match(self.source.text, offset)
        return self.range(offset, word.end() if word else offset)

    def rest_of_line(self, offset: int) -> Range:
        line = self.source.text[offset : self.source.line_starts[Span(self.source, offset).line]]
        return self.range(offset, offset + len(line.rstrip()))

    def offset(self, position: Position) -> int:
        """A position past the end of its line, or of the text, stands for that end."""
        start, line = self._line(position.line)
        column = position.character - (self._first_column if position.line == 0 else 0)
        return start + bisect_left(range(len(line)), column, key=lambda n: self._units(line[:n]))

    def offset_of(self, line: int, column: int = 1) -> int:
        """From a line and a column as messages give them, which count characters from 1."""
        start, text = self._line(max(line - 1, 0))
        return start + min(max(column - 1, 0), len(text))

    def _line(self, index: int) -> tuple[int, str]:
        starts = self.source.line_starts
        if index >= len(starts) - 1:
            return len(self.source.text), ""
        return starts[index], self.source.text[starts[index] : starts[index + 1] - 1]
