"""Trino's lexical rules."""

from collections.abc import Sequence

from dialects.trino.guard import stays_in_its_schema
from scheduler.dialect import Effect, Syntax

_SESSION_WORDS = ("SET", "RESET", "USE", "PREPARE", "DEALLOCATE")


class TrinoSyntax(Syntax):
    """The lexical rules of Trino, in which a carriage return ends a comment too."""

    quoted = Syntax.quoted + r"|\$\$.*?(?:\$\$|\Z)"
    line_comment = r"--[^\r\n]*+"

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        if not (effects or stays_in_its_schema(words)):
            effects.add("server")
        if words[0] in _SESSION_WORDS:
            effects.add("session")
        return effects
