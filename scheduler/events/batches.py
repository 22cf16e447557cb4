"""Many events as lines of JSON, several times as fast as one by one.

It is apart from `jsonl` since it needs msgspec, which `submit` must not import.
"""

from collections.abc import Sequence

import msgspec

from scheduler.events import Event
from scheduler.events.jsonl import to_json, without_controls

_DEFAULTS = Event._field_defaults
_FlatEvent = msgspec.defstruct(
    "_FlatEvent",
    [(name, object, _DEFAULTS.get(name, msgspec.NODEFAULT)) for name in Event._fields],
    omit_defaults=True,
    gc=False,
)
_DETAILS = Event._fields.index("message")
_NO_DETAILS = Event("pass", "")[_DETAILS:]
_ENCODER = msgspec.json.Encoder()


def batch_lines(events: Sequence[Event]) -> bytes:
    """The same bytes as `to_json_lines`. Starts and plain passes, which most are, hold no records."""
    items = [
        _FlatEvent(*event)
        if event.action == "run" or event[_DETAILS:] == _NO_DETAILS
        else msgspec.Raw(to_json(event)[:-1])
        for event in events
    ]
    return without_controls(_ENCODER.encode_lines(items))
