"""Comparing a result with expected columns or rows, and saying how they differ."""

from collections.abc import Collection, Sequence

from msgspec import Struct

from scheduler.checks.csv_cells import Cell, reader_for
from scheduler.checks.display.values import difference, to_plain
from scheduler.checks.fields import Field, NoSuchFieldError, find_field
from scheduler.checks.row_pairing import ANY, Matcher, Row
from scheduler.checks.values import Absent, CompareOptions, equal
from scheduler.checks.writes import hidden_write
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.events import DiffLine, Json, Mismatch, RowDiff

_DIFF_LINES = 20


class RowSet(Struct, frozen=True):
    """Rows of values under named columns. A row holds `ANY` in a column that it leaves out."""

    columns: tuple[str, ...]
    rows: Sequence[Row]


def compare_column(
    name: str, expected: Value, result: Result, options: CompareOptions
) -> Mismatch | None:
    """Check one field of the first row. With no rows, every column is null."""
    try:
        field = find_field(result.columns, name)
        actual = field.read(result.rows[0]) if result.rows else None
    except NoSuchFieldError as error:
        return _no_such_field(name, expected, error)
    if isinstance(expected, Cell):
        expected = reader_for([actual], loose=options.loose)(expected)
    # JSON has booleans of its own, even where the database has none.
    if equal(expected, actual, CompareOptions(options.tolerance) if field.path else options):
        return None
    note = difference(expected, actual) if result.rows else "no rows came back"
    return Mismatch("value_mismatch", name, to_plain(expected), to_plain(actual), note)


def compare_rows(
    expected: RowSet,
    result: Result,
    options: CompareOptions,
    *,
    ordered: bool = False,
    subset: bool = False,
) -> tuple[list[Mismatch], RowDiff | None]:
    """Every way in which the result's rows are not the expected ones, copies counted."""
    if not (expected.rows or subset) and (mismatch := hidden_write(result)):
        return [mismatch], None
    fields = []
    unknown = []
    for name in expected.columns:
        try:
            fields.append(find_field(result.columns, name))
        except NoSuchFieldError as error:
            unknown.append(_no_such_field(name, None, error))
    if unknown:
        return unknown, None
    report = _Report(*lined_up(expected, fields, result, options))
    report.compare(ordered=ordered, subset=subset)
    return report.mismatches, report.diff()


def lined_up(
    expected: RowSet, fields: list[Field], result: Result, options: CompareOptions
) -> tuple[tuple[str, ...], Sequence[Row], list[Row], CompareOptions]:
    """The columns to compare, the expected and actual rows in just those, and the rules for them."""
    names = expected.columns
    if not expected.rows and not names:
        names = tuple(result.columns)
        fields = [Field(i) for i in range(len(result.columns))]
    actual = _project(result.rows, fields)
    rows = _with_types(expected.rows, actual, options)
    if options.loose and any(field.path for field in fields):
        rows = [_as_stored(row, fields) for row in rows]
        options = CompareOptions(options.tolerance)
    return names, rows, actual, options


def without_columns(result: Result, names: Collection[str]) -> Result:
    kept = [index for index, name in enumerate(result.columns) if name not in names]
    return Result(
        [result.columns[i] for i in kept], [[row[i] for i in kept] for row in result.rows]
    )


def _no_such_field(name: str, expected: Value, error: NoSuchFieldError) -> Mismatch:
    note = f"{error}; {error.hint}" if error.hint else str(error)
    return Mismatch("value_mismatch", name, to_plain(expected), None, note, absent=True)


def _as_stored(row: Row, fields: list[Field]) -> Row:
    """Booleans as a loosely typed column holds them, and as they are for a path into JSON."""
    return [
        int(cell) if type(cell) is bool and not field.path else cell
        for cell, field in zip(row, fields, strict=True)
    ]


def _project(rows: Sequence[Row], fields: list[Field]) -> list[Row]:
    def read(field: Field, row: Row) -> Value:
        try:
            return field.read(row)
        except NoSuchFieldError as error:
            return Absent(str(error))

    columns = [
        [read(field, row) for row in rows] if field.path else [row[field.index] for row in rows]
        for field in fields
    ]
    return list(zip(*columns, strict=True)) if fields else [()] * len(rows)


def _with_types(
    expected: Sequence[Row], actual: list[Row], options: CompareOptions
) -> Sequence[Row]:
    if not any(type(cell) is Cell for row in expected for cell in row):
        return expected
    columns = []
    for index, cells in enumerate(zip(*expected, strict=True)):
        read = reader_for([row[index] for row in actual], loose=options.loose)
        columns.append([read(cell) if type(cell) is Cell else cell for cell in cells])
    return list(zip(*columns, strict=True))


class _Report:
    """Builds the mismatches of one comparison, and the first of them as a table."""

    def __init__(
        self,
        names: tuple[str, ...],
        expected: Sequence[Row],
        actual: list[Row],
        options: CompareOptions,
    ) -> None:
        self._names = names
        self._expected = expected
        self._actual = actual
        self._matcher = Matcher(expected, actual, options)
        self._lines: list[DiffLine] = []
        self._line_count = 0
        self._matched = len(expected)
        self.mismatches: list[Mismatch] = []

    def compare(self, *, ordered: bool, subset: bool) -> None:
        if ordered and not self._out_of_order(subset=subset):
            return
        missing, extra = self._matcher.unmatched()
        pairs = self._matcher.near_pairs(missing, extra)
        for want in missing:
            self._add(want, pairs.get(want))
        if not subset:
            paired = set(pairs.values())
            for got in extra:
                if got not in paired:
                    self._add(None, got)
        if ordered and not self.mismatches:
            for want in self._out_of_order(subset=subset):
                self._add(want, None if subset else want, "the rows are there, in another order")

    def _out_of_order(self, *, subset: bool) -> list[int]:
        """The expected rows that are not in their place. A difference in length counts as one."""
        differing = self._matcher.differing
        wanted = range(len(self._expected))
        if subset:
            remaining = iter(range(len(self._actual)))
            lost = (want for want in wanted if all(differing(want, got) for got in remaining))
            return [want for want in [next(lost, None)] if want is not None]
        if len(self._expected) != len(self._actual):
            return [0]
        return [want for want in wanted if differing(want, want)]

    def _add(self, want: int | None, got: int | None, note: str = "") -> None:
        expected = None if want is None else self._plain(self._expected[want])
        actual = None if got is None else self._plain(self._actual[got])
        differing = []
        if want is None:
            self.mismatches.append(Mismatch("extra_row", "", None, actual))
        elif got is None:
            self.mismatches.append(Mismatch("missing_row", "", expected, None, note, want + 1))
        else:
            for column in self._matcher.differing(want, got):
                a = self._expected[want][column]
                b = self._actual[got][column]
                why = note or (b.why if isinstance(b, Absent) else difference(a, b))
                differing.append(name := self._names[column])
                self.mismatches.append(
                    Mismatch("value_mismatch", name, to_plain(a), to_plain(b), why, want + 1)
                )
        if want is not None:
            self._matched -= 1
        self._line_count += 1
        if len(self._lines) < _DIFF_LINES:
            self._lines.append(DiffLine(expected, actual, tuple(differing)))

    def _plain(self, row: Row) -> dict[str, Json]:
        cells = zip(self._names, row, strict=True)
        return {name: to_plain(cell) for name, cell in cells if cell is not ANY}

    def diff(self) -> RowDiff | None:
        if not self._lines:
            return None
        omitted = self._line_count - len(self._lines)
        return RowDiff(self._names, tuple(self._lines), self._matched, omitted)
