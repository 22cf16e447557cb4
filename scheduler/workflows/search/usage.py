"""Reads a query for what a search should try: its tables, its conditions, and its parameters' uses.

Nothing here has to be right. It only suggests values, and the database judges each of them.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Literal, TypeAlias

import sqlglot
from msgspec import Struct
from msgspec.structs import replace
from sqlglot import exp

from scheduler.dialect import Syntax
from scheduler.dialect.values import Value
from scheduler.suites.model import Query
from scheduler.suites.sql.templates import Slot
from scheduler.workflows.search.catalogue import Catalogue, Column
from scheduler.workflows.search.clock import reads_clock
from scheduler.workflows.search.conditions import (
    MIRRORED,
    Clock,
    Condition,
    JsonPath,
    Operator,
    ParameterName,
    bare,
    comparisons_in,
    constants_in,
    is_assignment,
    is_length,
)
from scheduler.workflows.search.formulas import Formula, values_query
from scheduler.workflows.search.reach import Reach
from scheduler.workflows.search.resolution import Resolver
from scheduler.workflows.search.value_types import ValueType, type_named
from scheduler.workflows.sql_parsing import masked, tree_of

# What a parameter is to a column: written into it, or the right side of this operator.
Role: TypeAlias = Operator | Literal["written"]


class Link(Struct, frozen=True):
    """A use of a parameter with a column, or with what is at `path` in it."""

    column: Column
    role: Role
    path: JsonPath = ()


class Parameter(Struct, eq=False):
    """A value that a test must give: a parameter, or what is at `path` in a parameter's map or list.

    `place` is its number among the fields of a map. `type` is the server's, and `cast` the one that
    the query turns it into. `compared` has a query for each expression that it is compared with, and
    `computed` gets their values.
    """

    name: str
    path: JsonPath = ()
    place: int = 0
    links: list[Link] = []
    constants: list[Value] = []
    positions: list[int] = []
    compared: list[exp.Expr] = []
    computed: list[Value] = []
    type: ValueType | None = None
    cast: ValueType | None = None
    is_list: bool = False
    is_condition: bool = False
    counts: Literal["", "limit", "offset"] = ""


class Usage(Reach):
    """What one query reaches, and what it does with the columns there and with its parameters."""

    def __init__(
        self, query: Query, catalogue: Catalogue, syntax: Syntax, grammar: sqlglot.Dialect
    ) -> None:
        super().__init__(query, catalogue, syntax)
        self.query = query
        self.conditions: list[Condition] = []
        self.mentioned: list[Column] = []
        self.parameters = _parameters_of(query)
        self.trees = [tree_of(masked(statement), grammar) for statement in query.statements]
        for statement, tree in zip(query.statements, self.trees, strict=True):
            if tree is not None:
                names = {found.start: found.name for found in statement.placeholders}
                self._read(Resolver(tree, catalogue, self.tables, names), statement.offset)
        self.view_trees = [tree_of(each.text, grammar) for each in self.logic if each.is_view]
        for tree in filter(None, self.view_trees):
            self._read(Resolver(tree, catalogue, self.tables, {}), None)

    def take_types(self, types: Mapping[tuple[str, ...], str]) -> None:
        """The server's, by each parameter's name and path."""
        for parameter in self.parameters:
            path = parameter.name, *map(str, parameter.path)
            if name := types.get(path) or types.get((*path, "0")):
                value_type = type_named(name)
                parameter.type = replace(
                    value_type, is_list=value_type.is_list or path not in types
                )

    def _read(self, resolver: Resolver, offset: int | None) -> None:
        for node in resolver.tree.find_all(exp.Column):
            if (name := resolver.parameter(node)) is not None:
                for parameter in [each for each in self.parameters if each.name == name]:
                    parameter.positions.append((offset or 0) + node.this.meta["start"])
                    _note_context(parameter, node, resolver)
            elif (column := resolver.column(node)) and column not in self.mentioned:
                self.mentioned.append(column)
        for left, operator, right in comparisons_in(resolver.tree):
            first = next((n.meta["start"] for n in left.walk() if "start" in n.meta), 0)
            position = None if offset is None else offset + first
            self._compare(resolver, left, operator, right, position)
            self._compare(resolver, right, MIRRORED.get(operator, operator), left, position)

    def _compare(
        self,
        resolver: Resolver,
        side: exp.Expr,
        operator: Operator,
        other: exp.Expr,
        position: int | None,
    ) -> None:
        constants = constants_in(other)
        if (name := resolver.parameter(bare(side))) is not None:
            for parameter in [each for each in self.parameters if each.name == name]:
                parameter.constants += constants
                if _is_computed(other, resolver) and (query := values_query(other)):
                    parameter.compared.append(query)
        if (found := resolver.subject(side)) is None:
            return
        column, path = found
        if is_length(side):
            operator = "length"
        others: list[object] = [*constants]
        names = resolver.parameters_in(other)
        if names:
            others += map(ParameterName, names)
            is_formula = isinstance(bare(other), exp.Func | exp.DPipe) and not other.find(exp.Query)
            if is_formula and operator in ("=", "like"):
                others.append(Formula(other, resolver.placeholders))
        elif partner := resolver.subject(other):
            others.append(partner[0])
        elif not constants and reads_clock(other.sql()):
            others.append(Clock())
        self.conditions += (Condition(column, path, operator, each, position) for each in others)
        for parameter in [each for each in self.parameters if each.name in names]:
            parameter.links.append(Link(column, operator, path))


def _parameters_of(query: Query) -> list[Parameter]:
    slots = [
        part for template in query.templates for part in template.parts if isinstance(part, Slot)
    ]
    found: dict[tuple[str, JsonPath], Parameter] = {}
    for slot in slots or [Slot(name) for name in query.parameters]:
        spread = slot.spread
        path: JsonPath = (*slot.path, 0) if spread and spread.is_nested else slot.path
        if spread and spread.fields:
            for place, field in enumerate(spread.fields):
                found[slot.name, (*path, field)] = Parameter(slot.name, (*path, field), place)
        else:
            parameter = found.setdefault((slot.name, path), Parameter(slot.name, path))
            parameter.is_list |= spread is not None
    return list(found.values())


def _note_context(parameter: Parameter, node: exp.Expr, resolver: Resolver) -> None:
    """What the expressions around one use of a parameter say about it."""
    inner = node
    while isinstance(inner.parent, exp.Cast | exp.Paren):
        inner = inner.parent
        if isinstance(inner, exp.Cast):
            parameter.cast = parameter.cast or _cast_type(inner)
    around = inner.parent
    if isinstance(around, exp.Anonymous) and around.name.lower() in ("json_each", "json_table"):
        parameter.cast = ValueType("json")
    parameter.is_list |= isinstance(around, exp.Any | exp.All | exp.Unnest | exp.Explode)
    parameter.is_condition |= isinstance(around, exp.Connector | exp.Not | exp.Where) or (
        isinstance(around, exp.If) and inner.arg_key == "this"
    )
    for each in _outwards(node):
        if isinstance(each.parent, exp.Limit | exp.Fetch | exp.Offset):
            is_offset = isinstance(each.parent, exp.Offset) or each.arg_key == "offset"
            parameter.counts = "offset" if is_offset else "limit"
        targets = resolver.targets_of(each)
        if each.parent is not None and is_assignment(each.parent):
            targets = [resolver.column(each.parent.this)]
        if targets:
            # Each field of a map that is spread over a whole row goes into the column at its place.
            own = targets[parameter.place :][:1] or targets[:1]
            parameter.links += (Link(column, "written") for column in own if column)
            return


def _is_computed(side: exp.Expr, resolver: Resolver) -> bool:
    """Whether it is an expression over the rows alone."""
    is_plain = isinstance(bare(side), exp.Column | exp.Any | exp.All) or bool(constants_in(side))
    return not is_plain and not resolver.parameters_in(side)


def _cast_type(cast: exp.Cast) -> ValueType:
    return type_named(re.sub(r"(?i)^ARRAY<(.*)>$", r"\1[]", cast.to.sql()))


def _outwards(node: exp.Expr) -> Iterator[exp.Expr]:
    """The node and the expressions around it, for as long as they may pass its value on."""
    yield node
    parent = node.parent
    is_condition = isinstance(parent, exp.If) and node.arg_key == "this"
    is_end = isinstance(parent, exp.Predicate | exp.Connector | exp.Query | exp.Where)
    if parent is not None and not is_condition and not is_end:
        yield from _outwards(parent)
