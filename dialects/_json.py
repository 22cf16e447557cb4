"""Lists and maps as JSON text, with every digit of their numbers."""

import msgspec

from scheduler.dialect import UnsupportedError, Untyped, Value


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
