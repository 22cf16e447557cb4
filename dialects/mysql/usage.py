"""The names that a text mentions, writes to and calls. In doubt, a name counts as written."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dialects.mysql.blocks import body_start, is_block, routine_kind, starts_statement
from dialects.mysql.effects import effects_of, effects_of_code, without_prefix
from dialects.mysql.tokens import name_of
from scheduler.dialect import Effect

_MODIFIERS = {"LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO", "TABLE"}
_DEFINING = {"CREATE", "ALTER", "DROP", "RENAME", "TRUNCATE", "LOCK", "OPTIMIZE", "REPAIR"}
_DEFINING |= {"ANALYZE", "CHECK"}
_BEFORE_NEW_NAME = {"TABLE", "VIEW", "TRIGGER", "PROCEDURE", "FUNCTION", "SEQUENCE", "PACKAGE"}
_BEFORE_NEW_NAME |= {"BODY", "EXISTS", "TO", "AS", "RENAME", "REFERENCES"}


class Name(NamedTuple):
    """A name in upper case. With no `database`, it is in that of the text that has it."""

    database: str
    name: str


class Usage(NamedTuple):
    """What a statement, or the body of a routine or view, says by itself.

    `made` is the names that a definition may give to something new. `is_dynamic` says that it runs
    a text as SQL, and `searches` that it reads a full-text index.
    """

    named: frozenset[Name]
    written: frozenset[Name]
    made: frozenset[Name]
    called: frozenset[Name]
    effects: frozenset[Effect]
    is_dynamic: bool
    catches_errors: bool
    searches: bool


def usage_of(words: Sequence[str]) -> Usage:
    """Of a statement. To define a routine or view is not to run it, so its body is left out."""
    words = without_prefix(words)
    if is_block(words):
        return usage_of_code(words)
    effects = effects_of(words)
    if routine_kind(words):
        words = words[: body_start(words)]
    elif words[0] in ("CREATE", "ALTER") and _defines_view(words):
        words = words[: words.index("AS")]
    return _usage(words, effects, is_dynamic=False)


def usage_of_code(words: Sequence[str]) -> Usage:
    return _usage(words, effects_of_code(words), is_dynamic="EXECUTE" in words)


def _defines_view(words: Sequence[str]) -> bool:
    head = words[: words.index("AS")] if "AS" in words else ()
    return "VIEW" in head and "TABLE" not in head


def _usage(words: Sequence[str], effects: set[Effect], *, is_dynamic: bool) -> Usage:
    places = list(_names(words))
    stretches = list(_written_stretches(words))
    is_defining = "permanent" in effects
    return Usage(
        named=frozenset(name for name, _, _ in places),
        written=frozenset(
            name for name, start, _ in places if any(start in each for each in stretches)
        ),
        made=frozenset(
            name
            for name, start, _ in places
            if is_defining and words[start - 1] in _BEFORE_NEW_NAME
        ),
        called=frozenset(
            name
            for name, start, end in places
            if words[start - 1] == "CALL" or "(" in words[end : end + 1]
        ),
        effects=frozenset(effects),
        is_dynamic=is_dynamic,
        catches_errors="HANDLER" in words,
        searches="AGAINST" in words,
    )


def _names(words: Sequence[str]) -> Iterator[tuple[Name, int, int]]:
    """Each with its place. `a.b` may be a table of the database `a`, or a column of the table `a`."""
    end = 0
    for start, word in enumerate(words):
        if start < end or not (first := name_of(word)):
            continue
        end = start + 1
        while end + 1 < len(words) and words[end] == "." and name_of(words[end + 1]):
            end += 2
        if end - start > 1:
            yield Name(first, name_of(words[start + 2])), start, end
        if end - start < 5:
            yield Name("", first), start, end


def _written_stretches(words: Sequence[str]) -> Iterator[range]:
    """The places at which a name may be that of a table that is changed."""
    for index, word in enumerate(words[:-1]):
        before = words[index - 1] if index else ""
        if before == "." or (words[index + 1] == "(" and word not in ("UPDATE", "DELETE")):
            continue
        if word in ("INSERT", "REPLACE") or (word, words[index + 1]) == ("INTO", "TABLE"):
            start = index + 1
            while start < len(words) and words[start] in _MODIFIERS:
                start += 1
            yield range(start, start + 1)
        elif word == "UPDATE" and before not in ("FOR", "KEY", "ON"):
            yield _up_to(words, index, "SET")
        elif word == "DELETE" and before != "ON":
            yield _up_to(words, index, "WHERE")
        elif word in _DEFINING and (not index or starts_statement(words, index)):
            yield _defined(words, index)


def _defined(words: Sequence[str], index: int) -> range:
    """A new table only reads what follows SELECT or LIKE, and a temporary one is nobody else's."""
    if "TEMPORARY" in words[index + 1 : index + 4] and words[index + 1] != "TABLE":
        return range(0)
    if words[index] == "CREATE":
        return _up_to(words, index, "SELECT", "LIKE")
    return _up_to(words, index)


def _up_to(words: Sequence[str], start: int, *ends: str) -> range:
    depth = 0
    for index in range(start, len(words)):
        word = words[index]
        if word in ("(", ")"):
            depth += 1 if word == "(" else -1
        if word == ";" or (word in ends and not depth and words[index - 1] != "."):
            return range(start + 1, index)
    return range(start + 1, len(words))
