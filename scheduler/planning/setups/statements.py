"""Reads from a statement's words what kind it is, what it names, and whether it is pure."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from scheduler.dialect import Statement, Syntax, Token
from scheduler.planning.setups import words as known

_DOLLAR_QUOTED = re.compile(r"(?s)(\$\w*\$)(.*)\1")
# After these, a name with a bracket is being defined or referred to, and not called.
_BEFORE_A_NAME = {"TABLE", "VIEW", "INTO", "COPY", "REFERENCES", "EXISTS", "ONLY", "RECURSIVE"}
_BEFORE_A_NAME |= {"KEY", "INDEX", "UNIQUE", "CONSTRAINT"}
# What such a block looks at, which only definitions change.
_CATALOGUE = {"INFORMATION_SCHEMA", "PG_TYPE", "PG_CONSTRAINT", "PG_CLASS", "PG_ENUM"}
# A node or a path may be named `index` too.
_CYPHER_SCHEMA = re.compile(r"(CREATE|DROP) (\w+ )?(INDEX|CONSTRAINT) (?!=)")
# In MySQL, the query that fills a new table needs no AS.
_FILLING = {"AS", "TABLE", "ROW"}
_BEFORE_THE_SUBJECT = {"IF", "NOT", "EXISTS", "ONLY", "CONCURRENTLY"}


class Reading(NamedTuple):
    """What a statement's words say about it.

    A `definition` changes the schema, and `data` reads or writes rows. An `inert` one can leave
    nothing that ages, one of the `connection` only a setting, lock or transaction, and an `unknown` one
    anything. `subject` is the relation that it creates,
    alters or inserts into, and `new_name` what it renames that to. `names` is every name in it, but
    for the tables that foreign keys refer to.
    """

    kind: Literal["definition", "data", "connection", "inert", "unknown"]
    subject: str = ""
    names: frozenset[str] = frozenset()
    is_pure: bool = True
    creates: bool = False
    adds_rows: bool = False
    changes_rows: bool = False
    only_changes_rows: bool = False
    reads_rows: bool = False
    new_name: str = ""


_INERT = Reading("inert")
_UNKNOWN = Reading("unknown")


def read_statement(statement: Statement, syntax: Syntax) -> Reading:
    tokens = list(syntax.tokens(statement.text))
    words = [_name(token) for token in tokens]
    if not words or "server" in statement.effects:
        return _UNKNOWN
    if words[0] in known.ON_THE_CONNECTION and _is_pure(words):
        return Reading("connection")
    if not syntax.is_sql:
        is_schema = _CYPHER_SCHEMA.match(" ".join(words[:4]))
        return _INERT if is_schema or _is_fixed_cypher(words) else _UNKNOWN
    if words[0] in known.HARMLESS or words[:2] == ["ALTER", "DEFAULT"]:
        return _INERT
    if words[0] in ("CREATE", "ALTER", "DROP"):
        return _definition(words)
    if statement.effects or _ages_at_once(words):
        return _UNKNOWN
    if words[0] == "DO" and (body := _DOLLAR_QUOTED.fullmatch(tokens[-1].text)):
        return _block([_name(token) for token in syntax.tokens(body[2])])
    return _data(words)


def _name(token: Token) -> str:
    """A word, or a quoted name as if it were one. A string keeps its quotes."""
    if token.kind == "quoted" and token.text[0] in '"`[':
        name = token.text[1:-1]
        # SQLite takes a name that it does not know for a string.
        return f"'{name}'" if known.CLOCK_TEXT.fullmatch(name) else name.upper()
    return token.text


def _is_fixed_cypher(words: Sequence[str]) -> bool:
    """Whether it writes the same at any time. A procedure, or a function with a namespace, may not."""
    if words[0] not in known.CYPHER_WRITES or "LOAD" in words:
        return False
    for index, word in enumerate(words):
        after = words[index + 1 : index + 3]
        if word == "CALL" and after[:1] not in (["{"], ["("]):
            return False
        if word == "." and after[1:] == ["("]:
            return False
        # Anything but text could be a map with only a time zone, which means now.
        if word in known.CLOCK_CALLS and after[:1] == ["("] and not _is_text("".join(after[1:])):
            return False
    return _is_pure(words)


def _is_text(word: str) -> bool:
    """In double quotes it has lost them by now, but no name starts with a digit."""
    return word[:1] == "'" or word[:1].isdigit()


def _definition(words: Sequence[str]) -> Reading:
    position = 1
    while position < len(words) - 1 and words[position] in known.MODIFIERS:
        position += 1
    kind = words[position] if position < len(words) else ""
    if kind in known.ROUTINES:  # a call to one is not known to be pure, whatever its body
        return _UNKNOWN if "PG_TEMP" in words else _INERT
    if _ages_at_once(words):
        return _UNKNOWN
    if kind in known.OTHER_OBJECTS:
        return _INERT
    if kind in known.HOOKS:
        # One that is not for each row fires even on an empty table.
        is_eager = words[0] == "CREATE" and "ROW" not in words and kind != "POLICY"
        return Reading("definition", names=_names(words), is_pure=False, adds_rows=is_eager)
    if kind == "DOMAIN" and not _is_pure(words):
        return _UNKNOWN  # its default would fill any column that is added with this type
    if kind not in known.RELATIONS:
        return _UNKNOWN
    is_filled = (
        (kind == "TABLE" or "MATERIALIZED" in words[:position])
        and ("SELECT" in words or not _FILLING.isdisjoint(_outside_brackets(words[position + 1 :])))
        and words[-3:] != ["WITH", "NO", "DATA"]
    )
    if "VALUES" in words and not _is_pure(words[words.index("VALUES") :]):
        return _UNKNOWN  # the bounds of a partition are worked out at once
    return Reading(
        "definition",
        _subject(words, position + 1),
        _names(words),
        _is_pure(words) and not _rewrites_rows(words),
        creates=words[0] == "CREATE",
        adds_rows=is_filled,
        reads_rows=is_filled,
        new_name=words[-1] if words[-3:-1] == ["RENAME", "TO"] else "",
    )


def _rewrites_rows(words: Sequence[str]) -> bool:
    """As a DO block or ClickHouse's ALTER can, which may then run triggers or work out defaults."""
    return any(
        word == "MATERIALIZE" or (word in known.CHANGES_ROWS and before != "ON")
        for before, word in pairwise(words)
    )


