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
from scheduler.checks.values import CheckError, CompareOptions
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
from scheduler.suites.scaf.editing.corrections import (
    allowing,
    corrected_rows,
    corrected_value,
    read_steady,
)
from scheduler.suites.scaf.editing.rows import cell_edit, rows_edit
from scheduler.suites.scaf.editing.token_tree import Group, TokenRange, TokenTree, first
from scheduler.suites.scaf.parser import parse_tokens


class Rewritable(ABC):
    """An expectation at its place in a file. It may serve several cases, each on several databases."""

    @abstractmethod
    def holds(self, observed: Observed, options: CompareOptions, edit: Edit | None = None) -> bool:
        """As it is written, or else as it would read after an edit."""

    @abstractmethod
    def edit_for(self, observed: Observed, steady: Observed, options: CompareOptions) -> Edit:
        """`steady` is `observed` with `any` for what varies. Raises `CheckError` if it cannot be rewritten."""


class _Column(Rewritable):
    """A column's value. `written` is its pieces, which a data file does not have."""

    def __init__(
        self, expected: ExpectedColumn, written: TokenRange | None, token_tree: TokenTree
    ) -> None:
        self._expected = expected
        self._written = written
        self._token_tree = token_tree

    def holds(self, observed: Observed, options: CompareOptions, edit: Edit | None = None) -> bool:
        value = _value(self._expected.value, edit, observed, self._token_tree)
        return compare_column(self._expected.name, value, observed.result, options) is None

    def edit_for(self, observed: Observed, steady: Observed, options: CompareOptions) -> Edit:
        if self._written is None:
            raise CheckError("its cases are in a data file")
        result = observed.result
        field = find_field(result.columns, self._expected.name)
        if not result.rows:
            raise CheckError("no row came back; if that is right, write `rows []`")
        actual = field.read(result.rows[0])
        written = allowing(self._expected.value, read_steady(field, steady.result.rows[0]))
        text = corrected_value(written, actual, options, observed.setup_rows)
        return cell_edit(self._written, text, self._token_tree)


class _Affected(Rewritable):
    """The number after `affected`."""

    def __init__(
        self, expected: ExpectedAffected, written: TokenRange, token_tree: TokenTree
    ) -> None:
        self._count = expected.count
        self._written = written
        self._token_tree = token_tree

    def holds(self, observed: Observed, options: CompareOptions, edit: Edit | None = None) -> bool:
        count = _value(self._count, edit, observed, self._token_tree)
        return compare_affected(count, observed.result) is None

    def edit_for(self, observed: Observed, steady: Observed, options: CompareOptions) -> Edit:
        actual = rows_affected(observed.result)
        text = corrected_value(self._count, actual, CompareOptions(), observed.setup_rows)
        return cell_edit(self._written, text, self._token_tree)


class _Rows(Rewritable):
    """A test's `rows`, or with `assert_number` those of that assert, counted from 0."""

    def __init__(
        self,
        expected: ExpectedRows,
        written: Group | None,
        token_tree: TokenTree,
        assert_number: int | None = None,
    ) -> None:
        self._rows = expected.rows
        self._modes = {"ordered": expected.ordered, "subset": expected.subset}
        self._written = written
        self._token_tree = token_tree
        self._assert_number = assert_number

    def holds(self, observed: Observed, options: CompareOptions, edit: Edit | None = None) -> bool:
        rows = self._rows
        if edit is not None:
            rows = row_sets.inline_rows(_cursor(edit, self._token_tree)).rows
        rows = resolved_rows(rows, observed.setup_rows)
        return not compare_rows(rows, self._result(observed), options, **self._modes)[0]

    def edit_for(self, observed: Observed, steady: Observed, options: CompareOptions) -> Edit:
        if self._written is None:
            raise CheckError("its rows are in a data file")
        result = self._result(observed)
        rows = corrected_rows(
            self._rows, result, self._result(steady), options, observed.setup_rows, **self._modes
        )
        return rows_edit(self._written, rows, self._token_tree)

    def _result(self, observed: Observed) -> Result:
        if self._assert_number is None:
            return observed.result
        return observed.assert_results[self._assert_number]


def _value(written: Value, edit: Edit | None, observed: Observed, token_tree: TokenTree) -> Value:
    value = written if edit is None else literals.value(_cursor(edit, token_tree))
    return resolved(value, observed.setup_rows)


