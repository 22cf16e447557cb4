"""The values that are worth giving a parameter, from what the query does with it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal

from scheduler.dialect.values import Value
from scheduler.workflows.search.catalogue import Column
from scheduler.workflows.search.conditions import around
from scheduler.workflows.search.trials import Rows, value_at
from scheduler.workflows.search.usage import Link, Parameter, Usage
from scheduler.workflows.search.value_types import ValueType
from scheduler.workflows.search.values import (
    ABSENT,
    FOCUS,
    NEW,
    ROWS,
    beside,
    json_text,
    json_value,
    made_up,
    of_type,
)

_COUNTS: dict[str, list[Value]] = {"limit": [2, 10, 1, 3], "offset": [0, 1]}
_NUMBERS = ("integer", "decimal")
_FAMILIES = {"decimal": "integer", "date": "timestamp"}


def focus_of(count: int) -> int:
    """Of so many rows, the one that a test is first about. Those that we load come last."""
    return max(count - ROWS + FOCUS, 0)


def values_in(column: Column, rows: Rows) -> list[Value]:
    """That of the focus first, and no nulls. Of a long table, only some."""
    own = rows.get(column.table, ())
    focus = focus_of(len(own))
    ordered = [*own[focus:], *reversed(own[:focus])][:8]
    return _distinct([row[column.name] for row in ordered if row.get(column.name) is not None])


def new_value(column: Column, rows: Rows, number: int = NEW) -> Value:
    """One that is in no row, unless the column has few to choose from."""
    taken = [row.get(column.name) for row in rows.get(column.table, ())]
    if column.type.kind == "boolean" and taken and not column.type.is_list:
        return not taken[focus_of(len(taken))]
    values = (made_up(column, each) for each in range(number, number + 40))
    return next((value for value in values if value not in taken), made_up(column, number))


def candidates_for(parameter: Parameter, usage: Usage, rows: Rows) -> list[Value]:
    """The likeliest first. There is always one."""
    if parameter.counts:
        return _COUNTS[parameter.counts]
    links = sorted(parameter.links or _links_by_name(parameter, usage), key=_rank)
    value_type = _type_of(parameter, links)
    links = [link for link in links if _may_pass(value_type, link)]
    items = [value for link in links for value in _for_link(link, rows)]
    constants = [value for each in parameter.constants for value in around("=", each)]
    if not links:
        items = list(_unlinked(parameter, value_type, usage, rows))
    # A constant such as '' or 0 most often switches a part of the query off.
    items = [*items, *constants] if links else [*filter(None, constants), *items, *constants]
    computed = [value for each in parameter.computed[:4] for value in around("=", each)]
    values = [shaped(item, parameter, value_type) for item in (*computed, *items)]
    if value_type.is_list:
        singles = [value[0] for value in _distinct(values) if isinstance(value, list) and value]
        values = [*values[:1], singles[:2], *values[1:], []]
    if value_type.is_list and not (parameter.type or parameter.cast or parameter.is_list):
        values += singles  # only its column is known to be a list
    return _distinct([*values, None])


def switches_of(parameter: Parameter, candidates: Sequence[Value]) -> list[Value]:
    """Those of its candidates that the query may test it for: its constants, an empty list, and booleans."""
    values = [fitted(each, parameter) for each in parameter.constants]
    values += [each for each in reversed(candidates) if each == [] or isinstance(each, bool)]
    return _distinct(values)


def absent_key(parameter: Parameter, rows: Rows) -> tuple[Column, Value] | None:
    """If the query looks rows up by this parameter: the column, and a key that no row has."""
    for link in parameter.links:
        column = link.column
        is_key = column.parent or column.is_in_key or column.is_id
        if link.role == "=" and is_key and not link.path and not column.type.choices:
            value = new_value(column.parent or column, rows, ABSENT)
            return column, shaped(value, parameter, _type_of(parameter, [link]))
    return None


def fitted(value: Value, parameter: Parameter) -> Value:
    """A column's value as this parameter would have to be given it."""
    return shaped(value, parameter, _type_of(parameter, parameter.links))


def shaped(value: Value, parameter: Parameter, value_type: ValueType) -> Value:
    is_document = value_type.kind == "json" or value_type.name.startswith(("vec", "halfvec"))
    if value is None:
        return None
    if value_type.is_list and is_document:
        return [value if isinstance(value, str) else json_text(value)]
    if value_type.is_list:
        return value if isinstance(value, list) else [value]
    if isinstance(value, list) and any(link.column.type.is_list for link in parameter.links):
        value = next(iter(value), None)
    if parameter.type is not None and parameter.type.kind == "text":
        return value if value is None or isinstance(value, str) else json_text(value)
    if (
        value_type.kind == "bytes"
        and parameter.type is None
        and re.fullmatch(r"\\x(3\d)+", str(value))
    ):
        return bytes.fromhex(str(value)[2:]).decode()
    if value_type.kind in _NUMBERS and isinstance(value, str):
        with suppress(ArithmeticError):
            return int(number) if (number := Decimal(value)) == int(number) else number
    return value


