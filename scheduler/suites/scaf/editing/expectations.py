"""Finds where a test's expectations are written, and words what could stand there instead."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from typing import assert_never

from scheduler.checks.fields import find_field
from scheduler.checks.observed import Observed
from scheduler.checks.pipeline_trace import ExpectedTrace
from scheduler.checks.rows import compare_column, compare_rows
from scheduler.checks.setup_rows import resolved, resolved_rows
from scheduler.checks.values import CheckError, Rules
from scheduler.checks.writes import compare_affected, rows_affected
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.errors import Problems
from scheduler.spans import Edit, Source
from scheduler.suites.expressions import literals
from scheduler.suites.expressions.tokens import Cursor
from scheduler.suites.model import (
    Assertion,
    ExpectedAffected,
    ExpectedColumn,
    ExpectedError,
    ExpectedRows,
    Test,
)
from scheduler.suites.scaf import row_sets, tree
from scheduler.suites.scaf.editing.corrections import corrected_rows, corrected_value
from scheduler.suites.scaf.editing.rows import cell_edit, rows_edit
from scheduler.suites.scaf.editing.token_tree import Group, Item, Pieces, first
from scheduler.suites.scaf.parser import parse_tokens


class Rewritable(ABC):
    """An expectation at its place in a file. It may serve several cases, each on several databases."""

    @abstractmethod
    def holds(self, observed: Observed, rules: Rules, edit: Edit | None = None) -> bool:
        """As it is written, or else as it would read after an edit."""

    @abstractmethod
    def edit_for(self, observed: Observed, rules: Rules) -> Edit:
        """Raises `CheckError` if it cannot be rewritten."""


class _Column(Rewritable):
    """A column's value. `written` is its pieces, which a data file does not have."""

    def __init__(self, expected: ExpectedColumn, written: Item | None, pieces: Pieces) -> None:
        self._expected = expected
        self._written = written
        self._pieces = pieces

    def holds(self, observed: Observed, rules: Rules, edit: Edit | None = None) -> bool:
        value = _value(self._expected.value, edit, observed, self._pieces)
        return compare_column(self._expected.name, value, observed.result, rules) is None

    def edit_for(self, observed: Observed, rules: Rules) -> Edit:
        if self._written is None:
            raise CheckError("its cases are in a data file")
        result = observed.result
        field = find_field(result.columns, self._expected.name)
        actual = field.read(result.rows[0]) if result.rows else None
        text = corrected_value(self._expected.value, actual, rules, observed.setup_rows)
        return cell_edit(self._written, text, self._pieces)


class _Affected(Rewritable):
    """The number after `affected`."""

    def __init__(self, expected: ExpectedAffected, written: Item, pieces: Pieces) -> None:
        self._count = expected.count
        self._written = written
        self._pieces = pieces

    def holds(self, observed: Observed, rules: Rules, edit: Edit | None = None) -> bool:
        count = _value(self._count, edit, observed, self._pieces)
        return compare_affected(count, observed.result) is None

    def edit_for(self, observed: Observed, rules: Rules) -> Edit:
        actual = rows_affected(observed.result)
        text = corrected_value(self._count, actual, Rules(), observed.setup_rows)
        return cell_edit(self._written, text, self._pieces)


class _Rows(Rewritable):
    """A test's `rows`, or with `assert_number` those of that assert, counted from 0."""

    def __init__(
        self,
        expected: ExpectedRows,
        written: Group | None,
        pieces: Pieces,
        assert_number: int | None = None,
    ) -> None:
        self._rows = expected.rows
        self._modes = {"ordered": expected.ordered, "subset": expected.subset}
        self._written = written
        self._pieces = pieces
        self._assert_number = assert_number

    def holds(self, observed: Observed, rules: Rules, edit: Edit | None = None) -> bool:
        rows = self._rows
        if edit is not None:
            rows = row_sets.inline_rows(_cursor(edit, self._pieces)).rows
        rows = resolved_rows(rows, observed.setup_rows)
        return not compare_rows(rows, self._result(observed), rules, **self._modes)[0]

    def edit_for(self, observed: Observed, rules: Rules) -> Edit:
        if self._written is None:
            raise CheckError("its rows are in a data file")
        result = self._result(observed)
        rows = corrected_rows(self._rows, result, rules, observed.setup_rows, **self._modes)
        return rows_edit(self._written, rows, self._pieces)

    def _result(self, observed: Observed) -> Result:
        if self._assert_number is None:
            return observed.result
        return observed.assert_results[self._assert_number]


def _value(written: Value, edit: Edit | None, observed: Observed, pieces: Pieces) -> Value:
    value = written if edit is None else literals.value(_cursor(edit, pieces))
    return resolved(value, observed.setup_rows)


def _cursor(edit: Edit, pieces: Pieces) -> Cursor:
    return Cursor(Source("", edit.text), pieces.cursor.nesting)


class Rewritables:
    """The expectations of one source, which has been loaded without errors."""

    def __init__(self, source: Source, nesting: int) -> None:
        cursor = Cursor(source, nesting)
        self._tests = dict(_places(parse_tokens(cursor, Problems()).root))
        self._pieces = Pieces(cursor)
        self._known: dict[object, Rewritable] = {}

    def of(self, test: Test) -> Iterator[Rewritable]:
        """Tests that share one get the same object."""
        for place, rewritable in self._in(test, self._tests[test.at.start]):
            yield self._known.setdefault(place, rewritable)

    def _in(self, test: Test, written: tree.Test) -> Iterator[tuple[object, Rewritable]]:
        pieces = self._pieces
        own_rows = iter(written.rows)
        asserts = enumerate(written.asserts)
        for expected in test.expectations:
            match expected:
                case ExpectedColumn(name=name):
                    owner = written.at if name in written.columns else test.path
                    yield (owner, name), _Column(expected, self._cell(written, test, name), pieces)
                case ExpectedRows():
                    at = next(own_rows).rows.at
                    yield at, _Rows(expected, self._groups.get(self._token(at.start)), pieces)
                case ExpectedAffected():
                    assert written.affected is not None
                    at = written.affected.at
                    yield at, _Affected(expected, self._items[self._token(at.start)][1:], pieces)
                case Assertion():
                    number, own = next(asserts)
                    if expected.rows is not None and own.rows is not None:
                        group = self._groups.get(self._token(own.rows.rows.at.start))
                        yield own.at, _Rows(expected.rows, group, pieces, number)
                case ExpectedError() | ExpectedTrace():
                    pass
                case _:
                    assert_never(expected)

    def _cell(self, written: tree.Test, test: Test, name: str) -> Item | None:
        if name in written.columns:
            return self._pieces.value_of(self._items[self._token(written.places[name])])
        if not isinstance(written.cases, tree.Rows):
            return None
        group = self._groups[self._token(written.cases.at.start)]
        return self._pieces.named_cells(group, self._items[self._token(test.at.start)])[name]

    def _token(self, offset: int) -> int:
        return bisect_left(self._pieces.cursor.starts, offset)

    @cached_property
    def _groups(self) -> dict[int, Group]:
        return {group.opener: group for group in self._pieces.groups()}

    @cached_property
    def _items(self) -> dict[int, Item]:
        return {first(item[0]): item for group in self._groups.values() for item in group.items}


def _places(block: tree.Block) -> Iterator[tuple[int, tree.Test]]:
    """Each written test, by the place of each test that is made from it."""
    for child in block.children:
        if isinstance(child, tree.Block):
            yield from _places(child)
        elif isinstance(child.cases, tree.Rows):
            yield from ((place.start, child) for place in child.cases.places)
        else:
            yield (child.cases or child).at.start, child
