"""Cuts a statement into expressions, each under the keyword that leads its clause.

This uses sqlglot's tokens and not its tree. The tree has no place for an operator, and printing it
again would change more than the one thing that a mutant should.
"""

from collections.abc import Iterator

from msgspec import Struct
from sqlglot import Token, TokenType

JOIN_WORDS = {"LEFT", "RIGHT", "FULL", "INNER", "OUTER", "CROSS", "NATURAL", "ASOF", "SEMI", "ANTI"}

_CLAUSES = {
    *(
        "SELECT",
        "FROM",
        "JOIN",
        "ON",
        "USING",
        "WHERE",
        "PREWHERE",
        "GROUP BY",
        "HAVING",
        "QUALIFY",
    ),
    *("WINDOW", "PARTITION BY", "ORDER BY", "LIMIT", "OFFSET", "FETCH", "FOR", "SETTINGS"),
    *("UNION", "EXCEPT", "INTERSECT", "SET", "VALUES", "RETURNING", "DO", "WHEN", "THEN", "ELSE"),
}
_FRAME_WORDS = {"PRECEDING", "FOLLOWING", "CURRENT", "UNBOUNDED", "INTERVAL"}
_BEFORE_OPERAND = {None, "AND", "OR", "NOT", "=", "<>", "!=", "<", "<=", ">", ">=", "+", "-", "/"}
_CLOSERS = {"(": ")", "[": "]", "{": "}", "CASE": "END"}
_QUOTES = "'\"`$"


class Word(Struct, eq=False):
    """A token in upper case, or brackets (or a CASE) with the words `inside` them.

    `text` is empty for a name that only looks like a keyword, and for anything in quotes.
    """

    text: str
    start: int
    end: int
    inside: list["Word"] = []


class Phrase(Struct, frozen=True):
    """An expression. `lead` is the keyword or comma before it, if it does not follow a bracket."""

    clause: str
    lead: Word | None
    words: list[Word]


def nested(text: str, tokens: list[Token]) -> list[Word]:
    open_words = [Word("", 0, 0)]
    previous = None
    for token in tokens:
        spelt = " ".join(token.text.upper().split())
        is_quoted = token.token_type == TokenType.IDENTIFIER or text[token.end] in _QUOTES
        is_name = spelt[:1].isalpha() and previous in (TokenType.DOT, TokenType.ALIAS)
        is_shift = (
            spelt in ("<", ">") and spelt * 2 in text[max(token.start - 1, 0) : token.end + 2]
        )
        word = Word("" if is_quoted or is_name or is_shift else spelt, token.start, token.end + 1)
        previous = token.token_type
        if word.text and word.text == _CLOSERS.get(open_words[-1].text):
            open_words.pop().end = word.end
            continue
        open_words[-1].inside.append(word)
        if word.text in _CLOSERS:
            open_words.append(word)
    return open_words[0].inside


def phrases(words: list[Word]) -> Iterator[Phrase]:
    """Those of one level of brackets."""
    phrase = Phrase("", None, [])
    for index, word in enumerate(words):
        before = phrase.words[-1].text if phrase.words else None
        if word.text == "," or _leads(
            word.text, before, [w.text for w in words[index + 1 : index + 4]]
        ):
            yield phrase
            phrase = Phrase(phrase.clause if word.text == "," else word.text, word, [])
        else:
            phrase.words.append(word)
    yield phrase


def _leads(text: str, before: str | None, after: list[str]) -> bool:
    """Several of these words may also name a column or a function."""
    if text in ("FROM", "ON") and before == "DISTINCT":
        return False
    if text in ("ROWS", "RANGE", "GROUPS"):
        return not _FRAME_WORDS.isdisjoint(after)
    if text in ("OFFSET", "WINDOW", "SETTINGS", "QUALIFY") and before in _BEFORE_OPERAND:
        return False
    return text in _CLAUSES or text == "AS" or (text in JOIN_WORDS and after[:1] != ["("])
