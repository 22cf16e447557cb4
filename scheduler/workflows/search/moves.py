"""Proposes trials: a likely one first, and then others that differ from it in a few random ways."""

import re
from collections.abc import Callable, Sequence
from random import Random
from typing import TypeVar

from sqlglot import exp

from scheduler.dialect.values import Value
from scheduler.workflows.search.arguments import (
    absent_key,
    candidates_for,
    fitted,
    focus_of,
    new_value,
    switches_of,
    values_in,
)
from scheduler.workflows.search.catalogue import Column, Table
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
    Row,
    Rows,
    SetCell,
    Trial,
    with_value_at,
)
from scheduler.workflows.search.usage import Parameter, Usage
from scheduler.workflows.search.values import (
    FAR_FUTURE,
    NEW,
    ROWS,
    as_time,
    json_text,
    json_value,
    made_up,
)

_T = TypeVar("_T")
# About how many characters the branches of one CASE take.
_BRANCHES = 250


class Proposer:
    """Trials of one query, on these rows. All its choices come from `random`.

    It favours the parameters and conditions that stand `near` a position in the query's text.
    """

    def __init__(self, usage: Usage, rows: Rows, random: Random) -> None:
        self.near: int | None = None
        self._usage = usage
        self._rows = rows
        self._random = random
        self._candidates = {each: candidates_for(each, usage, rows) for each in usage.parameters}
        self._conditions = [
            each
            for each in usage.conditions
            if rows.get(each.column.table) and not each.column.is_computed
        ]
        self._columns = [c for c in usage.mentioned if rows.get(c.table) and not c.is_computed]
        # The values by which a parameter may turn a part of the query on or off.
        switches = {each: switches_of(each, values) for each, values in self._candidates.items()}
        self._switches = {each: values for each, values in switches.items() if values}
        self._new_keys = [
            (each, link.column)
            for each in usage.parameters
            for link in each.links
            if link.role == "written" and link.column.is_in_key and rows.get(link.column.table)
        ]
        self._tied = {column: tied_to(column) for column in self._columns}
        self._tables = [table for table in usage.tables if table in rows]

    def first(self) -> Trial:
        trial = Trial({})
        taken: list[Value] = []
        for parameter, values in self._candidates.items():
            # Two keys to one table must differ, or to swap them would not show.
            is_written = all(link.role == "written" for link in parameter.links)
            is_key = is_written and any(link.column.parent for link in parameter.links)
            value = next((v for v in values[:ROWS] if not is_key or v not in taken), values[0])
            taken.append(value)
            trial = trial.giving(parameter.name, parameter.path, value)
        return trial

    def meeting_conditions(self, trial: Trial) -> Trial:
        """With the rows in focus changed so as to meet the query's conditions."""
        for condition in self._conditions:
            is_fixed = not isinstance(condition.other, Column | ParameterName | Formula)
            if condition.path or (is_fixed and condition.operator != "<>"):
                trial = self._meet(trial, condition, self._focus(condition.column.table))
        return trial

    def missing_keys(self, trial: Trial) -> list[tuple[str, Trial]]:
        """For each column that rows are looked up by: its name, and the trial with a key that no row has."""
        found = []
        for parameter in self._usage.parameters:
            if (key := absent_key(parameter, self._rows)) is not None:
                found.append((key[0].name, trial.giving(parameter.name, parameter.path, key[1])))
        return found

    def varied(self, trial: Trial, complaint: str = "") -> Trial:
        """`complaint` is the error that the trial got, if it got one."""
        moves: dict[Callable[[Trial], Trial], float] = {}
        if blamed := self._blamed(trial, complaint):
            moves[lambda each: self._other_argument(each, blamed)] = 20
        if self._usage.parameters:
            moves |= {self._other_argument: 4, self._other_row: 1}
        if self._switches:
            moves |= {self._flip_switch: 5, self._flip_switches: 2}
        if self._new_keys:
            moves |= {self._collide: 2}
        if self._conditions:
            moves |= {self._on_boundary: 5, self._meet_some: 1.5}
        if self._columns:
            moves |= {self._other_cell: 3}
        if self._tables:
            moves |= {self._add_row: 2, self._delete_row: 0.7}
        if trial.edits:
            moves |= {self._undo_edit: 6 if complaint else 1}
        count = self._random.choice((1, 1, 2, 2, 3, 4)) if moves else 0
        for _ in range(count):
            trial = self._random.choices(list(moves), list(moves.values()))[0](trial)
        return trial

    def _blamed(self, trial: Trial, complaint: str) -> list[Parameter]:
        """Those whose value or column an error names."""
        words = set(re.findall(r"\w+", complaint))

        def is_named(parameter: Parameter) -> bool:
            value = trial.argument(parameter.name, parameter.path)
            return f'"{value}"' in complaint or any(
                link.column.name in words for link in parameter.links
            )

        return [each for each in self._usage.parameters if is_named(each)]

    def _nearby(self, items: Sequence[_T], positions: Callable[[_T], Sequence[int | None]]) -> _T:
        near = self.near
        if near is None or self._random.random() < 0.3:
            return self._random.choice(items)
        distances = (
            min((abs(place - near) for place in positions(item) if place is not None), default=100)
            for item in items
        )
        return self._random.choices(items, [1 / (10 + distance) ** 2 for distance in distances])[0]

    def _focus(self, table: Table) -> int:
        return focus_of(len(self._rows[table]))

    def _some_row(self, table: Table) -> int:
        count = len(self._rows[table])
        if self._random.random() < 0.4:
            return self._focus(table)
        return self._random.randrange(
            max(count - ROWS, 0) if self._random.random() < 0.7 else 0, count
        )

    def _other_argument(self, trial: Trial, among: Sequence[Parameter] = ()) -> Trial:
        parameter = self._nearby(among or self._usage.parameters, lambda each: each.positions)
        return trial.giving(
            parameter.name, parameter.path, self._random.choice(self._candidates[parameter])
        )

    def _flip_switch(self, trial: Trial) -> Trial:
        parameter = self._nearby(list(self._switches), lambda each: each.positions)
        return trial.giving(
            parameter.name, parameter.path, self._random.choice(self._switches[parameter])
        )

    def _flip_switches(self, trial: Trial) -> Trial:
        """A branch is often reached only when all those before it are switched off."""
        for parameter, values in self._switches.items():
            near = self.near
            is_before = near is None or any(
                0 < near - place < _BRANCHES for place in parameter.positions
            )
            if is_before and self._random.random() < 0.7:
                trial = trial.giving(parameter.name, parameter.path, values[0])
        return trial

    def _collide(self, trial: Trial) -> Trial:
        """The query writes a key that is there already, as an upsert is meant for."""
        for parameter, column in self._new_keys:
            if self._random.random() < 0.7:
                value = trial.cell(self._rows, column, self._focus(column.table))
                trial = trial.giving(parameter.name, parameter.path, fitted(value, parameter))
        return trial

    def _other_row(self, trial: Trial) -> Trial:
        """All the parameters that look rows up go over to another row together."""
        step = self._random.randrange(ROWS)
        for parameter in self._usage.parameters:
            for link in parameter.links:
                if (
                    link.role == "="
                    and not link.path
                    and (rows := self._rows.get(link.column.table))
                ):
                    value = trial.cell(self._rows, link.column, max(len(rows) - 1 - step, 0))
                    trial = trial.giving(parameter.name, parameter.path, fitted(value, parameter))
                    break
        return trial

    def _on_boundary(self, trial: Trial) -> Trial:
        condition = self._nearby(self._conditions, lambda each: [each.position])
        values = around(condition.operator, self._other_side(trial, condition))
        values += [
            None,
            *condition.column.type.choices[:6],
            new_value(condition.column, self._rows),
        ]
        # The likelier values come first.
        value = values[min(self._random.randrange(len(values)) for _ in range(2))]
        return self._set(trial, condition, self._some_row(condition.column.table), value)

    def _meet_some(self, trial: Trial) -> Trial:
        step = self._random.choice((1, 1, 0, 2))
        share = self._random.choice((0.4, 0.7, 1))
        for condition in self._random.sample(self._conditions, len(self._conditions)):
            if not isinstance(condition.other, Column) and self._random.random() < share:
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
                other = self._random.choice(other)
        elif isinstance(other, Column):
            rows = self._rows.get(other.table)
            other = trial.cell(self._rows, other, self._some_row(other.table)) if rows else None
        elif isinstance(other, Clock):
            is_past = condition.operator in ("<", "<=") and self._random.random() < 0.5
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
        if (value is None and not column.is_nullable) or value == trial.cell(
            self._rows, column, row
        ):
            return trial
        key = column.parent
        if key and isinstance(value, int | str) and value not in self._keys(trial, key):
            trial, _ = self._with_row(trial, key.table, (column.table,), {key.name: value})
        for other in self._tied.get(
            column, ()
        ):  # as a status may go with the time at which it was set
            if other.is_nullable and not other.is_computed and self._random.random() < 0.4:
                was_null = trial.cell(self._rows, other, row) is None
                trial = trial.editing(
                    SetCell(other, row, made_up(other, NEW) if was_null else None)
                )
        return trial.editing(SetCell(column, row, value))

    def _other_cell(self, trial: Trial) -> Trial:
        """A value that another row has makes a tie or a group, and a null an outer join's extra row."""
        column = self._random.choice(self._columns)
        values = [*values_in(column.parent or column, self._rows), None]
        if not column.parent:
            values += [new_value(column, self._rows), *column.type.choices[:6]]
        return self._with_cell(
            trial, column, self._some_row(column.table), self._random.choice(values)
        )

    def _add_row(self, trial: Trial) -> Trial:
        return self._with_row(trial, self._random.choice(self._tables), (), {})[0]

    def _with_row(
        self, trial: Trial, table: Table, below: tuple[Table, ...], given: Row
    ) -> tuple[Trial, Row]:
        """One like a row that is there, with new keys. `below` is the children that wait for it."""
        random = self._random
        rows = self._rows.get(table, ())
        model = rows[self._some_row(table)] if rows else {}
        number = NEW + 1 + sum(isinstance(edit, AddRow) for edit in trial.edits)
        fresh = {random.choice(key.columns) for key in table.unique_keys}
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
            elif column.name in model and column not in fresh and random.random() < 0.8:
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
            return trial, self._random.choice(values[-ROWS:])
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
        table = self._random.choice(self._tables)
        return (
            trial.editing(DeleteRow(table, self._some_row(table))) if self._rows[table] else trial
        )

    def _undo_edit(self, trial: Trial) -> Trial:
        return trial.without(self._random.choice(trial.edits)) if trial.edits else trial


def _literal(value: Value) -> exp.Expr:
    return exp.convert(json_text(value) if isinstance(value, list | dict) else value)
