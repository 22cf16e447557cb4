"""SQLite's lexical rules, and the statements that use the connection's own state."""

from collections.abc import Sequence
from itertools import pairwise

from scheduler.dialect import Effect, Syntax, Token

_SESSION_FUNCTIONS = {"LAST_INSERT_ROWID", "CHANGES", "TOTAL_CHANGES"}
_READING_PRAGMAS = ("TABLE_", "INDEX_", "FOREIGN_KEY_", "INTEGRITY_CHECK", "USER_VERSION")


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
        is_setting = words[0] == "PRAGMA" and not any(w.startswith(_READING_PRAGMAS) for w in words)
        calls = {word for word, after in pairwise(words) if after == "("}
        if is_setting or words[0] in ("ATTACH", "DETACH") or calls & _SESSION_FUNCTIONS:
            effects.add("session")
        if words[0] == "ATTACH" and not {"':memory:'", "''"}.intersection(words):
            effects.add("server")
        return effects
