"""The text of a file, places in it, and edits to it."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple


class Source:
    """The text of a file, under the name that messages give it."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.text = text

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.text.split("\n"))]


class Span(NamedTuple):
    """A place in a source, by character offset. A pinned one stands for text that was generated."""

    source: Source
    start: int
    is_pinned: bool = False

    @property
    def line(self) -> int:
        return bisect_right(self.source.line_starts, min(self.start, len(self.source.text)))

    def shifted(self, offset: int) -> "Span":
        return self if self.is_pinned else Span(self.source, self.start + offset)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}"


class Edit(NamedTuple):
    """Text to stand in place of `source.text[start:end]`."""

    start: int
    end: int
    text: str


def spliced(text: str, edits: Iterable[Edit], start: int = 0, end: int | None = None) -> str:
    """`text[start:end]` after these edits, which lie within it and do not overlap."""
    parts = []
    for edit in sorted(edits):
        parts += [text[start : edit.start], edit.text]
        start = edit.end
    return "".join([*parts, text[start:end]])
