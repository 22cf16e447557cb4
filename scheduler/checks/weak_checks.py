"""The ways in which a test can pass and prove little, each with its stronger spelling.

Such a test keeps its verdict and gets a warning. Under `--strict` it fails.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any

from scheduler.checks.conditions.operators import matches
from scheduler.checks.display.values import describe
from scheduler.checks.fields import NoSuchFieldError, find_field
from scheduler.checks.row_pairing import ANY
from scheduler.checks.rows import RowSet
from scheduler.checks.values import SPELT_KINDS, CompareOptions, equal, kind_of, parse_as
from scheduler.dialect import Printed, Result, Statement, Syntax
from scheduler.events import NOTHING_IS_CHECKED, WeakCheck

CHECKS_NOTHING = WeakCheck(
    "checks_nothing",
    NOTHING_IS_CHECKED,
    "add a column, rows, affected, an assert or fails",
)
ANY_ERROR = WeakCheck(
    "any_error",
    "the pattern of `fails matching` fits every error, even that of a typing mistake",
    'give words of the message, or its code: fails with "..."',
)
EMPTY_ROW = WeakCheck(
    "empty_row",
    "an expected row names no column, so any row fits it",
    "name its columns, or count rows with assert { len(rows) == N }",
)
NO_ITEMS = WeakCheck(
    "no_row",
    "a condition on all the rows holds only because no row came back",
    "add len(rows) > 0, or write `rows []` if there should be none",
)
UNORDERED_ROWS = WeakCheck(
    "unordered",
    "the order of rows is checked, but the query has no ORDER BY",
    "add ORDER BY to the query, or write `rows [...]` for any order",
)
UNORDERED_FIRST_ROW = WeakCheck(
    "unordered",
    "the first of several rows is checked, but the query has no ORDER BY",
    "add ORDER BY to the query, or write `rows subset [...]`",
)

# Statements that return rows in no promised order, unless they say ORDER BY.
_READS = {"SELECT", "WITH", "FROM", "TABLE", "MATCH", "OPTIONAL", "UNWIND", "("}
_RETURNING = {"RETURNING", "RETURN"}
_FAMILIES = {
    "special": "number",
    "timestamp": "date",
    "set": "list",
    "node": "map",
    "relationship": "map",
    "path": "map",
}


def no_row(name: str) -> WeakCheck:
    message = f"{name} is null only because no row came back"
    return WeakCheck(
        "no_row", message, "write `rows []` if there should be none, else `rows [{...}]`"
    )


def unnamed_columns(names: Sequence[str]) -> WeakCheck:
    message = f"no expected row names {', '.join(names)}, so any value there passes"
    return WeakCheck("unnamed_column", message, "expect its values, or leave it out of the output")


def never_equal(value: Any, others: Collection[Any], options: CompareOptions) -> WeakCheck | None:
    """For a test that `value` differs from each of `others`: whether their types alone ensure that."""
    if not others or any(_may_be_equal(value, other, options) for other in others):
        return None
    message = (
        f"{describe(value)} can never equal {describe(next(iter(others)))}, so this always holds"
    )
    return WeakCheck("never_equal", message, "compare it with a value of its own type")


def _may_be_equal(left: Any, right: Any, options: CompareOptions) -> bool:
    kinds = {kind_of(left), kind_of(right)}
    families = {_FAMILIES.get(kind, kind) for kind in kinds}
    if len(families) == 1 or "null" in kinds:
        return True
    if families == {"boolean", "number"}:
        return options.loose
    if "text" not in kinds:
        return False
    text, other = (left, right) if isinstance(left, str) else (right, left)
    if isinstance(other, Printed) and kind_of(other) == "number":
        return any(map(str.isdigit, text))
    if isinstance(other, Printed) and "=>" in text:
        return True
    if kind_of(other) in SPELT_KINDS:
        return parse_as(text, kind_of(other)) is not None
    if kind_of(other) == "number":
        return parse_as(text, "special") is not None
    # JSON on a loosely typed database, or an array as PostgreSQL prints it.
    return families <= {"text", "list", "map"} and text.lstrip().startswith(("[", "{", "("))


def fits_every_error(pattern: str) -> bool:
    return all(matches(pattern, message) for message in ("x", "7 ?", "no such table: t"))


def has_empty_row(expected: RowSet) -> bool:
    return any(all(cell is ANY for cell in row) for row in expected.rows)


def differ_between_rows(names: Iterable[str] | None, result: Result) -> bool:
    """Whether another order of the rows could show in these fields, or with None in any column."""
    if len(result.rows) < 2:
        return False
    first, *others = result.rows
    exact = CompareOptions()
    if names is None:
        return any(not equal(list(first), list(row), exact) for row in others)
    try:
        fields = [find_field(result.columns, name) for name in names]
        return any(not equal(f.read(first), f.read(row), exact) for f in fields for row in others)
    except NoSuchFieldError:  # a later row lacks what the first one has
        return True


def lacks_order(statements: Sequence[Statement], syntax: Syntax) -> bool:
    """Whether the last statement that returns rows could have an ORDER BY of its own, and has none."""
    for statement in reversed(statements):
        words = [token.text for token in syntax.tokens(statement.text)]
        if words and (words[0] in _READS or not _RETURNING.isdisjoint(words)):
            outer = _outermost(words)
            return ("ORDER", "BY") not in pairwise(outer)
    return False


def _outermost(words: list[str]) -> list[str]:
    """The words outside all brackets, or inside those that enclose the whole statement."""
    outer = []
    depth = 0
    for word in words:
        if word in ("(", "{", "["):
            depth += 1
        elif word in (")", "}", "]"):
            depth -= 1
        elif not depth:
            outer.append(word)
    return outer if outer or len(words) < 3 else _outermost(words[1:-1])
