"""SQLite, through the standard library. Embedded and scratch databases live in memory."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from itertools import pairwise
from typing import ClassVar

from scheduler.dialect import Connection, Dialect, Effect, Syntax, Target, Token

_SESSION_FUNCTIONS = {"LAST_INSERT_ROWID", "CHANGES", "TOTAL_CHANGES"}
_READING_PRAGMAS = ("TABLE_", "INDEX_", "FOREIGN_KEY_", "INTEGRITY_CHECK", "USER_VERSION")


class SQLiteSyntax(Syntax):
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


class SQLite(Dialect):
    name = "sqlite"
    aliases = ("sqlite3",)
    schemes = ("sqlite", "sqlite3", "file")
    syntax = SQLiteSyntax()
    transactions = savepoints = loosely_typed = True
    column_types: ClassVar = {
        "string": "TEXT",
        "integer": "INTEGER",
        "decimal": "REAL",  # NUMERIC would store 20.0 as 20, and then divide it as an integer
        "boolean": "BOOLEAN",
        "date": "DATE",
        "timestamp": "TIMESTAMP",
    }

    async def connect(self, target: Target) -> Connection:
        from dialects.sqlite.connection import SQLiteConnection

        return await SQLiteConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        return self.scratch(target, copy=False)

    @asynccontextmanager
    async def scratch(self, target: Target, *, copy: bool) -> AsyncIterator[Target]:
        from dialects.sqlite.files import in_memory

        async with in_memory(target, copy=copy) as scratch:
            yield scratch

    async def sweep(self, connection: Connection) -> None:
        """Memory leaves nothing behind."""
