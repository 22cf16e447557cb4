"""A test's rows as a baseline holds them, and how two such recordings differ."""

import hashlib
from collections.abc import Collection
from decimal import Decimal

from scheduler.checks.display.literals import literal
from scheduler.checks.rows import RowSet, compare_rows
from scheduler.checks.values import EXACT, CompareOptions
from scheduler.dialect import Result
from scheduler.events import Json, Mismatch, Recording, RowDiff


def canonical(recording: Recording, ignored: Collection[str]) -> Recording:
    """The same whenever the results are: without ignored columns, and sorted unless order counts."""
    folded = {name.casefold() for name in ignored}
    kept = [i for i, name in enumerate(recording.columns) if name.casefold() not in folded]
    rows = [[_canonical(row[i]) for i in kept] for row in recording.rows]
    if not recording.ordered:
        rows.sort(key=lambda row: [_sort_key(cell) for cell in row])
    return Recording(tuple(recording.columns[i] for i in kept), rows, recording.ordered)


def _canonical(value: Json) -> Json:
    if isinstance(value, Decimal):
        is_whole = value == value.to_integral_value() and value.copy_abs() < 2**63
        return int(value) if is_whole else value.normalize(EXACT)
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    if isinstance(value, dict):
        return {key: _canonical(value[key]) for key in sorted(value)}
    return Decimal(value).normalize(EXACT) if type(value) is int and abs(value) >= 2**63 else value


def _sort_key(value: Json) -> tuple[bool, Json]:
    """Numbers sort as numbers, so that an exported file is in the order that a reader expects."""
    return (False, value) if type(value) in (int, Decimal) else (True, ascii(value))


def digest(recording: Recording) -> str:
    """Of a canonical recording. It is stored and exported, so its recipe must never change."""
    return hashlib.sha256(_spelt([list(recording.columns), recording.rows]).encode()).hexdigest()


def _spelt(value: Json) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_spelt, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key!a}:{_spelt(item)}" for key, item in value.items()) + "}"
    return ascii(value) if isinstance(value, str) else str(value)


def differences(
    before: Recording, now: Recording, options: CompareOptions
) -> tuple[list[Mismatch], RowDiff | None]:
    """Changes to the columns, then to the rows in the columns that both have."""
    mismatches = []
    if before.columns != now.columns:
        added, removed = (
            [c for c in a.columns if c not in b.columns] for a, b in ((now, before), (before, now))
        )
        notes = [
            f"{word} columns: {literal(names)}"
            for word, names in (("new", added), ("lost", removed))
            if names
        ]
        note = "; ".join(notes) or "the columns are in another order"
        mismatches.append(
            Mismatch("column_mismatch", "", list(before.columns), list(now.columns), note)
        )
    shared = tuple(name for name in before.columns if name in now.columns)
    if not shared and not before.rows:  # else every column of the result would be shown
        now = Recording((), [[] for _ in now.rows], now.ordered)
    places = [before.columns.index(name) for name in shared]
    expected = RowSet(shared, [[row[place] for place in places] for row in before.rows])
    # A baseline that was sorted has no order to hold a test to.
    found, diff = compare_rows(
        expected, Result(now.columns, now.rows), options, ordered=before.ordered and now.ordered
    )
    return mismatches + found, diff
