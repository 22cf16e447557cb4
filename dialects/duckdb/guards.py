"""What a DuckDB statement may do that no rollback takes back."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from dialects.duckdb.syntax import DuckDBSyntax, explained
from scheduler.dialect import UnsupportedError, Value

_SYNTAX = DuckDBSyntax()
# The steps of a plan that are known to change nothing.
_READS = re.compile(
    r"\w+_(SCAN|JOIN|GROUP_BY|AGGREGATE|SAMPLE)|(STREAMING_)?(WINDOW|LIMIT)|LIMIT_PERCENT|TOP_N"
    r"|PROJECTION|FILTER|ORDER_BY|UNION|UNNEST|PIVOT|CROSS_PRODUCT|EMPTY_RESULT|(REC_)?CTE"
    r"|INOUT_FUNCTION|RANGE|GENERATE_SERIES|JSON_(EACH|TREE)|(READ|DUCKDB|PARQUET)_\w+"
)
_WRITES = re.compile(r"(BATCH_)?INSERT|UPDATE|DELETE|MERGE_(INTO|ACTION_SOURCE)")


class Reach(NamedTuple):
    """What a statement's plan shows: that it `only_reads`, or at least `keeps_to_rows`.

    The plan shows a write in a WITH, and what views, macros and triggers call. It `is_whole` unless
    the values of parameters have let the optimizer drop a part.
    """

    only_reads: bool = False
    keeps_to_rows: bool = False
    is_whole: bool = False


def reach_of(database: duckdb.DuckDBPyConnection, text: str, values: Sequence[Value]) -> Reach:
    plans = database.execute(f"EXPLAIN (FORMAT json) {text}", values).fetchall()
    try:
        steps = {name for _, plan in plans for name in _steps(json.loads(plan))}
    except (ValueError, KeyError, TypeError, RecursionError):
        return Reach()
    others = [name for name in steps if not _READS.fullmatch(name)]
    return Reach(not others, all(map(_WRITES.fullmatch, others)), "EMPTY_RESULT" not in steps)


def _steps(nodes: list[dict[str, Any]]) -> Iterator[str]:
    for node in nodes:
        yield node["name"].strip()
        yield from _steps(node["children"])


def words_of(text: str) -> list[str]:
    return [token.text for token in _SYNTAX.tokens(text)]


def refuse_commit(words: Sequence[str]) -> None:
    """A commit has to be seen coming. Afterwards it can be noticed, but not undone."""
    if "transaction" in _SYNTAX.effects(words):
        raise UnsupportedError("this would end the test's transaction", hint="remove it")
    words = explained(words)
    if words[0] != "IMPORT" and not (
        words[0] == "PRAGMA" and "import_database" in words[1].lower()
    ):
        return
    source = next((word[1:-1] for word in words if word.startswith("'")), "\0")
    for name in ("schema.sql", "load.sql"):
        try:
            script = (Path(source) / name).read_text("utf-8", "replace")
        except (OSError, ValueError):
            message = f"{name} cannot be read, to see that it does not commit"
            raise UnsupportedError(message, hint="give the full path of a local folder") from None
        if any(statement.effects for statement in _SYNTAX.split(script)):
            message = f"{name} does something that a rollback would not undo"
            raise UnsupportedError(message, hint="import it in a migration")


def refuse_stored_secret(database: duckdb.DuckDBPyConnection, words: Sequence[str]) -> None:
    """Persistent secrets are files in the user's home folder, outside every database."""
    words = explained(words)
    if words[0] not in ("CREATE", "DROP") or "SECRET" not in words[:5]:
        return
    modifiers = set(words[1 : words.index("SECRET")])
    if not modifiers <= {"OR", "REPLACE", "TEMP", "TEMPORARY", "PERSISTENT"}:
        return  # a table that is called secret, say
    head = words[: words.index("(")] if "(" in words else words
    is_stored = "PERSISTENT" in modifiers or (
        not {"IN", "FROM"}.isdisjoint(head) and head[-1] != "MEMORY"
    )
    if words[0] == "DROP" and not modifiers and not is_stored:
        query = "SELECT 1 FROM duckdb_secrets() WHERE persistent AND lower(name) = lower(?)"
        is_stored = bool(database.execute(query, [words[-1].strip("\"'")]).fetchall())
    if is_stored:
        message = "a change to a persistent secret would outlast the test"
        raise UnsupportedError(message, hint="use a TEMPORARY secret")
