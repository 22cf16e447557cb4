"""The values that databases return and Python has no exact type for."""

from datetime import datetime, time
from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

# None, bool, int, Decimal, float, str, bytes, date, time, datetime, timedelta, UUID, the types
# below, and lists and dicts of these. Anything else equals only itself.
Value: TypeAlias = object


class Node(Struct, frozen=True):
    """A node of a graph."""

    element_id: str
    labels: frozenset[str]
    properties: dict[str, Value]


class Relationship(Struct, frozen=True):
    """An edge of a graph."""

    element_id: str
    type: str
    properties: dict[str, Value]


class GraphPath(Struct, frozen=True):
    """A walk through a graph."""

    nodes: list[Node]
    relationships: list[Relationship]


class Duration(Struct, frozen=True):
    """A length of time. Months stand apart, since no number of seconds equals one."""

    months: int
    seconds: Decimal


class Nanotime(Struct, frozen=True):
    """A timestamp or time of day, with the nanoseconds (1 to 999) past its last microsecond."""

    value: datetime | time
    nanoseconds: int


class Untyped(Struct, frozen=True):
    """A parameter from a CSV cell that reads as a number, boolean or date, but may be text.

    A database that can tell what the statement wants binds `text` as that. Others bind `guess`.
    """

    text: str
    guess: Value
