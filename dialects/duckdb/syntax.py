"""DuckDB's lexical rules, and the statements that a rollback does not undo."""

from collections.abc import Sequence

from dialects._quoting import POSTGRES_QUOTES
from scheduler.dialect import Effect, Syntax

_SESSION_COMMANDS = {"SET", "RESET", "USE", "PRAGMA", "ATTACH", "DETACH", "PREPARE", "LOAD"}


class DuckDBSyntax(Syntax):
    """The lexical rules of DuckDB."""

    quoted = POSTGRES_QUOTES
    nested_comments = True

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        if words[0] in _SESSION_COMMANDS or "CURRVAL" in words or "SETSEED" in words:
            effects.add("session")
        if "SETSEED" in words:
            effects.add("seed")
        if words[0] == "ATTACH" and "':memory:'" not in words:
            effects.add("server")
        return effects
