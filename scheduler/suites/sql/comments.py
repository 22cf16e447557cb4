"""Finds the comments of a SQL file, which is where query and migration tools put their markers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scheduler.dialect import Syntax

_OPENER = re.compile(r"/\*|\S[^\n]*")
_BLOCK_EDGE = re.compile(r"/\*|\*/")


class Comment(NamedTuple):
    """A comment, with its own `--` or `/* */`.

    `is_between_statements` is true at the top of the file and after a semicolon.
    """

    text: str
    start: int
    end: int
    is_between_statements: bool


def comments_in(text: str, syntax: Syntax) -> Iterator[Comment]:
    """Every comment, in order. What looks like one inside a string is not among them."""
    gap_start = 0
    is_between_statements = True
    for token in syntax.tokens(text):
        if token.start - gap_start > 1:
            for start, end in _comments_in_gap(text, gap_start, token.start, syntax):
                yield Comment(text[start:end], start, end, is_between_statements)
        gap_start = token.end
        is_between_statements = token.text == ";"
    for start, end in _comments_in_gap(text, gap_start, len(text), syntax):
        yield Comment(text[start:end], start, end, is_between_statements)


def _comments_in_gap(text: str, start: int, end: int, syntax: Syntax) -> Iterator[tuple[int, int]]:
    """The gap between two tokens holds nothing but white space and comments."""
    while opener := _OPENER.search(text, start, end):
        start = opener.end()
        if opener[0] == "/*":
            start = _block_end(text, start, end, syntax)
        yield opener.start(), start


def _block_end(text: str, start: int, end: int, syntax: Syntax) -> int:
    depth = 1
    for edge in _BLOCK_EDGE.finditer(text, start, end):
        if edge[0] == "*/":
            depth -= 1
        elif syntax.nested_comments:
            depth += 1
        if not depth:
            return edge.end()
    return end
