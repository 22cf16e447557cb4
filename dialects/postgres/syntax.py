"""PostgreSQL's lexical rules, and what it takes to run a file that pg_dump wrote."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from msgspec.structs import astuple, replace

from dialects._quoting import POSTGRES_QUOTES
from scheduler.dialect import Effect, SplitError, Statement, Syntax, Token

_SESSION_FUNCTIONS = {"LASTVAL", "CURRVAL", "SETSEED", "DBLINK_CONNECT"}
_SESSION_COMMANDS = {"DEALLOCATE", "LOAD", "DISCARD", "FETCH", "MOVE", "CLOSE"}
_WRITES = {"INSERT", "UPDATE", "DELETE", "MERGE"}
_MAY_WRITE = re.compile(r"(?i)insert|update|delete|merge")
_SERVER_OBJECTS = {"ROLE", "USER", "GROUP", "DATABASE", "TABLESPACE", "SYSTEM", "SUBSCRIPTION"}
_ANY_SERVER_OBJECT = "|".join(sorted(_SERVER_OBJECTS))
# As it reads inside a DO block, where it may also be in a string for EXECUTE.
_SERVER_COMMAND = re.compile(
    rf"""(?ix)
      \b(CREATE|ALTER|DROP) \s+ ({_ANY_SERVER_OBJECT}) \b (?!\s+MAPPING)
    | \b(GRANT|REVOKE) \s [\w\s,]* \bON \s+ (DATABASE|TABLESPACE|PARAMETER) \s
    | (;|\$|'|\b(BEGIN|THEN|ELSE|LOOP)) \s*
      (GRANT \s+ [\w"%]+ \s+ TO | REVOKE \s+ [\w"%]+ \s+ FROM | REASSIGN \s+ OWNED) \s
    """
)

# As it reads in the body of a function. Where neither group matches, the name is worked out.
SETS_VARIABLE = re.compile(
    r"""(?ix)
      \b set_config \s* \( \s* (?: '+ (?P<quoted> [\w$]+ \. [\w$.]+ ) '+ (?:::text)? \s* ,
                            | (?! \s* '+ \w+ '+ (?:::text)? \s* , ) )
    | \b SET \s+ (?: LOCAL \s+ | SESSION \s+ )? (?P<bare> "? [\w%]+ "? \. [\w.%"]+ ) \s* (?: = | TO \b )
    """
)

_DUMP_SIGN = "SELECT pg_catalog.set_config('search_path', '', false)"
_DUMP_SETTING = re.compile(r"SET (\w+) = ")
# These suit a restore, not a test, and an older server may not know them.
_DUMP_NOISE = re.compile(r"SET (\w+_timeout|client_encoding|standard_conforming_strings) = ")
_DUMP_RIGHTS = re.compile(r"(?s)(GRANT|REVOKE|ALTER DEFAULT PRIVILEGES) .*|ALTER .* OWNER TO \S+")


_STDIN = re.compile(r"(?i)\bstdin\b")
# From the semicolon of a COPY to the line that ends its rows.
_COPY_DATA = re.compile(r"(?ms);[^\n]*\n(.*?)^\\\.[ \t]*$")


class CopyFromStdin(Statement, frozen=True):
    """`COPY ... FROM stdin` as in a dump. `text` is the `command`, followed by its rows, the `data`."""

    command: str = ""
    data: str = ""


class DumpBookkeeping(Statement, frozen=True):
    """A statement of a dump that grants rights, or makes or undoes a setting for the dump's sake."""


class UncountedWrite(Statement, frozen=True):
    """A statement under test that may change rows which the server's tag for it does not count."""


class WatchedWrite(UncountedWrite, frozen=True):
    """A write whose tag has a count, but one that leaves out the work of triggers and rules."""


class PostgresSyntax(Syntax):
    """The rules of PostgreSQL, and those of psql for the rows of a COPY."""

    quoted = POSTGRES_QUOTES
    # The psql commands that change nothing in the database count as comments.
    line_comment = r"(?:--|\\(?:restrict|unrestrict|echo|set ON_ERROR_STOP|timing)\b)[^\n]*+"
    nested_comments = True

    def split(self, body: str, *, script: bool = False) -> list[Statement]:
        statements = []
        for tokens in self.group(body, script=script):
            statement = self.statement(body, tokens)
            if not script and type(statement) is Statement and _is_uncounted(tokens):
                statement = UncountedWrite(*astuple(statement))
            statements.append(statement)
        is_dump = any(statement.text == _DUMP_SIGN for statement in statements)
        return _as_setup(statements) if is_dump else statements

    def tokens(self, body: str) -> Iterator[Token]:
        """The rows of a COPY are one quoted token of its statement, whatever they hold."""
        if _STDIN.search(body):
            return self._tokens_around_rows(body)
        return super().tokens(body)

    def _tokens_around_rows(self, body: str) -> Iterator[Token]:
        base = 0
        while base < len(body):
            words: list[str] = []
            for kind, text, start, end in super().tokens(body[base:]):
                is_copy = text == ";" and words[:1] == ["COPY"] and "STDIN" in words
                if is_copy and (rows := _COPY_DATA.match(body, base + start)):
                    yield Token("quoted", rows[0], *rows.span())
                    yield Token("symbol", ";", rows.end(), rows.end())
                    base = rows.end()
                    break
                yield Token(kind, text, base + start, base + end)
                if text == ";":
                    words.clear()
                else:
                    words.append(text)
            else:
                return

    def statement(self, body: str, tokens: Sequence[Token]) -> Statement:
        words = [token.text for token in tokens]
        if words[0] == "\\":
            hint = 'remove it; to run another file, list it in the setup with from "file.sql"'
            raise SplitError("only psql can run this command", offset=tokens[0].start, hint=hint)
        if words[0] == "COPY" and ("FROM", "STDIN") in pairwise(words):
            return _copy_from_stdin(body, tokens)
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


def watched(statement: Statement, syntax: Syntax) -> Statement:
    if type(statement) is not Statement or not _MAY_WRITE.search(statement.text):
        return statement
    words = [token.text for token in syntax.tokens(statement.text)]
    is_write = words[0] in _WRITES or (words[0] == "WITH" and not _WRITES.isdisjoint(words))
    if is_write and "RETURNING" not in words:
        return WatchedWrite(*astuple(statement))
    return statement


def _copy_from_stdin(body: str, tokens: Sequence[Token]) -> CopyFromStdin:
    start = tokens[0].start
    if (rows := _COPY_DATA.fullmatch(tokens[-1].text)) is None:
        hint = "put them below its semicolon, and end them with a line of \\. alone"
        raise SplitError("the rows of this COPY do not end", offset=start, hint=hint)
    text = body[start : tokens[-1].end]
    return CopyFromStdin(text, start, command=body[start : tokens[-2].end], data=rows[1])


def _is_uncounted(tokens: Sequence[Token]) -> bool:
    if tokens[0].text != "WITH":
        return tokens[0].text in ("DO", "CALL", "TRUNCATE", "COPY")
    depth = 0
    for before, token in pairwise(tokens):
        if depth and token.text in _WRITES and before.text in ("(", ")"):
            return True
        if token.text in ("(", ")"):
            depth += 1 if token.text == "(" else -1
    return False


def _sets_own_variable(words: Sequence[str]) -> bool:
    """After a rollback, a variable such as app.user reads as '' where it used to be null."""
    if words[0] in ("SET", "RESET"):
        return words[1:2] != ["CONSTRAINTS"] and (
            "." in words[2:4] or any("." in w for w in words[1:3] if w[0] == '"')
        )
    if words[0] in ("DO", "CREATE") and any(map(SETS_VARIABLE.search, words)):
        return True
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
    statements = []
    settings = {"search_path": None}
    for statement in dump:
        if _DUMP_NOISE.match(statement.text):
            continue
        if statement.text == _DUMP_SIGN:
            statement = DumpBookkeeping(*astuple(statement))
        elif setting := _DUMP_SETTING.match(statement.text):
            settings[setting[1]] = None
            statement = DumpBookkeeping(*astuple(statement))
        elif _DUMP_RIGHTS.fullmatch(statement.text) and "$rights$" not in statement.text:
            block = f"BEGIN {statement.text}; EXCEPTION WHEN undefined_object THEN NULL; END"
            statement = replace(statement, text=f"DO $rights$ {block} $rights$")
            if not statement.effects:
                statement = DumpBookkeeping(*astuple(statement))
        statements.append(statement)
    return statements + [DumpBookkeeping(f"RESET {name}", dump[-1].offset) for name in settings]
