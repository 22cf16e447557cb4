"""The matchers of service suites: a pattern against a value, as a list of checks."""

from collections.abc import Callable, Iterator
from typing import Any

from msgspec import Struct

from scheduler.checks import operators
from scheduler.checks.display import difference, to_plain
from scheduler.checks.values import CheckError, Rules, equal, kind_of
from scheduler.datatypes import Value
from scheduler.errors import did_you_mean
from scheduler.events import Json, Mismatch

ABSENT: Value = ...

_RULES = Rules()
_TYPES = {
    "string": "text",
    "number": "number",
    "boolean": "boolean",
    "array": "list",
    "object": "map",
    "null": "null",
}
_BINARY = {"gt": ">", "gte": ">=", "lt": "<", "lte": "<="} | {
    n: n for n in ("matches", "startsWith", "endsWith")
}


class Check(Struct, frozen=True):
    """One assertion's result, whether or not it held."""

    field: str
    expected: Json
    actual: Value
    passed: bool
    note: str = ""

    def as_mismatch(self) -> Mismatch:
        if self.actual is ABSENT:
            return Mismatch(
                "value_mismatch",
                self.field,
                self.expected,
                None,
                f"there is no {self.field}{self.note}",
                absent=True,
            )
        return Mismatch(
            "value_mismatch", self.field, self.expected, to_plain(self.actual), self.note
        )


def match(field: str, pattern: Any, actual: Any, *, top: bool = False) -> Iterator[Check]:
    """A map matches partly, and anything else exactly. At the `top`, no key is an operator."""
    if not isinstance(pattern, dict) or not pattern:
        passed = actual is not ABSENT and equal(pattern, actual, _RULES)
        note = "" if passed or actual is ABSENT else difference(pattern, actual)
        yield Check(field, to_plain(pattern), actual, passed, note)
        return
    for key, wanted in pattern.items():
        if not top and _is_operator(key, wanted):
            yield Check(field, {key: to_plain(wanted)}, actual, _holds(key, wanted, actual))
        elif not isinstance(actual, dict) and (top or actual is not ABSENT):
            yield Check(
                field,
                {key: to_plain(wanted)},
                actual,
                False,
                "it is not an object" * (actual is not ABSENT),
            )
        else:
            value = reach(actual, key)
            near = (
                did_you_mean(key, actual, otherwise=" ").strip()
                if value is ABSENT and isinstance(actual, dict)
                else ""
            )
            for check in match(f"{field}.{key}", wanted, value):
                yield (
                    Check(check.field, check.expected, ABSENT, check.passed, f"; {near}")
                    if near
                    else check
                )


def reach(value: Any, path: str) -> Value:
    """The entry with that key, or else at that dotted path. `ABSENT` if there is none."""
    if isinstance(value, dict) and path in value:
        return value[path]
    for name in path.split("."):
        if isinstance(value, list) and name.isascii() and name.isdigit() and len(name) < 10:
            value = value[int(name)] if int(name) < len(value) else ABSENT
        else:
            value = value.get(name, ABSENT) if isinstance(value, dict) else ABSENT
    return value


def _is_operator(key: str, wanted: Value) -> bool:
    if key == "type":  # {type: admin} can only be about a field of that name
        return wanted is None or (isinstance(wanted, str) and wanted in _TYPES)
    return key in _BINARY or key in _OTHERS


def _fits(pattern: Any, actual: Any) -> bool:
    return all(check.passed for check in match("", pattern, actual))


def _holds(name: str, wanted: Any, actual: Any) -> bool:
    if name == "type":
        return actual is not ABSENT and kind_of(actual) == _TYPES[wanted or "null"]
    if name in _OTHERS:
        return _OTHERS[name](wanted, actual)
    if name == "matches" or name.endswith("With"):
        operators.expect(wanted, name, "text")
    else:
        operators.expect(wanted, name, "number", "text")
    return kind_of(actual) == kind_of(wanted) and bool(
        operators.apply(_BINARY[name], actual, wanted, _RULES)
    )


def _contains(wanted: Any, actual: Any) -> bool | None:
    """None where the question makes no sense, so that `notContains` fails there too."""
    if isinstance(actual, list):
        return any(_fits(wanted, item) for item in actual)
    if not isinstance(actual, str) or kind_of(wanted) not in ("text", "number"):
        return None
    return str(wanted) in actual


def _exists(wanted: Any, actual: Any) -> bool:
    return bool(
        operators.expect(wanted, "exists", "boolean")
        == (actual is not ABSENT and actual is not None)
    )


def _in(wanted: Any, actual: Any) -> bool:
    operators.expect(wanted, "in", "list")
    return actual is not ABSENT and bool(operators.apply("in", actual, wanted, _RULES))


def _length(wanted: Any, actual: Any) -> bool:
    if kind_of(wanted) not in ("number", "map"):
        raise CheckError(
            "length needs a number or comparisons", "write length: 2, or length: {gt: 0}"
        )
    return isinstance(actual, str | list | dict) and _fits(wanted, len(actual))


_OTHERS: dict[str, Callable[[Any, Any], bool]] = {
    "exists": _exists,
    "in": _in,
    "length": _length,
    "contains": lambda wanted, actual: _contains(wanted, actual) is True,
    "notContains": lambda wanted, actual: _contains(wanted, actual) is False,
    "every": lambda wanted, actual: (
        isinstance(actual, list) and all(_fits(wanted, item) for item in actual)
    ),
    "some": lambda wanted, actual: (
        isinstance(actual, list) and any(_fits(wanted, item) for item in actual)
    ),
    # A misspelt field must not pass for differing.
    "not": lambda wanted, actual: (
        (actual is not ABSENT or (isinstance(wanted, dict) and "exists" in wanted))
        and not _fits(wanted, actual)
    ),
}
