"""What the operators of a condition do. None of them converts between types."""

import math
import operator
from collections.abc import Callable
from decimal import Context, Decimal, DivisionByZero, Inexact, InvalidOperation, Overflow
from typing import Any, cast

from scheduler.checks.conditions.time_arithmetic import is_about_time, time_arithmetic
from scheduler.checks.display.values import describe, show
from scheduler.checks.values import (
    SPELT_KINDS,
    CheckError,
    CompareOptions,
    as_decimal,
    as_map,
    comparable_numbers,
    equal,
    exact_key,
    kind_of,
    parse_as,
)
from scheduler.dialect.values import Printed

LONGEST_RANGE = 1_000_000
_REGEX_SECONDS = 2
_TRAPS: list[Any] = [DivisionByZero, InvalidOperation, Overflow]
# Sums and products are exact or an error. Only quotients and roots have to be rounded.
_EXACT = Context(prec=10_000, Emax=100_000, Emin=-100_000, traps=[*_TRAPS, Inexact])
_ROUNDED = Context(prec=60, Emax=100_000, Emin=-100_000, traps=_TRAPS)

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
COMPARISONS = frozenset(_ORDERINGS)
_TEMPORAL = ("date", "timestamp", "time", "duration")
_ON_TEXT: dict[str, Callable[[str, str], bool]] = {
    "contains": operator.contains,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
}


def expect(value: Any, what: str, *kinds: str) -> Any:
    """The value, if it is of one of these kinds."""
    if kind_of(value) not in kinds:
        if isinstance(value, Printed) and "text" in kinds:
            return value.text
        got = "null" if value is None else f"{describe(value)}, {show(value)}"
        hint = "give it a default with ??" if value is None else ""
        raise CheckError(f"{what} needs {' or '.join(kinds)}, but got {got}", hint)
    return value


def whole(value: Any, what: str) -> int:
    if expect(value, what, "number") != int(value):
        raise CheckError(f"{what} needs a whole number, but got {show(value)}")
    return int(value)


def apply(name: str, left: Any, right: Any, options: CompareOptions) -> Any:
    """Any binary operator but those that may leave their right side unread."""
    if name.startswith("not "):
        return not apply(name[4:], left, right, options)
    if name in ("==", "!="):
        for text, other in ((left, right), (right, left)):
            # Else a misspelt date would make != true for ever.
            if (
                isinstance(text, str)
                and (kind := kind_of(other)) in _TEMPORAL
                and not parse_as(text, kind)
            ):
                raise CheckError(f"{show(text)} is not {describe(other)}", "write it in ISO 8601")
        return equal(left, right, options) == (name == "==")
    if name in _ORDERINGS:
        return _ORDERINGS[name](*orderable(left, right, name))
    if name in ("contains", "+"):
        left = _as_printed(left, right, name)
        right = _as_printed(right, left, name)
    if name == "in" or (name == "contains" and kind_of(left) in ("list", "set")):
        return _holds(right, left, options) if name == "in" else _holds(left, right, options)
    if name in _ON_TEXT:
        return _ON_TEXT[name](expect(left, name, "text"), expect(right, name, "text"))
    if name == "matches":
        return matches(expect(right, name, "text"), expect(left, name, "text"))
    if name == "..":
        return range(whole(left, name), whole(right, name) + 1)
    if name == "+" and kind_of(left) == kind_of(right) == "text":
        return left + right
    return arithmetic(name, left, right)


def _as_printed(value: Any, other: Any, name: str) -> Any:
    """The database's text for a value, where a condition can only mean that: `tags contains "a,b"`."""
    if not isinstance(value, Printed) or isinstance(value, str) or type(other) is not str:
        return value
    is_item = kind_of(value) == "list" and (
        other in cast(list[Any], value) or set(other).isdisjoint("{},")
    )
    return value if name == "contains" and is_item else value.text


