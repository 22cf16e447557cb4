"""Checks on how many rows a query changed."""

from scheduler.checks.display.values import show, to_plain
from scheduler.checks.values import CheckError, kind_of
from scheduler.dialect import Affected, Result
from scheduler.dialect.values import Value
from scheduler.events import Mismatch
from scheduler.text import plural

_CHECK_THE_TABLE = "look at the table instead: assert `SELECT ...` rows [...]"


class CombinedResult(Result, frozen=True, gc=False):
    """The result of several statements. `counts` has one entry for each of them that writes."""

    counts: tuple[Affected, ...] = ()


def rows_affected(result: Result) -> int:
    """By the last writing statement. Raises `CheckError` if that is not known."""
    if result.affected is None:
        message = "the database cannot tell of any rows that this query changes"
        hint = f"`affected` is for INSERT, UPDATE, DELETE and MERGE; {_CHECK_THE_TABLE}"
        raise CheckError(message, hint)
    if not isinstance(result.affected, int):
        message = "the database cannot tell how many rows this query changed"
        raise CheckError(message, _CHECK_THE_TABLE)
    return result.affected


def compare_affected(expected: Value, result: Result) -> Mismatch | None:
    if kind_of(expected) != "number":
        raise CheckError(f"`affected` needs a number, but got {show(expected)}")
    if expected == 0 and result.affected == "some":
        note = "no row should change, but some did"
        return Mismatch("value_mismatch", "affected", 0, None, note, absent=True)
    actual = rows_affected(result)
    if expected == actual:
        return None
    return Mismatch("value_mismatch", "affected", to_plain(expected), actual)


def hidden_write(result: Result) -> Mismatch | None:
    """For a check of `rows`. A write with no result set has no rows, whatever it changed.

    To let that pass would tell those who test row-level security that a write was blocked.
    """
    if result.columns or result.rows or result.affected is None:
        return None
    counts = result.counts if isinstance(result, CombinedResult) else (result.affected,)
    changed = sum(count for count in counts if isinstance(count, int))
    if changed or "some" in counts:
        note = f"the query returns no rows, but changed some; {_CHECK_THE_TABLE}"
        if "some" not in counts:
            note = (
                f"the query returns no rows, but changed {plural(changed, 'row')}; write `affected`"
            )
        return Mismatch("value_mismatch", "rows", [], None, note, absent=True)
    if "unknown" in counts:
        message = "this write returns no rows, and the database cannot tell whether it changed any"
        raise CheckError(message, _CHECK_THE_TABLE)
    return None
