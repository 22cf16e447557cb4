"""Makes up rows for the tables and parameters for the queries, which meet at their boundaries."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter

from sqlglot import exp

from scheduler.dialect.values import Value
from scheduler.workflows.scaffold.sources import SqlFile
from scheduler.workflows.scaffold.tables import Column, Table, constant

ROWS = 3
# Each column has a value for every row, and one more that is in none, for a query to write.
_FIRST, _MIDDLE, _LAST, _NEW = range(ROWS + 1)


class Samples:
    """Made-up rows and parameters for one project's tables and queries."""

    def __init__(self, tables: dict[str, Table], queries: list[SqlFile]) -> None:
        self._tables = tables
        self._values: dict[Column, list[Value]] = {}
        self._mentions: dict[Column, exp.Expr] = {}
        for tree in (tree for query in queries for tree in query.trees):
            for test in tree.find_all(exp.Predicate):
                is_fixed = isinstance(test, exp.Is) or _compared_with(test) is not None
                if (
                    is_fixed
                    and isinstance(test.this, exp.Column)
                    and (column := self._column(test.this))
                ):
                    self._mentions.setdefault(column, test)
        self._order = _parents_first(tables)
        for table in self._order:
            for column in sorted(table.columns.values(), key=lambda c: c.references is not None):
                self._values[column] = self._made_up(table, column)

    def tables(self) -> Iterator[tuple[Table, dict[str, list[Value]]]]:
        """Those that migrations leave empty, with the values to load in each column."""
        for table in self._order:
            given = (c for c in table.columns.values() if not (c.is_counted or c.is_computed))
            if table.seeded is None and (cells := {c.name: self._values[c][:ROWS] for c in given}):
                yield table, cells

    def parameters(self, query: SqlFile) -> dict[str, Value]:
        uses = [node for tree in query.trees for node in tree.find_all(exp.Column)]
        found = {}
        for name in query.query.parameters:
            own = (self._for_use(node) for node in uses if node.name.lower() == f"_{name.lower()}")
            found[name] = next((value for value in own if value is not None), 1)
        return found

    def _for_use(self, parameter: exp.Column) -> Value:
        context: exp.Expr | None = parameter.find_ancestor(
            exp.Predicate, exp.Limit, exp.Offset, exp.Fetch, exp.Values
        )
        if isinstance(context, exp.Any):
            context = context.parent
        if isinstance(context, exp.Limit | exp.Fetch | exp.Offset):
            return 0 if isinstance(context, exp.Offset) else ROWS - 1
        if isinstance(context, exp.Values):
            return self._value(self._inserted(parameter, context), _NEW)
        column = (
            next(filter(None, map(self._column, context.find_all(exp.Column))), None)
            if context
            else None
        )
        if context is None or column is None:
            return self._value(self._named(parameter.name[1:], parameter), _MIDDLE)
        if context.arg_key == "expressions" and isinstance(context.parent, exp.Update):
            return self._value(column, _NEW)
        if isinstance(context, exp.Between):
            return self._value(
                column, _LAST if parameter in context.args["high"].walk() else _FIRST
            )
        sides = {
            isinstance(test, exp.GT | exp.GTE)
            for test in parameter.root().find_all(exp.GT, exp.GTE, exp.LT, exp.LTE)
            if test.this == context.this
        }
        if len(sides) == 2:
            return self._value(column, _FIRST if isinstance(context, exp.GT | exp.GTE) else _LAST)
        value = self._value(column, _MIDDLE)
        return [value] if context.find(exp.Any) else value

    def _value(self, column: Column | None, row: int) -> Value:
        return column and self._values[column][row]

    def _inserted(self, parameter: exp.Column, values: exp.Values) -> Column | None:
        if not isinstance(insert := values.parent, exp.Insert) or not (
            target := insert.find(exp.Table)
        ):
            return None
        table = self._tables.get(target.name, Table([]))
        names = [name.name for name in insert.this.expressions] or list(table.columns)
        cells = (
            pair for row in values.expressions for pair in zip(names, row.expressions, strict=False)
        )
        return next((table.columns.get(n) for n, cell in cells if parameter in cell.walk()), None)

    def _column(self, node: exp.Column) -> Column | None:
        return self._named(node.name, node, node.table)

    def _named(self, name: str, within: exp.Expr, alias: str = "") -> Column | None:
        for source in within.root().find_all(exp.Table):
            table = self._tables.get(source.name)
            if table and name in table.columns and alias in ("", source.alias_or_name):
                return table.columns[name]
        return None

    def _made_up(self, table: Table, column: Column) -> list[Value]:
        rows = range(ROWS + 1)
        if seeded := [row[column.name] for row in table.seeded or () if column.name in row]:
            return [*(seeded[row % len(seeded)] for row in range(ROWS)), _plain(table, column, 99)]
        if column.references is not None:
            return self._keys(table, column, *column.references)
        values = [_plain(table, column, row) for row in rows]
        test = None if column.is_counted else self._mentions.get(column)
        if isinstance(test, exp.Is) and isinstance(test.expression, exp.Null):
            wants_null = not (test.args.get("negate") or isinstance(test.parent, exp.Not))
            is_null = [
                not column.is_required and (row < _LAST) == wants_null for row in range(ROWS)
            ]
            return [None if row < ROWS and is_null[row] else values[row] for row in rows]
        if test is not None and (fixed := _compared_with(test)) is not None:
            values = _around(fixed, test, column, values)
        bounded = [_within_bounds(value, column) for value in values]
        return (
            values if column.is_unique and any(bounded.count(v) > 1 for v in bounded) else bounded
        )

    def _keys(self, table: Table, column: Column, name: str, key: str | int) -> list[Value]:
        """One parent has two children, and the last has none."""
        parent = self._tables.get(name, Table([]))
        target = (
            parent.columns.get(key)
            if isinstance(key, str)
            else dict(enumerate(parent.key)).get(key)
        )
        keys = self._values.get(target) if target else None
        if keys is None:
            return [1 if column.is_required else None] * (ROWS + 1)
        if parent is table and not column.is_required:
            return [None, keys[_FIRST], keys[_FIRST], keys[_FIRST]]
        return [
            keys[_FIRST],
            keys[_MIDDLE],
            keys[_LAST if column.is_unique else _MIDDLE],
            keys[_FIRST],
        ]


