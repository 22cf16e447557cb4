"""Finds all that is spelt like another tool's placeholder, and stands where a value could.

Most of these spellings are operators too. An operator follows an operand, as in `doc ? 'key'` and
`a[1:n]`, and a placeholder does not. `placeholders.py` decides which of the rest are meant.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.dialect import Statement, Syntax, Token
from scheduler.suites.sql.templates import Spread, Style

# `escape` is text that stands for other text, and `template` what only a template engine can fill.
Kind: TypeAlias = Literal[
    "$1", "?", "%s", "%(name)s", ":name", "@name", "sqlc", "escape", "template"
]

_NAME = r"[^\W\d]\w*"
_NUMBERED = re.compile(r"\$([0-9]+)(?!\w)")
_QUESTION = re.compile(r"\?([0-9]*)")
_PERCENT = re.compile(rf"%(?:\(({_NAME})\))?s(?!\w)")
_AT = re.compile(rf"(?<![@\w])@({_NAME})")
_COLON = re.compile(rf"(?<!:):(?:({_NAME}(?:[-.]\w+)*)|'({_NAME})')")
_HUGSQL = re.compile(
    r"(?<!:):(v|value|t|tuple|i|identifier|sql|sqlvec|snip)(\*?):([^\W\d][\w.-]*(?<![.-]))"
)
_SQLC = re.compile(r"""(?i)sqlc\s*\.\s*(n?arg|slice|embed)\s*\(\s*('[^']+'|"[^"]+"|[\w."]+)\s*\)""")

# A value may follow these words. After any other word, a symbol is taken for an operator.
_BEFORE_VALUE = {
    *("SELECT", "DISTINCT", "ALL", "WHERE", "HAVING", "QUALIFY", "PREWHERE", "ON", "BY", "SET"),
    *("AND", "OR", "NOT", "XOR", "IS", "IN", "BETWEEN", "SYMMETRIC", "FROM", "FOR", "TO", "VALUES"),
    *("LIKE", "ILIKE", "GLOB", "MATCH", "REGEXP", "RLIKE", "ESCAPE", "DIV", "MOD", "RETURNING"),
    *("CASE", "WHEN", "THEN", "ELSE", "LIMIT", "OFFSET", "FIRST", "NEXT", "TOP", "ROWS", "RANGE"),
    *("INTERVAL", "ZONE", "PLACING", "BOTH", "LEADING", "TRAILING", "VARIADIC", "RETURN"),
}
# These words end a value, so what stands before them is no operator.
_AFTER_VALUE = {
    *("AS", "AND", "OR", "IS", "IN", "FROM", "WHERE", "THEN", "ELSE", "END"),
    *("GROUP", "ORDER", "LIMIT", "OFFSET", "UNION", "RETURNING"),
}
_OPENS_OPERAND = set("([{$:@%?|&-#")
# The numbered parameters in these are their own.
_HAS_OWN_PARAMETERS = {"FUNCTION", "PROCEDURE", "MACRO"}


class Spelling(Struct, frozen=True):
    """A possible placeholder, at `start` to `end` of its statement.

    A bare `?` or `%s` has no `name`. An escape's `name` is the text that it stands for. One that
    `is_doubtful` is also good SQL as it stands, such as `tags[:n]`.
    """

    kind: Kind
    start: int
    end: int
    name: str = ""
    path: tuple[str, ...] = ()
    spread: Spread | None = None
    is_doubtful: bool = False


def spellings_in(statement: Statement, syntax: Syntax, style: Style) -> list[Spelling]:
    tokens = list(syntax.tokens(statement.text))
    words = [token.text for token in tokens[:5]]
    if words[:1] == ["PREPARE"] or (words[:1] == ["CREATE"] and _HAS_OWN_PARAMETERS & {*words}):
        return []
    return list(_Scanner(statement.text, tokens, style, syntax).scan())


class _Scanner:
    """Walks over the tokens of one statement."""

    def __init__(self, text: str, tokens: Sequence[Token], style: Style, syntax: Syntax) -> None:
        self._syntax = syntax
        self._text = text
        self._tokens = tokens
        self._style = style
        self._index = 0
        self._value_end = 0  # where the last placeholder ended

    def scan(self) -> Iterator[Spelling]:
        readers = {
            "$": self._numbered,
            "?": self._question,
            "%": self._percent,
            "@": self._at,
            ":": self._colon,
            "\\": self._escaped_colon,
            "SQLC": self._sqlc,
        }
        end = 0
        for index, token in enumerate(self._tokens):
            if token.start < end or token.text not in readers:
                continue
            self._index = index
            if spelling := readers[token.text](token.start):
                end = spelling.end
                if spelling.kind != "escape":
                    self._value_end = end
                yield spelling

    def _word(self, distance: int) -> str:
        """The text of the token this far from the current one, or nothing."""
        index = self._index + distance
        return self._tokens[index].text if 0 <= index < len(self._tokens) else ""

    def _follows_operand(self) -> bool:
        if not self._index:
            return False
        before = self._tokens[self._index - 1]
        if before.end <= self._value_end:
            return True
        if before.kind == "symbol":
            return before.text in ")]"
        return before.text not in _BEFORE_VALUE or self._word(-2) == "."

    def _numbered(self, start: int) -> Spelling | None:
        if found := _NUMBERED.match(self._text, start):
            return Spelling("$1", *found.span(), found[1].lstrip("0") or "0")
        return None

    def _question(self, start: int) -> Spelling | None:
        after = self._word(1)
        if self._text[start - 1 : start] == "@" or after.startswith("'"):  # `@?` is an operator
            return None
        if self._follows_operand():
            if self._text.startswith("??", start):  # JDBC's way to write the operator
                return Spelling("escape", start, start + 2, "?")
            is_word = after[:1].isalnum() or after[:1] in ("_", '"', "`")
            if (is_word and after not in _AFTER_VALUE) or after[:1] in _OPENS_OPERAND:
                return None
        found = _QUESTION.match(self._text, start)
        assert found is not None
        return Spelling("?", *found.span(), found[1].lstrip("0"))

    def _percent(self, start: int) -> Spelling | None:
        found = _PERCENT.match(self._text, start)
        if found is None or (self._follows_operand() and self._word(-1) != ")"):
            return None
        return Spelling(
            "%(name)s" if found[1] else "%s",
            *found.span(),
            found[1] or "",
            spread=self._spread_after_in(),
            is_doubtful=self._follows_operand(),
        )

    def _at(self, start: int) -> Spelling | None:
        if found := _AT.match(self._text, start):
            is_in_operator = self._text[start - 1 : start] in ("<", "^")
            is_doubtful = is_in_operator or self._syntax.has_at_variables
            return Spelling("@name", *found.span(), found[1], is_doubtful=is_doubtful)
        return None

    def _escaped_colon(self, start: int) -> Spelling | None:
        if self._text.startswith("\\:", start):
            return Spelling("escape", start, start + 2, ":")
        return None

    def _sqlc(self, start: int) -> Spelling | None:
        if (found := _SQLC.match(self._text, start)) is None:
            return None
        function = found[1].lower()
        if function == "embed":
            return Spelling("escape", *found.span(), f"{found[2]}.*")
        spread = Spread(when_empty="NULL") if function == "slice" else None
        return Spelling("sqlc", *found.span(), _identifier(found[2].strip("'\"")), spread=spread)

    def _colon(self, start: int) -> Spelling | None:
        if self._follows_operand() and self._is_slice_or_key(start):
            return None
        if found := _HUGSQL.match(self._text, start):
            return _typed_by_hugsql(found)
        if (found := _COLON.match(self._text, start)) is None:
            return None
        if found[2]:  # as psql quotes a variable, and RegreSQL with it
            return Spelling(":name", *found.span(), found[2])
        written = self._whole_name(found[1])
        end = start + 1 + len(written)
        if self._text.startswith("!", end) and not self._text.startswith("!=", end):
            end += 1  # PgTyped's mark for a value that may not be null
        name, *path = _identifier(written).split(".")
        if path and _identifier(written) in self._style.given:
            name = _identifier(written)
            path = []
        spread = (
            self._style.spreads.get(name) or self._spread_after_in() or self._spread_in_list(end)
        )
        is_subscript = self._word(-1) == "[" and self._word(-2) != "ARRAY"
        return Spelling(":name", start, end, name, tuple(path), spread, is_subscript)

    def _is_slice_or_key(self, start: int) -> bool:
        """Whether a colon after an operand is that of `a[1:n]`, `{a:b}` or `a ? b :c`."""
        if self._tokens[self._index - 1].end == start:
            return True
        depth = 0
        for token in reversed(self._tokens[: self._index]):
            if token.text in (")", "]", "}"):
                depth += 1
            elif token.text in ("(", "[", "{"):
                if not depth:
                    return token.text != "("
                depth -= 1
        return False

    def _whole_name(self, written: str) -> str:
        """A dash is part of a name in Clojure, and elsewhere a minus."""
        if self._style.tool == "hugsql":
            return written
        name = written
        while "-" in name and _identifier(name).partition(".")[0] not in self._style.given:
            name = name.rpartition("-")[0]
        return name

    def _spread_after_in(self) -> Spread | None:
        """psycopg2 and PugSQL spread a list in `IN :ids`."""
        return Spread(has_brackets=True, is_optional=True) if self._word(-1) == "IN" else None

    def _spread_in_list(self, end: int) -> Spread | None:
        """yesql spreads a list in `IN (:ids)`."""
        is_alone = self._word(-2) + self._word(-1) == "IN(" and self._text[end:].lstrip()[:1] == ")"
        if is_alone and self._style.tool in ("yesql", None):
            return Spread(when_empty="NULL", is_optional=True)
        return None


def _typed_by_hugsql(found: re.Match[str]) -> Spelling:
    """A parameter with its type in front, as in `:v*:ids`."""
    name, *path = _identifier(found[3]).split(".")
    is_list = bool(found[2])
    if found[1] in ("v", "value"):
        spread = Spread() if is_list else None
    elif found[1] in ("t", "tuple"):
        spread = Spread(has_brackets=True, is_nested=is_list)
    else:
        return Spelling("template", *found.span(), name)
    return Spelling(":name", *found.span(), name, tuple(path), spread)


def _identifier(name: str) -> str:
    return name.replace("-", "_")
