"""Aligned columns of text."""

import re
import unicodedata
from collections.abc import Sequence

_COLOUR = re.compile(r"\x1b\[\d+m")


def width(text: str) -> int:
    """How many cells of a terminal the text takes."""
    text = _COLOUR.sub("", text)
    if text.isascii():
        return len(text)
    marks = sum(unicodedata.category(char) in ("Mn", "Me") for char in text)
    return len(text) - marks + sum(unicodedata.east_asian_width(char) in "WF" for char in text)


def align(rows: Sequence[Sequence[str]], separator: str = "  ") -> list[str]:
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return [
        separator.join(c + " " * (w - width(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
