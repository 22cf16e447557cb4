"""Cypher's lexical rules, and where a script without semicolons has its statements."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from dialects.neo4j.procedures import called, may_commit
from scheduler.dialect import Effect, Statement, Syntax, Token

_WRITES = {"CREATE", "MERGE", "SET", "REMOVE", "DELETE", "FOREACH", "INSERT"}
_CLAUSES = _WRITES | {"MATCH", "WITH", "UNWIND", "RETURN", "CALL", "UNION", "LOAD", "DROP"}
_OPENERS = {
    "CREATE",
    "MERGE",
    "MATCH",
    "OPTIONAL",
    "UNWIND",
    "WITH",
    "CALL",
    "FOREACH",
    "LOAD",
    "DROP",
    "INSERT",
}
_SCHEMA = {"CONSTRAINT", "INDEX"}
_INDEX_TYPES = {"RANGE", "TEXT", "POINT", "LOOKUP", "FULLTEXT", "VECTOR", "BTREE"}
_ADMINISTERED = {"DATABASE", "USER", "ROLE", "ALIAS", "COMPOSITE", "SERVER"}
_ADMINISTERING = {"CREATE", "DROP", "ALTER", "RENAME", "START", "STOP", "ENABLE"}
# What can follow the options, or the graph's name, that a command starts with.
_COMMANDS = _CLAUSES | _ADMINISTERING | {"GRANT", "DENY", "REVOKE", "TERMINATE", "SHOW", "OPTIONAL"}
_READ_OPENERS = {"MATCH", "OPTIONAL", "UNWIND", "WITH", "RETURN", "CALL"}
_NOT_IN_READS = _WRITES | {"LOAD", "USE", "SHOW", "TERMINATE"}
_AFTER_RETURN = {"ORDER", "SKIP", "OFFSET", "LIMIT"}


class CypherSyntax(Syntax):
    """The lexical rules of Cypher."""

    quoted = r"""'(?>(?:[^'\\]++|\\.)*)'?|"(?>(?:[^"\\]++|\\.)*)"?|`[^`]*+`?"""
    line_comment = r"//[^\n]*+"
    is_sql = False

    def group(self, body: str, *, script: bool) -> Iterator[list[Token]]:
        for tokens in super().group(body, script=script):
            yield from _unpunctuated(body, tokens) if script else [tokens]

    def opens_routine(self, tokens: Sequence[Token]) -> bool:
        return False

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects: set[Effect] = set()
        if words[0] in ("BEGIN", "COMMIT", "ROLLBACK") or words[:2] in (["START", "TRANSACTION"],):
            effects.add("transaction")
        if words[0] == ":" and words[1:2] in (
            ["BEGIN"],
            ["COMMIT"],
            ["ROLLBACK"],
        ):  # cypher-shell's
            effects.add("transaction")
        command = _without_preamble(words)
        if _has_escape(words) or _is_batched(words) or may_commit(words) or _is_schema(command):
            effects.add("permanent")
        if _is_administration(command):
            effects |= {"permanent", "server"}
        return effects


_SYNTAX = CypherSyntax()


def procedures_of(statement: Statement) -> list[str]:
    """The names of those that it calls, in upper case."""
    return called(_words(statement)) if "CALL" in statement.text.upper() else []


def only_reads(statement: Statement) -> bool:
    """Whether it has no word that could write, and calls no procedure and no function of a plugin."""
    words = _words(statement)
    has_namespace = any(
        before == "." and after == "(" for before, after in zip(words, words[2:], strict=False)
    )
    return (
        words[0] in _READ_OPENERS
        and _NOT_IN_READS.isdisjoint(words)
        and not (has_namespace or called(words))
    )


def changes_schema(statement: Statement) -> bool:
    return "permanent" in statement.effects and _is_schema(_without_preamble(_words(statement)))


def may_leave_relationships(text: str) -> bool:
    """Whether a statement has a DELETE without DETACH."""
    words = [token.text for token in _SYNTAX.tokens(text)]
    return any(word == "DELETE" and before != "DETACH" for before, word in pairwise(words))


def quoted(name: str) -> str:
    # Neo4j reads \u0060 as a backtick even inside a quoted name.
    return "`" + name.replace("\\u0060", "`").replace("`", "``") + "`"


def _words(statement: Statement) -> list[str]:
    return [token.text for token in _SYNTAX.tokens(statement.text)]


def _without_preamble(words: Sequence[str]) -> Sequence[str]:
    """Without such as `CYPHER 25 runtime=slotted` and `USE graph`."""
    if words[0] in ("CYPHER", "USE", "PROFILE"):
        for position in range(1, len(words)):
            if words[position] in _COMMANDS and words[position - 1] not in ("USE", ".", "="):
                return words[position:]
    return words


def _has_escape(words: Sequence[str]) -> bool:
    """Neo4j reads a Unicode escape outside text too, where it could spell any word."""
    return "\\U" in "".join(word for word in words if word[0] not in "'\"").upper()


