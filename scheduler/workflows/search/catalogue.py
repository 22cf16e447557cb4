"""What is in a database once its migrations have run, as its own catalogue says."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from scheduler.dialect import Dialect, Result
from scheduler.dialect.abilities import DescribesSchema
from scheduler.suites.model import Call
from scheduler.workflows.search.sandbox import Setting
from scheduler.workflows.search.value_types import ValueType, type_named

# For a dialect that has no queries of its own.
_STANDARD = {
    "columns": """
SELECT '', table_name, column_name, data_type, is_nullable = 'YES', column_default, false, NULL
FROM information_schema.columns WHERE table_schema = current_schema
  AND table_name IN (SELECT table_name FROM information_schema.tables WHERE table_type <> 'VIEW')
ORDER BY table_name, ordinal_position"""
}
_PARTS = ("columns", "keys", "rules", "logic")


class Column(Struct, eq=False):
    """A column of a table. `parent` is the column that it refers to, by a key or else by its name."""

    table: "Table"
    name: str
    type: ValueType
    is_nullable: bool
    default: str
    is_computed: bool
    parent: "Column | None" = None

    def __repr__(self) -> str:
        return f"{self.table.name}.{self.name}"

    @property
    def is_counter(self) -> bool:
        return self.default == "identity" or self.default.startswith("nextval(")

    @property
    def is_random(self) -> bool:
        return re.search(r"(?i)uuid|rand|ulid|nanoid", self.default) is not None

    @property
    def is_in_key(self) -> bool:
        return any(self in key.columns for key in self.table.unique_keys)

    @property
    def is_id(self) -> bool:
        return self.is_unique or self.name.lower() == "id"

    @property
    def is_unique(self) -> bool:
        return any(key.columns == [self] for key in self.table.unique_keys)


class Key(NamedTuple):
    """A key of a table. A foreign one has as many `parents` as columns."""

    name: str
    columns: list[Column]
    parents: list[Column]


class Table(Struct, eq=False):
    """A table, the `number`th of its database. Its primary key is the first of its unique ones.

    `rules` has, by name, the text of whatever else may refuse a row.
    """

    path: tuple[str, ...]
    number: int
    columns: dict[str, Column] = {}
    unique_keys: list[Key] = []
    foreign_keys: list[Key] = []
    rules: list[tuple[str, str]] = []

    def __repr__(self) -> str:
        return ".".join(self.path)

    @property
    def name(self) -> str:
        return self.path[-1]

    @property
    def parents(self) -> list["Table"]:
        return [key.parents[0].table for key in self.foreign_keys]

    def column(self, name: str) -> Column | None:
        """Whatever its letter case."""
        alike = (column for column in self.columns.values() if column.name.lower() == name.lower())
        return self.columns.get(name) or next(alike, None)


class Logic(NamedTuple):
    """A view, function, trigger or policy. `relation` is the path of the view or table that it is on."""

    kind: str
    name: str
    relation: tuple[str, ...]
    text: str

    @property
    def is_view(self) -> bool:
        return self.kind.endswith("view")


class Catalogue(Struct, frozen=True):
    """The tables and the logic of one database."""

    tables: list[Table]
    logic: list[Logic]

    def table(self, name: str, schema: str = "") -> Table | None:
        alike = [table for table in self.tables if table.name.lower() == name.lower()]
        wanted = (schema.lower(),) if schema else ()
        alike.sort(
            key=lambda table: (table.path[:-1] != wanted, len(table.path), table.name != name)
        )
        return alike[0] if alike else None


def statements_of(dialect: Dialect) -> Mapping[str, str]:
    """As `DescribesSchema` has them."""
    if isinstance(dialect, DescribesSchema):
        return dialect.catalogue
    return _STANDARD if dialect.syntax.is_sql else {}


def catalogue_calls(setting: Setting) -> list[Call]:
    """Their results are for `catalogue_from`."""
    statements = statements_of(setting.suite.database.dialect)
    return [setting.call(statements[part]) for part in _PARTS if part in statements]


def catalogue_from(dialect: Dialect, results: Sequence[Result]) -> Catalogue:
    parts = [part for part in _PARTS if part in statements_of(dialect)]
    rows = defaultdict[str, Sequence[Any]](list)
    rows.update((part, result.rows) for part, result in zip(parts, results, strict=False))
    tables = _tables(rows["columns"])
    _add_keys(tables, rows["keys"])
    for schema, name, rule, text in rows["rules"]:
        if table := tables.get(_path(schema, name)):
            table.rules.append((rule, text or ""))
    logic = [
        Logic(kind, name, _path(schema, relation), text or "")
        for kind, name, schema, relation, text in rows["logic"]
    ]
    catalogue = Catalogue(list(tables.values()), logic)
    for column in (column for table in catalogue.tables for column in table.columns.values()):
        column.parent = column.parent or _parent_by_name(column, catalogue)
        if column.type.kind == "text" and _holds_json(column):
            column.type = replace(column.type, name="json")
    return catalogue


def _path(schema: str | None, name: str | None) -> tuple[str, ...]:
    return tuple(filter(None, (schema, name)))


def _tables(rows: Iterable[Sequence[Any]]) -> dict[tuple[str, ...], Table]:
    tables: dict[tuple[str, ...], Table] = {}
    for schema, relation, name, type_name, is_nullable, default, is_computed, labels in rows:
        path = _path(schema, relation)
        table = tables.setdefault(path, Table(path, len(tables)))
        value_type = type_named(type_name, tuple(labels or ()))
        table.columns[name] = Column(
            table, name, value_type, bool(is_nullable), default or "", bool(is_computed)
        )
    return tables


def _add_keys(tables: dict[tuple[str, ...], Table], rows: Iterable[Sequence[Any]]) -> None:
    by_folded = {tuple(map(str.lower, path)): table for path, table in tables.items()}
    keys: dict[tuple[Table, str, str], Key] = {}
    for schema, relation, name, kind, own, other_schema, other_relation, other in rows:
        if (table := tables.get(_path(schema, relation))) and (column := table.column(own or "")):
            key = keys.setdefault((table, name, kind), Key(name, [], []))
            key.columns.append(column)
            path = _path(other_schema, other_relation)
            parent = tables.get(path) or by_folded.get(tuple(map(str.lower, path)))
            if kind == "foreign" and parent and (target := parent.column(other or "")):
                key.parents.append(target)
    for (table, _, kind), key in keys.items():
        if kind != "foreign":
            table.unique_keys.insert(0 if kind == "primary" else len(table.unique_keys), key)
        elif len(key.parents) == len(key.columns) and all(
            known[1:] != key[1:] for known in table.foreign_keys
        ):
            table.foreign_keys.append(key)
            for column, target in zip(key.columns, key.parents, strict=True):
                column.parent = column.parent or target


def _parent_by_name(column: Column, catalogue: Catalogue) -> Column | None:
    """`user_id` is meant to hold ids of `users`, even where no key says so."""
    if not (found := re.fullmatch(r"(.+?)_?(?:_id|Id)", column.name)):
        return None
    stem = found[1]
    for name in (stem, f"{stem}s", f"{stem}es", f"{stem[:-1]}ies"):
        table = catalogue.table(name)
        if table and table is not column.table:
            key = table.column("id") or table.column(column.name)
            return key if key and key.type.kind == column.type.kind and not key.parent else None
    return None


def _holds_json(column: Column) -> bool:
    """SQLite and MariaDB keep JSON as text."""
    check = re.compile(rf"(?i)json_valid\(\W?{re.escape(column.name)}\W?\)")
    return column.default in ("'[]'", "'{}'") or any(
        check.search(text) for _, text in column.table.rules
    )
