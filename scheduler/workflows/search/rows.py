"""Makes a few rows for each table, tries them, and mends those that the database refuses."""

import re
from collections.abc import Awaitable, Callable, Iterable, Sequence

import sqlglot
from msgspec import Struct

from scheduler.checks.rows import RowSet
from scheduler.engine.outcomes import Errored
from scheduler.suites.model import Load, Step
from scheduler.workflows.search.catalogue import Column, Logic, Table, statements_of
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.conditions import Condition
from scheduler.workflows.search.row_drafts import Mends, RowDraft
from scheduler.workflows.search.rules import (
    rule_conditions,
)
from scheduler.workflows.search.sandbox import NOWHERE, RefusedError, Sandbox, Setting
from scheduler.workflows.search.statements import SqlWriter
from scheduler.workflows.search.table_order import may_be_null, unmet_keys, with_parents
from scheduler.workflows.search.trials import Row, read_rows
from scheduler.workflows.search.values import ROWS

_TRIES = 250


class TableRows(Struct, frozen=True):
    """The steps that fill a table. With none and no `refusal`, migrations or triggers fill it."""

    steps: tuple[Step, ...] = ()
    refusal: str = ""


class RowMaker:
    """Fills the tables of one database. `made` has those that are done, or that had rows already.

    `wishes` is the conditions of the queries, which the rows meet where they can.
    """

    def __init__(
        self,
        sandbox: Sandbox,
        setting: Setting,
        grammar: sqlglot.Dialect,
        wishes: Sequence[Condition],
        logic: Sequence[Logic],
    ) -> None:
        self._triggers = [each for each in logic if each.kind == "trigger"]
        self.made: dict[Table, TableRows] = {}
        self._sandbox = sandbox
        self._setting = setting
        self._grammar = grammar
        _note_joins(wishes)
        self._wishes = [each for each in wishes if each.is_constant and not each.path]

    def steps_for(self, tables: Iterable[Table]) -> list[Step]:
        return [step for table in tables for step in self.made[table].steps]

    async def fill(self, table: Table) -> None:
        """Call it for the tables in the order that `with_parents` gives."""
        order = with_parents([table])
        loaded = order[: order.index(table)]
        before = self.steps_for(loaded)
        parents = [parent for parent in dict.fromkeys(table.parents) if parent in loaded]
        setting = self._setting
        # Rows that wait for a cycle to close would fail the checks at the end of a setup.
        if not any(unmet_keys(each, loaded) for each in loaded):
            setting = setting.after(before)
            before = []
        known = {parent: self._own_rows(parent) for parent in parents}
        unknown = [table, *(parent for parent in parents if not known[parent])]
        try:
            known |= await read_rows(
                self._sandbox, setting, SqlWriter(self._grammar), unknown, before
            )
        except RefusedError as error:
            # Before a cycle is closed, a deferred key is refused too.
            if not before:
                self.made[table] = TableRows(
                    refusal=f"the rows that it refers to are refused: {error}"
                )
                return
        has_rows = bool(known.pop(table, None))
        required = (key.parents[0].table for key in table.foreign_keys if not may_be_null(key))
        if empty := next((parent for parent in required if known.get(parent) == []), None):
            made = TableRows(refusal=f"it refers to {empty}, which has none")
        else:
            triggers = " ".join(each.text for each in self._triggers if each.relation == table.path)
            draft = RowDraft(
                table, known, rule_conditions(table, self._grammar), self._wishes, triggers
            )
            made = await self._mended(draft, setting, before)
        self.made[table] = TableRows() if has_rows and not made.steps else made

    def _own_rows(self, table: Table) -> list[Row]:
        """Those that we load, if they have all that a key could refer to."""
        loads = [step.rows for step in self.made[table].steps if isinstance(step, Load)]
        keys = {column.name for key in table.unique_keys for column in key.columns}
        return [
            dict(zip(rows.columns, row, strict=True))
            for rows in loads
            if keys <= {*rows.columns}
            for row in rows.rows
        ]

    async def _mended(self, draft: RowDraft, setting: Setting, before: list[Step]) -> TableRows:
        """As many rows as it takes. Each starts from the mends that the one before it needed."""
        refusals: dict[str, Errored | None] = {}

        async def refusal(rows: list[Row]) -> Errored | None:
            if (key := repr(rows)) not in refusals:
                steps = [*before, *self._steps(draft, rows)]
                refusals[key] = await self._sandbox.try_steps(setting, steps)
            return refusals[key]

        rows = [draft.row(number, {}) for number in range(ROWS)]
        if await refusal(rows) is None:
            return TableRows(self._steps(draft, rows))
        rows = []
        mends: Mends = {}
        for number in range(ROWS):
            if isinstance(found := await _mends_for(draft, rows, mends, refusal), Errored):
                if rows:
                    break
                return TableRows(
                    refusal=re.sub(r"^:1: row \d+, ", "", found.message.partition("\n")[0])
                )
            rows.append(draft.row(number, mends := found))
        return TableRows(self._steps(draft, rows))

    def _steps(self, draft: RowDraft, rows: list[Row]) -> tuple[Step, ...]:
        names = tuple(rows[0])
        load = Load(
            draft.table.path, RowSet(names, [[row[n] for n in names] for row in rows]), NOWHERE
        )
        if not draft.opens_cycle:
            return (load,)
        statements = statements_of(self._setting.suite.database.dialect)
        before, after = (
            [self._setting.call(statements[name])] if name in statements else []
            for name in ("unchecked", "checked")
        )
        return (*before, load, *after)


def _note_joins(conditions: Sequence[Condition]) -> None:
    """A column that a query joins to another table's id is to hold such ids, even if no key says so."""
    for column, path, operator, other, _ in conditions:
        if isinstance(other, Column) and operator == "=" and not path:
            is_free = not (column.parent or column.is_id or column.table is other.table)
            if is_free and other.is_id and not other.parent and column.type.kind == other.type.kind:
                column.parent = other


async def _mends_for(
    draft: RowDraft,
    earlier: list[Row],
    start: Mends,
    refusal: Callable[[list[Row]], Awaitable[Errored | None]],
) -> Mends | Errored:
    """The few that let one more row in after the earlier ones, or else the refusal that nothing got past."""
    chance = Chance(len(earlier))

    async def refusal_of(mends: Mends) -> Errored | None:
        return await refusal([*earlier, draft.row(len(earlier), mends)])

    mends = start
    error = await refusal_of(mends)
    seen = set()
    for _ in range(_TRIES):
        if error is None:
            break
        seen.add(_complaint(error))
        other = draft.varied(mends, draft.blamed_for(error.message), chance)
        if (answer := await refusal_of(other)) is not None:
            changed = {column for column in other if other[column] != mends.get(column, 0)}
            # It has got further only if what is refused now is something else, and not of our making.
            if _complaint(answer) in seen or not changed.isdisjoint(
                draft.blamed_for(answer.message)
            ):
                continue
        mends = other
        error = answer
    if error is not None:
        return error
    for column in list(mends):
        if (
            await refusal_of(
                fewer := {each: choice for each, choice in mends.items() if each is not column}
            )
            is None
        ):
            mends = fewer
    return mends


def _complaint(error: Errored) -> str:
    """The same for two refusals by one rule."""
    return re.sub(r"\d+|: \".*", "", error.message.partition("\n")[0])
