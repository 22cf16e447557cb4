"""What a test is to expect of a query's result, and of the tables that the query changes."""

import re
from collections.abc import Iterator, Sequence

from msgspec import Struct

from scheduler.checks.display.values import to_plain
from scheduler.checks.rows import RowSet
from scheduler.checks.values import AnyValue, CompareOptions, equal
from scheduler.checks.varying import VARIES, row_text
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.spans import Source
from scheduler.suites.expressions.conditions import parse_condition
from scheduler.suites.expressions.tokens import Cursor
from scheduler.suites.model import (
    Assertion,
    Expectation,
    ExpectedAffected,
    ExpectedRows,
)
from scheduler.workflows.search.catalogue import Table
from scheduler.workflows.search.sandbox import NOWHERE
from scheduler.workflows.search.subject import Subject
from scheduler.workflows.search.trials import key_columns

# More rows than this are not all written out.
_MOST_SHOWN = 12


def of_result(result: Result, *, is_ordered: bool) -> Iterator[Expectation]:
    """Columns that share a name cannot be told apart, and are left out."""
    folded = [name.casefold() for name in result.columns]
    names = [name for name in result.columns if folded.count(name.casefold()) == 1]
    is_whole = len(result.rows) <= _MOST_SHOWN
    if not result.rows and result.columns:
        yield ExpectedRows(RowSet((), []), ordered=False, subset=False)
    elif result.rows and names:
        shown = result.rows if is_ordered else _in_order(result.rows)
        rows = _written(result, shown if is_whole else shown[-3:], names)
        yield ExpectedRows(rows, is_ordered, subset=not is_whole)
    if result.rows and not (names and is_whole):
        condition = parse_condition(Cursor(Source("", f"len(rows) == {len(result.rows)}"), 10))
        yield Assertion(None, (condition,), NOWHERE)
    if isinstance(result.affected, int) and not result.columns:
        yield ExpectedAffected(result.affected)


class TableChange(Struct, frozen=True):
    """One table around a query, as it was in one run.

    `rival` is what a mutant leaves there. The `steady_` results have `any` for what varies between runs.
    """

    table: Table
    subject: Subject
    before: Result
    after: Result
    rival: Result | None
    steady_before: Result
    steady_after: Result

    def expectations(self, returned: Sequence[str]) -> Iterator[Expectation]:
        """As little as shows what has changed. `returned` is the columns of the query's own result."""
        others = [self.before, self.rival] if self.rival else [self.before]
        old = _texts(self.before)
        new = _texts(self.after)
        if all(sorted(_texts(other)) == sorted(new) for other in others):
            return
        rows = zip(self.steady_after.rows, new, strict=True)
        changed = _in_order([row for row, text in rows if text not in old])
        outcomes = [new, *map(_texts, others[1:])]
        only_adds = changed and all(
            {*old} <= {*each} and len(each) == len(new) for each in outcomes
        )
        columns = self.after.columns
        if only_adds:
            if self.rival or not {*columns} <= {*returned}:
                yield self._assert_rows(columns, changed, subset=True)
            return
        keys = key_columns(self.table)
        names = [
            name for name in columns if name in keys or _differs(name, keys, self.after, others)
        ]
        if len(new) <= _MOST_SHOWN:
            yield self._assert_rows(names, _in_order(self.steady_after.rows), subset=False)
        else:
            if changed:
                yield self._assert_rows(names, changed[:_MOST_SHOWN], subset=True)
            count = f"SELECT count(*) AS n FROM {self.subject.sql.name(*self.table.path)}"
            yield self._assert(count, RowSet(("n",), [[len(new)]]))
        yield from self._old_values_gone(keys)

    def _old_values_gone(self, keys: Sequence[str]) -> Iterator[Expectation]:
        """`any` would also allow the value that a cell had, so the test says that this one is gone."""
        sql = self.subject.sql
        columns = self.after.columns
        earlier = {_key_text(self.before, row, keys): row for row in self.steady_before.rows}
        waiting = [
            name for name, column in self.table.columns.items() if column.type.kind != "json"
        ]
        for row in _in_order(self.steady_after.rows):
            was = dict(
                zip(columns, earlier.get(_key_text(self.after, row, keys), ()), strict=False)
            )
            is_findable = all(was.get(key, VARIES) is not VARIES for key in keys)
            for name, cell in zip(columns, row, strict=True):
                if (
                    is_findable
                    and name in waiting
                    and cell is VARIES
                    and was[name] not in (None, VARIES)
                ):
                    waiting.remove(name)
                    where = sql.where(
                        self.table, {each: to_plain(was[each]) for each in (*keys, name)}
                    )
                    yield self._assert(sql.select(self.table, keys, where), RowSet((), []))

    def _assert_rows(
        self, names: Sequence[str], rows: Sequence[Sequence[Value]], *, subset: bool
    ) -> Assertion:
        query = self.subject.sql.select(
            self.table, names if len(names) < len(self.after.columns) else ()
        )
        return self._assert(query, _written(self.after, rows, names), subset=subset)

    def _assert(self, query: str, rows: RowSet, *, subset: bool = False) -> Assertion:
        expected = ExpectedRows(rows, ordered=False, subset=subset)
        return Assertion(self.subject.setting.call(query), (), NOWHERE, expected)


def _texts(result: Result) -> list[str]:
    return [row_text(row) for row in result.rows]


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
