"""Makes a few rows for each table, tries them, and mends those that the database refuses."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from random import Random
from typing import TypeAlias

import sqlglot
from msgspec import Struct

from scheduler.checks.rows import RowSet
from scheduler.dialect.values import Value
from scheduler.engine.outcomes import Errored
from scheduler.suites.model import Load, Step
from scheduler.workflows.search.catalogue import Column, Key, Table, statements_of
from scheduler.workflows.search.conditions import Condition, satisfying
from scheduler.workflows.search.rules import allowed_values, other_values, rule_conditions
from scheduler.workflows.search.sandbox import NOWHERE, RefusedError, Sandbox, Setting
from scheduler.workflows.search.statements import SqlWriter
from scheduler.workflows.search.trials import Row, read_rows
from scheduler.workflows.search.values import FOCUS, ROWS, made_up

# For each column or foreign key that was mended, which of its other values it got.
_Mends: TypeAlias = Mapping[Column, int]

_TRIES = 120
# The parent of each row, for a table's first key to another table, its second and so on. One parent
# has two children and one has none, and two keys never meet in one row.
_PARENTS = ((0, 1, 1), (1, 2, 0), (2, 0, 2))


class TableRows(Struct, frozen=True):
    """The steps that fill a table, or if there are none, why."""

    steps: tuple[Step, ...] = ()
    refusal: str = ""


def with_parents(tables: Iterable[Table]) -> list[Table]:
    """These and all that they refer to, each after its parents unless they refer to each other."""
    found: dict[Table, None] = {}
    for table in sorted(tables, key=lambda each: each.number):
        found |= dict.fromkeys(_ancestors(table))
    return _parents_first(list(found))


def _ancestors(table: Table) -> list[Table]:
    """With the table itself."""
    found = [table]
    for each in found:
        found += [parent for parent in dict.fromkeys(each.parents) if parent not in found]
    return found


def _parents_first(tables: list[Table]) -> list[Table]:
    """Any of these tables, with their ancestors, come in the same order among themselves."""
    waiting = sorted(tables, key=lambda table: table.number)
    ordered: list[Table] = []
    while waiting:
        free = (table for table in waiting if not _unmet_keys(table, ordered))
        ordered.append(table := next(free, None) or _opening_a_cycle(waiting, ordered))
        waiting.remove(table)
    return ordered


def _unmet_keys(table: Table, loaded: Sequence[Table]) -> list[Key]:
    return [key for key in table.foreign_keys if key.parents[0].table not in (table, *loaded)]


def _opening_a_cycle(waiting: list[Table], loaded: list[Table]) -> Table:
    """Of a cycle that waits for nothing else, a table that can do without its parents, if any can."""

    def waits_only_for_its_cycle(table: Table) -> bool:
        return all(table in _ancestors(each) for each in _ancestors(table) if each not in loaded)

    def needs_parents(table: Table) -> bool:
        return not all(map(_may_be_null, _unmet_keys(table, loaded)))

    return min(filter(waits_only_for_its_cycle, waiting), key=needs_parents)


def _may_be_null(key: Key) -> bool:
    return any(column.is_nullable for column in key.columns)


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
    ) -> None:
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
        if not any(_unmet_keys(each, loaded) for each in loaded):
            setting = setting.after(before)
            before = []
        try:
            known = {parent: self._own_rows(parent) for parent in parents}
            unknown = [parent for parent in parents if not known[parent]]
            known |= await read_rows(
                self._sandbox, setting, SqlWriter(self._grammar), unknown, before
            )
        except RefusedError as error:
            self.made[table] = TableRows(refusal=f"the rows that it refers to are refused: {error}")
            return
        draft = _Draft(table, known, rule_conditions(table, self._grammar), self._wishes)
        self.made[table] = await self._mended(draft, setting, before)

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

    async def _mended(self, draft: "_Draft", setting: Setting, before: list[Step]) -> TableRows:
        async def refusal(rows: list[Row]) -> Errored | None:
            return await self._sandbox.try_steps(setting, [*before, *self._steps(draft, rows)])

        rows = [draft.row(number, {}) for number in range(ROWS)]
        if (first_error := await refusal(rows)) is None:
            return TableRows(self._steps(draft, rows))
        rows = []
        mends: _Mends = {}
        for number in range(ROWS):
            random = Random(number)
            found = None
            trying = mends
            seen: set[str] = set()
            for _ in range(_TRIES):
                if (error := await refusal([*rows, draft.row(number, trying)])) is None:
                    found = trying
                    break
                if (complaint := _complaint(error)) not in seen:  # it got further
                    seen.add(complaint)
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
            return TableRows(refusal=first_error.message.partition("\n")[0])
        return TableRows(self._steps(draft, rows))

    def _steps(self, draft: "_Draft", rows: list[Row]) -> tuple[Step, ...]:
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


class _Draft:
    """The rows of one table as they are first made up, and the other values that each cell could have."""

    def __init__(
        self,
        table: Table,
        parents: Mapping[Table, Sequence[Row]],
        rules: Sequence[Condition],
        wishes: Sequence[Condition],
    ) -> None:
        self.table = table
        self._parents = parents
        self._rules = rules
        self._wishes = wishes
        self._columns = [column for column in table.columns.values() if not column.is_computed]
        unmet = _unmet_keys(table, list(parents))
        self.opens_cycle = not all(map(_may_be_null, unmet))

    def row(self, number: int, mends: _Mends) -> Row:
        row: Row = {}
        for column in self._columns:
            choices = self._values(column, number)
            row[column.name] = choices[mends.get(column, 0) % len(choices)]
        for key in self.table.foreign_keys:
            choices = list(self._references(key, number, row))
            chosen = choices[mends.get(key.columns[0], 0) % len(choices)]
            assert isinstance(chosen, dict)
            row |= {name: value for name, value in chosen.items() if name in row}
        return row

    def blamed_for(self, message: str) -> list[Column]:
        """The columns that an error names, itself or through a rule or a key."""
        headline = message.partition("\n")[0]
        rules = self.table.rules
        keys = [*self.table.unique_keys, *self.table.foreign_keys]
        named = [text for name, text in rules if name != self.table.name and _names(headline, name)]
        named += [c.name for key in keys if _names(headline, key.name) for c in key.columns]
        for text in (" ".join(named), headline, " ".join(text for _, text in rules)):
            if columns := [column for column in self._columns if _names(text, column.name)]:
                return columns
        return self._columns

    def varied(self, mends: _Mends, blamed: list[Column], random: Random) -> _Mends:
        """With other values for a few columns, most often those that are blamed."""
        columns = blamed if random.random() < 0.85 else self._columns
        count = random.choice((1, 1, 2, len(blamed)))
        changed = dict(mends)
        for column in random.sample(columns, min(count, len(columns))):
            key = next((key for key in self.table.foreign_keys if column in key.columns), None)
            most = 6 if key else len(self._values(column, 0))
            # The likelier values come first.
            changed[key.columns[0] if key else column] = min(
                random.randrange(most), random.randrange(most)
            )
        return changed

    def _values(self, column: Column, number: int) -> list[Value]:
        plain = made_up(column.parent or column, _PARENTS[0][number] if column.parent else number)
        rules = [each for each in self._rules if each.column is column]
        allowed = allowed_values(column, rules, number)
        first = allowed[0] if allowed else plain
        wished = self._wished(column, number, first, allowed)
        return [*wished, *allowed, plain, *other_values(column, rules, number)]

    def _wished(
        self, column: Column, number: int, plain: Value, allowed: list[Value]
    ) -> list[Value]:
        """The first two rows meet the queries' conditions, or stand on their boundary. The last does not."""
        if column.is_unique or column.parent or column.type.is_list:
            return []
        choices = allowed or list(column.type.choices)
        wanted: list[Value] = []
        for each in (wish for wish in self._wishes if wish.column is column):
            for value in satisfying(each.operator, each.other)[:1]:
                value = bool(value) if column.type.kind == "boolean" and value in (0, 1) else value
                is_possible = column.is_nullable if value is None else _fits(value, plain, choices)
                if is_possible and each.operator != "length":
                    wanted += [value, each.other] if value is not None else [None]
        if not wanted:
            return []
        if number <= FOCUS:
            return [wanted[0] if number == FOCUS else wanted[-1]]
        if column.type.kind == "boolean":
            choices = [False, True]
        return [choice for choice in choices if choice not in wanted][:1]

    def _references(self, key: Key, number: int, row: Row) -> Iterator[Value]:
        """The cells of a foreign key, for each parent that the row could have."""
        parent = key.parents[0].table
        place = [each for each in self.table.foreign_keys if each.parents[0].table is parent].index(
            key
        )
        nothing = {column.name: None for column in key.columns if column.is_nullable}
        is_unique = any({*each.columns} <= {*key.columns} for each in self.table.unique_keys)
        parents = _PARENTS[place % len(_PARENTS)]
        if not place and self.table.foreign_keys.index(key) % 2:
            parents = parents[::-1]  # so that no two rows have the same pair of parents
        wanted = (number + place) % ROWS if is_unique else parents[number]
        rows = self._parents.get(parent)
        if parent is self.table:
            wanted = 0
            rows = [self.row(n, {}) for n in range(number)] + [row]
        elif (
            rows is None and not nothing
        ):  # it is loaded later, with the rows that it is first given
            rows = [{c.name: made_up(c, n) for c in key.parents} for n in range(ROWS)]
        if nothing and (not rows or (parent is self.table and not number)):
            yield nothing
        # Keys that share a column, such as a tenant's id, have to agree on it.
        earlier = self.table.foreign_keys[: self.table.foreign_keys.index(key)]
        fixed = {column.name for each in earlier for column in each.columns}
        cells = [
            {
                own.name: each[other.name]
                for own, other in zip(key.columns, key.parents, strict=True)
            }
            for each in rows or ()
        ]
        agreeing = [each for each in cells if all(each[n] == row.get(n) for n in fixed & {*each})]
        cells = agreeing or cells
        for step in range(len(cells)):
            yield cells[(wanted + step) % len(cells)]
        yield nothing


def _fits(value: Value, plain: Value, choices: Sequence[Value]) -> bool:
    return value in choices if choices else isinstance(value, str) == isinstance(plain, str)


def _names(text: str, name: str) -> bool:
    return re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", text) is not None