def _cursor(edit: Edit, token_tree: TokenTree) -> Cursor:
    return Cursor(Source("", edit.text), token_tree.cursor.nesting)


class Rewritables:
    """The expectations of one source, which has been loaded without errors."""

    def __init__(self, source: Source, nesting: int) -> None:
        cursor = Cursor(source, nesting)
        self._tests = dict(written_tests(parse_tokens(cursor, Problems()).root))
        self._token_tree = TokenTree(cursor)
        self._known: dict[object, Rewritable] = {}

    def of(self, test: Test) -> Iterator[Rewritable]:
        """Tests that share one get the same object."""
        for place, rewritable in self._in(test, self._tests[test.at.start]):
            yield self._known.setdefault(place, rewritable)

    def edit_of(self, test: Test, field: str, text: str) -> Edit:
        """Writes a literal for a column, or for `affected`. Raises `CheckError` if that is not here."""
        if (value := self._value_of(test, field)) is None:
            raise CheckError(f"{field} is not written in this file")
        return cell_edit(value, text, self._token_tree)

    def place_of(self, test: Test, field: str) -> tuple[int, int] | None:
        """The start and end of such a value, or of the test's only `rows` or `assert`."""
        if value := self._value_of(test, field):
            return self._token_tree.span(value)
        written = self._tests[test.at.start]
        asserts = [each for each in written.asserts if field == "assert" or each.rows]
        starts = [each.at.start for each in asserts]
        if field == "rows":
            starts += (each.rows.at.start for each in written.rows)
        if field not in ("rows", "assert") or len(starts) != 1 or written.cases:
            return None
        return starts[0], starts[0] + len(self._token_tree.tokens[self._token(starts[0])])

    def _value_of(self, test: Test, field: str) -> TokenRange | None:
        written = self._tests[test.at.start]
        if any(isinstance(e, ExpectedColumn) and e.name == field for e in test.expectations):
            return self._cell(written, test, field)
        if field == "affected" and written.affected is not None:
            return self._items[self._token(written.affected.at.start)][1:]
        return None

    def _in(self, test: Test, written: tree.Test) -> Iterator[tuple[object, Rewritable]]:
        token_tree = self._token_tree
        own_rows = iter(written.rows)
        asserts = enumerate(written.asserts)
        for expected in test.expectations:
            match expected:
                case ExpectedColumn(name=name):
                    owner = written.at if name in written.columns else test.path
                    yield (
                        (owner, name),
                        _Column(expected, self._cell(written, test, name), token_tree),
                    )
                case ExpectedRows():
                    at = next(own_rows).rows.at
                    yield at, _Rows(expected, self._groups.get(self._token(at.start)), token_tree)
                case ExpectedAffected():
                    assert written.affected is not None
                    at = written.affected.at
                    yield (
                        at,
                        _Affected(expected, self._items[self._token(at.start)][1:], token_tree),
                    )
                case Assertion():
                    number, own = next(asserts)
                    if expected.rows is not None and own.rows is not None:
                        group = self._groups.get(self._token(own.rows.rows.at.start))
                        yield own.at, _Rows(expected.rows, group, token_tree, number)
                case ExpectedError() | ExpectedTrace():
                    pass
                case _:
                    assert_never(expected)

    def _cell(self, written: tree.Test, test: Test, name: str) -> TokenRange | None:
        if name in written.columns:
            return self._token_tree.value_of(self._items[self._token(written.places[name])])
        if not isinstance(written.cases, tree.Rows):
            return None
        group = self._groups[self._token(written.cases.at.start)]
        return self._token_tree.named_cells(group, self._items[self._token(test.at.start)])[name]

    def _token(self, offset: int) -> int:
        return bisect_left(self._token_tree.cursor.starts, offset)

    @cached_property
    def _groups(self) -> dict[int, Group]:
        return {group.opener: group for group in self._token_tree.groups()}

    @cached_property
    def _items(self) -> dict[int, TokenRange]:
        return {first(item[0]): item for group in self._groups.values() for item in group.items}


def written_tests(block: tree.Block) -> Iterator[tuple[int, tree.Test]]:
    """Each written test, by the place of each test that is made from it."""
    for child in block.children:
        if isinstance(child, tree.Block):
            yield from written_tests(child)
        elif isinstance(child.cases, tree.Rows):
            yield from ((place.start, child) for place in child.cases.places)
        else:
            yield (child.cases or child).at.start, child
