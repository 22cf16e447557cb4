"""SQLite's lexical rules, and the statements that use the connection's own state."""

from collections.abc import Sequence
from itertools import dropwhile, pairwise

from scheduler.dialect import Effect, Syntax, Token

_SESSION_FUNCTIONS = {"LAST_INSERT_ROWID", "CHANGES", "TOTAL_CHANGES"}
# Those that only read, or whose change is rolled back.
_HARMLESS_PRAGMAS = {
    *("TABLE_INFO", "TABLE_XINFO", "TABLE_LIST", "INDEX_INFO", "INDEX_XINFO", "INDEX_LIST"),
    *("FOREIGN_KEY_LIST", "FOREIGN_KEY_CHECK", "INTEGRITY_CHECK", "USER_VERSION"),
}


class SQLiteSyntax(Syntax):
    """The lexical rules of SQLite."""

    quoted = Syntax.quoted + r"|`[^`]*+`?|\[[^\]]*+\]?"

    def opens_routine(self, tokens: Sequence[Token]) -> bool:
        if tokens[-1].text != "BEGIN" or tokens[0].text != "CREATE":
            return False
        words = [token.text for token in tokens[1:3] if token.text not in ("TEMP", "TEMPORARY")]
        return words[0] == "TRIGGER"

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        calls = {word.strip('"`[]').upper() for word, after in pairwise(words) if after == "("}
        if _is_setting(words) or words[0] in ("ATTACH", "DETACH") or calls & _SESSION_FUNCTIONS:
            effects.add("session")
        if words[0] == "ATTACH" and not _attaches_memory(words):
            effects.add("server")
        if words[0] == "VACUUM" and "INTO" in words:
            effects.add("server")
        return effects


def _is_setting(words: Sequence[str]) -> bool:
    """Most pragmas act as they are compiled, and so under EXPLAIN too."""
    rest = list(dropwhile(lambda word: word in ("EXPLAIN", "QUERY", "PLAN"), words))
    if rest[:1] != ["PRAGMA"]:
        return False
    name = rest[3:4] if rest[2:3] == ["."] else rest[1:2]
    return _HARMLESS_PRAGMAS.isdisjoint(name)


def _attaches_memory(words: Sequence[str]) -> bool:
    source = [word for word in words[1:4] if word != "DATABASE"][:2]
    return source in (["':memory:'", "AS"], ["''", "AS"])
