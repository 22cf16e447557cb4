"""Values from Trino, by the signatures of its types."""

import json
import re
from base64 import b64decode
from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dialects._times import moment
from scheduler.dialect import ColumnKind, Duration, Nanotime, UnsupportedError, Value

_PICOSECONDS = re.compile(r"\.\d{9}0*[1-9]")
_KINDS: dict[str, ColumnKind] = {
    "tinyint|smallint|integer|bigint|real|double|decimal|number": "number",
    "boolean": "boolean",
    "date|timestamp.*": "date",
    "array|map|row|json": "unknown",
}


class Type(NamedTuple):
    """A type without its lengths. `parts` are the types inside it, and `fields` those of a row.

    A row has `fields` only if each has a name of its own.
    """

    name: str
    parts: tuple["Type", ...] = ()
    fields: tuple[str, ...] = ()

    @classmethod
    def of(cls, signature: Mapping[str, Any]) -> "Type":
        parts = []
        fields = []
        for argument in signature["arguments"]:
            inner = argument["value"]
            if argument["kind"] == "TYPE":
                parts.append(cls.of(inner))
            elif argument["kind"] == "NAMED_TYPE":
                parts.append(cls.of(inner["typeSignature"]))
                fields.append((inner.get("fieldName") or {}).get("name", ""))
        is_named = all(fields) and len(set(fields)) == len(fields)
        return cls(signature["rawType"].lower(), tuple(parts), tuple(fields) if is_named else ())

    @property
    def kind(self) -> ColumnKind:
        return next(
            (kind for names, kind in _KINDS.items() if re.fullmatch(names, self.name)), "text"
        )

    def read(self, value: Any) -> Value:
        """A value of this type, from the form that it has in a reply."""
        if value is None:
            return None
        if self.name == "array":
            return list(map(self.parts[0].read, value))
        if self.name == "map":
            return {key: self.parts[1].read(item) for key, item in value.items()}
        if self.name == "row":
            items = [part.read(item) for part, item in zip(self.parts, value, strict=True)]
            return dict(zip(self.fields, items, strict=True)) if self.fields else items
        read = _READERS.get(self.name)
        return read(value) if read else value


def _clock(kind: type[datetime | time], text: str) -> Value:
    if _PICOSECONDS.search(text):
        hint = "cast it to varchar, or to a precision of 9"
        raise UnsupportedError(f"{text} is finer than a nanosecond", hint=hint)
    return moment(kind, text)


def _zoned(text: str) -> Value:
    local, _, zone = text.rpartition(" ")
    if zone[0] in "+-":
        return _clock(datetime, local + zone)
    found = _clock(datetime, local)
    wall = found.value if isinstance(found, Nanotime) else found
    if not isinstance(wall, datetime):
        return text
    hint = "select it AT TIME ZONE 'UTC'"
    if wall.year < 1970 and zone != "UTC":
        raise UnsupportedError(f"Java and Python may differ on the offset of {text}", hint=hint)
    try:
        offsets = {wall.replace(tzinfo=ZoneInfo(zone), fold=fold).utcoffset() for fold in (0, 1)}
    except ZoneInfoNotFoundError:
        raise UnsupportedError(f"this machine does not know the zone {zone}", hint=hint) from None
    if len(offsets) > 1:
        raise UnsupportedError(f"{text} came twice, and Trino does not say which it is", hint=hint)
    instant = wall.replace(tzinfo=timezone(offsets.pop() or timedelta()))
    return Nanotime(instant, found.nanoseconds) if isinstance(found, Nanotime) else instant


def _months(text: str) -> Duration:
    years, months = map(int, text.lstrip("-").split("-"))
    sign = -1 if text.startswith("-") else 1
    return Duration(sign * (years * 12 + months), Decimal(0))


def _seconds(text: str) -> Duration:
    days, hours, minutes, seconds = map(Decimal, re.split("[ :]", text.lstrip("-")))
    sign = -1 if text.startswith("-") else 1
    return Duration(0, sign * (((days * 24 + hours) * 60 + minutes) * 60 + seconds))


_READERS: dict[str, Callable[[Any], Value]] = {
    "decimal": Decimal,
    "number": Decimal,
    "real": float,
    "double": float,
    "varbinary": b64decode,
    "uuid": UUID,
    "json": partial(json.loads, parse_float=Decimal),
    "date": partial(moment, date),
    "time": partial(_clock, time),
    "time with time zone": partial(_clock, time),
    "timestamp": partial(_clock, datetime),
    "timestamp with time zone": _zoned,
    "interval year to month": _months,
    "interval day to second": _seconds,
}
