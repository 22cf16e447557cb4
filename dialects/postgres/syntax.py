"""PostgreSQL's lexical rules, and what it takes to run a file that pg_dump wrote."""

import re
from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from dialects._quoting import POSTGRES_QUOTES
from scheduler.dialect import Effect, SplitError, Statement, Syntax, Token

_SESSION_FUNCTIONS = {"LASTVAL", "CURRVAL", "SETSEED", "DBLINK_CONNECT"}
_SESSION_COMMANDS = {"DEALLOCATE", "LOAD", "DISCARD", "FETCH", "MOVE", "CLOSE"}
_SERVER_OBJECTS = {"ROLE", "USER", "GROUP", "DATABASE", "TABLESPACE", "SYSTEM", "SUBSCRIPTION"}
_SERVER_COMMAND = re.compile(
    rf"(?i)\b(CREATE|ALTER|DROP)\s+({'|'.join(_SERVER_OBJECTS)})\b(?!\s+MAPPING)"
)

_DUMP_SIGN = "SELECT pg_catalog.set_config('search_path', '', false)"
_DUMP_SETTING = re.compile(r"SET (\w+) = ")
# These suit a restore, not a test, and an older server may not know them.
_DUMP_NOISE = re.compile(r"SET (\w+_timeout|client_encoding|standard_conforming_strings) = ")
_DUMP_RIGHTS = re.compile(r"(?s)(GRANT|REVOKE|ALTER DEFAULT PRIVILEGES) .*|ALTER .* OWNER TO \S+")


class PostgresSyntax(Syntax):
    quoted = POSTGRES_QUOTES
    # The psql commands that change nothing in the database count as comments.
    line_comment = r"(?:--|\\(?:restrict|unrestrict|echo|set ON_ERROR_STOP|timing)\b)[^\n]*+"
    nested_comments = True

    def split(self, body: str, *, script: bool = False) -> list[Statement]:
        statements = super().split(body, script=script)
        is_dump = any(statement.text == _DUMP_SIGN for statement in statements)
        return _as_setup(statements) if is_dump else statements

    def statement(self, body: str, tokens: Sequence[Token]) -> Statement:
        words = [token.text for token in tokens]
        if words[0] == "\\":
            hint = 'remove it; to run another file, list it in the setup with from "file.sql"'
            raise SplitError("only psql can run this command", offset=tokens[0].start, hint=hint)
        if words[0] == "COPY" and ("FROM", "STDIN") in pairwise(words):
            hint = 'dump with --inserts or --schema-only, or use: load table from "rows.csv"'
            raise SplitError(
                "COPY FROM STDIN cannot be run here", offset=tokens[0].start, hint=hint
            )
        return super().statement(body, tokens)

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        if words[0] == "PREPARE":
            is_two_phase = words[1:2] == ["TRANSACTION"] and "AS" not in words
            effects.add("transaction" if is_two_phase else "session")
        if words[0] in _SESSION_COMMANDS or _sets_own_variable(words):
            effects.add("session")
        if not _SESSION_FUNCTIONS.isdisjoint(words):
            effects.add("session")
        if "SETSEED" in words:
            effects.add("seed")
        if _changes_server(words):
            effects.add("server")
        return effects


def _sets_own_variable(words: Sequence[str]) -> bool:
    """After a rollback, a variable such as app.user reads as '' where it used to be null."""
    if words[0] in ("SET", "RESET"):
        return words[1:2] != ["CONSTRAINTS"] and (
            "." in words[2:4] or any("." in w for w in words[1:3] if w[0] == '"')
        )
    names = (words[i + 2] for i in range(len(words) - 2) if words[i] == "SET_CONFIG")
    return any("." in name or not name.startswith("'") for name in names)


def _changes_server(words: Sequence[str]) -> bool:
    if words[0] == "DO":
        return any(map(_SERVER_COMMAND.search, words))
    if words[0] in ("CREATE", "ALTER", "DROP"):
        return not _SERVER_OBJECTS.isdisjoint(words[1:2]) and words[2:3] != ["MAPPING"]
    if words[0] in ("GRANT", "REVOKE", "COMMENT"):
        # With no ON, it is a role that is granted.
        return "ON" not in words or not _SERVER_OBJECTS.isdisjoint(
            words[words.index("ON") + 1 :][:1]
        )
    return words[0] == "REASSIGN"


def _as_setup(dump: list[Statement]) -> list[Statement]:
    """A dump that leaves the session as it found it, and does not need its source's roles."""
    statements, settings = [], {"search_path": None}
    for statement in dump:
        if _DUMP_NOISE.match(statement.text):
            continue
        if setting := _DUMP_SETTING.match(statement.text):
            settings[setting[1]] = None
        elif _DUMP_RIGHTS.fullmatch(statement.text) and "$rights$" not in statement.text:
            block = f"BEGIN {statement.text}; EXCEPTION WHEN undefined_object THEN NULL; END"
            statement = replace(statement, text=f"DO $rights$ {block} $rights$")
        statements.append(statement)
    return statements + [Statement(f"RESET {name}", dump[-1].offset) for name in settings]
