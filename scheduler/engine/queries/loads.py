"""Sends the rows of a `load`, with each CSV cell read as the type of its column."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby

from scheduler.checks.csv_cells import Cell, read_as, read_strictly
from scheduler.checks.fields import find_column
from scheduler.checks.row_pairing import ANY
from scheduler.checks.rows import RowSet
from scheduler.dialect import (
    BulkLoad,
    ColumnKind,
    Connection,
    QueryError,
    UnsupportedError,
    ValueRefusedError,
)
from scheduler.dialect.abilities import LoadsGroups, RowGroup
from scheduler.dialect.values import Value
from scheduler.errors import did_you_mean


async def load_rows(
    connection: Connection, table: Sequence[str], rows: RowSet, *, file: str, is_loosely_typed: bool
) -> None:
    if not isinstance(connection, BulkLoad):
        raise UnsupportedError("this dialect has no `load`", hint="insert the rows with a query")
    kinds = await connection.column_kinds(table)
    groups = _typed_groups(table, rows, kinds, read_strictly if is_loosely_typed else read_as)
    rows_before = 0
    try:
        if isinstance(connection, LoadsGroups):
            await connection.load_groups(table, list(groups))
        else:
            for columns, values in groups:
                await connection.load(table, columns, values)
                rows_before += len(values)
    except ValueRefusedError as error:
        place = _place_of(rows, rows_before + error.row, file)
        message = f"{place}, column {error.column}: {error}"
        raise QueryError(message, code=error.code, hint=error.hint) from None


def _place_of(rows: RowSet, number: int, file: str) -> str:
    cells = [cell for row in rows.rows[number : number + 1] for cell in row if type(cell) is Cell]
    return (
        f"{cells[0].file}:{cells[0].line}: row {number + 1}"
        if cells
        else f"{file}: row {number + 1}"
    )


def _typed_groups(
    table: Sequence[str],
    rows: RowSet,
    kinds: Mapping[str, ColumnKind] | None,
    read: Callable[[Cell, str], Value],
) -> Iterator[RowGroup]:
    """Runs of rows that name the same columns, so that one left out gets its default."""
    names = list(rows.columns)
    if kinds is not None:
        known = list(kinds)
        for position, name in enumerate(names):
            if (index := find_column(known, name)) is None:
                message = f"{'.'.join(table)} has no column {name!r}"
                raise QueryError(message, hint=did_you_mean(name, known))
            names[position] = known[index]
    if len(set(names)) < len(names):
        raise QueryError("these rows name one column twice", hint="remove one of the two")
    types = ["unknown" if kinds is None else kinds[name] for name in names]
    for present, group in groupby(rows.rows, lambda row: [cell is not ANY for cell in row]):
        places = [place for place, is_there in enumerate(present) if is_there]
        values = [
            [read(cell, types[p]) if type(cell := row[p]) is Cell else cell for p in places]
            for row in group
        ]
        yield [names[place] for place in places], values
