"""Values on their way to and from the server, with nothing lost."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import TypeAlias
from uuid import UUID

from asyncmy.constants import FIELD_TYPE, FLAG
from asyncmy.protocol import FieldDescriptorPacket, MysqlPacket

from dialects._json import json_text
from dialects._literals import nanotime_text
from dialects._times import moment
from scheduler.dialect import Duration, Nanotime, UnsupportedError, Untyped, Value

_Converter: TypeAlias = Callable[[bytes], Value]

_BINARY_CHARSET = 63
_MOST_DIGITS = 65
_MOST_PLACES = 38
# How the driver is to hand over the bytes of a value.
_AS_BYTES = 0
_AS_UTF8 = 1
_FIXED_WIDTH = {
    *(FIELD_TYPE.TINY, FIELD_TYPE.SHORT, FIELD_TYPE.INT24, FIELD_TYPE.LONG, FIELD_TYPE.LONGLONG),
    *(FIELD_TYPE.YEAR, FIELD_TYPE.FLOAT, FIELD_TYPE.DOUBLE),
}


class RowReader:
    """Reads the rows of one result. The driver's own reading would turn a zero date into null."""

    def __init__(self, fields: Sequence[FieldDescriptorPacket], *, is_binary: bool) -> None:
        self._is_binary = is_binary
        self._specs = tuple(map(_binary_spec if is_binary else _text_spec, fields))
        self._singles = [n for n, field in enumerate(fields) if field.type_code == FIELD_TYPE.FLOAT]

    def read(self, packet: MysqlPacket) -> Sequence[Value]:
        read_row = packet.read_binary_row if self._is_binary else packet.read_row
        row = list(read_row(self._specs))
        for place in self._singles:
            row[place] = row[place] and shortest_single(row[place])
        return row


def _binary_spec(field: FieldDescriptorPacket) -> tuple[object, ...]:
    """Its type and sign, and then as `_spec`. A date has its length in front, as text does."""
    if field.type_code in _FIXED_WIDTH:
        return field.type_code, bool(field.flags & FLAG.UNSIGNED), _AS_BYTES, None, None
    return FIELD_TYPE.VAR_STRING, False, *_spec(field, _FROM_BINARY)


def _text_spec(field: FieldDescriptorPacket) -> tuple[object, ...]:
    return _spec(field, _FROM_TEXT)


def _spec(field: FieldDescriptorPacket, converters: Mapping[int, _Converter]) -> tuple[object, ...]:
    """The form, encoding and converter of a value."""
    kind = field.type_code
    converter = _bits(field) if kind == FIELD_TYPE.BIT else converters.get(kind)
    is_text = not converter and (field.charsetnr != _BINARY_CHARSET or kind == FIELD_TYPE.JSON)
    return _AS_UTF8 if is_text else _AS_BYTES, None, converter


def _bits(field: FieldDescriptorPacket) -> _Converter:
    """MariaDB sends a BIT column as its bytes, but most expressions of that type as their digits."""

    def either(data: bytes) -> Value:
        packed = int.from_bytes(data)
        if not data.isdigit():
            return packed
        if len(data) == (field.length + 7) // 8 and packed.bit_length() <= field.length:
            message = f"the server's BIT for {field.name} may be {int(data)} or {packed}"
            raise UnsupportedError(message, hint="add 0 to it, to select it as a number")
        return int(data)

    return either if field.flags & FLAG.BINARY else int.from_bytes


def shortest_single(number: float) -> float:
    """The shortest decimal that a FLOAT column stores as this: 0.1, not 0.10000000149."""
    stored = struct.pack("f", number)
    (exact,) = struct.unpack("f", stored)
    if exact.is_integer() and abs(exact) < 2**63:
        return float(exact)
    shorter = (float(f"{exact:.{digits}g}") for digits in range(1, 10))
    return next((each for each in shorter if _as_single(each) == stored), float(exact))


def _as_single(number: float) -> bytes:
    try:
        return struct.pack("f", number)
    except OverflowError:
        return b""


def _date(data: bytes) -> Value:
    year, month, day = struct.unpack("<HBB", data.ljust(4, b"\0")[:4])
    try:
        return date(year, month, day)
    except ValueError:
        return f"{year:04}-{month:02}-{day:02}"


