"""Aligned columns of text."""

from collections.abc import Sequence

from scheduler.text import width


def align(rows: Sequence[Sequence[str]], separator: str = "  ") -> list[str]:
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return [
        separator.join(c + " " * (w - width(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
