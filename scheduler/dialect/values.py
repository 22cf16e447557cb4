"""The values that databases return and Python has no exact type for."""

from datetime import datetime, time
from decimal import Decimal
from typing import Any, Self, TypeAlias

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


class Printed:
    """A value that also equals `text`, which is how its database prints it.

    It lets a dialect return a richer type than it used to, and keep the old expectations passing.
    """

    text: str

    @classmethod
    def of(cls, value: Any, text: str) -> Self:
        construct: Any = cls
        printed: Self = construct(value)
        printed.text = text
        return printed


class PrintedList(Printed, list[Value]):
    """A list that also equals its database's text for it, such as `{a,b}`."""


class PrintedMap(Printed, dict[str, Value]):
    """A map that also equals its database's text for it, such as `(north,1)`."""


class PrintedNumber(Printed, Decimal):
    """A number that also equals its database's text for it, such as `$12.50`."""


class PrintedText(Printed, str):
    """A readable text that also equals its database's own, such as WKT for the hex of a geometry."""
