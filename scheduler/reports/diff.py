"""A change to a text, as a unified diff."""

from collections.abc import Iterator
from difflib import unified_diff
from io import StringIO

from scheduler.reports.output import Output, Style
from scheduler.text import printable

_STYLES: dict[str, Style] = {"-": "red", "+": "green", "@": "dim"}


def patch_lines(name: str, before: str, after: str, out: Output) -> Iterator[str]:
    """Off a terminal they are exact, but for ending in line feeds whatever the file has."""
    for line in unified_diff(list(StringIO(before)), list(StringIO(after)), name, name):
        text = line.removesuffix("\n")
        yield painted(text, out) if out.is_terminal else text
        if text == line:
            yield "\\ No newline at end of file"


def painted(line: str, out: Output) -> str:
    text = printable(line.expandtabs(4))
    return out.paint(text, _STYLES[line[0]]) if line[0] in _STYLES else text
