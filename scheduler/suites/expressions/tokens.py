"""Cuts a file into tokens, and gives the parser a cursor over them.

One regular expression does all the cutting, and a token is only its text: an object per token
would cost more than running the tests.
"""

import re
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate

from scheduler.errors import InputError
from scheduler.spans import Source, Span

_MARKS = "\u0300-\u036f\u0900-\u0dff\u0e00-\u0eff\u3099\u309a"  # parts of letters that \w omits
STRING = r""""(?>(?:[^"\\\n]++|\\.)*)"?|'(?>(?:[^'\\\n]++|\\.)*)'?"""
BODY = r"```(?s:.*?)(?:```(?!`)|\Z)|`[^`]*+`?"
_TOKEN = re.compile(
    r"((?>(?:\s++|//[^\n]*+)*))("
    rf"[$@]?[^\W\d][\w{_MARKS}]*+|\$[0-9]++"
    r"|[{}:,()\[\]]"
    r"|0[xX]\w*+|\d\w*+(?:\.\d\w*+)?(?:(?<=[eE])[+-]\d++)?"
    rf"|{STRING}|{BODY}"
    r"|[=!<>]=|&&|\|\||\?[?.]|\.\.|\*\*|.|\Z)"
)

_CUT_AT_ONCE = 2**20
# The last tokens of a part may have been cut short, or be read otherwise with what follows.
_DOUBTFUL_TOKENS = 8
_FRAMES_PER_LEVEL = 25

END = ""


def make_stack_room(depth: int) -> None:
    """Keep Python's limit on recursion from being met before ours on nesting."""
    if (frames := 500 + depth * _FRAMES_PER_LEVEL) > sys.getrecursionlimit():
        sys.setrecursionlimit(frames)


def is_name(token: str) -> bool:
    return token[:1].isalpha() or token[:1] == "_"


def is_string(token: str) -> bool:
    return token.startswith(('"', "'"))


def is_parameter(token: str) -> bool:
    return len(token) > 1 and token[0] == "$"


def _cut(text: str) -> tuple[list[str], "array[int]"]:
    """The tokens, and where each starts. A part at a time, which saves memory and lets a signal in."""
    tokens: list[str] = []
    starts = array("q")
    start = 0
    size = _CUT_AT_ONCE
    while True:
        # For each token: nothing, the gap before it, and its text.
        pieces = _TOKEN.split(text[start : start + size])
        is_last = start + size >= len(text)
        if not is_last:
            del pieces[-3 * _DOUBTFUL_TOKENS - 1 :]
        ends = array("q", accumulate(map(len, pieces), initial=start))
        tokens += map(sys.intern, pieces[2::3])
        starts += ends[2::3]
        if is_last:
            tokens += [END, END, END]
            return tokens, starts
        start = ends[-1]
        size = _CUT_AT_ONCE if pieces else size * 2


class Cursor:
    """A position among the tokens of a source. Past the last one, every token is `END`.

    For those who rewrite the source, `marks` has the position at which each item starts, and `lists`
    that of each bracket whose items take commas.
    """

    def __init__(self, source: Source, nesting: int) -> None:
        self.source = source
        self.tokens, self.starts = _cut(source.text)
        self.position = 0
        self.marks = array("q")
        self.lists = array("q")
        self.nesting = nesting
        self.depth = 0
        # Whether `any` or a setup's `name.column` has been read. Most files have neither.
        self.has_stand_ins = False

    @property
    def token(self) -> str:
        return self.tokens[self.position]

    def peek(self, ahead: int = 1) -> str:
        return self.tokens[self.position + ahead]

    @property
    def here(self) -> Span:
        return Span(self.source, self.starts[self.position])

    @property
    def starts_line(self) -> bool:
        return "\n" in self._gap(self.position)

    def text_since(self, start: int) -> str:
        """The tokens from there to here on one line, without their comments."""
        spaced = (
            f" {self.tokens[p]}" if self._gap(p) else self.tokens[p]
            for p in range(start, self.position)
        )
        return "".join(spaced).lstrip()

    def _gap(self, position: int) -> str:
        """The white space and comments before a token."""
        start = position and self.starts[position - 1] + len(self.tokens[position - 1])
        return self.source.text[start : self.starts[position]]

    def mark(self) -> None:
        self.marks.append(self.position)

    def take(self) -> str:
        token = self.tokens[self.position]
        if token:
            self.position += 1
        return token

    def accept(self, token: str) -> bool:
        if self.tokens[self.position] != token:
            return False
        self.position += 1
        return True

    def expect(self, token: str, hint: str) -> None:
        if self.tokens[self.position] != token:
            raise self.unexpected(f"`{token}`", hint)
        self.position += 1

    def name(self, what: str, hint: str) -> str:
        if not is_name(self.token):
            raise self.unexpected(what, hint)
        return self.take()

    def items(self, closer: str, hint: str) -> Iterator[None]:
        """Stop before each item of a list with commas, and step over `closer` at its end."""
        self.lists.append(self.position - 1)
        with self.nested():
            while not self.accept(closer):
                self.mark()
                yield
                if not (
                    self.accept(",") or self.token == closer or (self.token and self.starts_line)
                ):
                    raise self.unexpected(f"`,` or `{closer}`", hint)

    @contextmanager
    def nested(self) -> Iterator[None]:
        if self.depth >= self.nesting:
            hint = "flatten it, or raise `nesting` under [limits] in config.toml"
            raise InputError(f"this nests more than {self.nesting} deep", at=self.here, hint=hint)
        self.depth += 1
        make_stack_room(self.depth)
        yield
        # Not in a `finally`: after an error, the parser sets the depth of the place it resumes at.
        self.depth -= 1

    def unexpected(self, wanted: str, hint: str) -> InputError:
        token = self.token
        if token and token[0] in "\u2018\u2019\u201c\u201d":
            hint = "this is a typographic quote; use a straight one"
        elif token == "#" or (token, self.peek()) in (("-", "-"), ("/", "*")):
            hint = "a comment starts with //"
        found = "a query body" if token.startswith("`") else f"`{token[:40]}`"
        message = f"expected {wanted}, found {found if token else 'the end of the file'}"
        return InputError(message, at=self.here, hint=hint)