def _is_batched(words: Sequence[str]) -> bool:
    """Whether a subquery is followed by IN TRANSACTIONS, with or without CONCURRENT."""
    return any(
        words[position - 1] == "CONCURRENT" or list(words[position - 2 : position]) == ["}", "IN"]
        for position, word in enumerate(words)
        if word == "TRANSACTIONS"
    )


def _is_schema(words: Sequence[str]) -> bool:
    if list(words[:4]) == ["ALTER", "CURRENT", "GRAPH", "TYPE"]:
        return True
    rest = [word for word in words[1:6] if word not in ("OR", "REPLACE", *_INDEX_TYPES)]
    return (
        words[0] in ("CREATE", "DROP") and bool(rest) and rest[0] in _SCHEMA and rest[1:2] != ["="]
    )


def _is_administration(words: Sequence[str]) -> bool:
    rest = [word for word in words[1:5] if word not in ("OR", "REPLACE", "CURRENT")]
    is_named = bool(rest) and rest[0] in _ADMINISTERED and rest[1:2] != ["="]
    return words[0] in ("GRANT", "DENY", "REVOKE", "TERMINATE") or (
        words[0] in _ADMINISTERING and is_named
    )


def _outermost(tokens: Sequence[Token]) -> Iterator[int]:
    """The positions outside all brackets, apart from names that follow `.`, `:` or AS."""
    depth = 0
    for position, token in enumerate(tokens):
        if token.text in ("(", "[", "{"):
            depth += 1
        elif token.text in (")", "]", "}"):
            depth -= 1
        is_name = (
            token.kind == "word" and position and tokens[position - 1].text in (".", ":", "AS")
        )
        if not depth and not is_name:
            yield position


def _unpunctuated(body: str, tokens: list[Token]) -> Iterator[list[Token]]:
    """Split after a DELETE or a schema command, and at a MATCH that directly follows a write."""
    starts = [p for p in _outermost(tokens) if tokens[p].text in _CLAUSES | {"OPTIONAL"}]
    start = 0
    for previous, position, end in zip(
        starts, starts[1:], [*starts[2:], len(tokens)], strict=False
    ):
        word = tokens[position].text
        before = tokens[position - 1]
        if (
            word not in _OPENERS
            or before.text in ("ON", ",")
            or "\n" not in body[before.end : tokens[position].start]
        ):
            continue
        clause = tokens[previous].text
        heads = ([token.text for token in tokens[at : at + 6]] for at in (start, position))
        reads_after_write = word in ("MATCH", "OPTIONAL") and clause in _WRITES
        is_after_delete = clause == "DELETE" and not _goes_on(
            body, tokens[start:previous], tokens[previous:position], tokens[position:end]
        )
        if is_after_delete or reads_after_write or any(map(_is_schema, heads)):
            yield tokens[start:position]
            start = position
    yield tokens[start:]


def _goes_on(body: str, earlier: list[Token], delete: list[Token], clause: list[Token]) -> bool:
    """Whether the clause after a DELETE uses a variable from before it, as `CREATE (b)-[:R]->(a)`.

    In a statement of its own, that would make two new nodes.
    """
    if clause[0].text not in _WRITES | {"WITH"}:
        return False  # Cypher 5 allows no read straight after a write

    def name(token: Token) -> str:
        return body[token.start : token.end].strip("`")

    bound = {
        name(token)
        for before, token in pairwise(earlier)
        if before.text in ("(", "[", "AS") and (token.kind == "word" or token.text[0] == "`")
    }
    bound -= set(map(name, delete))
    words = [*(token.text for token in clause), ""]
    is_used = words[:2] == ["WITH", "*"]
    for position, token in enumerate(clause):
        if position and name(token) in bound and words[position - 1] != ".":
            before = words[position - 1]
            after = words[position + 1]
            if before == "AS" or (before in ("(", "[") and after in (":", "{")):
                return False  # it is declared anew
            is_used = is_used or after not in (":", "(")  # which follow keys and functions
    return is_used


def returned_names(statement: Statement) -> list[str]:
    """The columns of the last RETURN, for a server that does not name those of an empty result."""
    tokens = list(_SYNTAX.tokens(statement.text))
    outer = list(_outermost(tokens))
    returns = [position for position in outer if tokens[position].text == "RETURN"]
    if not returns:
        return []
    start = returns[-1] + 1
    if start < len(tokens) and tokens[start].text == "DISTINCT":
        start += 1
    names = []
    ends = (p for p in outer if p > start and tokens[p].text in {",", *_AFTER_RETURN})
    for end in (*ends, len(tokens)):
        if item := tokens[start:end]:
            if len(item) > 2 and item[-2].text == "AS":
                item = item[-1:]
            name = statement.text[item[0].start : item[-1].end]
            names.append(name.strip("`") if len(item) == 1 else name)
        if end == len(tokens) or tokens[end].text != ",":
            break
        start = end + 1
    return [name for name in names if name != "*"]
