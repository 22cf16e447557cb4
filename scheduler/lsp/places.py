"""Tells what stands at a place in a `.scaf` file. It goes by tokens, since the file is half typed."""

from bisect import bisect_left, bisect_right
from contextlib import suppress
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from scheduler.errors import LoadError
from scheduler.spans import Span
from scheduler.store.columns import QueryKey
from scheduler.suites.expressions.tokens import Cursor, is_name, is_string
from scheduler.suites.queries import CompiledBody
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.imports import Module

Kind: TypeAlias = Literal[
    "file", "block", "test", "script", "arguments", "conditions", "rows", "cases", "value"
]


class Bracket(NamedTuple):
    """What an open bracket holds, and the query whose parameters and columns are meant in it."""

    kind: Kind
    query: tree.Reference | None = None


class FoundQuery(NamedTuple):
    """A query that a name refers to."""

    name: str
    body: CompiledBody

    @property
    def key(self) -> QueryKey:
        return self.body.plain.at.source.name, self.name


class Places:
    """The tokens of a module's file."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.source = module.file.root.at.source
        self.cursor = Cursor(self.source, module.library.files.limits.nesting)
        self._tokens = self.cursor.tokens
        self._starts = self.cursor.starts

    def token(self, index: int) -> str:
        return self._tokens[index] if index >= 0 else ""

    def start_of(self, index: int) -> int:
        return self._starts[index]

    def end_of(self, index: int) -> int:
        return self._starts[index] + len(self._tokens[index]) if index >= 0 else 0

    def index_under(self, offset: int) -> int:
        """Of the token that a pointer is on or just behind, or -1."""
        index = bisect_right(self._starts, offset) - 1
        while index >= 0 and not self._tokens[index]:
            index -= 1
        return index if index >= 0 and offset <= self.end_of(index) else -1

    def index_before(self, offset: int) -> int:
        """Of the last token that starts before this, or -1."""
        return bisect_left(self._starts, offset) - 1

    def reference_at(self, index: int) -> tree.Reference | None:
        """The name that ends at this token, as `Query` or `module.Query`."""
        if not is_name(name := self.token(index)):
            return None
        module = self.token(index - 2) if self.token(index - 1) == "." else None
        return tree.Reference(module, name, None, Span(self.source, self._starts[index]))

    def query(self, reference: tree.Reference | None) -> FoundQuery | None:
        with suppress(LoadError):
            if reference is not None:
                return FoundQuery(reference.name, self.module.query(reference))
        return None

    def bracket_around(self, index: int) -> Bracket:
        """The innermost that is open just before this token."""
        brackets = [Bracket("file")]
        # The query of the latest `assert`, until the bracket that checks it.
        asserted = None
        for position, token in enumerate(self._tokens[:index]):
            if token in ("{", "[", "("):
                opened = self._opened(position, brackets[-1], asserted)
                if brackets[-1].kind == "test" and token != "(":
                    asserted = None
                brackets.append(opened)
            elif token in ("}", "]", ")") and len(brackets) > 1:
                brackets.pop()
            elif token == "assert" and self.token(position + 1) not in ("{", ":"):
                last = position + (3 if self.token(position + 2) == "." else 1)
                asserted = Bracket("conditions", self.reference_at(last))
        return brackets[-1]

    def _opened(self, index: int, outer: Bracket, asserted: Bracket | None) -> Bracket:
        before = self.token(index - 1)
        if outer.kind == "conditions" or (outer.kind in ("rows", "cases") and before != ":"):
            return outer
        if self.token(index) == "(":
            return Bracket("arguments", self.reference_at(index - 1))
        if before in ("setup", "teardown"):
            return Bracket("script")
        if is_string(before) and self.token(index - 2) in ("test", "group"):
            return Bracket("test" if self.token(index - 2) == "test" else "block", outer.query)
        if outer.kind == "file":
            return Bracket("block", self.reference_at(index - 1))
        if outer.kind != "test" or before == ":":
            return Bracket("value")
        if before == "cases":
            return Bracket("cases", outer.query)
        kind: Kind = "rows" if before in ("rows", "ordered", "subset") else "conditions"
        return Bracket(kind, (asserted or outer).query)

    def end_of_braces(self, offset: int) -> int:
        """Where the first braces from here on are closed, or else the end of the file."""
        with suppress(ValueError, KeyError):
            opener = self._tokens.index("{", bisect_left(self._starts, offset))
            return self.end_of(self._closers[opener])
        return len(self.source.text)

    @cached_property
    def _closers(self) -> dict[int, int]:
        closers = {}
        openers = []
        for index, token in enumerate(self._tokens):
            if token == "{":
                openers.append(index)
            elif token == "}" and openers:
                closers[openers.pop()] = index
        return closers
