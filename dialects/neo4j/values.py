"""Between the driver's values and the scheduler's."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import neo4j.graph
import neo4j.spatial
import neo4j.time

from scheduler.dialect import (
    Duration,
    GraphPath,
    Nanotime,
    Node,
    Relationship,
    UnsupportedError,
    Untyped,
    Value,
)


def from_driver(value: Any) -> Value:
    match value:
        case None | bool() | int() | float() | str():
            return value
        case neo4j.graph.Node():
            return _node(value)
        case neo4j.graph.Relationship():
            return _relationship(value)
        case neo4j.graph.Path():
            return GraphPath([*map(_node, value.nodes)], [*map(_relationship, value.relationships)])
        case neo4j.time.Duration():
            seconds = value.days * 86_400 + value.seconds + Decimal(value.nanoseconds).scaleb(-9)
            return Duration(value.months, seconds)
        case neo4j.time.DateTime() | neo4j.time.Time():
            whole = value.to_native()
            rest = value.nanosecond % 1000
            return Nanotime(whole, rest) if rest else whole
        case neo4j.time.Date():
            return value.to_native()
        case neo4j.spatial.Point():
            return {"srid": value.srid, **dict(zip("xyz", value, strict=False))}
        case list():
            return [from_driver(item) for item in value]
        case dict():
            return _properties(value)
        case bytearray():
            return bytes(value)
    return value.to_native() if hasattr(value, "to_native") else value  # a vector, say


def _properties(entity: Any) -> dict[str, Value]:
    return {key: from_driver(item) for key, item in entity.items()}


def _node(node: neo4j.graph.Node) -> Node:
    return Node(node.element_id, node.labels, _properties(node))


def _relationship(edge: neo4j.graph.Relationship) -> Relationship:
    return Relationship(edge.element_id, edge.type, _properties(edge))


def to_driver(value: Value) -> Any:
    match value:
        case int() if not -(2**63) <= value < 2**63:
            raise UnsupportedError("Cypher has no integers beyond 64 bits")
        case None | int() | float() | str() | bytes() | date() | time() | timedelta():
            return value
        case Decimal():
            return to_driver(int(value)) if value.as_tuple().exponent == 0 else float(value)
        case Untyped():
            return to_driver(value.guess)
        case list() | frozenset():
            return [to_driver(item) for item in value]
        case dict():
            return {key: to_driver(item) for key, item in value.items()}
        case UUID():
            return str(value)
        case Duration():
            days, rest = divmod(value.seconds, 86_400)
            return neo4j.time.Duration(
                months=value.months, days=int(days), nanoseconds=int(rest.scaleb(9))
            )
        case Nanotime(value=moment):
            cls = neo4j.time.DateTime if isinstance(moment, datetime) else neo4j.time.Time
            whole: Any = cls.from_native(moment)  # type: ignore[arg-type]
            return whole.replace(nanosecond=whole.nanosecond + value.nanoseconds)
    hint = "pass one of its properties, or its elementId"
    raise UnsupportedError(f"a {type(value).__name__} cannot be a parameter", hint=hint)
