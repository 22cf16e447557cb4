"""The tables that migrations leave, as far as sample rows have to respect them."""

from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from msgspec import Struct
from sqlglot import exp

from scheduler.datatypes import Value


class Column(Struct, eq=False):
    """`choices` are the only values allowed; `low` and `high`, the bounds that a CHECK sets."""

    name: str
    type: exp.DataType | None
    is_required: bool = False
    is_unique: bool = False
    is_counted: bool = False  # the database numbers it, from 1
    is_computed: bool = False
    references: tuple[str, str] | None = None  # the column is empty for the primary key
    choices: list[Value] = []
    low: Decimal | None = None
    high: Decimal | None = None


class Table(Struct, eq=False):
    """`seeded` has the rows that migrations insert, or is None if they insert none."""

    path: list[str]
    columns: dict[str, Column] = {}
    key: str = ""
    seeded: list[dict[str, Value]] | None = None


def constant(node: exp.Expr | None) -> Value:
    """None unless it is a number, text or boolean."""
    match node:
        case exp.Cast() | exp.Paren():
            return constant(node.this)
        case exp.Neg() if isinstance(size := constant(node.this), Decimal):
            return -size
        case exp.Boolean() | exp.Literal(is_string=True):
            return node.this
        case exp.Literal():
            with suppress(InvalidOperation):
                return Decimal(node.this)
    return None


def tables_of(statements: Iterable[exp.Expr]) -> dict[str, Table]:
    """By name. What is not understood is passed over."""
    schema = _Schema()
    for statement in statements:
        schema.apply(statement)
    return schema.tables


class _Schema:
    def __init__(self) -> None:
        self.tables: dict[str, Table] = {}
        self._enums: dict[str, list[Value]] = {}

    def apply(self, statement: exp.Expr) -> None:
        if (target := statement.find(exp.Table)) is None:
            return
        kind, table = statement.args.get("kind"), self.tables.get(target.name)
        match statement:
            case exp.Create(this=exp.Schema() as schema) if kind == "TABLE":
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

    def _alter(self, table: Table, action: exp.Expr) -> None:
        match action:
            case exp.Drop() if action.args.get("kind") == "COLUMN":
                for column in action.find_all(exp.Column):
                    table.columns.pop(column.name, None)
            case exp.RenameColumn() if action.this.name in table.columns:
                renamed = table.columns.pop(action.this.name)
                renamed.name = action.args["to"].name
                table.columns[renamed.name] = renamed
            case exp.AlterRename():
                self.tables[action.this.name] = self.tables.pop(table.path[-1])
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
                            table.key = table.key or column.name
                case exp.Reference(parent=parent) if parent and (other := node.find(exp.Table)):
                    targets = [name.name for name in node.this.expressions] or [""]
                    for column, name in zip(
                        own or _named(table, parent.expressions), targets, strict=False
                    ):
                        column.references = other.name, name
                case exp.Predicate(this=exp.Column() as subject) if subject.name in table.columns:
                    _restrict(table.columns[subject.name], node)

    def _column(self, definition: exp.Expr) -> Column:
        column = Column(definition.name, kind := definition.args.get("kind"))
        spelt = kind.sql().lower() if kind else ""
        column.choices = self._enums.get(spelt.rpartition(".")[2], [])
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
            column.choices = [*map(constant, check.find_all(exp.Literal))]
        return
    is_between, step = isinstance(check, exp.Between), isinstance(check, exp.GT | exp.LT)
    low = constant(check.args.get("low") or check.expression)
    high = constant(check.args.get("high") or check.expression)
    if isinstance(low, Decimal) and (is_between or isinstance(check, exp.GT | exp.GTE)):
        column.low = low + step
    if isinstance(high, Decimal) and (is_between or isinstance(check, exp.LT | exp.LTE)):
        column.high = high - step
