"""Between the driver's values and the scheduler's."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import neo4j.graph
import neo4j.spatial
import neo4j.time
import pytz  # type: ignore[import-untyped]

from dialects._sizes import ResultSize
from scheduler.dialect import (
    Duration,
    GraphPath,
    Nanotime,
    Node,
    Relationship,
    UnsupportedError,
    Untyped,
    Value,
    ValueRefusedError,
)

_AS_TEXT = "pass it as text"
_SURROGATE = re.compile(r"[\ud800-\udfff]")


class _Point(dict[str, Value]):
    """A point as a map. Like the classes below, it goes back to the server as what it was."""

    original: Any


class _Vector(list[Value]):
    """A vector as a list."""

    original: Any


class _Uuid(UUID):
    """A UUID of the server's own type, which older servers lack."""


class _Duration(Duration, frozen=True):
    """A duration that knows how much of it is days. To Cypher, a day is not 24 hours."""

    days: int = 0


def row_of(record: Iterable[Any], size: ResultSize) -> list[Value]:
    """Raises if the result has now passed a limit."""
    row = [from_driver(value) for value in record]
    size.add([map(_contents, row)])
    return row


def _contents(value: Value) -> Value:
    """A value with the properties in place of each node and relationship, for its size."""
    match value:
        case Node() | Relationship():
            return value.properties
        case GraphPath():
            return _contents([*value.nodes, *value.relationships])
        case list():
            return [_contents(item) for item in value]
        case dict():
            return {key: _contents(item) for key, item in value.items()}
    return value


def unreadable(cause: BaseException) -> UnsupportedError:
    reason = f"the driver cannot read a value of the result: {cause}"
    return UnsupportedError(reason, hint="return it as text, with toString()")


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
            nanoseconds = (value.days * 86_400 + value.seconds) * 10**9 + value.nanoseconds
            return _Duration(value.months, Decimal(f"{nanoseconds}e-9"), value.days)
        case neo4j.time.DateTime() | neo4j.time.Time():
            rest = value.nanosecond % 1000
            # The driver would round a time of day to the nearest microsecond.
            whole = value.replace(nanosecond=value.nanosecond - rest).to_native()
            return Nanotime(whole, rest) if rest else whole
        case neo4j.time.Date():
            return value.to_native()
        case neo4j.spatial.Point():
            point = _Point(srid=value.srid, **dict(zip("xyz", value, strict=False)))
            point.original = value
            return point
        case UUID():
            return _Uuid(int=value.int)
        case list():
            return [from_driver(item) for item in value]
        case dict():
            return _properties(value)
        case bytearray():
            return bytes(value)
    # The driver's mark for what it cannot read. It raises on one only at the top of a record.
    if hasattr(value, "raw_data"):
        raise unreadable(value.error)
    # Version 5 of the driver has no class for vectors.
    return _vector(value) if hasattr(value, "to_native") else value


def _vector(value: Any) -> _Vector:
    numbers = value.to_native()
    vector = _Vector(map(_shortest, numbers) if value.dtype == "f32" else numbers)
    vector.original = value
    return vector


def _shortest(single: float) -> float:
    """A 32-bit float as the shortest decimal that stands for it: 0.1, not 0.10000000149."""
    for digits in range(1, 10):
        short = float(f"{single:.{digits}g}")
        if array("f", [short])[0] == single:
            return short
    return single


def _properties(entity: Any) -> dict[str, Value]:
    return {key: from_driver(item) for key, item in entity.items()}


def _node(node: neo4j.graph.Node) -> Node:
    return Node(node.element_id, node.labels, _properties(node))


def _relationship(edge: neo4j.graph.Relationship) -> Relationship:
    return Relationship(edge.element_id, edge.type, _properties(edge))


def to_driver(value: Value) -> Any:
    match value:
        case int() if not -(2**63) <= value < 2**63:
            raise UnsupportedError("Cypher has no integers beyond 64 bits", hint=_AS_TEXT)
        case str() if not value.isascii() and _SURROGATE.search(value):
            raise UnsupportedError("this text is not valid Unicode", hint="mend its escapes")
        case datetime() | time():
            return _moment(value, 0)
        case None | int() | float() | str() | bytes() | date() | timedelta():
            return value
        case _Point() | _Vector():
            return value.original
        case _Uuid():
            return UUID(int=value.int)
        case Decimal():
            return _float(value)
        case Untyped():
            return to_driver(value.guess)
        case list() | frozenset():
            return [to_driver(item) for item in value]
        case dict():
            return {key: to_driver(item) for key, item in value.items()}
        case UUID():
            return str(value)
        case Duration():
            return _duration(value)
        case Nanotime(value=moment):
            return _moment(moment, value.nanoseconds)
    hint = "pass one of its properties, or its elementId"
    raise UnsupportedError(f"a {type(value).__name__} cannot be a parameter", hint=hint)


def properties_of(columns: Sequence[str], row: Sequence[Value], number: int) -> dict[str, Any]:
    """The properties of the node for a row of `load`. `number` is the row's, for an error."""
    properties = {}
    for column, value in zip(columns, row, strict=True):
        # Neo4j refuses any map, but ArcadeDB would store some as points.
        if _has_map(value):
            hint = "give each of its entries a column, or write it as text"
            raise ValueRefusedError(
                "a property cannot be a map", row=number, column=column, hint=hint
            )
        try:
            properties[column] = to_driver(value)
        except UnsupportedError as error:
            raise ValueRefusedError(
                str(error), row=number, column=column, hint=error.hint
            ) from None
    return properties


def _has_map(value: Value) -> bool:
    return any(map(_has_map, value)) if isinstance(value, list) else isinstance(value, dict)


def _float(value: Decimal) -> float:
    """As in a literal, a point or an exponent makes a float, even of a whole number."""
    nearest = float(value)
    if value.is_finite() and (math.isinf(nearest) or (value and not nearest)):
        raise UnsupportedError(f"{value} is out of the range of Cypher's floats", hint=_AS_TEXT)
    return nearest


def _duration(value: Duration) -> neo4j.time.Duration:
    days = value.days if isinstance(value, _Duration) else int(value.seconds // 86_400)
    rest = value.seconds - days * 86_400
    if (nanoseconds := rest.scaleb(9)) != int(nanoseconds):
        raise UnsupportedError("Cypher has nothing finer than a nanosecond", hint=_AS_TEXT)
    try:
        return neo4j.time.Duration(months=value.months, days=days, nanoseconds=int(nanoseconds))
    except ValueError:
        raise UnsupportedError("Cypher has no duration this long", hint=_AS_TEXT) from None


def _moment(value: datetime | time, nanoseconds: int) -> Any:
    offset = value.utcoffset()
    # The driver can write only pytz's zones, and those have whole minutes.
    if offset is not None and not isinstance(value.tzinfo, pytz.BaseTzInfo):
        minutes, rest = divmod(offset, timedelta(minutes=1))
        if rest or (isinstance(value, datetime) and not date.min < value.date() < date.max):
            raise UnsupportedError("the driver cannot send this time's offset", hint=_AS_TEXT)
        value = value.replace(tzinfo=pytz.FixedOffset(minutes))
    cls: Any = neo4j.time.DateTime if isinstance(value, datetime) else neo4j.time.Time
    return cls.from_native(value).replace(nanosecond=value.microsecond * 1000 + nanoseconds)
