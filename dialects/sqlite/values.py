"""Values on their way into SQLite: parameters as literals would be, and loaded ones unchanged."""

import math
import re
from datetime import date, datetime, time
from decimal import Decimal
from typing import Literal, TypeAlias
from uuid import UUID

from dialects._json import faithful_json
from dialects._literals import is_held_by_float, nanotime_text
from scheduler.dialect import Nanotime, UnsupportedError, Untyped, Value

# What a column turns values into. SQLite's INTEGER affinity stores just as NUMERIC does.
Affinity: TypeAlias = Literal["text", "numeric", "real", "none"]

_NUMERIC_TEXT = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*(\0.*)?", re.ASCII | re.S)
_INTEGERS = range(-(2**63), 2**63)


def bound(value: Value) -> Value:
    """A parameter. As a literal does, a number with a point or beyond 64 bits becomes a float."""
    match value:
        case None | str() | bytes() | bool():
            return value
        case int():
            return value if value in _INTEGERS else _as_float(value)
        case float() | Decimal():
            if math.isnan(value):
                raise UnsupportedError("SQLite would turn NaN into null", hint="pass it as text")
            if _is_long_integer(value):
                return int(value)
            return float(value)
        case Untyped():
            return bound(value.guess)
        case list() | tuple() | dict():
            return faithful_json(value)
        case datetime():
            return value.isoformat(" ")
        case Nanotime():
            return nanotime_text(value)
        case date() | time() | UUID():
            return str(value)
    raise UnsupportedError(f"SQLite has no type for a {type(value).__name__}")


def _as_float(number: int) -> float:
    nearest = float(Decimal(number))
    if Decimal(repr(nearest)) != number:
        raise UnsupportedError(
            "SQLite would round this integer of over 64 bits", hint="pass it as text"
        )
    return nearest


def _is_long_integer(number: float | Decimal) -> bool:
    """A data file may keep its 64-bit ids as decimals with no places."""
    if isinstance(number, float) or number.as_tuple().exponent != 0:
        return False
    return 2**53 < abs(number) < 2**63


def affinity_of(declared: str, *, is_strict: bool) -> Affinity:
    """By the rules of https://sqlite.org/datatype3.html, in their order."""
    declared = declared.upper()
    if "INT" in declared:
        return "numeric"
    if re.search("CHAR|CLOB|TEXT", declared):
        return "text"
    if "BLOB" in declared or not declared or (is_strict and declared == "ANY"):
        return "none"
    return "real" if re.search("REAL|FLOA|DOUB", declared) else "numeric"


def stored(value: Value, affinity: Affinity) -> Value:
    """What to bind so that such a column gives `value` back. Raises if nothing would."""
    if isinstance(value, Untyped):
        value = value.text if affinity == "text" else value.guess
    if isinstance(value, int | float | Decimal):
        return _stored_number(value, affinity)
    if (
        isinstance(value, str)
        and affinity in ("numeric", "real")
        and _NUMERIC_TEXT.fullmatch(value)
    ):
        hint = "write it as a number, or declare the column as TEXT"
        raise UnsupportedError(f"SQLite would store the text {value!r} as a number", hint=hint)
    return bound(value)


def _stored_number(number: int | float | Decimal, affinity: Affinity) -> Value:
    if affinity == "text":
        kind = "boolean" if isinstance(number, bool) else "number"
        raise UnsupportedError(f"SQLite would store this {kind} as text", hint="put it in quotes")
    if isinstance(number, float) or (
        type(number) is int and affinity != "real" and number in _INTEGERS
    ):
        return bound(number)
    exact = Decimal(number)
    if not exact.is_finite():
        return bound(exact)
    is_whole = exact == exact.to_integral_value()
    wants_integer = affinity == "numeric" or (affinity == "none" and exact.as_tuple().exponent == 0)
    if wants_integer and is_whole and -(2**63) <= exact < 2**63:
        return int(exact)
    nearest = float(exact)
    # A fraction stands for the float nearest to it, unless that is stored as an integer.
    becomes_integer = affinity == "numeric" and nearest.is_integer() and abs(nearest) < 2**63
    is_kept = exact == Decimal(nearest) if becomes_integer else is_held_by_float(number)
    if not is_kept:
        hint = "put it in quotes, in a TEXT column"
        raise UnsupportedError(f"SQLite would round {exact} to {nearest!r}", hint=hint)
    return nearest
