"""Quoting that several SQL dialects have in common."""

from scheduler.dialect import Syntax

# Standard quotes, with PostgreSQL's E'...' and $tag$...$tag$.
POSTGRES_QUOTES = (
    r"[eE]'(?>(?:[^'\\]++|\\.|'')*)'?|"
    + Syntax.quoted
    + r"|\$(?P<tag>(?:[^\W\d]\w*+)?)\$.*?(?:\$(?P=tag)\$|\Z)"
)


def identifier(*parts: str) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)
