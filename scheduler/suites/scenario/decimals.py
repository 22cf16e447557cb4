"""How a scenario keeps its decimals exact on a database with fixed scales, or with only floats."""

import math
from collections.abc import Iterable
from decimal import Decimal

from scheduler.checks.values import EXACT, as_decimal, kind_of
from scheduler.dialect import Dialect
from scheduler.dialect.values import Value

TOLERANCE = Decimal("1e-10")
# The places of a column that an operation writes. Rounding there is well within the tolerance, and
# the product of two such columns still has room for ten digits before the point.
COMPUTED_SCALE = 14
# Where two decimals meet, as in CASE or coalesce, and need over 38 digits between them, DuckDB
# rounds to the coarser. So no column is coarse, and none is wider than it has to be.
_LEAST_SCALE = 8
_WHOLE_DIGITS = 20
_MOST_DIGITS = 38
# Below this, the gap between two floats is far finer than any money.
_HARMLESS_GAP = 1e-4


def scale_of(values: Iterable[Value]) -> int:
    """The places for a column of these numbers: few, since a product has those of all its factors."""
    numbers = (as_decimal(value) for value in values if kind_of(value) == "number")
    places = (-int(number.normalize(EXACT).as_tuple().exponent) for number in numbers)
    return min(max([_LEAST_SCALE, *places]), _MOST_DIGITS - 1)


def scaled_type(dialect: Dialect, scale: int) -> str:
    width = min(scale + _WHOLE_DIGITS, _MOST_DIGITS)
    return dialect.column_types["scaled_decimal"].format(width=width, scale=scale)


def has_only_floats(dialect: Dialect) -> bool:
    return dialect.column_types["decimal"].upper().startswith(("REAL", "FLOAT", "DOUBLE"))


def is_blurred_by_float(value: Value) -> bool:
    """Whether a float would change this number, or take it for its neighbour in the last place."""
    if kind_of(value) != "number":
        return False
    number = as_decimal(value)
    nearest = float(number)
    if not math.isfinite(nearest) or abs(as_decimal(nearest) - number) > TOLERANCE:
        return True
    last_place = 10.0 ** int(number.normalize(EXACT).as_tuple().exponent)
    return math.ulp(nearest) > max(last_place, _HARMLESS_GAP)
