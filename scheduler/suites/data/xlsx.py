"""Excel workbooks. As in CSV, a cell has no type until it meets a column."""

import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import ZipFile

from scheduler.checks.csv_cells import Cell, ColumnFormat
from scheduler.checks.rows import RowSet
from scheduler.dialect.values import Value
from scheduler.errors import InputError
from scheduler.spans import Span
from scheduler.suites.files import Files

# A workbook is a zip file, so a small one can stand for any amount of XML.
_MOST_GROWTH = 10
_LAST_ROW = 2**20
_TYPED = ColumnFormat()
# Nothing shows how the author of a text cell writes numbers and dates.
_TEXT = ColumnFormat(decimal_mark=None)

# A row's number, and what its filled cells hold, by their column's letter.
_Row: TypeAlias = tuple[int, dict[str, Any]]


def read_workbook(path: Path, files: Files, at: Span) -> RowSet:
    """The one visible sheet that holds anything."""
    name = files.name_of(path)
    sheets = _filled_sheets(files.data(path, at), files, name, at)
    if not sheets:
        raise InputError(f"{name} is empty", at=at, hint="start it with a row of column names")
    if len(sheets) > 1:
        message = f"{name} has several sheets: {', '.join(sheets)}"
        raise InputError(message, at=at, hint="hide or remove all but the one with the rows")
    (rows,) = sheets.values()
    # A title is a lone cell above a row of several names.
    top = next((i for i, (_, cells) in enumerate(rows[:5]) if len(cells) > 1), 0)
    if not all(isinstance(value, str) for value in rows[top][1].values()):
        top = 0
    (_, header), *body = rows[top:]
    names = [str(value).strip() for value in header.values()]
    if repeated := next((n for n in names if names.count(n) > 1), None):
        raise InputError(f"two columns of {name} are named {repeated!r}", at=at, hint="rename one")
    for number, cells in body:
        if unnamed := cells.keys() - header.keys():
            message = f"{name}: cell {min(unnamed)}{number} is in a column that has no name"
            raise InputError(message, at=at, hint="name the column, or clear the cell")
    return RowSet(
        tuple(names),
        [[_cell(cells.get(letter), name, number) for letter in header] for number, cells in body],
    )


def _filled_sheets(data: bytes, files: Files, name: str, at: Span) -> dict[str, list[_Row]]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        hint = "install it with: pip install 'schedctl[xlsx]'"
        raise InputError("reading Excel files needs the xlsx extra", at=at, hint=hint) from None
    try:
        with ZipFile(BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > files.limits.suite_bytes * _MOST_GROWTH:
            hint = "split it, or raise `suite_bytes` under [limits] in config.toml"
            raise InputError(f"{name} unpacks to {size:,} bytes", at=at, hint=hint)
        with warnings.catch_warnings(action="ignore"):  # they are about styles and the like
            results = load_workbook(BytesIO(data), read_only=True, data_only=True)
            formulas = load_workbook(BytesIO(data), read_only=True)
            sheets = {
                sheet.title: list(_rows(sheet, formulas[sheet.title], name, at))
                for sheet in results.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001 - openpyxl has no error of its own for a damaged file
        hint = "save it again as an Excel workbook, with no password"
        raise InputError(f"{name} cannot be read: {error}", at=at, hint=hint) from None
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(results: Any, formulas: Any, name: str, at: Span) -> Iterator[_Row]:
    # Some programs write too small a size for the sheet, which would cut its rows short.
    results.reset_dimensions()
    formulas.reset_dimensions()
    pairs = zip(results.iter_rows(), formulas.iter_rows(), strict=True)
    for number, (row, written) in enumerate(islice(pairs, _LAST_ROW), 1):
        cells = {}
        for cell, source in zip(row, written, strict=True):
            if cell.data_type == "e":
                message = f"{name}: cell {cell.coordinate} holds the error {cell.value}"
                raise InputError(message, at=at, hint="mend it, or clear it for null")
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                message = f"{name}: the formula in cell {source.coordinate} has no saved result"
                raise InputError(message, at=at, hint="open the file in a spreadsheet, and save it")
            if cell.value not in (None, ""):
                cells[cell.column_letter] = cell.value
        if cells:
            yield number, cells


def _cell(value: object, name: str, line: int) -> Value:
    match value:
        case None | timedelta():
            return value
        case str():
            return Cell(value, True, _TEXT, name, line)
        case bool():
            text = str(value).lower()
        case float():
            # A spreadsheet shows 15 digits; any more are the noise of its arithmetic.
            text = str(int(value)) if value.is_integer() else f"{Decimal(f'{value:.15g}'):f}"
        case datetime():
            text = value.date().isoformat() if value.time() == time() else value.isoformat(" ")
        case date() | time():
            text = value.isoformat()
        case _:
            text = str(value)
    return Cell(text, False, _TYPED, name, line)
