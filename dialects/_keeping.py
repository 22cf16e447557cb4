"""Whether a column has kept a loaded value, for databases that convert without a word."""

import math
import re
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any
from uuid import UUID

from dialects._json import faithful_json
from dialects._times import moment
from scheduler.dialect import Nanotime, UnsupportedError, Untyped, Value

LOAD_HINT = "write it as the column holds it, or convert it in an INSERT of your own"

_INSTANT = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d([.,]\d{1,9}0*)?)?( ?(Z|[+-]\d\d(:?\d\d)?))?)?", re.ASCII
)
_SPECIALS = ("nan", "infinity", "-infinity")


def shown(value: Value) -> str:
    """A value as a refusal names it."""
    try:
        text = faithful_json(value)
    except UnsupportedError:
        text = str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def is_kept(given: Any, kept: Any) -> bool:
    """Whether a suite that expects `given` would find it in `kept`."""
    if isinstance(given, Untyped):
        given = given.guess
    match kept:
        case None | bool():
            return given is kept
        case list():
            is_alike = isinstance(given, list | tuple) and len(given) == len(kept)
            return is_alike and all(map(is_kept, given, kept))
        case dict():
            is_alike = isinstance(given, dict) and given.keys() == kept.keys()
            return is_alike and all(is_kept(given[key], kept[key]) for key in kept)
        case int() | float() | Decimal():
            return _is_same_number(given, kept)
        case date() | Nanotime():
            return instant(given) == instant(kept)
        case time() if isinstance(given, str):
            return moment(time, given) == kept
        case bytes() if isinstance(given, str):
            return given.lower() == f"\\x{kept.hex()}"
        case UUID() if isinstance(given, str):
            return given.replace("-", "").lower() == kept.hex
        case str() if isinstance(given, date | Nanotime):
            return instant(kept) is not None and instant(given) == instant(kept)
        case str() if isinstance(given, time):
            return moment(time, kept) == given
        case str() if isinstance(given, UUID):
            return kept == str(given)
    return type(given) is type(kept) and bool(given == kept)


def _is_same_number(given: Any, kept: int | float | Decimal) -> bool:
    if isinstance(given, str) and given.lower() in _SPECIALS:
        given = float(given)
    if type(given) not in (int, float, Decimal):
        return False
    if not Decimal(given).is_finite():
        return str(float(given)) == str(kept)
    if float in (type(given), type(kept)):
        # A number stands for the float nearest to it, unless it is out of a float's range.
        nearest = float(Decimal(given))
        return nearest == float(kept) and math.isfinite(nearest) and bool(nearest) == bool(given)
    return bool(given == kept)


def instant(value: Value) -> tuple[datetime, int] | None:
    """A date is its midnight, and no offset means UTC."""
    if isinstance(value, str) and _INSTANT.fullmatch(value):
        value = moment(datetime, value)
    nanoseconds = 0
    if isinstance(value, Nanotime):
        nanoseconds = value.nanoseconds
        value = value.value
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)), nanoseconds
    return (datetime.combine(value, time(), UTC), 0) if isinstance(value, date) else None
