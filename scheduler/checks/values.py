"""When two values are equal. Every check in the product comes down to `equal`."""

import json
import math
import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from typing import Any
from uuid import UUID

from msgspec import Struct

from scheduler.checks import temporal
from scheduler.dialect.values import (
    Duration,
    GraphPath,
    Nanotime,
    Node,
    Printed,
    Relationship,
    Value,
)
from scheduler.spans import Span

EXACT = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN)


class AnyValue(Struct, frozen=True):
    """`any` in an expectation. It equals every value but null."""

    at: Span

    def __str__(self) -> str:
        return "(any)"


class Absent(Struct, frozen=True):
    """Stands in a row for a path that its value does not have. It equals no expectation."""

    why: str

    def __str__(self) -> str:
        return "(absent)"


_KINDS: dict[type, str] = {
    AnyValue: "any",
    Absent: "absent",
    type(None): "null",
    bool: "boolean",
    int: "number",
    Decimal: "number",
    float: "number",
    str: "text",
    bytes: "bytes",
    date: "date",
    datetime: "timestamp",
    time: "time",
    timedelta: "duration",
    Duration: "duration",
    UUID: "uuid",
    list: "list",
    tuple: "list",
    frozenset: "set",
    dict: "map",
    Node: "node",
    Relationship: "relationship",
    GraphPath: "path",
}
# The kinds that have no literal of their own, so that a suite writes them as text.
SPELT_KINDS = ("date", "timestamp", "time", "duration", "uuid", "bytes", "special")
_SPECIALS = {"nan": "NaN", "infinity": "Infinity", "-infinity": "-Infinity"}
_UUID = re.compile(r"[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}")


class CheckError(Exception):
    """A check makes no sense for this result, so the test is an error, not a failure."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.hint = hint


class CompareOptions(Struct, frozen=True):
    """The settings of a comparison.

    `loose` is for a database that returns booleans as 1 and 0, and dates as text.
    """

    tolerance: Decimal = Decimal(0)
    loose: bool = False


def kind_of(value: Any) -> str:
    """The family of a value. NaN and the infinities are `special`, not numbers."""
    kind = _KINDS.get(type(value))
    if kind == "number" and type(value) is not int:
        finite = math.isfinite(value) if type(value) is float else value.is_finite()
        return kind if finite else "special"
    if kind is not None:
        return kind
    if isinstance(value, Nanotime):
        return kind_of(value.value)
    return next((k for cls, k in _KINDS.items() if isinstance(value, cls)), type(value).__name__)


def equal(left: Any, right: Any, options: CompareOptions) -> bool:
    """Whether two values are the same. Neither is ever rounded or narrowed to fit the other."""
    cls = type(left)
    if cls is type(right) and (cls is str or (cls is int and not options.tolerance)):
        return bool(left == right)
    kinds = kind_of(left), kind_of(right)
    match kinds:
        case "number", "number":
            return _numbers_equal(left, right, options.tolerance)
        case "any", other:
            return other not in ("null", "absent")
        case ("boolean", "number") | ("number", "boolean"):
            return options.loose and bool(left == right)
        case "list", "list":
            return len(left) == len(right) and all(
                equal(a, b, options) for a, b in zip(left, right, strict=True)
            )
        case ("list" | "set", "list" | "set"):  # a node's labels, which have no order
            return (
                len(left) == len(right)
                and all(any(equal(a, b, options) for b in right) for a in left)
                and all(any(equal(a, b, options) for a in left) for b in right)
            )
        case ("map", "node" | "relationship" | "path" | "map") | (
            "node" | "relationship" | "path",
            "map",
        ):
            a = as_map(left)
            b = as_map(right)
            return a.keys() == b.keys() and all(equal(a[key], b[key], options) for key in a)
        case "text", other if other in SPELT_KINDS:
            return parse_as(left, other) == exact_key(right)
        case other, "text" if other in SPELT_KINDS:
            return parse_as(right, other) == exact_key(left)
        case "text", "text":
            return not _spellings(left).isdisjoint(_spellings(right))
        case "text", "list" | "map" | "number":
            return _spells(left, right, options)
        case "list" | "map" | "number", "text":
            return _spells(right, left, options)
    if kinds[0] in SPELT_KINDS and kinds[1] in SPELT_KINDS:
        return exact_key(left) == exact_key(right)
    return kinds[0] == kinds[1] and bool(left == right)


def _spellings(text: str) -> set[str]:
    return {text, text.text} if isinstance(text, Printed) else {text}


def _spells(text: str, value: Any, options: CompareOptions) -> bool:
    """Whether a text is the database's own for a value, or its JSON on a loosely typed database."""
    if isinstance(value, Printed):
        return text == value.text
    if not options.loose or kind_of(value) == "number" or (parsed := decoded(text)) is text:
        return False
    return equal(value, parsed, CompareOptions(options.tolerance))


