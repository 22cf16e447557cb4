"""Proposes trials: a few likely ones first, and then others that differ from one in some random ways."""

from scheduler.workflows.search.argument_moves import ArgumentMoves
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.row_moves import RowMoves
from scheduler.workflows.search.trials import Rows, Trial
from scheduler.workflows.search.usage import Usage


class Proposer:
    """Trials of one SQL query, on these rows."""

    def __init__(self, usage: Usage, rows: Rows, chance: Chance) -> None:
        self._chance = chance
        self._arguments = ArgumentMoves(usage, rows, chance)
        self._rows = RowMoves(usage, rows, chance)

    def likeliest(self) -> list[Trial]:
        """The first changes no row."""
        first = self._arguments.first()
        return [first, self._rows.meeting_conditions(first), *self._rows.with_settings(first)]

    def missing_keys(self, trial: Trial) -> list[tuple[str, Trial]]:
        """For each column that rows are looked up by: its name, and the trial with a key that no row has."""
        return self._arguments.missing_keys(trial)

    def varied(self, trial: Trial, complaint: str = "") -> Trial:
        """`complaint` is the error that the trial got, if it got one."""
        moves = self._arguments.weighted(trial, complaint) | self._rows.weighted(trial, complaint)
        if not moves:
            return trial
        count = self._chance.choice((1, 1, 2, 2, 3, 4))
        for move in self._chance.choices(list(moves), list(moves.values()), k=count):
            trial = move(trial)
        return trial
