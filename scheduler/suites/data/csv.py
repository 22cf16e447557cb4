"""CSV and TSV, as programs and spreadsheets write them.

The standard reader cannot tell an empty cell (null) from `""` (the empty string) before
Python 3.12, and does not say where a row starts.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile, islice
from typing import NamedTuple

from scheduler.checks.csv_cells import Cell, ColumnFormat, day_first_shown, decimal_mark_shown
from scheduler.checks.rows import RowSet
from scheduler.errors import InputError, Problems
from scheduler.spans import Source, Span

_SAMPLE = 50
_NAME = re.compile(r"\$?[^\W\d][\w.]*")
_NUMBER = re.compile(r"[+-]?[\d.,]+")


class _Row(NamedTuple):
    """A row of a CSV file. Each cell is its text and whether it was quoted."""

    start: int
    cells: list[tuple[str, bool]]

    @property
    def texts(self) -> list[str]:
        """Up to the last cell that holds something."""
        texts = [text.strip() for text, _ in self.cells]
        return list(dropwhile(lambda text: not text, reversed(texts)))[::-1]

    @property
    def is_empty(self) -> bool:
        return not any(quoted or text.strip() for text, quoted in self.cells)


def read_delimited(source: Source, problems: Problems, *, tabs: bool) -> RowSet:
    start = 0
    delimiter = ""
    if declared := re.match(r'(?i)"?sep=([^\w\n"])"?\n', source.text):  # Excel's own first line
        start = declared.end()
        delimiter = declared[1]
    delimiter = delimiter or _sniff(source, "\t,;|" if tabs else ",;\t|")
    rows = list(_split(source, start, delimiter))
    if all(row.is_empty for row in rows):
        hint = "start it with a row of column names"
        raise InputError("this file is empty", at=Span(source, 0), hint=hint)
    top = _header_position(rows)
    if (titles := sum(not row.is_empty for row in rows[:top])) > 1:
        message = f"the {titles} lines above this one are taken for a title, and passed over"
        problems.warn(message, at=Span(source, rows[top].start), hint="remove them")
    body = [row for row in rows[top + 1 :] if not row.is_empty]
    places = _named_columns(source, rows[top], body)
    columns = [[row.cells[place] for row in body] for place in places.values()]
    if all(text.startswith(" ") for text, _ in rows[top].cells[1:]):  # as in "id, name"
        columns[1:] = [[(t if q else t.removeprefix(" "), q) for t, q in c] for c in columns[1:]]
    lines = [Span(source, row.start).line for row in body]
    cells = [
        [
            Cell(text, quoted, column_format, source.name, line) if text or quoted else None
            for (text, quoted), line in zip(column, lines, strict=True)
        ]
        for column, column_format in zip(columns, _habits(columns, delimiter), strict=True)
    ]
    return RowSet(tuple(places), list(zip(*cells, strict=True)))


def _split(source: Source, position: int, delimiter: str) -> Iterator[_Row]:
    text = source.text
    end = re.escape(delimiter)
    # Space around a quoted cell, or Excel's ="007", is not part of it.
    cell = re.compile(rf'(?: *+=?"((?>(?:[^"]++|"")*))" *+|(?! *+")([^{end}\n]*+))({end}|\n|\Z)')
    row = _Row(position, [])
    while position < len(text) or row.cells:
        if not (match := cell.match(text, position)):
            hint = 'close the quote, and write a quote inside a cell as ""'
            raise InputError("a quoted cell does not end", at=Span(source, position), hint=hint)
        row.cells.append(
            (match[2], False) if match[1] is None else (match[1].replace('""', '"'), True)
        )
        position = match.end()
        if match[3] != delimiter:
            yield row
            row = _Row(position, [])


def _sniff(source: Source, delimiters: str) -> str:
    """The delimiter that gives a header, and rows as wide as it."""

    def score(delimiter: str) -> tuple[bool, bool, bool]:
        rows: list[_Row] = []
        with suppress(InputError):  # the rows before an unclosed quote still tell
            for row in islice(_split(source, 0, delimiter), _SAMPLE):
                rows.append(row)
        if all(row.is_empty for row in rows):
            return False, False, False
        header, *body = (row for row in rows[_header_position(rows) :] if not row.is_empty)
        is_even = all(len(row.cells) == len(header.cells) for row in body)
        has_names = all(map(_NAME.fullmatch, filter(None, header.texts)))
        return len(header.cells) > 1 and is_even, has_names, is_even

    return max(delimiters, key=score)


def _header_position(rows: list[_Row]) -> int:
    """Pass over empty rows and titles. A row that could be the header is never taken for one."""
    filled = list(islice((i for i, row in enumerate(rows) if not row.is_empty), _SAMPLE))
    for order, position in enumerate(filled[:5]):
        texts = rows[position].texts
        below = [rows[i] for i in filled[order + 1 :]]
        if not below or any(map(_NUMBER.fullmatch, below[0].texts)):
            return position
        is_names = all(map(_NAME.fullmatch, filter(None, texts)))
        width = Counter(len(row.cells) for row in below).most_common(1)[0][0]
        if len(rows[position].cells) != width and not (is_names and len(texts) > 1):
            continue
        if len(texts) == 1 and max(len(row.texts) for row in below) > 1:
            continue
        stands_apart = filled[order + 1] > position + 1
        if is_names or not (stands_apart and all(map(_NAME.fullmatch, below[0].texts))):
            return position
    return filled[0]


def _named_columns(source: Source, header: _Row, body: list[_Row]) -> dict[str, int]:
    """The place of each column. One with no name must be empty, as a spreadsheet's margin is."""
    names = header.texts
    at = Span(source, header.start)
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(f"two columns are named {name!r}", at=at, hint="rename one")
    if not names:
        raise InputError("the header names no column", at=at, hint="give each column a name")
    for row in body:
        unnamed = (t for i, (t, _) in enumerate(row.cells) if i >= len(names) or not names[i])
        if len(row.cells) < len(names) or any(map(str.strip, unnamed)):
            count = len(row.cells)
            message = f"this row has {count} cells, which do not line up with the column names"
            hint = (
                f"the header, on line {at.line}, names {len(names)}; quote cells that hold commas"
            )
            raise InputError(message, at=Span(source, row.start), hint=hint)
    return {name: place for place, name in enumerate(names) if name}


def _habits(columns: list[list[tuple[str, bool]]], delimiter: str) -> list[ColumnFormat]:
    """A column's own values decide how it is read; failing that, the other columns' do."""
    texts = [{text.strip() for text, _ in column} for column in columns]
    marks = list(map(decimal_mark_shown, texts))
    orders = list(map(day_first_shown, texts))
    all_marks = set(marks) - {None}
    all_orders = set(orders) - {None}
    file_mark = next(iter(all_marks)) if len(all_marks) == 1 else None
    file_order = next(iter(all_orders)) if len(all_orders) == 1 else None
    quotes_all = all(quoted for column in columns for _, quoted in column)
    column_format = []
    for values, mark, order in zip(texts, marks, orders, strict=True):
        # Semicolons come from places where 1.234 may be over a thousand.
        is_plain = delimiter != ";" and not all_marks and not any("," in text for text in values)
        mark = mark or file_mark or ("." if is_plain else None)
        column_format.append(ColumnFormat(mark, file_order if order is None else order, quotes_all))
    return column_format