def decoded(cell: Value) -> Value:
    """The list or map that a text holds as JSON, or else the cell itself. SQLite returns JSON so."""
    if isinstance(cell, str) and cell.lstrip()[:1] in ("{", "["):
        with suppress(ValueError, ArithmeticError, RecursionError):
            return json.loads(cell, parse_float=Decimal)
    return cell


def _numbers_equal(left: Any, right: Any, tolerance: Decimal) -> bool:
    a, b = comparable_numbers(left, right)
    if a == b or not tolerance:
        return bool(a == b)
    return EXACT.abs(EXACT.subtract(as_decimal(left), as_decimal(right))) <= tolerance


def comparable_numbers(left: Any, right: Any) -> tuple[Any, Any]:
    """Against a float, an exact number stands for the float nearest to it."""
    if type(left) is float or type(right) is float:
        return nearest_float(left), nearest_float(right)
    return left, right


def nearest_float(number: Any) -> Any:
    """The number itself when it is out of a float's range: 1e999 is not infinity."""
    try:
        nearest = float(number)
    except OverflowError:
        return number
    return nearest if math.isfinite(nearest) and (nearest or not number) else number


def as_decimal(number: Any) -> Decimal:
    """A float counts as the decimal that it prints as, which is what its reader sees."""
    return Decimal(repr(number)) if type(number) is float else Decimal(number)


def as_map(value: Any) -> dict[str, Value]:
    if isinstance(value, GraphPath):
        return {"nodes": value.nodes, "relationships": value.relationships}
    entries: dict[str, Value] = value if isinstance(value, dict) else value.properties
    return entries


def exact_key(value: Any) -> tuple[Any, ...]:
    """For a value of a spelt kind: a key that is equal, and ordered, as such values are."""
    match kind_of(value):
        case "uuid":
            return "uuid", value.int
        case "bytes":
            return "bytes", bytes(value)
        case "special":
            return "special", str(as_decimal(value))
    return temporal.key(value)


def parse_as(text: str, kind: str) -> tuple[Any, ...] | None:
    """The `exact_key` of the value of this kind that a text spells, if it spells one."""
    match kind:
        case "uuid":
            return ("uuid", UUID(text).int) if _UUID.fullmatch(text) else None
        case "bytes":
            is_hex = re.fullmatch(r"\\x(?:[0-9a-fA-F]{2})*", text)
            return ("bytes", bytes.fromhex(text[2:])) if is_hex else None
        case "special":
            return ("special", name) if (name := _SPECIALS.get(text.lower())) else None
    return temporal.parse(text, kind)


class Hasher:
    """Keys for the values of one column: values that are `equal` always get the same key.

    The reverse need not hold, so a key only finds candidates. Under a tolerance, all numbers
    share one key.
    """

    def __init__(self, values: list[Value], options: CompareOptions) -> None:
        self._options = options
        self._kinds: set[str] = set()
        self._survey(values)
        has_text = any(isinstance(value, str) for value in values)
        is_spelt_as_json = options.loose and not self._kinds.isdisjoint(("list", "map"))
        self._reads_json = has_text and is_spelt_as_json
        if self._reads_json:
            self._survey(map(decoded, values))
        # Nothing tells which text stands for which printed value, short of comparing them.
        self._has_one_key = "printed" in self._kinds and (
            has_text or "inner printed" in self._kinds
        )
        self._spelt = [kind for kind in SPELT_KINDS if kind in self._kinds]

    @property
    def has_any(self) -> bool:
        """`any` equals values of every key, so the keys of such a column find nothing."""
        return "any" in self._kinds

    def _survey(self, values: Any, *, is_inner: bool = False) -> None:
        for value in values:
            if type(value) is not int and type(value) is not str:
                kind = kind_of(value)
                self._kinds.add("float" if kind == "number" and type(value) is float else kind)
                if isinstance(value, Printed):
                    self._kinds |= {"printed", "inner printed"} if is_inner else {"printed"}
                if kind == "list":
                    self._survey(value, is_inner=True)
                elif kind in ("map", "node", "relationship", "path"):
                    self._survey(as_map(value).values(), is_inner=True)

    def key(self, value: Any) -> Hashable:
        if self._has_one_key:
            return ()
        if self._reads_json:
            value = decoded(value)
        kind = kind_of(value)
        if kind == "text":
            return next(filter(None, (parse_as(value, k) for k in self._spelt)), value)
        if kind == "number" or (kind == "boolean" and self._options.loose):
            if self._options.tolerance:
                return "number"
            number: Hashable = nearest_float(value) if "float" in self._kinds else value
            return number
        if kind in SPELT_KINDS:
            return exact_key(value)
        if kind in ("list", "set"):
            keys = map(self.key, value)
            return frozenset(keys) if "set" in self._kinds else tuple(keys)
        if kind in ("map", "node", "relationship", "path"):
            return frozenset((name, self.key(item)) for name, item in as_map(value).items())
        return (kind, value) if kind == "boolean" else (kind,)
