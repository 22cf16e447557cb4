"""The values that a table's CHECKs and partitions are likely to allow."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from operator import ge, gt, le, lt
from typing import Any

import sqlglot
from sqlglot import exp

from scheduler.dialect import Syntax
from scheduler.dialect.values import Value
from scheduler.workflows.search.catalogue import Column, Table
from scheduler.workflows.search.conditions import (
    MIRRORED,
    Condition,
    around,
    bare,
    comparisons_in,
    constants_in,
    is_length,
)
from scheduler.workflows.search.patterns import matching
from scheduler.workflows.search.values import FOCUS, ROWS, beside, made_up
from scheduler.workflows.sql_parsing import tree_of

_COMPARE: dict[str, Callable[[Any, Any], bool]] = {
    "<": lt,
    "<=": le,
    ">": gt,
    ">=": ge,
}
TEXT_FORMS = (
    "{word}{n}",
    "{word}-{n}",
    "{word}{n}@example.com",
    "https://example.com/{n}",
    "{n}",
    "{letters}",
    "{LETTERS}",
    "{LETTERS:.2}",
    "{LETTERS:.2}{n}",
    "{LETTERS}-{n:03}",
    "#{n:06}",
    "{n:05}",
    "+1202555{n:04}",
    "{n:032}",
    "{n:064}",
    "1.0.{n}",
    "{{}}",
    "",
)


def rule_conditions(table: Table, grammar: sqlglot.Dialect) -> list[Condition]:
    """The comparisons with constants in its CHECKs."""
    found = []
    for _, text in table.rules:
        for tree in filter(None, (tree_of(check, grammar) for check in _checks_in(text))):
            for left, operator, right in comparisons_in(tree):
                mirrored = MIRRORED.get(operator, operator)
                for side, how, other in ((left, operator, right), (right, mirrored, left)):
                    named = None if isinstance(bare(side), exp.Binary) else side.find(exp.Column)
                    if named and (column := table.column(named.name)):
                        found += [
                            Condition(column, (), "length" if is_length(side) else how, constant)
                            for constant in constants_in(other)
                        ]
    return found


def tied_to(column: Column) -> list[Column]:
    """The other columns that are in a CHECK with it."""
    table = column.table
    words: set[str] = set()
    for check in (check for _, text in table.rules for check in _checks_in(text)):
        if column.name.lower() in (own := re.findall(r"\w+", check.lower())):
            words.update(own)
    return [
        each for each in table.columns.values() if each is not column and each.name.lower() in words
    ]


def _checks_in(text: str) -> Iterator[str]:
    start = None
    depth = 0
    for token in Syntax().tokens(text):
        if token.text == "CHECK" and start is None:
            start = token.end
        elif start is not None:
            depth += {"(": 1, ")": -1}.get(token.text, 0)
            if not depth:
                yield text[start : token.end]
                start = None


def allowed_values(column: Column, rules: Sequence[Condition], row: int) -> list[Value]:
    """Those that the rules of a column list, or one within their bounds. None if its usual one will do."""
    if column.type.is_list or column.type.kind in ("json", "boolean", "other"):
        return []
    plain = made_up(column, row)
    alike = [
        each
        for each in rules
        if isinstance(each.other, str if isinstance(plain, str) else int | Decimal)
    ]
    if listed := list(dict.fromkeys(each.other for each in alike if each.operator == "=")):
        return [listed[(row - FOCUS + step) % len(listed)] for step in range(len(listed))]
    low = next((each for each in alike if each.operator in (">", ">=")), None)
    high = next((each for each in alike if each.operator in ("<", "<=")), None)
    if all(_is_within(made_up(column, each), low, high) for each in range(ROWS)):
        return []
    values: list[Value] = []
    for bound, step in ((low, 1), (high, -1)):
        if bound is not None:
            values += (beside(bound.other, step * distance) for distance in (row + 1, 1))
            values.append(bound.other)
    if (
        low
        and high
        and isinstance(low.other, int | Decimal)
        and isinstance(high.other, int | Decimal)
    ):
        values.append(low.other + (high.other - low.other) * Decimal(row + 1) / 4)
    return [value for value in values if _is_within(value, low, high)][:1]


def _is_within(value: Any, *bounds: Condition | None) -> bool:
    return all(_COMPARE[bound.operator](value, bound.other) for bound in bounds if bound)


def other_values(column: Column, rules: Sequence[Condition], row: int) -> list[Value]:
    """What else to try in a column whose value is refused, the likeliest first."""
    number = 10 * (column.table.number + 1) + row + 1
    values: list[Value] = []
    for each in rules:
        own = around(each.operator, each.other)
        if each.operator == "matches":
            own = [matching(str(each.other), number)]
        values += (
            [_as_long_as(str(text), column, number) for text in own]
            if each.operator == "length"
            else own
        )
    values += column.type.choices
    match column.type.kind:
        case "boolean":
            values += [False, True]
        case "integer" | "decimal":
            values += [row + 1, 0, -row - 1, 10_000 + number, 10**6 + number]
            if column.type.kind == "decimal":
                values.append(Decimal(row + 1) / 4)
        case "date" | "timestamp":
            values += [f"{year}-01-0{row + 1}" for year in (2100, 2000, 2024)]
        case "other":  # such as MySQL's bit(1)
            values += [f"\\x{row % 2:02x}", row % 2, str(number)]
        case "json":
            values += [{}, [], [{}]]
        case "text" if not column.type.choices:
            values += _texts(column, number)
    if column.type.is_list:
        values = [[], *([value] for value in values)]
    return [*values[:3], None, *values[3:]] if column.is_nullable else values or [None]


def _as_long_as(text: str, column: Column, number: int) -> str:
    if column.type.kind == "bytes":
        return "\\x" + f"{number % 256:02x}" * len(text)
    return f"{text}{number}"[-len(text) :] if text else ""


def _texts(column: Column, number: int) -> list[str]:
    word = re.sub(r"[^a-z]", "", column.name.lower())
    letters = "".join(chr(ord("a") + int(digit)) for digit in f"{number:03}"[::-1])
    return [
        form.format(word=word, n=number, letters=letters, LETTERS=letters.upper())
        for form in TEXT_FORMS
    ]
