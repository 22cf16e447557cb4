"""Collects the lines of a file that is being laid out."""

from itertools import groupby

from scheduler.suites.scaf.editing.token_tree import Comments
from scheduler.text import width

INDENT = "  "


class LineWriter:
    """Builds indented lines from pieces of text.

    `margin` starts every line but the first, which starts at `column`.
    """

    def __init__(self, margin: str = "", column: int = 0) -> None:
        self.column = column
        self.depth = 0
        self._margin = margin
        self._lines: list[list[str]] = [[]]
        self._trailing: dict[int, str] = {}

    def write(self, text: str, *, spaced: bool = False) -> None:
        if line := self._lines[-1]:
            if spaced:
                text = f" {text}"
        elif len(self._lines) > 1:
            text = self._margin + INDENT * self.depth + text
        line.append(text)
        _, has_break, tail = text.rpartition("\n")
        self.column = width(tail) + (0 if has_break else self.column)

    def end_line(self) -> None:
        if self._lines[-1]:
            self._lines.append([])
            self.column = 0

    def skip_line(self) -> None:
        """Leave one empty line, unless at the start of the file or of some brackets."""
        self.end_line()
        if (
            len(self._lines) > 1
            and (above := self._lines[-2])
            and above[-1].strip() not in ("{", "[", "(")
        ):
            self._lines.append([])

    def comment(self, comments: Comments, *, is_last: bool = False) -> None:
        """`is_last` says that nothing follows them inside their brackets."""
        if comments.trailing:
            row = next(row for row in reversed(range(len(self._lines))) if self._lines[row])
            self._trailing[row] = comments.trailing
        self.end_line()
        for line in comments.lines:
            if line:
                self.write(line)
                self.end_line()
            else:
                self.skip_line()
        if is_last and len(self._lines) > 1 and not self._lines[-2]:
            self._lines.pop()

    def text(self) -> str:
        """Comments at the ends of neighbouring lines are aligned."""
        lines = ["".join(line) for line in self._lines]
        for _, run in groupby(enumerate(sorted(self._trailing)), lambda pair: pair[1] - pair[0]):
            ends = {row: width(lines[row].rpartition("\n")[2]) for _, row in run}
            widest = max(ends.values())
            for row, end in ends.items():
                lines[row] += " " * (widest - end + 1) + self._trailing[row]
        return "\n".join(lines)
