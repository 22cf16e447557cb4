"""A trial that is worth keeping, and what of its result stays the same from run to run."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from msgspec.structs import replace
from sqlglot import exp

from scheduler.checks.display.values import to_plain
from scheduler.checks.varying import Present, row_text, steady_result, with_any
from scheduler.checks.weak_checks import lacks_order
from scheduler.dialect import Result
from scheduler.engine.outcomes import Errored
from scheduler.suites.model import (
    Load,
    Test,
)
from scheduler.workflows.search.clock import (
    reads_clock,
    reads_fixed_clock,
    timed_columns,
    with_later_clocks,
)
from scheduler.workflows.search.expectations import TableChange, of_result
from scheduler.workflows.search.subject import Seen, Subject, Version
from scheduler.workflows.search.trials import Trial

# How far from now a time is still taken for one that the database has worked out from its clock.
_NEAR = timedelta(days=400)
_CHANCE = re.compile(r"(?i)\b(random|rand|tablesample|sample)\b")
# Two runs here may agree on these, and one on another machine will not.
_OF_THE_SERVER = re.compile(
    r"(?i)\b(\w*version|pg_\w*size|pg_backend_pid|pg_current_\w+|txid_\w+|(current_)?database|connection_id)\s*\("
    r"|\bpg_(stat_\w+|locks|settings)\b"
)
# Enough that a query which picks one of two rows at random is found out.
_RUNS_OF_CHANCE = 16


class Finding:
    """A trial, with what it has given each time. `rival` is a result that its test must not pass."""

    def __init__(self, subject: Subject, trial: Trial, rival: Seen | None = None) -> None:
        self.subject = subject
        self.trial = trial
        self._rival = rival
        self._before: list[Seen] = []
        self._after: list[Seen] = []
        self._later: list[Seen] = []
        self._has_erred = False

    async def observe(self) -> None:
        """Run it again. The first time, also as if years had passed."""
        subject = self.subject
        query = subject.usage.query
        texts = [query.text, *(each.text for each in subject.usage.logic)]
        is_first = not self._after
        runs = _RUNS_OF_CHANCE if any(map(_CHANCE.search, texts)) else 2
        self._note(self._before, await subject.before(self.trial))
        for _ in range(runs if is_first else 1):
            self._note(self._after, await subject.run(self.trial))
        if is_first:
            for later in with_later_clocks(query, subject.setting.suite.database.dialect):
                if isinstance(seen := await subject.run(self.trial, Version(later)), Seen):
                    self._later.append(seen)

    def _note(self, runs: list[Seen], seen: Seen | Errored) -> None:
        if isinstance(seen, Errored):
            self._has_erred = True
        else:
            runs.append(seen)

    def test(self) -> Test | None:
        """None if its result is not steady enough to expect anything of."""
        if self._has_erred:
            return None
        runs = [*self._after, *self._later]
        present = self._present()
        result = steady_result([seen.result for seen in runs], present)
        if result is None or len({seen.result.affected for seen in runs}) > 1:
            return None
        result = with_any(result, self._unseen_changes(result))
        expectations = list(of_result(result, is_ordered=self._has_order(result)))
        for place, table in enumerate(self.subject.watched):
            after = [seen.tables[place] for seen in runs]
            before = [seen.tables[place] for seen in self._before]
            steady_after = steady_result(after, present)
            steady_before = steady_result(before, present)
            if steady_after is None or steady_before is None:
                return None
            rival = self._rival.tables[place] if self._rival else None
            change = TableChange(
                table, self.subject, before[0], after[0], rival, steady_before, steady_after
            )
            expectations += change.expectations(result.columns)
        if not expectations:
            return None
        return replace(self.subject.test_of(self.trial), expectations=tuple(expectations))

    def _unseen_changes(self, result: Result) -> set[int]:
        """The columns that may change one day, though no run can show it: their clock cannot be moved."""
        usage = self.subject.usage
        text = usage.query.text
        if _OF_THE_SERVER.search(text):
            return set(range(len(result.columns)))
        timed = [
            each
            for each in usage.logic
            if (each.is_view or each.kind == "function") and reads_clock(each.text)
        ]
        is_sql = self.subject.setting.suite.database.dialect.syntax.is_sql
        if not (timed or (reads_fixed_clock if is_sql else reads_clock)(text)):
            return set()
        trees = [usage.trees[-1], *usage.view_trees]
        parsed = [tree for tree in trees if tree is not None]
        if len(parsed) < len(trees) or any(each.kind == "function" for each in timed):
            return self._computed_columns(result)

        def is_timed(item: exp.Expr, tree: exp.Expr) -> bool:
            return (reads_fixed_clock if tree is parsed[0] else reads_clock)(
                self.subject.sql.text_of(item)
            )

        # sqlglot may spell a reading of the query's own otherwise, and so hide it.
        is_hidden = reads_fixed_clock(text) and not reads_fixed_clock(
            self.subject.sql.text_of(parsed[0])
        )
        return (
            self._computed_columns(result)
            if is_hidden
            else timed_columns(result.columns, parsed, is_timed)
        )

    def _computed_columns(self, result: Result) -> set[int]:
        """Those that hold anything but what the tables or the trial hold."""
        held = {
            (name, repr(cell))
            for rows in self.subject.rows.values()
            for row in rows
            for name, cell in row.items()
        }
        given = f"{held} {self.trial}"
        return {
            place
            for row in result.rows
            for place, (name, cell) in enumerate(
                zip(result.columns, map(to_plain, row), strict=True)
            )
            if (name, repr(cell)) not in held
            and not (isinstance(cell, str) and len(cell) > 5 and cell in given)
        }

    def _present(self) -> Present:
        """A date that the rows were given, as a partition may need, is not the clock's."""
        now = datetime.now(UTC)
        steps = [
            step
            for block in self.subject.setting.fixtures
            if block.setup
            for step in block.setup.steps
        ]
        loaded = [step.rows.rows for step in steps if isinstance(step, Load)]
        return Present(
            now - _NEAR, now + _NEAR, repr((loaded, self.trial, self.subject.usage.query.text))
        )

    def _has_order(self, result: Result) -> bool:
        """Whether the query settles the order of these rows: no two may tie."""
        usage = self.subject.usage
        if len(result.rows) < 2:
            return False
        if lacks_order(usage.query.statements, self.subject.setting.suite.database.dialect.syntax):
            return False
        runs = [[row_text(row) for row in seen.result.rows] for seen in self._after]
        if any(run != runs[0] and sorted(run) == sorted(runs[0]) for run in runs):
            return False
        places = _order_columns(usage.trees[-1], result.columns)
        if places is None:
            return True
        keys = [row_text([row[place] for place in places]) for row in result.rows]
        return all(a != b for a, b in pairwise(keys))


def _order_columns(tree: exp.Expr | None, columns: Sequence[str]) -> list[int] | None:
    """The places in the result of what it is ordered by. None unless they are all there."""
    if tree is None or not (order := tree.args.get("order")):
        return None
    names = [name.casefold() for name in columns]
    selected = [each.unalias() for each in getattr(tree, "selects", ())]
    places = []
    for key in (each.this for each in order.expressions):
        if key.is_int and 0 < int(key.name) <= len(names):
            places.append(int(key.name) - 1)
        elif isinstance(key, exp.Column) and key.name.casefold() in names:
            places.append(names.index(key.name.casefold()))
        elif key in selected and len(selected) == len(names):
            places.append(selected.index(key))
        else:
            return None
    return places
