"""Adds tests to a suite, each at the end of the block that another is in. No other byte changes."""

from collections import defaultdict
from textwrap import dedent, indent

from scheduler.errors import Problems
from scheduler.spans import Edit, Source
from scheduler.suites.expressions.tokens import Cursor
from scheduler.suites.model import Test
from scheduler.suites.scaf.editing.expectations import written_tests
from scheduler.suites.scaf.editing.formatter import laid_out
from scheduler.suites.scaf.editing.line_writer import INDENT
from scheduler.suites.scaf.editing.token_tree import Group, TokenRange, TokenTree
from scheduler.suites.scaf.parser import parse_tokens


class Inserter:
    """The additions to one source, which has been loaded without errors."""

    def __init__(self, source: Source, nesting: int) -> None:
        cursor = Cursor(source, nesting)
        self._written = dict(written_tests(parse_tokens(cursor, Problems()).root))
        self._token_tree = TokenTree(cursor)
        self._additions = defaultdict[tuple[Group, int], list[str]](list)

    def setup_of(self, test: Test) -> list[str]:
        """The text of each item of a test's own setup."""
        token_tree = self._token_tree
        if (setup := self._written[test.at.start].setup) is None:
            return []
        body = self._place_of(test)[1][-1]
        assert isinstance(body, Group)
        item = next(each for each in body.items if self._holds(each, setup.at.start))
        inner = item[1].items if isinstance(item[1], Group) else [item[1:]]
        return [token_tree.text[slice(*token_tree.span(each))] for each in inner]

    def add(self, text: str, *, beside: Test) -> None:
        self._additions[self._place_of(beside)[0], len(beside.path) - 1].append(text)

    def edits(self) -> list[Edit]:
        return [
            self._edit(block, depth, texts) for (block, depth), texts in self._additions.items()
        ]

    def _holds(self, item: TokenRange, offset: int) -> bool:
        start, end = self._token_tree.span(item)
        return start <= offset < end

    def _place_of(self, test: Test) -> tuple[Group, TokenRange]:
        """The braces of its scope or group, and its own pieces."""
        offset = self._written[test.at.start].at.start
        block = self._token_tree.root
        while True:
            item = next(each for each in block.items if self._holds(each, offset))
            if not isinstance(inner := item[-1], Group) or not self._holds([inner], offset):
                return block, item
            block = inner

    def _edit(self, block: Group, depth: int, texts: list[str]) -> Edit:
        text = self._token_tree.text
        closer = self._token_tree.cursor.starts[block.closer]
        opener = self._token_tree.cursor.starts[block.opener]
        heading = text[text.rfind("\n", 0, opener) + 1 : opener]
        margin = heading[: len(heading) - len(heading.lstrip())]
        tests = indent(self._laid_out(texts, depth), margin + INDENT)
        line_start = text.rfind("\n", 0, closer) + 1
        if text[line_start:closer].strip():
            return Edit(len(text[:closer].rstrip(" ")), closer, f"\n\n{tests}\n{margin}")
        return Edit(line_start, line_start, f"\n{tests}\n")

    def _laid_out(self, texts: list[str], depth: int) -> str:
        """As `fmt` would have them so deep in a file, but with no margin."""
        blocks = ["Query {", *['group "g" {'] * (depth - 1)]
        whole = "\n".join([*blocks, "\n\n".join(texts), *"}" * depth])
        lines = laid_out(Source("", whole), self._token_tree.cursor.nesting).splitlines()
        return dedent("\n".join(lines[depth:-depth]))
