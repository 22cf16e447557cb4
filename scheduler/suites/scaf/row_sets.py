"""Parses rows: a list of maps, a table, or the name of a data file."""

from scheduler.checks.rows import RowSet
from scheduler.dialect.values import Value
from scheduler.errors import InputError
from scheduler.spans import Span
from scheduler.suites.data.files import from_maps
from scheduler.suites.expressions.literals import key, mapping, string, value
from scheduler.suites.expressions.tokens import Cursor
from scheduler.suites.scaf import tree


def from_file(cursor: Cursor) -> tree.FromFile:
    cursor.expect("from", 'write from "file"')
    at = cursor.here
    return tree.FromFile(string(cursor, "a path in quotes", 'write from "file"'), at)


def row_set(cursor: Cursor) -> tree.Rows | tree.FromFile:
    return from_file(cursor) if cursor.token == "from" else inline_rows(cursor)


def inline_rows(cursor: Cursor) -> tree.Rows:
    at = cursor.here
    if cursor.accept("{"):
        return _table(cursor, at)
    if not cursor.accept("["):
        raise cursor.unexpected("rows", 'give a list [{id: 1}], a table { | id | }, or from "file"')
    places = []
    maps = []
    for _ in cursor.items("]", "rows read [{id: 1}, {id: 2}]"):
        places.append(cursor.here)
        maps.append(mapping(cursor))
    return tree.Rows(from_maps(maps), tuple(places), at)


def _table(cursor: Cursor, at: Span) -> tree.Rows:
    hint = "a table has a row of names, then rows of values, each between bars: | id | title |"
    columns: dict[str, None] = {}
    cursor.mark()
    cursor.expect("|", hint)
    while not columns or not _row_ended(cursor):
        place = cursor.here
        name = key(cursor)
        if name in columns:
            raise InputError(f"the column {name!r} is repeated", at=place, hint="keep one of them")
        columns[name] = None
        cursor.expect("|", hint)
    places = list[Span]()
    rows = list[list[Value]]()
    while not cursor.accept("}"):
        place = cursor.here
        cursor.mark()
        cursor.expect("|", hint)
        if not rows and cursor.token in ("-", ":") and cursor.peek() in ("-", ":", "|"):  # a ruler
            while not _row_ended(cursor):
                if cursor.take() not in ("-", ":", "|"):
                    raise InputError("this is neither a row nor a ruler", at=place, hint=hint)
            continue
        places.append(place)
        rows.append(_cells(cursor, len(columns), place))
    return tree.Rows(RowSet(tuple(columns), rows), tuple(places), at)


def _row_ended(cursor: Cursor) -> bool:
    return cursor.starts_line or cursor.token in ("}", "")


def _cells(cursor: Cursor, width: int, at: Span) -> list[Value]:
    cells: list[Value] = []
    while not cells or not _row_ended(cursor):
        if cursor.token in ("|", "||"):
            raise InputError("this cell is empty", at=cursor.here, hint='write null or ""')
        cells.append(value(cursor))
        cursor.expect("|", "end each cell with a bar")
    if len(cells) != width:
        message = f"the header has {width} columns, and this row has {len(cells)}"
        raise InputError(message, at=at, hint="give each column one value")
    return cells
