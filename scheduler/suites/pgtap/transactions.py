"""Tells what a statement does to the transaction, and so whether a file would commit."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Literal, TypeAlias

from scheduler.dialect import Syntax
from scheduler.spans import Span
from scheduler.suites.psql_script import Sql, interpolated

# A `setting` touches only the session. A `query` may or may not write, and `other` is taken to.
Kind: TypeAlias = Literal[
    "begin", "commit", "rollback", "savepoint", "two-phase", "setting", "query", "other"
]

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("BEGIN", "START"), "begin"),
    **dict.fromkeys(("COMMIT", "END"), "commit"),
    **dict.fromkeys(("ROLLBACK", "ABORT"), "rollback"),
    **dict.fromkeys(("SAVEPOINT", "RELEASE"), "savepoint"),
    **dict.fromkeys(("SET", "RESET", "SHOW", "DISCARD", "PREPARE", "DEALLOCATE"), "setting"),
    **dict.fromkeys(("LOAD", "LISTEN", "UNLISTEN"), "setting"),
    **dict.fromkeys(("SELECT", "WITH", "VALUES", "TABLE", "(", "EXECUTE"), "query"),
}
_SELECT = re.compile(r"(?i)SELECT\s")
# These make pgTAP's own tables.
_STARTS_TESTS = re.compile(r"(?i)\b(plan|no_plan|runtests)\s*\(")


def kind_of(statement: str, syntax: Syntax) -> Kind:
    if _SELECT.match(statement):
        return "query"
    words = [token.text for token in islice(syntax.tokens(statement), 4)]
    kind = _KINDS.get(words[0], "other") if words else "setting"
    if words[:2] == ["PREPARE", "TRANSACTION"] or words[1:2] == ["PREPARED"]:
        return "two-phase"
    if kind == "rollback" and ("TO" in words or ("CHAIN" in words and "NO" not in words)):
        return "savepoint"  # the transaction goes on
    return kind


def first_commit(statements: Iterable[tuple[Sql, bool]], syntax: Syntax) -> Span | None:
    """The first statement that is sure to commit. Each comes with whether it is sure to run.

    This only spares the user a run. The engine guards every statement as it is sent.
    """
    in_transaction = False
    for statement, is_certain in statements:
        text = interpolated(statement.text, {})
        kind = kind_of(text, syntax)
        is_control = kind in ("begin", "commit", "rollback")
        if text.startswith(":") or (is_control and not is_certain):
            return None
        writes = kind == "other" or (
            kind == "query" and not in_transaction and _STARTS_TESTS.search(text)
        )
        if is_certain and (kind == "commit" if in_transaction else writes):
            return statement.at
        if is_control:
            in_transaction = kind == "begin"
    return None
