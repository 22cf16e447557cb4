"""`load` for a table that refers to itself. A foreign key is checked when its statement ends."""

import re
import sqlite3
from collections.abc import Callable, Sequence

from dialects._loading import RowGroup, chunks_of, merged
from dialects._quoting import identifier
from scheduler.dialect import Value

_KEYWORD_DEFAULT = re.compile(r"(?i)NULL|TRUE|FALSE|CURRENT_(TIME|DATE|TIMESTAMP)")


def pragma_about(table: Sequence[str], name: str) -> str:
    schema = "".join(f"{identifier(part)}." for part in table[:-1])
    return f"PRAGMA {schema}{name}({identifier(table[-1])})"


def refers_to_itself(database: sqlite3.Connection, table: Sequence[str]) -> bool:
    keys = database.execute(pragma_about(table, "foreign_key_list")).fetchall()
    return any(parent.lower() == table[-1].lower() for _, _, parent, *_ in keys)


def insert_at_once(
    database: sqlite3.Connection,
    table: Sequence[str],
    groups: Sequence[RowGroup],
    bind: Callable[[Value], Value],
) -> None:
    """SQLite has no DEFAULT in a list of values, so the column's own expression stands in."""
    columns, rows = merged(groups)
    described = database.execute(pragma_about(table, "table_info")).fetchall()
    defaults = {name: _expression(default) for _, name, _, _, default, _ in described}
    names = ", ".join(map(identifier, columns))
    most = database.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)
    for chunk in chunks_of(rows, most // len(columns)):
        marks = (", ".join("?" if c in row else defaults[c] for c in columns) for row in chunk)
        values = [bind(row[name]) for row in chunk for name in columns if name in row]
        lists = ", ".join(f"({each})" for each in marks)
        database.execute(f"INSERT INTO {identifier(*table)} ({names}) VALUES {lists}", values)


def _expression(default: str | None) -> str:
    if default is None:
        return "NULL"
    # As a default, a name is text.
    if re.fullmatch(r'[^\W\d]\w*|"[^"\']*"', default) and not _KEYWORD_DEFAULT.fullmatch(default):
        return "'" + default.strip('"') + "'"
    return f"({default}\n)"
