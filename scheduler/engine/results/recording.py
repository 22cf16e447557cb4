"""A test's result as a baseline records it."""

from collections.abc import Iterator
from contextlib import suppress

from scheduler.checks.display.values import to_plain
from scheduler.checks.fields import find_field
from scheduler.checks.setup_rows import SetupRows, SetupValue, resolved, stand_ins
from scheduler.checks.values import AnyValue, CheckError, decoded
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.events import Json, Recording
from scheduler.suites.model import ExpectedAffected, ExpectedColumn, ExpectedRows, Test
from scheduler.text import distinct_names

_Path = tuple[str, ...]


def recording_of(test: Test, result: Result, setup_rows: SetupRows) -> Recording:
    """Where the test expects `any` or a setup's value, that word stands for a value that fits it.

    Such values differ from run to run, and would make every comparison find a change.
    """
    if not result.columns and any(isinstance(e, ExpectedAffected) for e in test.expectations):
        return Recording(("affected",), [[result.affected]], False)
    rows = [to_plain(list(row), whole=True) for row in result.rows]
    for (column, path, word), value in _varying(test, result, setup_rows).items():
        for row in rows:
            row[column] = _masked(row[column], path, word, value)
    is_ordered = any(isinstance(e, ExpectedRows) and e.ordered for e in test.expectations)
    return Recording(tuple(distinct_names(result.columns)), rows, is_ordered)


def _varying(
    test: Test, result: Result, setup_rows: SetupRows
) -> dict[tuple[int, _Path, str], Json | AnyValue]:
    """By column, path and word: the value that the word stands for. Those of setups come first."""
    of_setups: dict[tuple[int, _Path, str], Json | AnyValue] = {}
    wildcards: dict[tuple[int, _Path, str], Json | AnyValue] = {}
    for name, expected in _expected_cells(test):
        for path, found in stand_ins(expected):
            with suppress(CheckError):
                field = find_field(result.columns, name)
                place = (field.index, (*field.path, *path))
                if isinstance(found, SetupValue):
                    of_setups[*place, f"({found})"] = to_plain(resolved(found, setup_rows))
                else:
                    wildcards[*place, str(found)] = found
    return of_setups | wildcards


def _expected_cells(test: Test) -> Iterator[tuple[str, Value]]:
    for expectation in test.expectations:
        if isinstance(expectation, ExpectedColumn):
            yield expectation.name, expectation.value
        elif isinstance(expectation, ExpectedRows):
            for row in expectation.rows.rows:
                yield from zip(expectation.rows.columns, row, strict=True)


def _masked(cell: Json, path: _Path, word: str, value: Json | AnyValue) -> Json:
    if not path:
        fits = cell is not None if isinstance(value, AnyValue) else cell == value
        return word if fits else cell
    cell = decoded(cell)
    key = path[0]
    if isinstance(cell, dict) and key in cell:
        return cell | {key: _masked(cell[key], path[1:], word, value)}
    if isinstance(cell, dict) and "properties" in cell:  # a node or relationship
        return _masked(cell, ("properties", *path), word, value)
    if isinstance(cell, list):
        return [
            _masked(item, path[1:], word, value) if str(index) == key else item
            for index, item in enumerate(cell)
        ]
    return cell
