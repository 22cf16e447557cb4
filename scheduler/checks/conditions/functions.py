"""The functions that a condition may call."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import partial, reduce
from itertools import compress
from typing import Any

from msgspec import Struct

from scheduler.checks.conditions.operators import (
    LONGEST_RANGE,
    arithmetic,
    expect,
    orderable,
    whole,
)
from scheduler.checks.conditions.time_arithmetic import to_date, to_duration
from scheduler.checks.display.literals import literal
from scheduler.checks.display.values import show, to_plain
from scheduler.checks.values import EXACT, CheckError, as_decimal, as_map, kind_of


class Function(Struct, frozen=True):
    """A function that a condition may call, and how many arguments it takes.

    `per_item` marks those whose second argument is evaluated for each item of the first.

    They are called with the items and, lazily, that argument's value for each.
    """

    run: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    per_item: bool = False


def items_of(value: Any, what: str) -> list[Any]:
    if isinstance(value, range):
        if value.stop - value.start > LONGEST_RANGE:
            raise CheckError(f"{what} cannot walk a range of over {LONGEST_RANGE:,} numbers")
        return list(value)
    return sorted(value) if kind_of(value) == "set" else list(expect(value, what, "list"))


def _length(value: Any) -> int:
    if kind_of(value) in ("map", "node", "relationship"):
        return len(as_map(value))
    return len(value if kind_of(value) in ("text", "bytes") else items_of(value, "len"))


def _on_text(name: str, run: Callable[..., Any], fewest: int = 1, most: int = 1) -> Function:
    return Function(lambda *texts: run(*(expect(t, name, "text") for t in texts)), fewest, most)


def _split(text: str, separator: str) -> list[str]:
    return text.split(separator) if separator else list(text)


def _round(number: Any, places: Any = 0) -> Any:
    """Halves go away from zero, as in SQL."""
    digits = whole(places, "round")
    if abs(digits) > 1000:
        raise CheckError(f"round cannot keep {digits} places")
    exact = as_decimal(expect(number, "round", "number"))
    rounded = exact.quantize(Decimal(1).scaleb(-digits), ROUND_HALF_UP, EXACT)
    return rounded if digits > 0 else int(rounded)


def _abs(number: Any) -> Any:
    if kind_of(number) == "duration":
        return _extreme("max", number, arithmetic("-", 0, number))
    expect(number, "abs", "number")
    return number.copy_abs() if isinstance(number, Decimal) else abs(number)


def _extreme(name: str, *values: Any) -> Any:
    def better(best: Any, value: Any) -> Any:
        a, b = orderable(best, value, name)
        return value if (b < a if name == "min" else b > a) else best

    items = items_of(values[0], name) if len(values) == 1 else values
    if not items:
        raise CheckError(f"{name} of an empty list has no value")
    return reduce(better, items)


def _number(value: Any, name: str) -> Any:
    if kind_of(expect(value, name, "number", "text")) == "number":
        return value
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", value.strip(), re.ASCII):
        raise CheckError(f"{name} cannot read {show(value)} as a number")
    return Decimal(value)


def _string(value: Any) -> str:
    plain = to_plain(value)
    return plain if isinstance(plain, str) else literal(plain)


def _on_tests(
    name: str, run: Callable[[list[Any], Iterable[bool]], Any], fewest: int = 2
) -> Function:
    def checked(items: list[Any], results: Iterable[Any]) -> Any:
        return run(items, (expect(result, name, "boolean") for result in results))

    return Function(checked, fewest, 2, per_item=True)


FUNCTIONS: dict[str, Function] = {
    "len": Function(_length),
    "upper": _on_text("upper", str.upper),
    "lower": _on_text("lower", str.lower),
    "trim": _on_text("trim", str.strip, 1, 2),
    "split": _on_text("split", _split, 2, 2),
    "hasPrefix": _on_text("hasPrefix", str.startswith, 2, 2),
    "hasSuffix": _on_text("hasSuffix", str.endswith, 2, 2),
    "abs": Function(_abs),
    "round": Function(_round, 1, 2),
    "floor": Function(lambda number: math.floor(expect(number, "floor", "number"))),
    "ceil": Function(lambda number: math.ceil(expect(number, "ceil", "number"))),
    "min": Function(partial(_extreme, "min"), 1, 1000),
    "max": Function(partial(_extreme, "max"), 1, 1000),
    "int": Function(lambda value: int(_number(value, "int"))),
    "float": Function(lambda value: float(as_decimal(_number(value, "float")))),
    "string": Function(_string),
    "now": Function(lambda: datetime.now(UTC), 0, 0),
    "date": Function(to_date),
    "duration": Function(to_duration),
    "sum": Function(lambda _, terms: reduce(partial(arithmetic, "+"), terms, 0), 1, 2, True),
    "map": Function(lambda _, results: list(results), 2, 2, True),
    "all": _on_tests("all", lambda _, tests: all(tests)),
    "any": _on_tests("any", lambda _, tests: any(tests)),
    "none": _on_tests("none", lambda _, tests: not any(tests)),
    "one": _on_tests("one", lambda _, tests: sum(tests) == 1),
    "count": _on_tests("count", lambda _, tests: sum(tests), fewest=1),
    "filter": _on_tests("filter", lambda items, tests: list(compress(items, tests))),
}
