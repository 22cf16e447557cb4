"""Dates, times and durations as exact keys, from values and from ISO 8601 text.

Python's own parsers stop at microseconds, and would round a finer expectation into a pass.
"""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction

from scheduler.dialect.values import Duration, Nanotime

Key = tuple[str, Fraction] | tuple[str, int, Fraction]

_DAY = 86_400
_CLOCK = (
    r"(?P<hour>[01]\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d{1,30})?))?"
    r" ?(?:Z|(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>[0-5]\d))?)?"
)
_TIME = re.compile(_CLOCK, re.ASCII | re.IGNORECASE)
_INSTANT = re.compile(rf"(?P<date>\d{{4}}-\d\d-\d\d)(?:[T ]{_CLOCK})?", re.ASCII | re.IGNORECASE)
_WHOLE = r"([+-]?\d{1,30})"
_AMOUNT = r"([+-]?\d{1,30}(?:[.,]\d{1,30})?)"
_DURATION = re.compile(
    rf"([+-])?P(?=.)(?:{_WHOLE}Y)?(?:{_WHOLE}M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?"
    rf"(?:T(?=.)(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?",
    re.ASCII | re.IGNORECASE,
)


def key(value: date | time | timedelta | Duration | Nanotime) -> Key:
    """A date is its midnight, and no offset means UTC."""
    match value:
        case Nanotime():
            whole = key(value.value)
            return whole[0], whole[-1] + Fraction(value.nanoseconds, 10**9)
        case datetime():
            return "instant", value.toordinal() * _DAY + _clock(value)
        case date():
            return "instant", Fraction(value.toordinal() * _DAY)
        case time():
            return "time", _clock(value) % _DAY
        case timedelta():
            return "duration", 0, _seconds(value)
        case Duration():
            return "duration", value.months, Fraction(value.seconds)


def _seconds(delta: timedelta) -> Fraction:
    return Fraction(delta // timedelta(microseconds=1), 10**6)


def _clock(value: datetime | time) -> Fraction:
    local = timedelta(0, value.second, value.microsecond, minutes=value.minute, hours=value.hour)
    return _seconds(local - (value.utcoffset() or timedelta()))


def parse(text: str, kind: str) -> Key | None:
    """The key of the date, timestamp, time or duration that a text spells, if it does."""
    if kind == "duration":
        return _parse_duration(text)
    if kind == "time":
        match = _TIME.fullmatch(text)
        return ("time", _parse_clock(match) % _DAY) if match else None
    if not (match := _INSTANT.fullmatch(text)):
        return None
    try:
        return "instant", date.fromisoformat(match["date"]).toordinal() * _DAY + _parse_clock(match)
    except ValueError:
        return None


def _amount(text: str | None) -> Fraction:
    return Fraction(text.replace(",", ".")) if text else Fraction(0)


def _parse_clock(match: re.Match[str]) -> Fraction:
    offset = int(match["zone_hour"] or 0) * 60 + int(match["zone_minute"] or 0)
    minutes = int(match["hour"] or 0) * 60 + int(match["minute"] or 0)
    return (minutes + (offset if match["sign"] == "-" else -offset)) * 60 + _amount(match["second"])


def _parse_duration(text: str) -> Key | None:
    if not (match := _DURATION.fullmatch(text)):
        return None
    sign = -1 if match[1] == "-" else 1
    years, months, weeks, days, hours, minutes, seconds = map(_amount, match.groups()[1:])
    total = (weeks * 7 + days) * _DAY + hours * 3600 + minutes * 60 + seconds
    return "duration", sign * int(years * 12 + months), sign * total


def iso(value: date | time | timedelta | Duration | Nanotime) -> str:
    """Text that `parse` reads back as the same value."""
    match value:
        case Nanotime(value=moment):
            full = moment.isoformat(timespec="microseconds")
            return re.sub(r"\.\d{6}", rf"\g<0>{value.nanoseconds:03d}", full, count=1)
        case timedelta():
            return iso(Duration(0, Decimal(value // timedelta(microseconds=1)).scaleb(-6)))
        case Duration():
            days, rest = divmod(value.seconds, _DAY)
            hours, rest = divmod(rest, 3600)
            minutes, seconds = divmod(rest, 60)
            calendar = _parts((Decimal(value.months), "M"), (days, "D"))
            clock = _parts((hours, "H"), (minutes, "M"), (seconds, "S"))
            return f"P{calendar}{'T' + clock if clock else ''}" if calendar or clock else "PT0S"
    return value.isoformat()


def _parts(*amounts: tuple[Decimal, str]) -> str:
    return "".join(f"{amount.normalize():f}{unit}" for amount, unit in amounts if amount)
