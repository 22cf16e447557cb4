"""What the file databases share in writing a value out with nothing lost."""

import math
from decimal import Decimal

from scheduler.dialect import Nanotime


def is_held_by_float(number: int | Decimal) -> bool:
    """A fraction stands for the float nearest to it, but an integer must keep every digit."""
    exact = Decimal(number)
    nearest = float(exact)
    if isinstance(number, int):
        return exact in (Decimal(nearest), Decimal(repr(nearest)))
    return math.isfinite(nearest) and bool(nearest) == bool(exact)


def nanotime_text(moment: Nanotime) -> str:
    text = moment.value.isoformat(timespec="microseconds").replace("T", " ")
    end = text.index(".") + 7
    return f"{text[:end]}{moment.nanoseconds:03d}{text[end:]}"
