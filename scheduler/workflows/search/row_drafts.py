"""The rows of one table as they are first made up, and what else to try when one is refused."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from scheduler.dialect.values import Value
from scheduler.workflows.search.catalogue import Column, Key, Table
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.conditions import Condition, satisfying
from scheduler.workflows.search.rules import (
    TEXT_FORMS,
    allowed_values,
    other_values,
)
from scheduler.workflows.search.table_order import may_be_null, unmet_keys
from scheduler.workflows.search.trials import Row
from scheduler.workflows.search.values import FOCUS, ROWS, made_up

# For each column or foreign key that was mended, which of its other values it got.
Mends: TypeAlias = Mapping[Column, int]

# The parent of each row, for a table's first key to another table, its second and so on. One parent
# has two children and one has none, and two keys never meet in one row.
_PARENTS = ((0, 1, 1), (1, 2, 0), (2, 0, 2))


class RowDraft:
    """Makes up the rows of one table. `parents` has the rows that they may refer to.

    `rules` is the conditions of its CHECKs, `wishes` those of the queries, and `triggers` the text of its own.
    """

    def __init__(
        self,
        table: Table,
        parents: Mapping[Table, Sequence[Row]],
        rules: Sequence[Condition],
        wishes: Sequence[Condition],
        triggers: str,
    ) -> None:
        self.table = table
        self._triggers = triggers
        self._parents = parents
        self._rules = rules
        self._wishes = wishes
        self._columns = [column for column in table.columns.values() if not column.is_computed]
        unmet = unmet_keys(table, list(parents))
        self.opens_cycle = not all(map(may_be_null, unmet))

    def row(self, number: int, mends: Mends) -> Row:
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

    def varied(self, mends: Mends, blamed: list[Column], chance: Chance) -> Mends:
        """With other values for a few columns, most often those that are blamed."""
        read = [column for column in self._columns if _names(self._triggers, column.name)]
        columns = chance.choices([blamed, read or blamed, self._columns], [6, 3, 1])[0]
        if chance.has(0.25):  # every text in one and the same form
            form = -1 - chance.randrange(len(TEXT_FORMS))
            texts = (
                c for c in columns if c.type.kind == "text" and not (c.parent or c.type.choices)
            )
            return {**mends, **dict.fromkeys(texts, form)}
        count = chance.choice((1, 1, 2, len(blamed)))
        changed = dict(mends)
        for column in chance.sample(columns, min(count, len(columns))):
            key = next((key for key in self.table.foreign_keys if column in key.columns), None)
            most = 6 if key else len(self._values(column, 0))
            changed[key.columns[0] if key else column] = chance.likely(range(most))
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
