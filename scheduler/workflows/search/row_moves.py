"""The ways in which a search changes the rows that a trial runs on."""

import re
from collections.abc import Iterator

from sqlglot import exp

from scheduler.dialect.values import Value
from scheduler.workflows.search.arguments import (
    focus_of,
    new_value,
    values_in,
)
from scheduler.workflows.search.catalogue import Column, Table
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.conditions import (
    Clock,
    Condition,
    ParameterName,
    around,
    items_of,
    satisfying,
)
from scheduler.workflows.search.formulas import Formula
from scheduler.workflows.search.rules import tied_to
from scheduler.workflows.search.trials import (
    AddRow,
    DeleteRow,
    Move,
    Row,
    Rows,
    RunStatement,
    SetCell,
    Trial,
    with_value_at,
)
from scheduler.workflows.search.usage import Usage
from scheduler.workflows.search.values import (
    FAR_FUTURE,
    NEW,
    ROWS,
    as_time,
    json_text,
    json_value,
    made_up,
)

_SETTING = re.compile(r"(?i)current_setting\(\s*'(\w+(?:\.\w+)+)'")


class RowMoves:
    """Changes, adds and deletes the rows that one query reads."""

    def __init__(self, usage: Usage, rows: Rows, chance: Chance) -> None:
        self._usage = usage
        self._rows = rows
        self._chance = chance
        self._conditions = [
            each
            for each in usage.conditions
            if rows.get(each.column.table) and not each.column.is_computed
        ]
        self._columns = [c for c in usage.mentioned if rows.get(c.table) and not c.is_computed]
        self._tied = {column: tied_to(column) for column in self._columns}
        self._tables = [table for table in usage.tables if table in rows]

    def meeting_conditions(self, trial: Trial) -> Trial:
        """With the rows in focus changed so as to meet the query's conditions."""
        for condition in self._conditions:
            is_fixed = not isinstance(condition.other, Column | ParameterName | Formula)
            if condition.path or (is_fixed and condition.operator != "<>"):
                trial = self._meet(trial, condition, self._focus(condition.column.table))
        return trial

    def with_settings(self, trial: Trial) -> Iterator[Trial]:
        """A query may learn who its user is from a setting, as Supabase's `auth.uid()` does."""
        texts = [self._usage.query.text, *(each.text for each in self._usage.logic)]
        names = sorted({name for text in texts for name in _SETTING.findall(text)})
        keys = [c for c in self._columns if c.parent]
        keys += (c for table in self._rows for c in table.columns.values() if c.is_id)
        values = dict.fromkeys(
            str(value) for key in keys for value in values_in(key, self._rows)[:1]
        )
        for value in list(values)[:6] if names else ():
            texts = [
                json_text({"sub": value}) if name.endswith("claims") else value for name in names
            ]
            calls = (
                f"set_config('{name}', {_literal(text).sql()}, true)"
                for name, text in zip(names, texts, strict=True)
            )
            yield trial.editing(RunStatement(f"SELECT {', '.join(calls)}"))

    def weighted(self, trial: Trial, complaint: str) -> dict[Move, float]:
        moves: dict[Move, float] = {}
        if self._conditions:
            moves |= {self._on_boundary: 5, self._meet_some: 1.5}
        if self._columns:
            moves |= {self._other_cell: 3}
        if self._tables:
            moves |= {self._add_row: 2, self._delete_row: 0.7}
        if trial.edits:
            moves |= {self._undo_edit: 6 if complaint else 1}
        return moves

    def _focus(self, table: Table) -> int:
        return focus_of(len(self._rows[table]))

    def _some_row(self, table: Table) -> int:
        count = len(self._rows[table])
        if self._chance.has(0.4):
            return self._focus(table)
        return self._chance.randrange(max(count - ROWS, 0) if self._chance.has(0.7) else 0, count)

    def _on_boundary(self, trial: Trial) -> Trial:
        condition = self._chance.nearby(self._conditions, lambda each: [each.position])
        values = around(condition.operator, self._other_side(trial, condition))
        values += [
            None,
            *condition.column.type.choices[:6],
            new_value(condition.column, self._rows),
        ]
        value = self._chance.likely(values)
        return self._set(trial, condition, self._some_row(condition.column.table), value)

    def _meet_some(self, trial: Trial) -> Trial:
        step = self._chance.choice((1, 1, 0, 2))
        share = self._chance.choice((0.4, 0.7, 1))
        for condition in self._chance.sample(self._conditions, len(self._conditions)):
            if not isinstance(condition.other, Column) and self._chance.has(share):
                count = len(self._rows[condition.column.table])
                trial = self._meet(trial, condition, max(count - 1 - step, 0))
        return trial

    def _meet(self, trial: Trial, condition: Condition, row: int) -> Trial:
        column = condition.column
        other = self._other_side(trial, condition)
        if column.is_unique and not condition.is_constant:
            return trial
        if condition.operator != "<>":
            values = satisfying(condition.operator, other)
        elif condition.path:
            values = ["a"]
        else:
            spare = [
                *values_in(column, self._rows),
                *column.type.choices,
                new_value(column, self._rows),
            ]
            values = [value for value in spare if value != other]
        return self._set(trial, condition, row, values[0]) if values else trial

    def _other_side(self, trial: Trial, condition: Condition) -> Value:
        other = condition.other
        if isinstance(other, Formula):
            other = other.filled_in(lambda name: _literal(trial.argument(name)))
        elif isinstance(other, ParameterName):
            other = trial.argument(other.name)
            if isinstance(other, list) and other:
                other = self._chance.choice(other)
        elif isinstance(other, Column):
            rows = self._rows.get(other.table)
            other = trial.cell(self._rows, other, self._some_row(other.table)) if rows else None
        elif isinstance(other, Clock):
            is_past = condition.operator in ("<", "<=") and self._chance.has(0.5)
            other = (
                made_up(condition.column, 0) if is_past else as_time(condition.column, FAR_FUTURE)
            )
        return other

    def _set(self, trial: Trial, condition: Condition, row: int, value: Value) -> Trial:
        column = condition.column
        path = condition.path
        if condition.operator == "has":
            path = (*path, str(value))
            value = 1
        if path:
            document = json_value(trial.cell(self._rows, column, row))
            value = with_value_at(document, path, value)
            value = value if column.type.kind == "json" else json_text(value)
        elif column.type.is_list and value is not None and not isinstance(value, list):
            value = items_of(value) if isinstance(value, str) and value.startswith("{") else [value]
        elif column.type.kind == "json":
            value = json_value(value)
        return self._with_cell(trial, column, row, value)

    def _with_cell(self, trial: Trial, column: Column, row: int, value: Value) -> Trial:
        is_same = value == trial.cell(self._rows, column, row)
        if is_same or (value is None and not column.is_nullable):
            return trial
        key = column.parent
        if key and isinstance(value, int | str) and value not in self._keys(trial, key):
            trial, _ = self._with_row(trial, key.table, (column.table,), {key.name: value})
        # A status may go with the time at which it was set, say.
        for other in self._tied.get(column, ()):
            if other.is_nullable and not other.is_computed and self._chance.has(0.4):
                was_null = trial.cell(self._rows, other, row) is None
                trial = trial.editing(
                    SetCell(other, row, made_up(other, NEW) if was_null else None)
                )
        return trial.editing(SetCell(column, row, value))

    def _other_cell(self, trial: Trial) -> Trial:
        """A value that another row has makes a tie or a group, and a null an outer join's extra row."""
        column = self._chance.choice(self._columns)
        values = [*values_in(column.parent or column, self._rows), None]
        if not column.parent:
            values += [new_value(column, self._rows), *column.type.choices[:6]]
        return self._with_cell(
            trial, column, self._some_row(column.table), self._chance.choice(values)
        )

    def _add_row(self, trial: Trial) -> Trial:
        return self._with_row(trial, self._chance.choice(self._tables), (), {})[0]

    def _with_row(
        self, trial: Trial, table: Table, below: tuple[Table, ...], given: Row
    ) -> tuple[Trial, Row]:
        """One like a row that is there, with new keys. `below` is the children that wait for it."""
        rows = self._rows.get(table, ())
        model = rows[self._some_row(table)] if rows else {}
        number = NEW + 1 + sum(isinstance(edit, AddRow) for edit in trial.edits)
        fresh = {self._chance.choice(key.columns) for key in table.unique_keys}
        cells: Row = {}
        for column in table.columns.values():
            is_required = not (column.is_nullable or column.default)
            is_wanted = (
                is_required
                or column in self._usage.mentioned
                or (column.is_in_key and not column.is_nullable)
            )
            if column.name in given:
                cells[column.name] = given[column.name]
            elif column.is_computed or not is_wanted or (column.is_counter and not below):
                continue
            elif column.name in model and column not in fresh and self._chance.has(0.8):
                cells[column.name] = model[column.name]
            elif column.parent and column.parent.table not in (table, *below):
                trial, cells[column.name] = self._with_parent(trial, column.parent, (*below, table))
            else:
                cells[column.name] = (
                    None if column.parent else new_value(column, self._rows, number)
                )
        return (trial.editing(AddRow(table, cells)) if cells else trial), cells

    def _with_parent(
        self, trial: Trial, key: Column, below: tuple[Table, ...]
    ) -> tuple[Trial, Value]:
        if values := self._keys(trial, key):
            return trial, self._chance.choice(values[-ROWS:])
        trial, parent = self._with_row(trial, key.table, below, {})
        return trial, parent.get(key.name)

    def _keys(self, trial: Trial, key: Column) -> list[Value]:
        added = (
            edit.cells
            for edit in trial.edits
            if isinstance(edit, AddRow) and edit.table is key.table
        )
        return [
            row[key.name] for row in (*self._rows.get(key.table, ()), *added) if key.name in row
        ]

    def _delete_row(self, trial: Trial) -> Trial:
        table = self._chance.choice(self._tables)
        return (
            trial.editing(DeleteRow(table, self._some_row(table))) if self._rows[table] else trial
        )

    def _undo_edit(self, trial: Trial) -> Trial:
        return trial.without(self._chance.choice(trial.edits)) if trial.edits else trial


def _literal(value: Value) -> exp.Expr:
    return exp.convert(json_text(value) if isinstance(value, list | dict) else value)
