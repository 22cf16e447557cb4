"""Puts `any` in place of what will not be the same in the next run."""

import re
from collections import defaultdict
from collections.abc import Container, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.display.values import to_plain
from scheduler.checks.values import AnyValue, CompareOptions, equal, kind_of
from scheduler.dialect import Result
from scheduler.dialect.values import Printed, Value
from scheduler.spans import Source, Span

VARIES = AnyValue(Span(Source("", ""), 0))

_EXACT = CompareOptions()
_DATE = re.compile(r"(?<!\d)(\d{4}-\d\d-\d\d)(?!\d)")
_MOST_COMPARED = 20
_PER_SECOND = (1, 10**3, 10**6, 10**9)
# The Julian day of 1 January 1970.
_JULIAN_EPOCH = 2_440_587.5


class Present(Struct, frozen=True):
    """The stretch of time whose values are taken for readings of the clock.

    Two runs agree on today's date, and often on the second. `given` has the days and numbers that
    a test has put in itself, as text.
    """

    start: datetime
    end: datetime
    given: Container[str] = ()

    def holds(self, value: Any) -> bool:
        kind = kind_of(value)
        if kind == "number":
            return self._holds_number(value)
        if kind not in ("date", "timestamp", "text"):
            return False
        text = str(to_plain(value))
        if text.isascii() and text.isdigit() and len(text) < 20:
            return self._holds_number(int(text))
        return any(self._holds_day(day) for day in _DATE.findall(text))

    def _holds_number(self, number: Any) -> bool:
        readings = [number / size for size in _PER_SECOND] if abs(number) < 10**20 else []
        if isinstance(number, float) and not number.is_integer():
            readings.append((number - _JULIAN_EPOCH) * 86_400)
        first = self.start.timestamp() - 1
        last = self.end.timestamp() + 1
        return any(first <= each <= last for each in readings) and str(number) not in self.given

    def _holds_day(self, text: str) -> bool:
        """A day in any time zone."""
        with suppress(ValueError, OverflowError):
            noon = datetime.combine(date.fromisoformat(text), time(12), UTC)
            reach = timedelta(hours=26)
            return self.start - reach <= noon <= self.end + reach and text not in self.given
        return False


def steady_result(results: Sequence[Result], present: Present | None) -> Result | None:
    """The first result, with `any` where the others differ. None if no rows could fit them all."""
    first = results[0]
    if any(
        len(each.rows) != len(first.rows) or len(each.columns) != len(first.columns)
        for each in results
    ):
        return None
    rows, *others = (
        [_without_present(list(row), present) for row in each.rows] for each in results
    )
    try:
        for other in others:
            rows = [_common_items(*pair) for pair in zip(rows, _lined_up(rows, other), strict=True)]
    except _SometimesNullError:
        return None
    return replace(first, rows=rows)


def with_any(result: Result, places: Container[int]) -> Result:
    """With `any` for each value in the columns at these places. A null stays."""
    rows = [
        [VARIES if n in places and cell is not None else cell for n, cell in enumerate(row)]
        for row in result.rows
    ]
    return replace(result, rows=rows)


def row_text(row: Sequence[Value]) -> str:
    """The same for rows that a suite would write in the same way."""
    return repr(to_plain(list(row)))


def _lined_up(
    rows: Sequence[Sequence[Value]], others: Sequence[Sequence[Value]]
) -> list[Sequence[Value]]:
    """The others, each in the place of the row that it is most like. Random ids put rows in a random order."""
    by_text = defaultdict[str, list[Sequence[Value]]](list)
    for other in reversed(others):
        by_text[row_text(other)].append(other)
    partners = [same.pop() if (same := by_text[row_text(row)]) else None for row in rows]
    left = {id(other) for same in by_text.values() for other in same}
    spare = [other for other in others if id(other) in left]
    lined_up = []
    for row, partner in zip(rows, partners, strict=True):
        if partner is None:
            scores = [_likeness(row, other) for other in spare[:_MOST_COMPARED]]
            lined_up.append(spare.pop(scores.index(max(scores))))
        else:
            lined_up.append(partner)
    return lined_up


def _likeness(row: Sequence[Value], other: Sequence[Value]) -> int:
    return sum(equal(mine, theirs, _EXACT) for mine, theirs in zip(row, other, strict=True))


class _SometimesNullError(Exception):
    """A value is null in one run and not in another, which `any` does not allow."""


def _common_items(mine: Sequence[Value], theirs: Sequence[Value]) -> list[Value]:
    return [_common(a, b) for a, b in zip(mine, theirs, strict=True)]


def _common(mine: Any, theirs: Any) -> Value:
    if equal(mine, theirs, _EXACT):
        return mine
    if mine is None or theirs is None:
        raise _SometimesNullError
    with suppress(_SometimesNullError):
        if isinstance(mine, list) and isinstance(theirs, list) and len(mine) == len(theirs):
            return _common_items(mine, theirs)
        if isinstance(mine, dict) and isinstance(theirs, dict) and mine.keys() == theirs.keys():
            return {key: _common(item, theirs[key]) for key, item in mine.items()}
    return VARIES


def _without_present(value: Any, present: Present | None) -> Any:
    if isinstance(value, Printed) and not _DATE.search(value.text):
        return value
    if isinstance(value, list):
        return [_without_present(item, present) for item in value]
    if isinstance(value, dict):
        return {key: _without_present(item, present) for key, item in value.items()}
    return VARIES if present is not None and present.holds(value) else value
