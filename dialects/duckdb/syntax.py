"""DuckDB's lexical rules, and the statements that a rollback does not undo."""

from collections.abc import Sequence
from itertools import dropwhile

from dialects._quoting import POSTGRES_QUOTES
from scheduler.dialect import Effect, Syntax

# Statements that keep to tables and the catalogue. Any other may change the connection.
_PLAIN = {
    *("SELECT", "WITH", "FROM", "VALUES", "TABLE", "(", "PIVOT", "UNPIVOT", "DESCRIBE", "DESC"),
    *("SHOW", "SUMMARIZE", "INSERT", "UPDATE", "DELETE", "MERGE", "TRUNCATE", "COPY", "CREATE"),
    *("ALTER", "DROP", "COMMENT", "ANALYZE"),
}
_SESSION_WORDS = {"CURRVAL", "SETSEED"}


class DuckDBSyntax(Syntax):
    """The lexical rules of DuckDB."""

    quoted = POSTGRES_QUOTES
    nested_comments = True

    def effects(self, words: Sequence[str]) -> set[Effect]:
        words = explained(words)
        effects = super().effects(words)
        names = {word.strip('"').upper() for word in words}
        is_secret = words[0] in ("CREATE", "DROP") and "SECRET" in words[:5]
        if not effects and (words[0] not in _PLAIN or names & _SESSION_WORDS or is_secret):
            effects.add("session")
        if "SETSEED" in names:
            effects.add("seed")
        if words[0] == "ATTACH" and not _attaches_memory(words):
            effects.add("server")
        return effects


def explained(words: Sequence[str]) -> Sequence[str]:
    """The statement behind an EXPLAIN, which ANALYZE really runs. Any other is returned as it is."""
    while words[0] == "EXPLAIN":
        rest = list(dropwhile(lambda word: word in ("ANALYZE", "ANALYSE", "VERBOSE"), words[1:]))
        has_options = rest[:1] == ["("] and ")" in rest and rest[1] not in _PLAIN - {"ANALYZE"}
        if has_options:
            rest = rest[rest.index(")") + 1 :]
        if not rest:
            break
        words = rest
    return words


def _attaches_memory(words: Sequence[str]) -> bool:
    rest = dropwhile(lambda w: w in ("OR", "REPLACE", "IF", "NOT", "EXISTS", "DATABASE"), words[1:])
    return list(rest)[:2] in (["':memory:'"], ["':memory:'", "AS"], ["':memory:'", "("])