def orderable(left: Any, right: Any, what: str) -> tuple[Any, Any]:
    """Two values in a form that Python orders rightly."""
    kinds = kind_of(left), kind_of(right)
    if kinds == ("number", "number"):
        return comparable_numbers(left, right)
    if kinds == ("text", "text"):
        return left, right
    if {*kinds} <= {"number", "special"} and left == left and right == right:  # not NaN
        return left, right
    if kind := next((k for k in kinds if k in SPELT_KINDS and k != "special"), None):
        a, b = (
            parse_as(v, kind) if k == "text" else exact_key(v) if k in SPELT_KINDS else None
            for v, k in zip((left, right), kinds, strict=True)
        )
        if a and b and a[0] == b[0]:
            return (_length(a), _length(b)) if kind == "duration" else (a, b)
    hint = "give it a default with ??" if "null" in kinds else ""
    raise CheckError(f"{what} cannot order {show(left)} and {show(right)}", hint)


def _length(duration: tuple[Any, ...]) -> Any:
    """For ordering only, a month is 30 days, as it is in PostgreSQL."""
    return duration[1] * 30 * 86_400 + duration[2]


def _holds(container: Any, item: Any, options: CompareOptions) -> bool:
    if isinstance(container, range):
        return expect(item, "in", "number") == int(item) and int(item) in container
    if kind_of(container) in ("list", "set"):
        return any(equal(item, member, options) for member in container)
    expect(container, "in", "list", "map", "node", "relationship")
    return expect(item, "in", "text") in as_map(container)


def matches(pattern: str, text: str) -> bool:
    """Search with a time limit, since a pattern can backtrack for ever."""
    import regex

    if fault := pattern_fault(pattern):
        raise CheckError(f"{show(pattern)} is not a regular expression: {fault}")
    try:
        return regex.search(pattern, text, timeout=_REGEX_SECONDS) is not None
    except (TimeoutError, MemoryError):
        hint = "simplify it; a repeat inside a repeat is the usual cause"
        raise CheckError(f"the pattern {show(pattern)} takes too long", hint) from None


def pattern_fault(pattern: str) -> str:
    """Why a regular expression does not compile, or nothing if it does."""
    import regex

    # Counted repeats are unrolled, and nested ones multiply.
    size = 1
    for count in regex.findall(r"\{(\d+)", pattern):
        size *= max(1, int(count[:9]))
        if size > 1_000_000:
            return "it repeats too much"
    try:
        regex.compile(pattern)
    except (regex.error, RecursionError, ValueError, KeyError, OverflowError) as error:
        return str(error) or "it is too complex"
    return ""


def arithmetic(name: str, left: Any, right: Any) -> Any:
    """Exact unless a float takes part. A remainder has the sign of the dividend, as in SQL."""
    if is_about_time(name, left, right):
        return time_arithmetic(name, left, right)
    expect(left, name, "number")
    expect(right, name, "number")
    try:
        if type(left) is float or type(right) is float:
            return _float_arithmetic(name, float(left), float(right))
        result = _decimal_arithmetic(name, as_decimal(left), as_decimal(right))
    except (ArithmeticError, ValueError):
        why = "divides by zero" if name in "/%" and not right else "is out of range"
        raise CheckError(f"{show(left)} {name} {show(right)} {why}") from None
    return int(result) if result.as_tuple().exponent == 0 else result


def _float_arithmetic(name: str, left: float, right: float) -> float:
    plain = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
    result: float = (plain | {"%": math.fmod, "**": math.pow})[name](left, right)
    return result


def _decimal_arithmetic(name: str, left: Decimal, right: Decimal) -> Decimal:
    if name == "/":
        quotient = _ROUNDED.copy()
        quotient.prec += len(left.as_tuple().digits)
        return quotient.divide(left, right)
    if name == "**":
        is_exact = right >= 0 and right == right.to_integral_value()
        return (_EXACT if is_exact else _ROUNDED).power(left, right)
    exact = {"+": _EXACT.add, "-": _EXACT.subtract, "*": _EXACT.multiply, "%": _EXACT.remainder}
    return exact[name](left, right)
