"""Finds where a test's columns and rows are written, and words what could stand there instead."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property

from scheduler.checks.corrections import corrected_rows
from scheduler.checks.display import to_plain
from scheduler.checks.fields import find_field
from scheduler.checks.literals import literal
from scheduler.checks.rows import compare_column, compare_rows
from scheduler.checks.values import CheckError, Rules
from scheduler.datatypes import Value
from scheduler.dialect import Result
from scheduler.errors import Edit, Problems, Source
from scheduler.suites.model import ExpectedRows, Test
from scheduler.suites.scaf import literals, tree
from scheduler.suites.scaf.parser import parse_tokens
from scheduler.suites.scaf.pieces import Group, Item, Pieces, first
from scheduler.suites.scaf.row_edits import cell_edit, rows_edit
from scheduler.suites.scaf.tokens import Cursor


class Expectation(ABC):
    """One place in a file. It may serve several cases, each on several databases."""

    @abstractmethod
    def holds(self, result: Result, rules: Rules, edit: Edit | None = None) -> bool:
        """As it is written, or else as it would read after an edit."""

    @abstractmethod
    def edit_for(self, result: Result, rules: Rules) -> Edit:
        """Raises `CheckError` if it cannot be rewritten."""


class _Column(Expectation):
    """`written` is its value's pieces, which a data file does not have."""

    def __init__(self, name: str, value: Value, written: Item | None, pieces: Pieces) -> None:
        self._name, self._value, self._written, self._pieces = name, value, written, pieces

    def holds(self, result: Result, rules: Rules, edit: Edit | None = None) -> bool:
        value = self._value if edit is None else literals.value(_cursor(edit, self._pieces))
        return compare_column(self._name, value, result, rules) is None

    def edit_for(self, result: Result, rules: Rules) -> Edit:
        if self._written is None:
            raise CheckError("its cases are in a data file")
        field = find_field(result.columns, self._name)
        actual = field.read(result.rows[0]) if result.rows else None
        return cell_edit(self._written, literal(to_plain(actual)), self._pieces)


class _Rows(Expectation):
    def __init__(self, expected: ExpectedRows, written: Group | None, pieces: Pieces) -> None:
        self._rows, self._written, self._pieces = expected.rows, written, pieces
        self._modes = {"ordered": expected.ordered, "subset": expected.subset}

    def holds(self, result: Result, rules: Rules, edit: Edit | None = None) -> bool:
        rows = (
            self._rows if edit is None else literals.inline_rows(_cursor(edit, self._pieces)).rows
        )
        return not compare_rows(rows, result, rules, **self._modes)[0]

    def edit_for(self, result: Result, rules: Rules) -> Edit:
        if self._written is None:
            raise CheckError("its rows are in a data file")
        rows = corrected_rows(self._rows, result, rules, **self._modes)
        return rows_edit(self._written, rows, self._pieces)


def _cursor(edit: Edit, pieces: Pieces) -> Cursor:
    return Cursor(Source("", edit.text), pieces.cursor.nesting)


class Expectations:
    """Those of one source, which has been loaded without errors."""

    def __init__(self, source: Source, nesting: int) -> None:
        cursor = Cursor(source, nesting)
        self._tests = dict(_places(parse_tokens(cursor, Problems()).root))
        self._pieces = Pieces(cursor)
        self._known: dict[object, Expectation] = {}

    def of(self, test: Test) -> Iterator[Expectation]:
        """Tests that share one get the same object."""
        written, known, pieces = self._tests[test.at.start], self._known, self._pieces
        for name, value in test.columns.items():
            owner = written.at if name in written.columns else test.path
            cell = self._cell(written, test, name)
            yield known.setdefault((owner, name), _Column(name, value, cell, pieces))
        for expected, rows in zip(test.rows, written.rows, strict=True):
            group = self._groups.get(self._token(rows.rows.at.start))
            yield known.setdefault(rows.rows.at, _Rows(expected, group, pieces))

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
