"""Dates, times and intervals from the text that a database prints, with nothing lost."""

import re
from datetime import date, datetime, time
from decimal import Decimal

from scheduler.dialect import Duration, Nanotime, Value

_INTERVAL = re.compile(
    r"(?:([+-]?\d+) years? ?)?(?:([+-]?\d+) mon(?:th)?s? ?)?(?:([+-]?\d+) days? ?)?"
    r"(?:([+-])?(\d+):(\d+):([\d.]+))?"
)


def interval(text: str) -> Value:
    if not (match := _INTERVAL.fullmatch(text)):
        return text
    years, months, days, sign, hours, minutes, seconds = (part or "0" for part in match.groups())
    clock = int(hours) * 3600 + int(minutes) * 60 + Decimal(seconds)
    total = int(days) * 86_400 + (-clock if sign == "-" else clock)
    return Duration(int(years) * 12 + int(months), total)


def moment(kind: type[date | datetime | time], text: str) -> Value:
    """What Python has no value for, such as `infinity`, stays text."""
    try:
        value = kind.fromisoformat(text)
    except ValueError:
        return text
    beyond = re.search(r"\.\d{6}(\d{1,3})", text)
    nanoseconds = int(beyond[1].ljust(3, "0")) if beyond else 0
    return (
        Nanotime(value, nanoseconds)
        if nanoseconds and isinstance(value, datetime | time)
        else value
    )