def _may_pass(value_type: ValueType, link: Link) -> bool:
    """A number of seconds that is added to a time is not itself a time."""
    kinds = [value_type.kind, link.column.type.kind]
    families = {_FAMILIES.get(kind, kind) for kind in kinds}
    is_alike = len(families) == 1 and (
        kinds[0] != "other" or value_type.name[:3] == link.column.type.name[:3]
    )
    return is_alike or "text" in kinds or bool(link.path) or families == {"integer", "boolean"}


def _rank(link: Link) -> int:
    return {"=": 0, "written": 1, "<>": 3}.get(link.role, 2)


def _type_of(parameter: Parameter, links: Sequence[Link]) -> ValueType:
    """A cast says more than a server that has only seen the parameter beside a text."""
    known = parameter.type
    if known is None or (known.kind == "text" and parameter.cast and not known.is_list):
        known = parameter.cast or known
    if known is None and links and not links[0].path:
        known = links[0].column.type
    known = known or ValueType("boolean" if parameter.is_condition else "text")
    return ValueType(known.kind, known.name, known.is_list or parameter.is_list, known.sizes)


def _for_link(link: Link, rows: Rows) -> list[Value]:
    column = link.column
    held = values_in(column, rows)
    if link.role == "has":
        keys = (
            key
            for each in held
            if isinstance(document := value_at(each, link.path), dict)
            for key in document
        )
        return [*keys, "a"]
    if link.path:
        inner = (value_at(json_value(document), link.path) for document in held)
        return [*(value for value in inner if value is not None), "1", "2"]
    if link.role == "written":
        if column.parent:
            parents = values_in(column.parent, rows)
            return [*(v for v in parents if v not in held[:1]), *parents] or [
                made_up(column.parent, 0)
            ]
        others = [value for value in column.type.choices if value not in held[:1]]
        return [*others[:1], new_value(column, rows), *held, *others]
    absent = new_value(column.parent or column, rows, ABSENT)
    if link.role == "=":
        return [
            *held,
            *column.type.choices,
            *(values_in(column.parent, rows) if column.parent else ()),
            absent,
        ]
    if link.role == "<>":
        return [*held[1:], absent, *held[:1]]
    if link.role == "matches":
        return [re.escape(str(value)) for value in held[:2]]
    if link.role in ("like", "length"):
        texts = [str(value) for value in held[:2]]
        return (
            [*texts, *(f"%{text[-2:]}%" for text in texts), "%"]
            if link.role == "like"
            else [1, 100]
        )
    ordered = _in_order(held) or [absent]
    if link.role in ("<", "<="):
        ordered.reverse()
    # The first is on the boundary, and leaves a row or two inside it.
    return [*ordered, beside(ordered[0], 1 if link.role in ("<", "<=") else -1)]


def _in_order(values: list[Value]) -> list[Value]:
    return sorted(
        values, key=lambda v: (0, v, "") if isinstance(v, int | Decimal) else (1, 0, str(v))
    )


def _links_by_name(parameter: Parameter, usage: Usage) -> list[Link]:
    name = _folded(str((parameter.name, *parameter.path)[-1]))
    columns = [column for table in usage.tables for column in table.columns.values()]
    return [Link(c, "=") for c in columns if name in (_folded(c.name), f"{_folded(c.name)}s")][:1]


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _unlinked(
    parameter: Parameter, value_type: ValueType, usage: Usage, rows: Rows
) -> Iterator[Value]:
    """What the query's tables hold of that type, keys first, and then some values of our own."""
    if value_type.kind == "boolean":
        yield from (True, False)
        return
    columns = [column for table in rows for column in table.columns.values()]
    if labelled := next((c for c in columns if c.type.choices and _is_named(c, value_type)), None):
        yield from labelled.type.choices
        return
    if value_type.kind == "json":
        yield from _documents(usage, rows)
    is_known = parameter.type or parameter.cast
    name = "text" if parameter.name.isdigit() else parameter.name
    if is_known and value_type.kind not in ("integer", "uuid"):
        yield of_type(ValueType(value_type.kind, value_type.name), name, 0)
    alike = [c for c in columns if c.type.kind == value_type.kind or not is_known]
    alike.sort(
        key=lambda c: (not c.is_unique, c.table not in usage.tables, c not in usage.mentioned)
    )
    for place in range(2):
        for column in alike[:6]:
            yield from values_in(column, rows)[place : place + 1]
    yield from (1, 2, 0) if value_type.kind in _NUMBERS or not is_known else ()
    yield of_type(ValueType(value_type.kind, value_type.name), name, 1)


def _documents(usage: Usage, rows: Rows) -> Iterator[Value]:
    """JSON often stands for rows: as a list of them, as one, or as a map from their keys."""
    for table in usage.written or usage.tables:
        row = {
            column.name: next(iter(_for_link(Link(column, "written"), rows)), None)
            for column in table.columns.values()
            if column in usage.mentioned or not (column.is_nullable or column.default)
        }
        yield from ([row], row, [1])
        for column in (each for each in table.columns.values() if each.is_unique):
            for key in values_in(column, rows)[:1]:
                yield from ({str(key): "new"}, [key])


def _is_named(column: Column, value_type: ValueType) -> bool:
    return _folded(column.type.name.rpartition(".")[2]) == _folded(value_type.name)


def _distinct(values: list[Value]) -> list[Value]:
    return list({repr(value): value for value in values}.values())
