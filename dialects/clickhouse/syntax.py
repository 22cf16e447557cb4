"""ClickHouse's lexical rules, and the statements that reach past a scratch database."""

import re
from collections.abc import Sequence
from itertools import pairwise

from scheduler.dialect import Effect, SplitError, Statement, Syntax, Token

# Tables of these engines keep their rows in their own database.
LOCAL_ENGINE = re.compile(
    r"(?i)(?!Replicated|Shared)\w*MergeTree|Memory|(Tiny|Stripe)?Log|Null|Set|Join"
)

_READS = {"SELECT", "WITH", "FROM", "(", "SHOW", "DESCRIBE", "DESC", "EXPLAIN", "EXISTS", "CHECK"}
_WRITES = {
    "INSERT",
    "CREATE",
    "ALTER",
    "DROP",
    "TRUNCATE",
    "RENAME",
    "EXCHANGE",
    "DELETE",
    "UPDATE",
    "OPTIMIZE",
    "REPLACE",
}
_OBJECTS = {"TABLE", "VIEW", "DICTIONARY", "INDEX"}
_ELSEWHERE = {("ON", "CLUSTER"), ("INTO", "FUNCTION"), ("TABLE", "FUNCTION")}
_ALSO_BEFORE_A_TABLE = {
    "CREATE": {"AS", "ON"},
    "DELETE": {"FROM"},
    "DROP": {",", "ON"},
    "EXCHANGE": {"AND"},
    "RENAME": {","},
}
_MODIFIERS = {"OR", "REPLACE", "TEMPORARY", "MATERIALIZED"}
_BEFORE_A_TABLE = {
    "INTO",
    "TABLE",
    "TABLES",
    "VIEW",
    "DICTIONARY",
    "EXISTS",
    "TO",
    "TRUNCATE",
    "UPDATE",
}


class ClickHouseSyntax(Syntax):
    """The lexical rules of ClickHouse."""

    quoted = (
        "|".join(rf"{mark}(?>(?:[^{mark}\\]++|\\.)*){mark}?" for mark in "'\"`")
        + r"|\$(?P<tag>\w*+)\$.*?\$(?P=tag)\$"
    )
    line_comment = r"(?:--|//|#[ !])[^\n]*+"
    nested_comments = True

    def statement(self, body: str, tokens: Sequence[Token]) -> Statement:
        words = [token.text for token in tokens]
        ending = words[: words.index("SETTINGS")] if "SETTINGS" in words else words
        for last in (words[-3:], ending[-3:]):
            is_clause = last[1:2] == ["FORMAT"] and last[0] not in (
                "SELECT",
                ",",
                "BY",
                "AS",
                "FROM",
                ".",
            )
            if (
                is_read(words)
                and is_clause
                and last[-1].isalnum()
                and last[-1] not in ("ASC", "DESC")
            ):
                hint = "remove it: schedctl chooses the format that it reads"
                raise SplitError("a query cannot have a FORMAT", offset=tokens[0].start, hint=hint)
        return super().statement(body, tokens)

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        if not (effects or is_read(words) or words[0] == "SET" or _stays_in_its_database(words)):
            effects.add("server")
        return effects


def is_read(words: Sequence[str]) -> bool:
    return words[0] in _READS and ("INSERT", "INTO") not in pairwise(words)


def changes_rows(words: Sequence[str]) -> bool:
    """Whether a statement is meant to change rows. ClickHouse does not say how many it did."""
    if words[0] == "ALTER":
        return not {"UPDATE", "DELETE", "PARTITION", "PART"}.isdisjoint(words)
    return words[0] in ("INSERT", "WITH", "UPDATE", "DELETE", "TRUNCATE") and not is_read(words)


def _stays_in_its_database(words: Sequence[str]) -> bool:
    """Only what is known to. Nothing could undo the rest."""
    verb = "INSERT" if words[0] == "WITH" else words[0]
    what = next((word for word in words[1:] if word not in _MODIFIERS), "")
    if verb not in _WRITES or not _ELSEWHERE.isdisjoint(pairwise(words)):
        return False
    if verb in ("CREATE", "ALTER", "DROP", "RENAME") and what not in _OBJECTS:
        return False
    if verb == "TRUNCATE" and what in ("DATABASE", "ALL", "TABLES"):
        return False
    head = _head(words)
    leads = _BEFORE_A_TABLE | _ALSO_BEFORE_A_TABLE.get(verb, set())
    for before, word, after in zip(head, head[1:], [*head[2:], ""], strict=False):
        if after == "." and before in leads:
            return False
        if verb == "CREATE" and (before, after) == ("AS", "("):  # a table function
            return False
        if verb == "CREATE" and before == "ENGINE" and not LOCAL_ENGINE.fullmatch(word):
            return False
    return True


def _head(words: Sequence[str]) -> list[str]:
    """A statement without its query, its = signs, and what is in brackets."""
    head = list[str]()
    depth = 0
    for word in words[words.index("INSERT") if words[0] == "WITH" else 0 :]:
        if not depth and word in ("SELECT", "WITH", "VALUES", "WHERE"):
            break
        if not depth and word != "=":
            head.append(word)
        if word == "(":
            depth += 1
        elif word == ")":
            depth -= 1
    return head
