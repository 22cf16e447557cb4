"""What a column can hold. A value that it would round, cut, pad or respell is refused."""

import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

from dialects._json import faithful_json
from dialects._literals import is_held_by_float
from dialects._times import moment
from dialects.mysql.values import bindable, shortest_single
from scheduler.dialect import ColumnKind, UnsupportedError, Value

_TYPE = re.compile(r"(?s)(\w+)(?:\((.*)\))?")
_MEMBER = re.compile(r"'((?>[^']+|'')*)'")
_HEX = re.compile(r"\\x((?:[0-9a-fA-F]{2})*)")
_ZERO_DATE = re.compile(r"(\d{4}-00-\d\d|\d{4}-\d\d-00)( \d\d:\d\d:\d\d)?")
_LENGTH = re.compile(r"(-)?P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d{1,6})?)S)?)?")
_INTEGERS = {"tinyint", "smallint", "mediumint", "int", "bigint", "bit", "year"}
_NUMBERS = {"decimal", "float", "double"}
_DATES = {"date", "datetime", "timestamp"}
_LARGEST_SINGLE = 3.4028234e38


class Column:
    """A column, as SHOW COLUMNS describes it. The server itself refuses what is out of range."""

    def __init__(self, declared: str, *, is_nullable: bool) -> None:
        found = _TYPE.match(declared)
        assert found is not None
        self._declared = declared
        self._type = found[1].lower()
        self._members = [each.replace("''", "'") for each in _MEMBER.findall(found[2] or "")]
        self._sizes = [] if self._members else [int(n) for n in re.findall(r"\d+", found[2] or "")]
        self._is_nullable = is_nullable

    @property
    def kind(self) -> ColumnKind:
        if self._type in ("tinyint", "bit") and self._sizes == [1]:
            return "boolean"
        if self._type in _INTEGERS or self._type in _NUMBERS:
            return "number"
        return "date" if self._type in _DATES else "text"

    def stored(self, value: Value) -> Value:
        """What to bind. Raises `UnsupportedError` if it would be read back as another value."""
        if value is None:
            if not self._is_nullable:  # an id or a timestamp would be made up in its place
                hint = "give a value, or leave the column out of this row"
                raise UnsupportedError("the column cannot be null", hint=hint)
            return None
        if self._type in _INTEGERS or self._type in _NUMBERS:
            held = self._number(value)
        elif self._type in _DATES:
            held = self._moment(value)
        elif self._type == "time":
            held = self._time(value)
        elif self._type.endswith(("binary", "blob")):
            held = self._bytes(value)
        else:
            held = self._text(value)
        if held is None:
            shown = repr(value) if isinstance(value, str) else str(value)
            message = f"a column of the type {self._declared} would not keep {shown[:60]} as it is"
            raise UnsupportedError(message, hint=self._hint())
        return held

    def _hint(self) -> str:
        if self._type.endswith(("binary", "blob")):
            return 'write all its bytes in hex, as in "\\\\x00ff"'
        return "write the value as the column holds it, or insert it with a query"

    def _number(self, value: Value) -> Value:
        if not isinstance(value, int | float | Decimal):
            return None
        number = Decimal(repr(value)) if isinstance(value, float) else Decimal(value)
        if not number.is_finite():
            return None
        if self._type in _INTEGERS:
            is_year = self._type != "year" or number == 0 or number > 1900
            return bindable(int(number)) if is_year and _places(number) == 0 else None
        if len(self._sizes) == 2 and _places(number) > self._sizes[1]:
            return None
        if self._type == "decimal":
            return Decimal(f"{number:.{_places(number)}f}") if number.adjusted() < 65 else None
        if not is_held_by_float(value if isinstance(value, int) else number):
            return None
        nearest = float(number)
        if self._type == "float":
            is_held = abs(nearest) <= _LARGEST_SINGLE and shortest_single(nearest) == nearest
            return nearest if is_held else None
        return nearest

    def _moment(self, value: Value) -> Value:
        if isinstance(value, str):
            if _ZERO_DATE.fullmatch(value):
                return value
            value = moment(datetime, value)
        if not isinstance(value, date):
            return None
        if not isinstance(value, datetime):
            return value
        try:
            instant = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
        except OverflowError:
            return None
        if self._type == "date":
            return instant.date() if instant.time() == time() else None
        return instant if self._holds(instant.microsecond) else None

    def _time(self, value: Value) -> Value:
        if isinstance(value, str):
            value = _length(value) if "P" in value else moment(time, value)
        if isinstance(value, time):
            return value if not value.tzinfo and self._holds(value.microsecond) else None
        if isinstance(value, timedelta):  # one within a day would come back as a time of day
            is_duration = not timedelta() <= value < timedelta(1)
            return value if is_duration and self._holds(value.microseconds) else None
        return None

    def _holds(self, microseconds: int) -> bool:
        digits = self._sizes[0] if self._sizes else 0
        return not microseconds % 10 ** (6 - digits)

    def _bytes(self, value: Value) -> Value:
        if isinstance(value, str) and (found := _HEX.fullmatch(value)):
            value = bytes.fromhex(found[1])
        if not isinstance(value, bytes) or (self._type == "binary" and [len(value)] != self._sizes):
            return None
        return value

    def _text(self, value: Value) -> Value:
        if isinstance(value, list | tuple | dict):
            value = faithful_json(value)
        elif isinstance(value, UUID | date | time):
            value = str(value)
        if not isinstance(value, str):
            return None
        match self._type:
            case "enum":
                is_kept = value in self._members
            case "set":
                chosen = value.split(",")
                is_kept = value == ",".join(each for each in self._members if each in chosen)
            case "char":
                is_kept = not value.endswith(" ")
            case "uuid":
                is_kept = value == value.lower() and value.count("-") == 4
            case _:
                is_kept = True
        return value if is_kept else None


def _places(number: Decimal) -> int:
    _, digits, exponent = number.as_tuple()
    zeros = len(digits) - len(bytes(digits).rstrip(b"\0"))
    return max(0, -int(exponent) - zeros) if number else 0


def _length(text: str) -> timedelta | None:
    if (found := _LENGTH.fullmatch(text)) is None or len(text) > 30:
        return None
    days, hours, minutes, seconds = (Decimal(part or 0) for part in found.groups()[1:])
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total > 839 * 3600:
        return None
    length = timedelta(microseconds=int(total * 10**6))
    return -length if found[1] else length