def _outside_brackets(words: Sequence[str]) -> Iterator[str]:
    depth = 0
    for word in words:
        if word == "(":
            depth += 1
        elif word == ")":
            depth -= 1
        elif not depth:
            yield word


def _block(words: Sequence[str]) -> Reading:
    """A DO block, which migrations use to make a definition only if it is missing."""
    for word, after in pairwise(words):
        if word == "SET" and after not in ("NULL", "DEFAULT", "NOT"):
            return _UNKNOWN
        if word in known.OPAQUE_IN_BLOCKS or (word, after) == ("AS", "SELECT"):
            return _UNKNOWN
    if _rewrites_rows(words) or _ages_at_once(words):
        return _UNKNOWN
    if not _is_pure([each for each in words if each not in _CATALOGUE]):
        return _UNKNOWN
    return Reading("definition", names=_names(words))


def _data(words: Sequence[str]) -> Reading:
    verb = words[0]
    if verb not in known.READS | known.ADDS_ROWS | known.CHANGES_ROWS:
        return _UNKNOWN
    if verb == "COPY" and ("STDIN" not in words or any(map(known.CLOCK_TEXT.search, words))):
        return _UNKNOWN
    adds_rows = verb in known.ADDS_ROWS or "INTO" in words
    start = words.index("INTO") + 1 if "INTO" in words else 1
    return Reading(
        "data",
        _subject(words, start) if adds_rows else "",
        _names(words),
        _is_pure(words),
        adds_rows=adds_rows,
        changes_rows=not known.CHANGES_ROWS.isdisjoint(words) or "REPLACE" in words[:3],
        only_changes_rows=verb in ("UPDATE", "DELETE", "TRUNCATE"),
        reads_rows=("FROM" in words and verb != "COPY") or words.count("INTO") > 1,
    )


def _subject(words: Sequence[str], start: int) -> str:
    """The last part of the dotted name that starts here."""
    while start < len(words) and words[start] in _BEFORE_THE_SUBJECT:
        start += 1
    while words[start + 1 : start + 2] == ["."]:
        start += 2
    return words[start] if start < len(words) else ""


def _names(words: Sequence[str]) -> frozenset[str]:
    return frozenset(
        word for index, word in enumerate(words) if _word_before(words, index) != "REFERENCES"
    )


def _word_before(words: Sequence[str], index: int) -> str:
    """The one before the dotted name that ends here."""
    while index >= 2 and words[index - 1] == ".":
        index -= 2
    return words[index - 1] if index else ""


def _ages_at_once(words: Sequence[str]) -> bool:
    """Whether the clock or a file counts as the statement is parsed, even if it writes no row."""
    reads_clock_late = not known.LATE_CLOCK_CALLS.isdisjoint(words) and words[0] != "INSERT"
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if word in known.FLEETING_WORDS:
            return True
        if _is_clock_text(word) and not (reads_clock_late and before in ("(", ",")):
            return True
        if before in ("FROM", "JOIN") and (word[:1] == "'" or "." in word):
            return True
        if before == "." and known.DATA_FILE.search(f"x.{word}"):
            return True
        if before in ("FROM", "JOIN") and after == "(" and word not in known.PURE_CALLS | {"("}:
            return True
    return False


def _is_clock_text(word: str) -> bool:
    return word[-1:] in ("'", "$") and known.CLOCK_TEXT.search(word) is not None


def _is_pure(words: Sequence[str]) -> bool:
    """Whether it calls only what gives the same answer at any time."""
    for index, word in enumerate(words):
        after = words[index + 1 : index + 3]
        if word in known.IMPURE_WORDS or _is_clock_text(word):
            return False
        if known.SYSTEM_NAME.match(word) and (word != "SYSTEM" or after[:1] == ["."]):
            return False
        if word == "CACHE" and after[:1] != ["1"] and "".join(after[:1]).isdigit():
            return False
        if word[:1] == "'" and known.DATA_FILE.search(word[:-1]) and "FROM" in words[:index]:
            return False
        if after[:1] != ["("] or not (word[:1].isalpha() or word[:1] == "_"):
            continue
        if word in known.CLOCK_CALLS and after[1:] in ([")"], ["{"]):
            return False
        if word not in known.PURE_CALLS and not _is_named_here(words, index):
            return False
    return True


def _is_named_here(words: Sequence[str], index: int) -> bool:
    before = _word_before(words, index)
    return before in _BEFORE_A_NAME or (before == "AS" and words[0] != "CREATE")