def _timestamp(data: bytes) -> Value:
    parts = struct.unpack("<HBBBBBI", data.ljust(11, b"\0"))
    try:
        return datetime(*parts)
    except ValueError:
        return f"{_date(data)} {time(*parts[3:])}"


def _time(data: bytes) -> Value:
    is_negative, days, hour, minute, second, micro = struct.unpack("<BIBBBI", data.ljust(12, b"\0"))
    length = timedelta(days, second, micro, minutes=minute, hours=hour)
    return _clock_or_duration(-length if is_negative else length)


def _time_from_text(data: bytes) -> Value:
    hours, minutes, seconds = map(float, data.lstrip(b"-").split(b":"))
    length = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return _clock_or_duration(-length if data.startswith(b"-") else length)


def _clock_or_duration(length: timedelta) -> Value:
    """A TIME is a time of day if it can be one."""
    return (datetime.min + length).time() if length.days == 0 else length


def _decimal(data: bytes) -> Value:
    return Decimal(data.decode())


_FROM_BINARY: dict[int, _Converter] = {
    **dict.fromkeys((FIELD_TYPE.DATE, FIELD_TYPE.NEWDATE), _date),
    **dict.fromkeys((FIELD_TYPE.DATETIME, FIELD_TYPE.TIMESTAMP), _timestamp),
    **dict.fromkeys((FIELD_TYPE.DECIMAL, FIELD_TYPE.NEWDECIMAL), _decimal),
    FIELD_TYPE.TIME: _time,
}
# For the few statements that cannot be prepared, such as EXECUTE.
_FROM_TEXT: dict[int, _Converter] = {
    **dict.fromkeys(_FIXED_WIDTH, int),
    **dict.fromkeys((FIELD_TYPE.FLOAT, FIELD_TYPE.DOUBLE), float),
    **dict.fromkeys((FIELD_TYPE.DECIMAL, FIELD_TYPE.NEWDECIMAL), _decimal),
    FIELD_TYPE.DATE: lambda data: moment(date, data.decode()),
    FIELD_TYPE.DATETIME: lambda data: moment(datetime, data.decode()),
    FIELD_TYPE.TIMESTAMP: lambda data: moment(datetime, data.decode()),
    FIELD_TYPE.TIME: _time_from_text,
}


def bindable(value: Value) -> Value:
    """A parameter as a type that the driver sends as it is. It would send any other as text."""
    match value:
        case Untyped():
            return bindable(value.guess)
        case bool() | None | str() | bytes() | timedelta():
            return value
        case int():
            return value if -(2**63) <= value < 2**64 else _exact(Decimal(value))
        case float() | Decimal():
            return _number(value)
        case datetime() if value.tzinfo:
            return value.astimezone(UTC).replace(tzinfo=None)
        case date() | time(tzinfo=None):
            return value
        case list() | tuple() | dict():
            return json_text(value)
        case UUID():
            return str(value)
        case Nanotime():
            return nanotime_text(value)
        case Duration(months=0) if not value.seconds.scaleb(6) % 1:
            return timedelta(microseconds=int(value.seconds.scaleb(6)))
    raise UnsupportedError(f"MySQL has no type for {value}", hint="pass it as text")


def _number(number: float | Decimal) -> float | Decimal:
    """A literal with an exponent is a DOUBLE, and one without is a DECIMAL."""
    if not Decimal(number).is_finite():
        raise UnsupportedError(f"MySQL has no {number}", hint="pass a finite number")
    if isinstance(number, float):
        return number
    nearest = float(number)
    if "E" in str(number) and math.isfinite(nearest) and Decimal(repr(nearest)) == number:
        return nearest
    return _exact(number)


def _exact(number: Decimal) -> Decimal:
    places = max(0, -int(number.as_tuple().exponent))
    if places > _MOST_PLACES or max(0, number.adjusted() + 1) + places > _MOST_DIGITS:
        message = f"this number has more digits than a DECIMAL holds: {number:.6g}"
        raise UnsupportedError(message, hint="round it, or pass it as text")
    return number
