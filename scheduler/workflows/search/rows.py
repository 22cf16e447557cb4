"""Makes a few rows for each table, tries them, and mends those that the database refuses."""

import re
from collections.abc import Iterable, Sequence
from random import Random

import sqlglot
from msgspec import Struct

from scheduler.checks.rows import RowSet
from scheduler.engine.outcomes import Errored
from scheduler.suites.model import Load, Step
from scheduler.workflows.search.catalogue import Logic, Table, statements_of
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
        async def refusal(rows: list[Row]) -> Errored | None:
            return await self._sandbox.try_steps(setting, [*before, *self._steps(draft, rows)])

        rows = [draft.row(number, {}) for number in range(ROWS)]
        if await refusal(rows) is None:
            return TableRows(self._steps(draft, rows))
        rows = []
        mends: Mends = {}
        furthest = ""
        for number in range(ROWS):
            random = Random(number)
            found = None
            trying = mends
            seen: set[str] = set()
            refusals: dict[str, Errored | None] = {}
            for _ in range(_TRIES):
                if (key := repr(row := draft.row(number, trying))) not in refusals:
                    refusals[key] = await refusal([*rows, row])
                if (error := refusals[key]) is None:
                    found = trying
                    break
                if (complaint := _complaint(error)) not in seen:  # it got further
                    seen.add(complaint)
                    furthest = error.message.partition("\n")[0]
                    mends = trying
                    blamed = draft.blamed_for(error.message)
                trying = draft.varied(mends, blamed, random)
            if found is None:
                break
            for column in list(found):
                fewer = {each: choice for each, choice in found.items() if each is not column}
                if await refusal([*rows, draft.row(number, fewer)]) is None:
                    found = fewer
            rows.append(draft.row(number, mends := found))
        if not rows:
            return TableRows(refusal=furthest)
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


def _complaint(error: Errored) -> str:
    """The same for two refusals by one rule."""
    return re.sub(r"\d+|: \".*", "", error.message.partition("\n")[0])
