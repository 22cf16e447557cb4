"""What a query or a CHECK compares columns with, and the values on each side of such a comparison."""

import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import Literal, NamedTuple, TypeAlias

from sqlglot import exp

from scheduler.dialect.values import Value
from scheduler.workflows.search.catalogue import Column
from scheduler.workflows.search.formulas import Formula
from scheduler.workflows.search.patterns import matching
from scheduler.workflows.search.values import beside

Operator: TypeAlias = Literal["=", "<>", "<", "<=", ">", ">=", "like", "matches", "length", "has"]
# Keys and indexes that lead into a JSON value.
JsonPath: TypeAlias = tuple[str | int, ...]

_OPERATORS: dict[type[exp.Expr], Operator] = {
    exp.NEQ: "<>",
    exp.NullSafeNEQ: "<>",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
    **dict.fromkeys((exp.Like, exp.ILike, exp.Glob, exp.SimilarTo, exp.Match), "like"),
    **dict.fromkeys((exp.RegexpLike, exp.RegexpILike), "matches"),
    **dict.fromkeys((exp.EQ, exp.NullSafeEQ, exp.Is), "="),
    **dict.fromkeys((exp.ArrayContainsAll, exp.ArrayOverlaps, exp.ArrayContains), "="),
}
MIRRORED: dict[Operator, Operator] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_NEGATED: dict[Operator, Operator] = {
    "=": "<>",
    "<>": "=",
    "<": ">=",
    "<=": ">",
    ">": "<=",
    ">=": "<",
}
# By name, since these classes come and go with sqlglot's versions.
_OTHER_OPERATORS: dict[str, Operator] = {
    "ArrayContainedBy": "=",
    **dict.fromkeys(("JSONBContains", "JSONBContainsTopKey"), "has"),
    **dict.fromkeys(("JSONBContainsAnyTopKeys", "JSONBContainsAllTopKeys"), "has"),
}


class ParameterName(NamedTuple):
    """A parameter, as the other side of a comparison."""

    name: str


class Clock(NamedTuple):
    """The present time, or one that is worked out from it, as the other side of a comparison."""


class Condition(NamedTuple):
    """A comparison of a column, or of what is at `path` in it, with a constant or something else.

    `position` is about where it stands in the query's text, or None if it is in a view.
    """

    column: Column
    path: JsonPath
    operator: Operator
    other: Value | Column | ParameterName | Clock | Formula
    position: int | None = None

    @property
    def is_constant(self) -> bool:
        return not isinstance(self.other, Column | ParameterName | Clock | Formula)


class Comparison(NamedTuple):
    """Two sides as they are written, and the operator with any NOT around it taken in."""

    left: exp.Expr
    operator: Operator
    right: exp.Expr


def comparisons_in(tree: exp.Expr) -> Iterator[Comparison]:
    for node in tree.walk():
        if not is_assignment(node):
            is_negated = isinstance(_around(node), exp.Not) != bool(node.args.get("negate"))
            for left, operator, right in _sides(node):
                yield Comparison(
                    left, _NEGATED.get(operator, operator) if is_negated else operator, right
                )


def is_assignment(node: exp.Expr) -> bool:
    is_listed = node.arg_key == "expressions" and isinstance(
        node.parent, exp.Update | exp.OnConflict
    )
    return isinstance(node, exp.EQ) and is_listed


def _around(node: exp.Expr) -> exp.Expr | None:
    parent = node.parent
    return _around(parent) if isinstance(parent, exp.Paren) else parent


def _sides(node: exp.Expr) -> Iterator[tuple[exp.Expr, Operator, exp.Expr]]:
    if isinstance(node, exp.Between):
        yield node.this, ">=", node.args["low"]
        yield node.this, "<=", node.args["high"]
    elif isinstance(node, exp.In):
        others = [*node.expressions, *(node.args.get(key) for key in ("field", "query", "unnest"))]
        yield from ((node.this, "=", other) for other in others if other is not None)
    elif isinstance(node, exp.Case) and node.this is not None:
        yield from ((node.this, "=", branch.this) for branch in node.args["ifs"])
    elif operator := _OPERATORS.get(type(node)) or _OTHER_OPERATORS.get(type(node).__name__):
        left = node.this
        right = node.expression or next(iter(node.expressions), None)
        if isinstance(left, exp.Expr) and isinstance(right, exp.Expr):
            yield left, operator, right
    elif isinstance(node, exp.Column) and isinstance(
        _around(node), exp.Where | exp.Connector | exp.Not
    ):
        yield node, "=", exp.true()


def constants_in(node: exp.Expr) -> list[Value]:
    """The constant that an expression is, or those of a list. None if it is anything more."""
    match node:
        case exp.Any() | exp.All() if (array := bare(node.this)).is_string:
            return items_of(array.name)
        case exp.Cast() | exp.Paren() | exp.Any() | exp.All() | exp.Introducer():
            return constants_in(node.expression if isinstance(node, exp.Introducer) else node.this)
        case exp.Array() | exp.Tuple():
            return [value for item in node.expressions for value in constants_in(item)]
        case exp.Neg():
            return [-value for value in constants_in(node.this) if isinstance(value, int | Decimal)]
        case exp.Null():
            return [None]
        case exp.Boolean() | exp.Literal(is_string=True):
            return [node.this]
        case exp.Literal():
            return _number(node.name)
    return []


def items_of(array: str) -> list[Value]:
    """Of an array as PostgreSQL spells one, such as `{a,b}`."""
    return [item.strip(' "') for item in array.strip("{}").split(",")]


def is_length(side: exp.Expr) -> bool:
    call = bare(side)
    return isinstance(call, exp.Func) and "length" in f"{type(call).__name__} {call.name}".lower()


def bare(node: exp.Expr) -> exp.Expr:
    return bare(node.this) if isinstance(node, exp.Cast | exp.Paren) else node


def _number(text: str) -> list[Value]:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return []
    if not number.is_finite() or abs(number.adjusted()) > 18:
        return []
    return [int(number) if number == int(number) else number]


def satisfying(operator: Operator, other: Value) -> list[Value]:
    """Values for which the comparison holds, nearest its boundary first. For <>, none is known."""
    match operator:
        case "=" | "<=" | ">=" | "has":
            return [other]
        case "<" | ">":
            return [
                value
                for value in [beside(other, -1 if operator == "<" else 1)]
                if value is not None
            ]
        case "like" if isinstance(other, str):
            return [re.sub(r"[%*^$\\]", "", other) or "a", other.replace("%", "a")]
        case "like" if isinstance(other, exp.Expr):  # a pattern is like itself
            return [other]
        case "matches" if isinstance(other, str):
            return [matching(other, 1)]
        case "length" if isinstance(other, int) and 0 <= other < 1000:
            return ["a" * other]
    return []


def around(operator: Operator, other: Value) -> list[Value]:
    """Values on the comparison's boundary, and on each side of it."""
    if operator == "length" and isinstance(other, int):
        return [text for step in (0, 1, -1) for text in satisfying(operator, other + step)]
    if operator in MIRRORED or isinstance(other, int | Decimal):
        return [other, *(value for step in (1, -1) if (value := beside(other, step)) is not None)]
    return satisfying(operator, other) or [other]
