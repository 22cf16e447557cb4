"""The options of a SQLite URI. Each is honoured, known to bear on no result, or refused."""

from typing import NamedTuple

from dialects._files import options_of
from scheduler.dialect import Target, UnreachableError

SCHEMES = ("sqlite", "sqlite3", "file")

_ON = ("1", "on", "true", "yes")
_SWITCH = (*_ON, "0", "off", "false", "no")
_FOREIGN_KEYS = ("foreign_keys", "_foreign_keys", "_fk")
_CHOICES = {
    "mode": ("ro", "rw", "rwc", "memory"),
    **dict.fromkeys(("immutable", "nolock", "psow", *_FOREIGN_KEYS), _SWITCH),
}
_FOR_FILE = ("immutable", "nolock", "psow", "vfs")
# How an application's own driver pools its connections and waits for them.
_OF_DRIVERS = (
    *("cache", "uri", "check_same_thread", "timeout", "_timeout", "busy_timeout"),
    *("_busy_timeout", "connection_limit", "socket_timeout", "pool", "_txlock"),
)


class Options(NamedTuple):
    """The options of one URI. `for_file` has those that SQLite itself is given."""

    for_file: dict[str, str]
    foreign_keys: str
    is_in_memory: bool
    is_read_only: bool

    @classmethod
    def of(cls, target: Target) -> "Options":
        given = {name: value.lower() for name, value in options_of(target, SCHEMES).items()}
        for name, value in given.items():
            if name not in (*_CHOICES, *_FOR_FILE, *_OF_DRIVERS):
                hint = "remove it; there are mode, immutable, nolock, psow, vfs and foreign_keys"
                raise UnreachableError(f"the URI's option {name!r} is not known", hint=hint)
            if name in _CHOICES and value not in _CHOICES[name]:
                hint = f"write one of {', '.join(_CHOICES[name])}"
                raise UnreachableError(f"the URI's {name} cannot be {value!r}", hint=hint)
        is_read_only = given.get("mode") == "ro" or given.get("immutable") in _ON
        for_file = {name: given[name] for name in _FOR_FILE if name in given}
        return cls(
            for_file | {"mode": "ro" if is_read_only else "rw"},
            next((given[name] for name in _FOREIGN_KEYS if name in given), "on"),
            given.get("mode") == "memory",
            is_read_only,
        )
