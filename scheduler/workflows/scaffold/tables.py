"""The tables that migrations leave, as far as sample rows have to respect them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from itertools import count

from msgspec import Struct
from sqlglot import exp
from sqlglot.errors import SqlglotError

from scheduler.dialect.values import Value

_IDENTITY = re.compile(
    r"alter\s+table\s+(?:only\s+)?(?:\w+\.)?(\w+)\s+alter\s+column\s+(\w+)\s+add\s+generated"
)
_DOMAIN = re.compile(r"create\s+domain\s+(?:\w+\.)?(\w+)\s+(?:as\s+)?(\w+)")


class Column(Struct, eq=False):
    """A column of a table that migrations make.

    `choices` are the only values allowed; `low` and `high`, the bounds that a CHECK sets.
    """

    name: str
    type: exp.DataType | None
    is_required: bool = False
    is_unique: bool = False
    is_counted: bool = False  # the database numbers it, from 1
    is_computed: bool = False
    # A table, and its column by name, or else by its place in the primary key.
    references: tuple[str, str | int] | None = None
    choices: list[Value] = []
    low: Decimal | None = None
    high: Decimal | None = None


class Table(Struct, eq=False):
    """A table that migrations make.

    `seeded` has the rows that migrations insert, or is None if they insert none.
    """

    path: list[str]
    columns: dict[str, Column] = {}
    key: list[Column] = []
    seeded: list[dict[str, Value]] | None = None


def constant(node: exp.Expr | None) -> Value:
    """None unless it is a number, text or boolean."""
    match node := _bare(node):
        case exp.Neg() if isinstance(size := constant(node.this), Decimal):
            return -size
        case exp.Boolean() | exp.Literal(is_string=True):
            return node.this
        case exp.Literal():
            with suppress(InvalidOperation):
                return number if abs((number := Decimal(node.this)).adjusted()) < 18 else None
    return None


def _bare(node: exp.Expr | None) -> exp.Expr | None:
    while isinstance(node, exp.Cast | exp.Paren):
        node = node.this
    return node


def tables_of(statements: Iterable[exp.Expr]) -> dict[str, Table]:
    """By name. What is not understood is passed over."""
    schema = _Schema()
    for statement in statements:
        schema.apply(statement)
    return schema.tables


class _Schema:
    """The tables as they stand after the statements that have been applied so far."""

    def __init__(self) -> None:
        self.tables: dict[str, Table] = {}
        self._enums: dict[str, list[Value]] = {}
        self._domains: dict[str, exp.DataType] = {}

    def apply(self, statement: exp.Expr) -> None:
        if isinstance(statement, exp.Command):
            self._apply_unparsed(
                f"{statement.this}{statement.expression or ''}".replace('"', "").lower()
            )
        if (target := statement.find(exp.Table)) is None or target.name.startswith("sqlite_"):
            return
        kind = statement.args.get("kind")
        table = self.tables.get(target.name)
        match statement:
            case exp.Create(this=exp.Schema() as schema) if kind == "TABLE" and table is None:
                table = self.tables[target.name] = Table([part.name for part in target.parts])
                for part in schema.expressions:
                    self._define(table, part)
            case exp.Create() if kind == "TYPE":
                self._enums[target.name] = [*map(constant, statement.find_all(exp.Literal))]
            case exp.Drop() if kind == "TABLE":
                self.tables.pop(target.name, None)
            case exp.Alter() if table is not None:
                for action in statement.args.get("actions") or ():
                    self._alter(table, action)
            case exp.Insert() if table is not None:
                names = [name.name for name in statement.this.expressions] or list(table.columns)
                rows = (
                    statement.expression.expressions
                    if isinstance(statement.expression, exp.Values)
                    else []
                )
                table.seeded = (table.seeded or []) + [
                    dict(zip(names, map(constant, row.expressions), strict=False)) for row in rows
                ]

    def _apply_unparsed(self, text: str) -> None:
        """Two things that pg_dump writes, and sqlglot leaves as text."""
        if (found := _IDENTITY.match(text)) and (table := self.tables.get(found[1])):
            for column in (column for column in table.columns.values() if column.name == found[2]):
                column.is_counted = True
        elif found := _DOMAIN.match(text):
            with suppress(SqlglotError):
                self._domains[found[1]] = exp.DataType.build(found[2], dialect="postgres")

    def _repoint(self, old: tuple[str, str | int], table: str, key: str | int) -> None:
        for column in (c for each in self.tables.values() for c in each.columns.values()):
            if column.references == old:
                column.references = table, key

    def _alter(self, table: Table, action: exp.Expr) -> None:
        match action:
            case exp.Drop() if action.args.get("kind") == "COLUMN":
                for column in action.find_all(exp.Column):
                    table.columns.pop(column.name, None)
            case exp.RenameColumn() if action.this.name in table.columns:
                renamed = table.columns.pop(action.this.name)
                renamed.name = action.args["to"].name
                table.columns[renamed.name] = renamed
                self._repoint((table.path[-1], action.this.name), table.path[-1], renamed.name)
            case exp.AlterRename():
                self.tables[action.this.name] = self.tables.pop(table.path[-1])
                for key in [*table.columns, *range(len(table.key))]:
                    self._repoint((table.path[-1], key), action.this.name, key)
                table.path[-1] = action.this.name
            case exp.AlterColumn() if action.name in table.columns:
                table.columns[action.name].is_counted |= "nextval" in action.sql().lower()
            case _:
                self._define(table, action)

    def _define(self, table: Table, part: exp.Expr) -> None:
        """A column, or a constraint on the table. SQLite allows a column without a type."""
        own = []
        if isinstance(part, exp.ColumnDef | exp.Identifier):
            own = [table.columns.setdefault(part.name, self._column(part))]
        for node in part.walk():
            match node:
                case (
                    exp.PrimaryKey()
                    | exp.PrimaryKeyColumnConstraint()
                    | exp.UniqueColumnConstraint()
                ):
                    for column in own or _named(table, node.find_all(exp.Identifier)):
                        column.is_unique = True
                        if not isinstance(node, exp.UniqueColumnConstraint):
                            table.key.append(column)
                case exp.Reference(parent=parent) if parent and (other := node.find(exp.Table)):
                    targets: Iterable[str | int] = [
                        name.name for name in node.this.expressions
                    ] or count()
                    for column, name in zip(
                        own or _named(table, parent.expressions), targets, strict=False
                    ):
                        column.references = other.name, name
                case exp.Predicate() if not isinstance(node, exp.Any):
                    if (
                        isinstance(subject := _bare(node.this), exp.Column)
                        and subject.name in table.columns
                    ):
                        _restrict(table.columns[subject.name], node)

    def _column(self, definition: exp.Expr) -> Column:
        column = Column(definition.name, kind := definition.args.get("kind"))
        spelt = kind.sql().lower() if kind else ""
        column.choices = self._enums.get(spelt.rpartition(".")[2], [])
        if kind and kind.is_type("enum", "set"):
            column.choices = [*map(constant, kind.expressions)]
        column.type = self._domains.get(spelt.rpartition(".")[2], kind)
        column.is_counted = spelt.endswith("serial") or "nextval" in definition.sql().lower()
        for node in definition.walk():
            match node:
                case exp.NotNullColumnConstraint():
                    column.is_required = not node.args.get("allow_null")
                case exp.GeneratedAsIdentityColumnConstraint() if not node.expression:
                    column.is_counted = True
                case exp.GeneratedAsIdentityColumnConstraint() | exp.ComputedColumnConstraint():
                    column.is_computed = True
        return column


def _named(table: Table, names: Iterable[exp.Expr]) -> list[Column]:
    return [table.columns[name.name] for name in names if name.name in table.columns]


def _restrict(column: Column, check: exp.Expr) -> None:
    if isinstance(check, exp.In) or (isinstance(check, exp.EQ) and check.find(exp.Any)):
        if not isinstance(check.parent, exp.Not):
            column.choices = [*map(constant, (check.find(exp.Array) or check).expressions)]
        return
    is_between = isinstance(check, exp.Between)
    step = 1 if isinstance(check, exp.GT | exp.LT) else 0
    low = constant(check.args.get("low") or check.expression)
    high = constant(check.args.get("high") or check.expression)
    if isinstance(low, Decimal) and (is_between or isinstance(check, exp.GT | exp.GTE)):
        column.low = low + step
    if isinstance(high, Decimal) and (is_between or isinstance(check, exp.LT | exp.LTE)):
        column.high = high - step
    if column.low is not None and column.high is not None and column.low > column.high:
        column.low = column.high = (column.low + column.high) / 2  # as for 0 < share < 1
