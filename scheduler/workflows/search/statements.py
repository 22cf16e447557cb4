"""Writes the small statements with which a test changes or reads a table."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

import sqlglot
from sqlglot import exp

from scheduler.dialect.values import Value
from scheduler.workflows.search.catalogue import Column, Table
from scheduler.workflows.search.values import json_text

# Reserved somewhere, and not among sqlglot's keywords.
_RESERVED = {
    *("USER", "CHECK", "COLUMN", "TO", "ONLY", "BOTH", "ORDER", "GROUP", "PRIMARY", "FOREIGN"),
    *(
        "AT",
        "DO",
        "CAST",
        "LEADING",
        "TRAILING",
        "PLACING",
        "AUTHORIZATION",
        "TRANSACTION",
        "INITIALLY",
    ),
}
# Keywords that all our dialects take for a name too.
_HARMLESS = {
    "TEXT",
    "DATE",
    "TIME",
    "TIMESTAMP",
    "UUID",
    "NAME",
    "COMMENT",
    "JSON",
    "YEAR",
    "MODEL",
}


class SqlWriter:
    """Names and literals in one dialect, quoted only where they must be."""

    def __init__(self, grammar: sqlglot.Dialect) -> None:
        self._grammar = grammar
        reserved = {word.upper() for word in grammar.generator_class.RESERVED_KEYWORDS}
        self._keywords = ({*grammar.tokenizer_class.KEYWORDS} - _HARMLESS) | reserved | _RESERVED

    def name(self, *parts: str) -> str:
        return ".".join(
            part
            if re.fullmatch(r"[a-z_][a-z0-9_]*", part) and part.upper() not in self._keywords
            else exp.to_identifier(part, quoted=True).sql(self._grammar)
            for part in parts
        )

    def literal(self, value: Value, column: Column) -> str:
        if isinstance(value, exp.Expr):
            return self.text_of(value)
        if value is None or isinstance(value, bool):
            return "NULL" if value is None else str(value).upper()
        if column.type.kind == "json" or isinstance(value, dict):
            return self._text(json_text(value))
        if isinstance(value, int | Decimal):
            return f"{value:f}" if isinstance(value, Decimal) else str(value)
        if not isinstance(value, list):
            return self._text(str(value))
        if not column.type.is_list:
            return self._text(json_text(value))
        if type(self._grammar).__name__ == "Postgres":  # as text, it needs no cast
            return self._text(f"{{{json_text(value)[1:-1]}}}")
        return f"[{', '.join(self.literal(item, column) for item in value)}]"

    def select(self, table: Table, columns: Iterable[str] = (), where: str = "") -> str:
        names = ", ".join(map(self.name, columns)) or "*"
        return f"SELECT {names} FROM {self.name(*table.path)}{where}"

    def where(self, table: Table, cells: Mapping[str, Value]) -> str:
        tests = (
            f"{self.name(name)} IS NULL" if value is None else self._pair(table, name, value)
            for name, value in cells.items()
        )
        return f" WHERE {' AND '.join(tests)}"

    def update(self, table: Table, cells: Mapping[str, Value], key: Mapping[str, Value]) -> str:
        pairs = ", ".join(self._pair(table, name, value) for name, value in cells.items())
        return f"UPDATE {self.name(*table.path)} SET {pairs}{self.where(table, key)}"

    def insert(self, table: Table, cells: Mapping[str, Value]) -> str:
        names = ", ".join(map(self.name, cells))
        values = ", ".join(
            self.literal(value, table.columns[name]) for name, value in cells.items()
        )
        return f"INSERT INTO {self.name(*table.path)} ({names}) VALUES ({values})"

    def text_of(self, expression: exp.Expr) -> str:
        return expression.sql(self._grammar)

    def delete(self, table: Table, key: Mapping[str, Value]) -> str:
        return f"DELETE FROM {self.name(*table.path)}{self.where(table, key)}"

    def _pair(self, table: Table, name: str, value: Value) -> str:
        return f"{self.name(name)} = {self.literal(value, table.columns[name])}"

    def _text(self, text: str) -> str:
        return exp.Literal.string(text).sql(self._grammar)
