"""A trial that is worth keeping, and the expectations that follow from running it more than once."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from msgspec.structs import replace
from sqlglot import exp

from scheduler.checks.conditions.tree import Condition
from scheduler.checks.display.values import to_plain
from scheduler.checks.rows import RowSet
from scheduler.checks.values import AnyValue, CompareOptions, equal
from scheduler.checks.varying import VARIES, Present, row_text, steady_result
from scheduler.checks.weak_checks import lacks_order
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.engine.outcomes import Errored
from scheduler.spans import Source
from scheduler.suites.expressions.conditions import parse_condition
from scheduler.suites.expressions.tokens import Cursor
from scheduler.suites.model import (
    Assertion,
    Expectation,
    ExpectedAffected,
    ExpectedRows,
    Load,
    Test,
)
from scheduler.workflows.search.catalogue import Table
from scheduler.workflows.search.clock import with_later_clock
from scheduler.workflows.search.sandbox import NOWHERE
from scheduler.workflows.search.subject import Seen, Subject, Version
from scheduler.workflows.search.trials import Trial, key_columns

# More rows than this are not all written out.
_MOST_SHOWN = 12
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
        later = (
            with_later_clock(query, subject.setting.suite.database.dialect) if is_first else None
        )
        if later and isinstance(seen := await subject.run(self.trial, Version(later)), Seen):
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
        if _OF_THE_SERVER.search(self.subject.usage.query.text):
            result = replace(
                result,
                rows=[[cell if cell is None else VARIES for cell in row] for row in result.rows],
            )
        expectations = list(self._of_result(result))
        for place, table in enumerate(self.subject.watched):
            after = steady_result([seen.tables[place] for seen in runs], present)
            before = steady_result([seen.tables[place] for seen in self._before], present)
            if after is None or before is None:
                return None
            expectations += self._of_table(table, place, before, after, result)
        if not expectations:
            return None
        return replace(self.subject.test_of(self.trial), expectations=tuple(expectations))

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

    def _of_result(self, result: Result) -> Iterator[Expectation]:
        folded = [name.casefold() for name in result.columns]
        names = [name for name in result.columns if folded.count(name.casefold()) == 1]
        if not result.rows and result.columns:
            yield ExpectedRows(RowSet((), []), ordered=False, subset=False)
        elif result.rows and names:
            is_whole = len(result.rows) <= _MOST_SHOWN
            is_ordered = len(result.rows) > 1 and self._has_order(result)
            shown = result.rows if is_ordered else _in_order(result.rows)
            rows = _written(result, shown if is_whole else shown[-3:], names)
            yield ExpectedRows(rows, is_ordered, subset=not is_whole)
            if not is_whole:
                yield Assertion(None, (_counting(len(result.rows)),), NOWHERE)
        if isinstance(result.affected, int) and not (result.columns and names):
            yield ExpectedAffected(result.affected)

    def _has_order(self, result: Result) -> bool:
        """Whether the query settles the order of these rows: no two may tie."""
        usage = self.subject.usage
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

    def _of_table(
        self, table: Table, place: int, before: Result, after: Result, returned: Result
    ) -> Iterator[Expectation]:
        """As little as shows what has changed, and that it is not what the rival would leave."""
        raw = self._after[0].tables[place]
        others = [
            self._before[0].tables[place],
            *([self._rival.tables[place]] if self._rival else []),
        ]
        texts = [row_text(row) for row in raw.rows]
        old, *rivals = ([row_text(row) for row in other.rows] for other in others)
        if all(sorted(each) == sorted(texts) for each in (old, *rivals)):
            return
        changed = _in_order(
            [row for row, text in zip(after.rows, texts, strict=True) if text not in old]
        )
        sql = self.subject.sql
        if (
            all({*old} <= {*each} and len(each) == len(texts) for each in (texts, *rivals))
            and changed
        ):
            if rivals or not {*after.columns} <= {*returned.columns}:
                yield self._assert(
                    sql.select(table), _written(after, changed, after.columns), subset=True
                )
            return
        keys = key_columns(table)
        names = [name for name in raw.columns if name in keys or _differs(name, keys, raw, others)]
        query = sql.select(table, names if len(names) < len(raw.columns) else ())
        if len(texts) <= _MOST_SHOWN:
            yield self._assert(query, _written(after, _in_order(after.rows), names))
        else:
            if changed:
                yield self._assert(
                    query, _written(after, changed[:_MOST_SHOWN], names), subset=True
                )
            count = f"SELECT count(*) AS n FROM {sql.name(*table.path)}"
            yield self._assert(count, RowSet(("n",), [[len(texts)]]))
        yield from self._no_longer(table, before, after)

    def _no_longer(self, table: Table, before: Result, after: Result) -> Iterator[Expectation]:
        """`any` would also allow the value that a cell had, so the test says that this one is gone."""
        keys = key_columns(table)
        places = [before.columns.index(key) for key in keys]
        findable = (row for row in before.rows if all(row[place] is not VARIES for place in places))
        earlier = {_key_text(before, row, keys): row for row in findable}
        for place, name in enumerate(after.columns):
            for row in _in_order(after.rows):
                was = earlier.get(_key_text(after, row, keys))
                is_plain = (
                    table.columns[name].type.kind != "json" if name in table.columns else False
                )
                if was and is_plain and row[place] is VARIES and was[place] not in (None, VARIES):
                    cells = {
                        each: to_plain(was[after.columns.index(each)]) for each in (*keys, name)
                    }
                    where = self.subject.sql.where(table, cells)
                    yield self._assert(self.subject.sql.select(table, keys, where), RowSet((), []))
                    break

    def _assert(self, query: str, rows: RowSet, *, subset: bool = False) -> Assertion:
        expected = ExpectedRows(rows, ordered=False, subset=subset)
        return Assertion(self.subject.setting.call(query), (), NOWHERE, expected)


def _counting(count: int) -> Condition:
    return parse_condition(Cursor(Source("", f"len(rows) == {count}"), 10))


def _in_order(rows: Sequence[Sequence[Value]]) -> list[Sequence[Value]]:
    """The same on every run, whatever order the database gave them in. Numbers sort as numbers."""
    return sorted(
        rows, key=lambda row: re.sub(r"\d+", lambda found: found[0].zfill(30), row_text(row))
    )


def _key_text(result: Result, row: Sequence[Value], keys: Sequence[str]) -> str:
    return row_text([cell for name, cell in zip(result.columns, row, strict=True) if name in keys])


def _differs(name: str, keys: Sequence[str], result: Result, others: Sequence[Result]) -> bool:
    """Whether some row is new, or has another value in this column than it has in the others."""
    place = result.columns.index(name)
    for other in others:
        theirs = {_key_text(other, row, keys): row_text([row[place]]) for row in other.rows}
        if any(
            theirs.get(_key_text(result, row, keys)) != row_text([row[place]])
            for row in result.rows
        ):
            return True
    return False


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


def _written(result: Result, rows: Sequence[Sequence[Value]], names: Sequence[str]) -> RowSet:
    places = [result.columns.index(name) for name in names]
    return RowSet(tuple(names), [[_plain(row[place]) for place in places] for row in rows])


def _plain(value: Value) -> Value:
    """As a suite would write it. `any` also stands for a value that no literal equals."""
    if isinstance(value, AnyValue):
        return value
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    plain = to_plain(value)
    return plain if equal(plain, value, CompareOptions()) else VARIES
