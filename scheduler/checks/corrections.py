"""The least change to expected rows that makes them a result's."""

from msgspec import Struct

from scheduler.checks.display import to_plain
from scheduler.checks.fields import find_field
from scheduler.checks.matching import Matcher
from scheduler.checks.rows import RowSet, lined_up
from scheduler.checks.values import CheckError, Rules
from scheduler.dialect import Result
from scheduler.events import Json


class Corrected(Struct, frozen=True):
    """The expected row that this was, if any, and the cells that it is to have instead."""

    was: int | None
    cells: dict[str, Json]


def corrected_rows(
    expected: RowSet, result: Result, rules: Rules, *, ordered: bool, subset: bool
) -> list[Corrected]:
    """The rows to expect, in the order to write them. Raises `CheckError` if there are none such."""
    fields = [find_field(result.columns, name) for name in expected.columns]
    names, rows, actual, rules = lined_up(expected, fields, result, rules)
    for name in names:
        find_field(result.columns, name)  # two columns of one name cannot be told apart
    matcher = Matcher(rows, actual, rules)
    missing, extra = matcher.unmatched()
    pairs = matcher.pairs() | matcher.near_pairs(missing, extra)
    taken = set(pairs.values())
    spare = (got for got in extra if got not in taken)
    pairs |= dict(zip((want for want in missing if want not in pairs), spare, strict=False))
    if subset and not pairs:
        raise CheckError("no rows came back, and an empty subset would check nothing")
    by_actual = {
        got: Corrected(
            want, {names[c]: to_plain(actual[got][c]) for c in matcher.differing(want, got)}
        )
        for want, got in sorted(pairs.items())
    }
    for got in () if subset else spare:
        by_actual[got] = Corrected(None, to_plain(dict(zip(names, actual[got], strict=True))))
    return [by_actual[got] for got in (sorted(by_actual) if ordered else by_actual)]
