"""Events and other records as lines of JSON, in which every number keeps its digits."""

import json
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import compress
from operator import is_not
from typing import Any

from scheduler.errors import Problem
from scheduler.events import (
    Attempt,
    DiffLine,
    ErrorInfo,
    Event,
    Mismatch,
    Recording,
    RowDiff,
    Shard,
    Standing,
    Summary,
    WeakCheck,
)

_DEFAULTS = {
    record: [record._field_defaults.get(name, ...) for name in record._fields]
    for record in (
        Mismatch,
        DiffLine,
        RowDiff,
        ErrorInfo,
        Attempt,
        Standing,
        Event,
        Recording,
        Shard,
        Summary,
        Problem,
        WeakCheck,
    )
}
# JSON allows these raw, but a terminal acts on them.
_CONTROLS = "[\x7f-\x9f\u2028-\u202e\u2066-\u2069]"


def to_json(value: object) -> bytes:
    """One line of JSON, in which decimals keep every digit."""
    return to_json_lines([value])


def to_json_lines(values: Sequence[object]) -> bytes:
    from orjson import OPT_APPEND_NEWLINE, dumps

    return without_controls(b"".join([dumps(each, _plain, OPT_APPEND_NEWLINE) for each in values]))


def without_controls(lines: bytes) -> bytes:
    if lines.isascii() and b"\x7f" not in lines:
        return lines
    return re.sub(_CONTROLS, lambda found: f"\\u{ord(found[0]):04x}", lines.decode()).encode()


def _plain(value: Any) -> object:
    """What orjson has no form for."""
    if isinstance(value, tuple):
        return fields_of(value)
    if isinstance(value, Decimal):
        from orjson import Fragment

        # Python will not read an integer of over 4,300 digits, but with an exponent it is a decimal.
        return Fragment(f"{value:E}" if value.adjusted() > 4000 else str(value))
    return {name: getattr(value, name) for name in value.__struct_fields__}


def fields_of(record: Any) -> dict[str, Any]:
    """The fields of a named tuple, without those that have their default."""
    is_set = map(is_not, record, _DEFAULTS[type(record)])
    fields = dict(compress(zip(record._fields, record, strict=True), is_set))
    return {"action": "summary"} | fields if type(record) is Summary else fields


def parse_json(text: bytes | str) -> Any:
    """orjson would round a decimal, or an integer beyond 64 bits, to a float."""
    return json.loads(text, parse_float=Decimal)


def from_json_lines(lines: Sequence[bytes]) -> list[Event | Summary]:
    return [_event(fields) for fields in parse_json(b"[%b]" % b",".join(lines))]


def without_starts(lines: Sequence[bytes]) -> list[bytes]:
    return [line for line in lines if not line.startswith(b'{"action":"run"')]


def _event(fields: dict[str, Any]) -> Event | Summary:
    if fields["action"] != "summary":
        return Event(**_typed(fields))
    del fields["action"]
    return Summary(**_typed(fields))


def _typed(fields: dict[str, Any]) -> dict[str, Any]:
    for name in _READERS.keys() & fields.keys():
        fields[name] = _READERS[name](fields[name])
    return fields


def _many(record: Callable[..., object]) -> Callable[[list[dict[str, Any]]], object]:
    return lambda items: tuple(record(**_typed(fields)) for fields in items)


# By field name, in any of the records above.
_READERS: dict[str, Callable[[Any], object]] = {
    "elapsed": float,
    **dict.fromkeys(("path", "columns", "differing", "updated"), tuple),
    "error": lambda fields: ErrorInfo(**fields),
    "standing": lambda fields: Standing(**fields),
    "result": lambda fields: Recording(**_typed(fields)),
    "shard": lambda fields: Shard(**fields),
    "mismatches": _many(Mismatch),
    "diffs": _many(RowDiff),
    "lines": _many(DiffLine),
    "attempts": _many(Attempt),
    "problems": _many(Problem),
    "warnings": _many(WeakCheck),
}
