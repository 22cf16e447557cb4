"""Lists and maps as JSON text, with every digit of their numbers."""

from datetime import date, time
from decimal import Decimal
from uuid import UUID

import msgspec

from dialects._literals import nanotime_text
from scheduler.dialect import Nanotime, UnsupportedError, Untyped, Value


def _plain(value: Value) -> Value:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.guess if isinstance(value, Untyped) else value


_ENCODER = msgspec.json.Encoder(decimal_format="number")


def json_text(value: Value) -> str:
    try:
        return _ENCODER.encode(_plain(value)).decode()
    except (TypeError, ValueError) as error:
        raise UnsupportedError(f"this value cannot be sent as JSON: {error}") from None


def faithful_json(value: Value) -> str:
    """As `json_text`, but it refuses what would be read back as another value, as NaN is as null."""
    return json_text(_faithful(value))


def _faithful(value: Value) -> Value:
    match value:
        case dict() if all(isinstance(key, str) for key in value):
            return {key: _faithful(item) for key, item in value.items()}
        case list() | tuple():
            return [_faithful(item) for item in value]
        case Untyped():
            return _faithful(value.guess)
        case bytes():
            return f"\\x{value.hex()}"
        case Nanotime():
            return nanotime_text(value)
        case float() | Decimal() if Decimal(value).is_finite():
            return value
        case None | int() | str() | date() | time() | UUID():
            return value
    raise UnsupportedError(f"JSON has no way to write {value}", hint="write it as text")
