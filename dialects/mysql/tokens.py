"""Cuts MySQL's text into tokens, as its command-line client would with DELIMITER."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from scheduler.dialect import Token

_TEXT = r"'(?>(?:[^'\\]++|\\.|'')*)"
_QUOTED = rf"""{_TEXT}'?|"(?>(?:[^"\\]++|\\.|"")*)"?|`(?>(?:[^`]++|``)*)`?"""
_COMMENT = r"(?:\#|--(?=\s|\Z))[^\n]*+|/\*(?!M?!(?!999999)).*?(?:\*/|\Z)"
# The rows of a dump's INSERT after its first. They name nothing, and are most of its text.
_MORE_ROWS = rf"(?<=\)),(?>\s*+\((?>(?:[-\d\s,.]++|{_TEXT}'|NULL|0x\w++|x)*)\)(?:,(?=\s*+\())?)+"
_LONG_BODY = 20_000
_DELIMITER = re.compile(r"(?i)DELIMITER[ \t]+(\S+)[^\n]*")


@lru_cache(maxsize=16)
def _pattern(delimiter: str, *, is_long: bool) -> re.Pattern[str]:
    end = re.escape(delimiter)
    letter = rf"(?:(?!{end})[\w$])" if re.match(r"[\w$]", delimiter) else r"[\w$]"
    quoted = f"{_QUOTED}|{_MORE_ROWS}" if is_long else _QUOTED
    return re.compile(
        rf"(?P<skip>[\s\ufeff]++|{_COMMENT})|(?P<delimiter>{end})|(?P<quoted>{quoted})"
        rf"|(?P<edge>/\*M?!\d{{0,6}}|\*/)|(?P<parameter>\$(?=[^\W\d]){letter}+)"
        rf"|(?P<word>(?!\$){letter}+)|(?P<symbol>.)",
        re.DOTALL,
    )


def tokens_in(body: str) -> Iterator[Token]:
    """What is in `/*! ... */` is code, between two tokens of the kind `edge`.

    A DELIMITER line counts as a comment. The delimiter that it sets comes as a `;` of the kind
    `delimiter`, and a semicolon in the meantime as one of the kind `inner`.
    """
    is_long = len(body) > _LONG_BODY
    delimiter = ";"
    pattern = _pattern(delimiter, is_long=is_long)
    position = 0
    is_between_statements = True
    is_in_code_comment = False
    while match := pattern.match(body, position):
        kind = match.lastgroup or ""
        start, position = match.span()
        if kind == "skip":
            continue
        if is_between_statements and (line := _DELIMITER.match(body, start)):
            delimiter = line[1].strip("'\"`") or ";"
            pattern = _pattern(delimiter, is_long=is_long)
            position = line.end()
            continue
        text = match[0].upper() if kind == "word" else match[0]
        if kind == "delimiter":
            kind = "symbol" if delimiter == ";" else kind
            text = ";"
        elif text == ";":
            kind = "inner"
        elif kind == "edge":
            if text == "*/" and not is_in_code_comment:  # as in `2*/* two */3`
                kind = "symbol"
                text = "*"
                position -= 1
            is_in_code_comment = text.startswith("/")
        is_between_statements = text == ";"
        yield Token(kind, text, start, position)


def code_of(tokens: Iterable[Token]) -> list[Token]:
    return [token for token in tokens if token.kind != "edge"]


def words_in(text: str) -> list[str]:
    return [token.text for token in tokens_in(text) if token.kind != "edge"]


def name_of(word: str) -> str:
    """The name that a token spells, in upper case, or nothing. Under ANSI_QUOTES, `"a"` is one."""
    first = word[:1]
    if first in ("`", '"'):
        return word[1:-1].replace(first * 2, first).upper()
    return word if first.isalnum() or first == "_" else ""


def quoted_name(*parts: str) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def quoted_text(text: str) -> str:
    """A literal that reads the same in every sql_mode."""
    if re.fullmatch(r"[\w ,.+:-]*", text):
        return f"'{text}'"
    return f"_utf8mb4 X'{text.encode().hex()}'"
