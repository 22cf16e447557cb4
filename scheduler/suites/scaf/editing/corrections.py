"""The least change to an expectation that makes it hold for a result."""

from collections.abc import Sequence
from typing import cast

from msgspec import Struct

from scheduler.checks.display.literals import key_literal, literal
from scheduler.checks.display.values import to_plain
from scheduler.checks.fields import Field, NoSuchFieldError, find_field
from scheduler.checks.row_pairing import Matcher
from scheduler.checks.rows import RowSet, lined_up
from scheduler.checks.setup_rows import SetupRows, SetupValue, resolved, resolved_rows
from scheduler.checks.values import AnyValue, CheckError, CompareOptions, as_map, equal, kind_of
from scheduler.checks.varying import VARIES
from scheduler.checks.writes import hidden_write
from scheduler.dialect import Result
from scheduler.dialect.values import Value


class Corrected(Struct, frozen=True):
    """A row as `--update` will write it.

    The expected row that this was, if any, and the text of the cells that it is to have instead.
    """

    was: int | None
    cells: dict[str, str]


def corrected_value(
    written: Value, actual: Value, options: CompareOptions, setup_rows: SetupRows
) -> str:
    """The literal for `actual`, which keeps each `any` and `name.column` of `written` that holds.

    Raises `CheckError` for a `name.column` that does not: its value of today would not last.
    """
    if isinstance(written, AnyValue | SetupValue):
        if equal(resolved(written, setup_rows), actual, options):
            return "any" if isinstance(written, AnyValue) else str(written)
        if isinstance(written, SetupValue):
            raise CheckError(f"it expects {written}, and a setup's value is not rewritten")
    if isinstance(written, list) and kind_of(actual) == "list":
        items = (
            corrected_value(
                written[index] if index < len(written) else None, item, options, setup_rows
            )
            for index, item in enumerate(cast(list[Value], actual))
        )
        return f"[{', '.join(items)}]"
    if isinstance(written, dict) and kind_of(actual) in ("map", "node", "relationship"):
        entries = (
            f"{key_literal(str(key))}: {corrected_value(written.get(key), item, options, setup_rows)}"
            for key, item in as_map(actual).items()
        )
        return f"{{{', '.join(entries)}}}"
    return literal(to_plain(actual))


def read_steady(field: Field, row: Sequence[Value]) -> Value:
    """Whatever is inside a value that varies as a whole varies too."""
    try:
        return field.read(row)
    except NoSuchFieldError:
        return VARIES


def allowing(written: Value, steady: Value) -> Value:
    """What is written, with `any` wherever `steady` has it. A `name.column` stays, since it varies too."""
    if isinstance(written, AnyValue | SetupValue):
        return written
    if isinstance(steady, list):
        items = written if isinstance(written, list) else []
        return [
            allowing(items[n] if n < len(items) else None, item) for n, item in enumerate(steady)
        ]
    if isinstance(steady, dict):
        entries = written if isinstance(written, dict) else {}
        return {key: allowing(entries.get(key), item) for key, item in steady.items()}
    return steady if steady is VARIES else written


def corrected_rows(
    written: RowSet,
    result: Result,
    steady: Result,
    options: CompareOptions,
    setup_rows: SetupRows,
    *,
    ordered: bool,
    subset: bool,
) -> list[Corrected]:
    """The rows to expect, in the order to write them. Raises `CheckError` if there are none such.

    `steady` is the result with `any` for what varies.
    """
    if hidden_write(result):
        raise CheckError("its query changes rows and returns none; write `affected` instead")
    expected = resolved_rows(written, setup_rows)
    fields = [find_field(result.columns, name) for name in expected.columns]
    names, rows, actual, options = lined_up(expected, fields, result, options)
    for name in names:
        find_field(result.columns, name)  # two columns of one name cannot be told apart

    def cell(like: Value, got: int, column: int) -> str:
        lasting = read_steady(find_field(result.columns, names[column]), steady.rows[got])
        return corrected_value(allowing(like, lasting), actual[got][column], options, setup_rows)

    matcher = Matcher(rows, actual, options)
    missing, extra = matcher.unmatched()
    pairs = matcher.pairs() | matcher.near_pairs(missing, extra)
    taken = set(pairs.values())
    spare = (got for got in extra if got not in taken)
    pairs |= dict(zip((want for want in missing if want not in pairs), spare, strict=False))
    if subset and not pairs:
        raise CheckError("no rows came back, and an empty subset would check nothing")
    by_actual = {}
    for want, got in sorted(pairs.items()):
        cells = {
            names[c]: cell(written.rows[want][c], got, c) for c in matcher.differing(want, got)
        }
        by_actual[got] = Corrected(want, cells)
    # A new row gets `any` where all the others have it.
    model = [
        column[0] if all(isinstance(cell, AnyValue) for cell in column) else None
        for column in zip(*written.rows, strict=True)
    ] or [None] * len(names)
    for got in () if subset else spare:
        cells = {name: cell(model[column], got, column) for column, name in enumerate(names)}
        by_actual[got] = Corrected(None, cells)
    return [by_actual[got] for got in (sorted(by_actual) if ordered else by_actual)]
