"""Splitting a body into statements and finding their `$name` parameters."""

import re
from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal, NamedTuple, TypeAlias

from msgspec import Struct

# What a statement does that a rollback cannot deal with:
#   transaction  begins or ends a transaction or savepoint
#   permanent    cannot run inside a transaction, or is not undone with it
#   server       reaches past one database, as CREATE ROLE and ATTACH do
#   session      reads or changes state of the connection that outlives a rollback
#   seed         starts a run of random numbers, which a rollback does not take back
Effect: TypeAlias = Literal["transaction", "permanent", "server", "session", "seed"]

_TRANSACTION_WORDS = {
    "BEGIN",
    "START",
    "COMMIT",
    "END",
    "ROLLBACK",
    "ABORT",
    "SAVEPOINT",
    "RELEASE",
}
_COMMENT_EDGE = re.compile(r"/\*|\*/")


class Placeholder(NamedTuple):
    """A `$name`, at `text[start:end]` of its statement."""

    name: str
    start: int
    end: int


class Statement(Struct, frozen=True):
    """One statement, found at `offset` in its body."""

    text: str
    offset: int = 0
    placeholders: tuple[Placeholder, ...] = ()
    effects: frozenset[Effect] = frozenset()


class Token(NamedTuple):
    """A piece of a body. `kind` is word (in upper case), quoted, parameter or symbol."""

    kind: str
    text: str
    start: int
    end: int


class SplitError(Exception):
    """A body holds something, at `offset`, that cannot be sent to the database."""

    def __init__(self, message: str, *, offset: int, hint: str) -> None:
        super().__init__(message)
        self.offset = offset
        self.hint = hint


class Syntax:
    """The lexical rules of standard SQL. A dialect overrides what differs.

    An unclosed quote or comment runs to the end of the body, for the database to complain of.
    """

    quoted: ClassVar[str] = r"""'[^']*+'?|"[^"]*+"?"""
    line_comment: ClassVar[str] = r"--[^\n]*+"
    nested_comments: ClassVar[bool] = False
    # Only SQL is searched for the markers of named queries, and for placeholders such as `:name`.
    is_sql: ClassVar[bool] = True
    # Whether `@name` is a variable of the session, and so good SQL as it stands.
    has_at_variables: ClassVar[bool] = False
    # Where `"a"` is not a name or `||` does not join texts: a statement that makes them so.
    standard_mode: ClassVar[str] = ""

    def __init__(self) -> None:
        self._token = re.compile(
            rf"(?P<skip>\s++|{self.line_comment})|(?P<comment>/\*)|(?P<quoted>{self.quoted})"
            r"|(?P<parameter>\$[^\W\d]\w*+)|(?P<word>\w[\w$]*+)|(?P<symbol>.)",
            re.DOTALL,
        )

    def split(self, body: str, *, script: bool = False) -> list[Statement]:
        """The statements of a body. `script` says that it is a setup, teardown or migration."""
        return [self.statement(body, tokens) for tokens in self.group(body, script=script)]

    def group(self, body: str, *, script: bool) -> Iterator[list[Token]]:
        """The tokens of each statement."""
        tokens: list[Token] = []
        depth = 0
        in_routine = False
        for token in self.tokens(body):
            if token.text == ";" and depth <= 0 and not in_routine:
                if tokens:
                    yield tokens
                tokens = []
                depth = 0
                continue
            tokens.append(token)
            if token.text == "(":
                depth += 1
            elif token.text == ")":
                depth -= 1
            if not in_routine:
                in_routine = self.opens_routine(tokens)
            elif token.text == "END" and tokens[-2].text in (";", "ATOMIC"):
                # The END of a CASE never starts a statement, so this one is the routine's.
                in_routine = False
        if tokens:
            yield tokens

    def tokens(self, body: str) -> Iterator[Token]:
        """Everything in a body but white space and comments."""
        position = 0
        while match := self._token.match(body, position):
            kind = match.lastgroup or ""
            position = match.end()
            if kind == "comment":
                position = self._comment_end(body, position)
            elif kind != "skip":
                text = match[0].upper() if kind == "word" else match[0]
                yield Token(kind, text, match.start(), position)

    def opens_routine(self, tokens: Sequence[Token]) -> bool:
        """Whether the last token starts a list of inner statements that runs up to END."""
        return (
            tokens[-1].text == "ATOMIC"
            and tokens[0].text == "CREATE"
            and tokens[-2].text == "BEGIN"
        )

    def effects(self, words: Sequence[str]) -> set[Effect]:
        """What a statement, given as the text of its tokens, does beyond a rollback's reach."""
        return {"transaction"} if words[0] in _TRANSACTION_WORDS else set()

    def statement(self, body: str, tokens: Sequence[Token]) -> Statement:
        start = tokens[0].start
        placeholders = tuple(
            Placeholder(token.text[1:], token.start - start, token.end - start)
            for token in tokens
            if token.kind == "parameter"
        )
        effects = frozenset(self.effects([token.text for token in tokens]))
        return Statement(body[start : tokens[-1].end], start, placeholders, effects)

    def _comment_end(self, body: str, position: int) -> int:
        if not self.nested_comments:
            end = body.find("*/", position)
            return len(body) if end < 0 else end + 2
        depth = 1
        for edge in _COMMENT_EDGE.finditer(body, position):
            depth += 1 if edge[0] == "/*" else -1
            if not depth:
                return edge.end()
        return len(body)
