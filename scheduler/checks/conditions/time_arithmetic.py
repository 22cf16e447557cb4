"""`date`, `duration`, and sums of instants and durations in conditions. Nothing is rounded."""

import calendar
import re
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from scheduler.checks import temporal
from scheduler.checks.display.values import describe, show
from scheduler.checks.values import CheckError, as_decimal, kind_of
from scheduler.dialect.values import Duration, Nanotime, Value

_DAY = 86_400
_UNIT_SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "m": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(_DAY),
    "w": Fraction(7 * _DAY),
}
_AMOUNT = rf"([0-9]{{1,18}}(?:\.[0-9]{{1,18}})?) ?({'|'.join(_UNIT_SECONDS)}) ?"
_QUOTIENT = Context(prec=60)
_KINDS = ("date", "timestamp", "duration")


def to_date(value: Any) -> Value:
    """`date(...)`: the instant that ISO 8601 text spells. A date or timestamp stays as it is."""
    if kind_of(value) in ("date", "timestamp"):
        return value
    if isinstance(value, str) and (key := temporal.parse(value, "timestamp")):
        try:
            return _instant(key[-1])
        except OverflowError:
            hint = "in UTC it must lie between the years 1 and 9999"
            raise CheckError(f"{show(value)} is out of range", hint) from None
    hint = 'write it in ISO 8601, as in "2026-05-04" or "2026-05-04T14:00:00+02:00"'
    raise CheckError(f"date cannot read {show(value)}", hint)


def to_duration(value: Any) -> Value:
    """`duration(...)`: of "1h30m", or of ISO 8601 text such as "P1M"."""
    if kind_of(value) == "duration":
        return value
    if isinstance(value, str):
        if re.fullmatch(f"[+-]?(?:{_AMOUNT})+", value):
            amounts = re.findall(_AMOUNT, value)
            seconds = sum((Fraction(n) * _UNIT_SECONDS[unit] for n, unit in amounts), Fraction())
            return _duration(0, -seconds if value.startswith("-") else seconds)
        if key := temporal.parse(value, "duration"):
            return _duration(int(key[1]), key[-1])
    hint = f'write numbers with units ({", ".join(_UNIT_SECONDS)}), as in "1h30m", or ISO 8601'
    raise CheckError(f"duration cannot read {show(value)}", hint)


def is_about_time(operator: str, left: Any, right: Any) -> bool:
    """Two texts count if they are subtracted and spell instants, as SQLite's timestamps do."""
    if kind_of(left) in _KINDS or kind_of(right) in _KINDS:
        return True
    return operator == "-" and all(
        isinstance(side, str) and temporal.parse(side, "timestamp") for side in (left, right)
    )


def time_arithmetic(operator: str, left: Any, right: Any) -> Value:
    sign = -1 if operator == "-" else 1
    try:
        match _operand(left), operator, _operand(right):
            case ("instant", a), "-", ("instant", b):
                return _duration(0, a - b)
            case (("instant", start), "+" | "-", ("duration", months, seconds)) | (
                ("duration", months, seconds),
                "+",
                ("instant", start),
            ):
                return _instant(_months_later(start, sign * months) + sign * seconds)
            case ("duration", months, seconds), "+" | "-", ("duration", more_months, more):
                return _duration(months + sign * more_months, seconds + sign * more)
            case ("number", 0), "+" | "-", ("duration", months, seconds):  # a sign, or `sum`
                return _duration(sign * months, sign * seconds)
            case (("duration", months, seconds), "*", ("number", factor)) | (
                ("number", factor),
                "*",
                ("duration", months, seconds),
            ):
                return _scaled(months, seconds, factor)
            case ("duration", months, seconds), "/", ("number", divisor):
                return _scaled(months, seconds, 1 / divisor)
            case ("duration", 0, a), "/", ("duration", 0, b):
                return _decimal(a / b)
    except (ArithmeticError, ValueError):
        raise CheckError(f"{show(left)} {operator} {show(right)} is out of range") from None
    hint = 'a length of time reads duration("1h")'
    if left is None or right is None:
        hint = "give it a default with ??"
    raise CheckError(f"{operator} cannot join {describe(left)} and {describe(right)}", hint)


def _operand(value: Any) -> tuple[Any, ...] | None:
    kind = kind_of(value)
    if kind == "text":
        return temporal.parse(value, "timestamp") or temporal.parse(value, "duration")
    if kind == "number":
        return "number", Fraction(as_decimal(value))
    return temporal.key(value) if kind in _KINDS else None


def _instant(seconds: Fraction) -> datetime | Nanotime:
    """`seconds` counts as the key of an instant does."""
    nanoseconds = seconds * 10**9
    if nanoseconds.denominator != 1:
        raise CheckError("an instant cannot be finer than a nanosecond")
    microseconds, rest = divmod(int(nanoseconds), 1000)
    moment = datetime.min.replace(tzinfo=UTC) + timedelta(-1, microseconds=microseconds)
    return Nanotime(moment, rest) if rest else moment


def _months_later(seconds: Fraction, months: int) -> Fraction:
    """As in SQL, a day that the new month lacks becomes its last."""
    if not months:
        return seconds
    days, clock = divmod(seconds, _DAY)
    start = datetime.fromordinal(days)
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    day = min(start.day, calendar.monthrange(year, month + 1)[1])
    return datetime(year, month + 1, day).toordinal() * _DAY + clock


def _scaled(months: int, seconds: Fraction, factor: Fraction) -> Duration:
    if (months * factor).denominator != 1:
        raise CheckError("a part of a month has no fixed length", "write the duration in days")
    return _duration(int(months * factor), seconds * factor)


def _duration(months: int, seconds: Fraction) -> Duration:
    return Duration(months, _decimal(seconds))


def _decimal(number: Fraction) -> Decimal:
    return _QUOTIENT.divide(Decimal(number.numerator), Decimal(number.denominator))
