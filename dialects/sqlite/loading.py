"""`load`: values that a table would change are refused, and rows may refer to later ones."""

import re
import sqlite3
from collections.abc import Sequence

from dialects._loading import RowGroup, chunks_of, merged
from dialects._quoting import identifier
from dialects.sqlite.values import Affinity, affinity_of, stored
from scheduler.dialect import QueryError, UnsupportedError, Value, ValueRefusedError

_KEYWORD_DEFAULT = re.compile(r"(?i)NULL|TRUE|FALSE|CURRENT_(TIME|DATE|TIMESTAMP)")


def pragma_about(table: Sequence[str], name: str) -> str:
    schema = "".join(f"{identifier(part)}." for part in table[:-1])
    return f"PRAGMA {schema}{name}({identifier(table[-1])})"


def load(database: sqlite3.Connection, table: Sequence[str], groups: Sequence[RowGroup]) -> None:
    """Inserts nothing if any value is refused."""
    groups = _as_stored(groups, _affinities(database, table))
    if any(columns for columns, _ in groups) and _refers_to_itself(database, table):
        _insert_at_once(database, table, groups)
        return
    for columns, rows in groups:
        names = ", ".join(map(identifier, columns))
        marks = ", ".join("?" * len(columns))
        values = f"({names}) VALUES ({marks})" if columns else "DEFAULT VALUES"
        database.executemany(f"INSERT INTO {identifier(*table)} {values}", rows)


def _affinities(database: sqlite3.Connection, table: Sequence[str]) -> dict[str, Affinity]:
    described = database.execute(pragma_about(table, "table_info")).fetchall()
    if not described:
        raise QueryError(f"no such table: {'.'.join(table)}", code="SQLITE_ERROR")
    is_strict = False
    if any(declared.upper() == "ANY" for _, _, declared, *_ in described):
        listed = database.execute(pragma_about(table, "table_list")).fetchall()
        is_strict = all(strict for *_, strict in listed) and bool(listed)
    return {
        name.lower(): affinity_of(declared, is_strict=is_strict)
        for _, name, declared, *_ in described
    }


def _as_stored(groups: Sequence[RowGroup], affinities: dict[str, Affinity]) -> list[RowGroup]:
    converted: list[RowGroup] = []
    first = 0
    for columns, rows in groups:
        kinds = [affinities.get(name.lower(), "none") for name in columns]
        values: list[list[Value]] = []
        for number, row in enumerate(rows, first):
            values.append(cells := [])
            for name, kind, value in zip(columns, kinds, row, strict=True):
                try:
                    cells.append(stored(value, kind))
                except UnsupportedError as error:
                    raise ValueRefusedError(
                        str(error), row=number, column=name, hint=error.hint
                    ) from None
        converted.append((columns, values))
        first += len(rows)
    return converted


def _refers_to_itself(database: sqlite3.Connection, table: Sequence[str]) -> bool:
    keys = database.execute(pragma_about(table, "foreign_key_list")).fetchall()
    return any(parent.lower() == table[-1].lower() for _, _, parent, *_ in keys)


def _insert_at_once(
    database: sqlite3.Connection, table: Sequence[str], groups: Sequence[RowGroup]
) -> None:
    """A foreign key is checked when its statement ends, so all the rows go in one.

    SQLite has no DEFAULT in a list of values, so the column's own expression stands in.
    """
    columns, rows = merged(groups)
    described = database.execute(pragma_about(table, "table_info")).fetchall()
    defaults = {name: _expression(default) for _, name, _, _, default, _ in described}
    names = ", ".join(map(identifier, columns))
    most = database.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)
    for chunk in chunks_of(rows, most // len(columns)):
        marks = (", ".join("?" if c in row else defaults[c] for c in columns) for row in chunk)
        values = [row[name] for row in chunk for name in columns if name in row]
        lists = ", ".join(f"({each})" for each in marks)
        database.execute(f"INSERT INTO {identifier(*table)} ({names}) VALUES {lists}", values)


def _expression(default: str | None) -> str:
    if default is None:
        return "NULL"
    # As a default, a name is text.
    if re.fullmatch(r'[^\W\d]\w*|"[^"\']*"', default) and not _KEYWORD_DEFAULT.fullmatch(default):
        return "'" + default.strip('"') + "'"
    return f"({default}\n)"
