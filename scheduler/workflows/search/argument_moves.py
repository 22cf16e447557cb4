"""The ways in which a search changes a trial's arguments."""

import re
from collections.abc import Sequence

from scheduler.dialect.values import Value
from scheduler.workflows.search.arguments import (
    absent_key,
    candidates_for,
    fitted,
    focus_of,
    switches_of,
)
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.trials import (
    Move,
    Rows,
    Trial,
)
from scheduler.workflows.search.usage import Parameter, Usage
from scheduler.workflows.search.values import (
    ROWS,
)

# About how many characters the branches of one CASE take.
_BRANCHES = 250


class ArgumentMoves:
    """Gives the parameters of one query other values, from these rows."""

    def __init__(self, usage: Usage, rows: Rows, chance: Chance) -> None:
        self._usage = usage
        self._rows = rows
        self._chance = chance
        self._candidates = {each: candidates_for(each, usage, rows) for each in usage.parameters}
        # The values by which a parameter may turn a part of the query on or off.
        switches = {each: switches_of(each, values) for each, values in self._candidates.items()}
        self._switches = {each: values for each, values in switches.items() if values}
        self._new_keys = [
            (each, link.column)
            for each in usage.parameters
            for link in each.links
            if link.role == "written" and link.column.is_in_key and rows.get(link.column.table)
        ]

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

    def missing_keys(self, trial: Trial) -> list[tuple[str, Trial]]:
        found = []
        for parameter in self._usage.parameters:
            if (key := absent_key(parameter, self._rows)) is not None:
                found.append((key[0].name, trial.giving(parameter.name, parameter.path, key[1])))
        return found

    def weighted(self, trial: Trial, complaint: str) -> dict[Move, float]:
        moves: dict[Move, float] = {}
        if blamed := self._blamed(trial, complaint):
            moves[lambda each: self._other_argument(each, blamed)] = 20
        if self._usage.parameters:
            moves |= {self._other_argument: 4, self._other_row: 1}
        if self._switches:
            moves |= {self._flip_switch: 5, self._flip_switches: 2}
        if self._new_keys:
            moves |= {self._collide: 2}
        return moves

    def _blamed(self, trial: Trial, complaint: str) -> list[Parameter]:
        """Those whose value or column an error names."""
        words = set(re.findall(r"\w+", complaint))

        def is_named(parameter: Parameter) -> bool:
            value = trial.argument(parameter.name, parameter.path)
            return f'"{value}"' in complaint or any(
                link.column.name in words for link in parameter.links
            )

        return [each for each in self._usage.parameters if is_named(each)]

    def _other_argument(self, trial: Trial, among: Sequence[Parameter] = ()) -> Trial:
        parameter = self._chance.nearby(
            among or self._usage.parameters, lambda each: each.positions
        )
        return trial.giving(
            parameter.name, parameter.path, self._chance.choice(self._candidates[parameter])
        )

    def _flip_switch(self, trial: Trial) -> Trial:
        parameter = self._chance.nearby(list(self._switches), lambda each: each.positions)
        return trial.giving(
            parameter.name, parameter.path, self._chance.choice(self._switches[parameter])
        )

    def _flip_switches(self, trial: Trial) -> Trial:
        """A branch is often reached only when all those before it are switched off."""
        for parameter, values in self._switches.items():
            near = self._chance.near
            is_before = near is None or any(
                0 < near - place < _BRANCHES for place in parameter.positions
            )
            if is_before and self._chance.has(0.7):
                trial = trial.giving(parameter.name, parameter.path, values[0])
        return trial

    def _collide(self, trial: Trial) -> Trial:
        """The query writes a key that is there already, as an upsert is meant for."""
        for parameter, column in self._new_keys:
            if self._chance.has(0.7):
                value = trial.cell(self._rows, column, focus_of(len(self._rows[column.table])))
                trial = trial.giving(parameter.name, parameter.path, fitted(value, parameter))
        return trial

    def _other_row(self, trial: Trial) -> Trial:
        """All the parameters that look rows up go over to another row together."""
        step = self._chance.randrange(ROWS)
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