def _parents_first(tables: dict[str, Table]) -> list[Table]:
    parents = {
        name: [
            c.references[0]
            for c in table.columns.values()
            if c.references and c.references[0] != name
        ]
        for name, table in tables.items()
    }
    try:
        return [
            tables[name] for name in TopologicalSorter(parents).static_order() if name in tables
        ]
    except CycleError:
        return list(tables.values())


def _compared_with(test: exp.Expr) -> Value:
    return constant(test.args.get("low") or test.expression or next(iter(test.expressions), None))


def _plain(table: Table, column: Column, row: int) -> Value:
    """A value of the column's type. Dates rise along a row, for checks such as `ends > starts`."""
    if column.choices:
        return column.choices[row % len(column.choices)]
    kind = column.type.sql().lower() if column.type else ""
    number = row + 1
    day = date(2026, 1, 1) + timedelta(days=row + 31 * list(table.columns).index(column.name))
    if column.is_counted or (column.type and column.type.is_type(*exp.DataType.NUMERIC_TYPES)):
        return Decimal(number if column.is_unique or column.is_counted else number * 10)
    by_type: dict[tuple[str, ...], Value] = {
        ("bool",): row != _LAST,
        ("timestamp", "datetime"): f"{day} 12:00:00",
        ("date",): str(day),
        ("time",): f"{number % 24:02}:00:00",
        ("interval",): f"P{number}D",
        ("uuid",): f"00000000-0000-4000-8000-{number:012}",
        ("json",): {"n": number},
        ("array",): [],
        ("blob", "varbinary"): f"\\x{number:02}" if column.is_required else None,
        ("inet", "cidr"): f"192.0.2.{number}",
    }
    if names := next((names for names in by_type if kind.startswith(names)), None):
        return by_type[names]
    if column.name.endswith(("_at", "_on", "date")):  # SQLite keeps these as text
        return str(day)
    text = f"user{number}@example.com" if "email" in column.name else f"{column.name} {number}"
    size = column.type and column.type.find(exp.Literal)
    return text[-int(size.name) :].strip() if size and size.is_int else text


def _around(fixed: Value, test: exp.Expr, column: Column, values: list[Value]) -> list[Value]:
    """Values on both sides of a constant that a query compares the column with."""
    is_range = not isinstance(test, exp.EQ | exp.NEQ | exp.In | exp.Like | exp.ILike)
    if (
        is_range
        and isinstance(fixed, Decimal)
        and isinstance(values[0], Decimal)
        and not column.choices
    ):
        return [int(fixed) + Decimal(row - _MIDDLE) for row in range(ROWS + 1)]
    if is_range and isinstance(fixed, str):
        with suppress(ValueError, OverflowError):
            day = date.fromisoformat(fixed[:10])
            return [f"{day + timedelta(days=row - _MIDDLE)}{fixed[10:]}" for row in range(ROWS + 1)]
    if (
        is_range
        or type(fixed) is not type(values[0])
        or (column.choices and fixed not in column.choices)
    ):
        return values
    others = [value for value in [*values, *column.choices] if value != fixed] or values
    if column.is_unique:
        return [others[0], fixed, *(others * 2)[1:3]]
    first = others[0] if isinstance(test, exp.NEQ) else fixed
    return [first, first, fixed if isinstance(test, exp.NEQ) else others[0], first]


def _within_bounds(value: Value, column: Column) -> Value:
    if isinstance(value, Decimal) and column.high is not None:
        value = min(value, column.high)
    return (
        max(value, column.low) if isinstance(value, Decimal) and column.low is not None else value
    )
