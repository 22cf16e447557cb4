"""A trial is the arguments of a query, with a few changes to the rows that its setups leave."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.display.values import to_plain
from scheduler.dialect.values import Value
from scheduler.suites.model import Step
from scheduler.workflows.search.catalogue import Column, Table
from scheduler.workflows.search.conditions import JsonPath
from scheduler.workflows.search.sandbox import Sandbox, Setting
from scheduler.workflows.search.statements import SqlWriter

# Values as a suite would write them, by their columns' names.
Row: TypeAlias = dict[str, Value]
Rows: TypeAlias = Mapping[Table, Sequence[Row]]

# A search knows no more rows of a table than this.
MOST_ROWS = 300


class SetCell(NamedTuple):
    """Another value in one of a table's rows, which are counted from 0."""

    column: Column
    row: int
    value: Value


class AddRow(NamedTuple):
    """One more row."""

    table: Table
    cells: Row


class DeleteRow(NamedTuple):
    """One row fewer."""

    table: Table
    row: int


class RunStatement(NamedTuple):
    """A change that is not one to a table's rows."""

    text: str


RowEdit: TypeAlias = SetCell | AddRow | DeleteRow | RunStatement


class Trial(Struct, frozen=True):
    """What to give a query, and what to change before it runs."""

    arguments: Mapping[str, Value]
    edits: tuple[RowEdit, ...] = ()

    def argument(self, name: str, path: JsonPath = ()) -> Value:
        return value_at(self.arguments.get(name), path)

    def giving(self, name: str, path: JsonPath, value: Value) -> "Trial":
        whole = with_value_at(self.arguments.get(name), path, value)
        return replace(self, arguments={**self.arguments, name: whole})

    def cell(self, rows: Rows, column: Column, row: int) -> Value:
        for edit in reversed(self.edits):
            if isinstance(edit, SetCell) and (edit.column, edit.row) == (column, row):
                return edit.value
        return rows[column.table][row].get(column.name)

    def editing(self, *edits: RowEdit) -> "Trial":
        cells = {edit[:2] for edit in edits if isinstance(edit, SetCell)}
        kept = (e for e in self.edits if not (isinstance(e, SetCell) and e[:2] in cells))
        return replace(self, edits=(*kept, *edits))

    def without(self, edit: RowEdit) -> "Trial":
        return replace(self, edits=tuple(each for each in self.edits if each is not edit))


Move: TypeAlias = Callable[[Trial], Trial]


def value_at(value: Any, path: JsonPath) -> Value:
    """Null if there is none."""
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return value


def with_value_at(whole: Any, path: JsonPath, value: Value) -> Value:
    """The lists and maps on the way are made if they are not there."""
    if not path:
        return value
    inner = with_value_at(value_at(whole, path[:1]), path[1:], value)
    if isinstance(step := path[0], str):
        return {**(whole if isinstance(whole, dict) else {}), step: inner}
    items = list(whole) if isinstance(whole, list) else []
    place = min(max(step, 0), 9)
    items += [inner] * (place + 1 - len(items))
    items[place] = inner
    return items


def steps_of(edits: Sequence[RowEdit], rows: Rows, sql: SqlWriter, setting: Setting) -> list[Step]:
    """The new rows, then one UPDATE for each row that changes, and then the DELETEs.

    A database with no transactions has no plain UPDATE either, and gets a changed copy of the row.
    """
    texts = [sql.insert(edit.table, edit.cells) for edit in edits if isinstance(edit, AddRow)]
    changed: dict[tuple[Table, int], Row] = {}
    for edit in edits:
        if isinstance(edit, SetCell):
            changed.setdefault((edit.column.table, edit.row), {})[edit.column.name] = edit.value
    for (table, row), cells in changed.items():
        if setting.suite.database.dialect.transactions:
            texts.append(sql.update(table, cells, key_of(table, rows[table][row])))
        else:
            texts.append(sql.insert(table, rows[table][row] | cells))
    for edit in edits:
        if isinstance(edit, DeleteRow):
            texts.append(sql.delete(edit.table, key_of(edit.table, rows[edit.table][edit.row])))
        elif isinstance(edit, RunStatement):
            texts.append(edit.text)
    return [setting.call(text) for text in texts]


def key_columns(table: Table) -> list[str]:
    """Those that tell its rows apart, or failing that, the first that can be compared."""
    if table.unique_keys:
        return [column.name for column in table.unique_keys[0].columns]
    plain = (c.name for c in table.columns.values() if c.type.kind not in ("json", "other"))
    return [next(plain, next(iter(table.columns)))]


def key_of(table: Table, row: Row) -> Row:
    return {name: row.get(name) for name in key_columns(table)}


async def read_rows(
    sandbox: Sandbox,
    setting: Setting,
    sql: SqlWriter,
    tables: Sequence[Table],
    setup: Sequence[Step] = (),
) -> dict[Table, list[Row]]:
    """Raises `RefusedError`."""
    calls = [setting.call(f"{sql.select(table)} LIMIT {MOST_ROWS}") for table in tables]
    return {
        table: [dict(zip(result.columns, map(to_plain, row), strict=True)) for row in result.rows]
        for table, result in zip(tables, await sandbox.results(setting, calls, setup), strict=True)
    }
