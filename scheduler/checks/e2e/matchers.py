"""The matchers of service suites: a pattern against a value, as a list of checks."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.conditions import operators
from scheduler.checks.display.values import difference, to_plain
from scheduler.checks.e2e import weak_checks
from scheduler.checks.values import CheckError, CompareOptions, equal, kind_of
from scheduler.dialect.values import Value
from scheduler.errors import did_you_mean
from scheduler.events import Json, Mismatch, WeakCheck

ABSENT: Value = ...

_RULES = CompareOptions()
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


class Exactly(dict[str, Value]):
    """A map in a pattern that must be equal, and whose keys are never operators."""


class Check(Struct, frozen=True):
    """One assertion's result. `is_moot` if it failed for want of such a value to look at.

    `warnings` say why it proves little although it passed.
    """

    field: str
    expected: Json
    actual: Value
    passed: bool
    note: str = ""
    is_moot: bool = False
    warnings: tuple[WeakCheck, ...] = ()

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
    if type(pattern) is not dict or not pattern:
        pattern = dict(pattern) if isinstance(pattern, Exactly) else pattern
        passed = actual is not ABSENT and equal(pattern, actual, _RULES)
        note = "" if passed or actual is ABSENT else difference(pattern, actual)
        yield Check(field, to_plain(pattern), actual, passed, note, actual is ABSENT)
        return
    for key, wanted in pattern.items():
        if not top and _is_operator(key, wanted):
            if key != "type" and isinstance(actual, dict) and key in actual:
                hint = f'for the field, write "{field.rpartition(".")[2]}.{key}" one level up'
                raise CheckError(
                    f"{key} is both an operator and a field of {field or 'an item'}", hint
                )
            holds = _holds(key, wanted, actual)
            check = Check(field, {key: to_plain(wanted)}, actual, bool(holds), "", holds is None)
            warnings = _warnings(field, key, wanted, actual) if holds else []
            yield replace(check, warnings=tuple(warnings))
        elif isinstance(actual, dict) or (actual is ABSENT and not top):
            yield from _of_entry(f"{field}.{key}", key, wanted, actual)
        else:
            note = "" if actual is ABSENT else "it is not an object"
            yield Check(field, {key: to_plain(wanted)}, actual, False, note, is_moot=True)


def _of_entry(field: str, key: str, wanted: Any, actual: Any) -> Iterator[Check]:
    value = reach(actual, key)
    near = ""
    if value is ABSENT and actual is not ABSENT:
        near = did_you_mean(key, actual, otherwise=" ").strip()
    lacks_parent = value is ABSENT and not isinstance(_parent(actual, key), dict | list)
    for check in match(field, wanted, value):
        if check.passed and lacks_parent and not check.warnings:
            yield replace(check, warnings=(weak_checks.missing_parent(field),))
        else:
            yield replace(check, note=f"; {near}") if near else check


def _warnings(field: str, name: str, wanted: Any, actual: Any) -> list[WeakCheck]:
    """Why an operator that holds proves little."""
    if name == "not":
        return weak_checks.never_equal(field, wanted, [actual])
    if not isinstance(actual, list):
        return []
    if name == "notContains" and not any(isinstance(item, list) for item in actual):
        each = wanted if isinstance(wanted, list) else [wanted]
        return [w for unwanted in each for w in weak_checks.never_equal(field, unwanted, actual)]
    if name == "every" and not actual:
        return [weak_checks.no_items(field)]
    if name not in ("every", "some", "contains"):
        return []
    warnings: list[WeakCheck] = []
    for item in actual:
        checks = list(match(f"{field}[]", wanted, item))
        if all(check.passed for check in checks):
            warnings = [warning for check in checks for warning in check.warnings]
            if not warnings:  # one item that was really looked into is proof enough
                break
    return warnings


def reach(value: Any, path: str) -> Value:
    """The entry with that key, or else at that dotted path. `ABSENT` if there is none."""
    if isinstance(value, dict) and path in value:
        return value[path]
    return _follow(value, _names_in(path))


def _parent(value: Any, path: str) -> Value:
    return _follow(value, _names_in(path)[:-1])


def _names_in(path: str) -> list[str]:
    return re.sub(r"\[([0-9]+)\]", r".\1", path).removeprefix(".").split(".")


def _follow(value: Any, names: list[str]) -> Value:
    for name in names:
        if name == "length" and isinstance(value, list | str):
            value = len(value)
        elif isinstance(value, list) and name.isascii() and name.isdigit() and len(name) < 10:
            value = value[int(name)] if int(name) < len(value) else ABSENT
        else:
            value = value.get(name, ABSENT) if isinstance(value, dict) else ABSENT
    return value


def _is_operator(key: str, wanted: Value) -> bool:
    if key == "type":  # {type: admin} can only be about a field of that name
        return wanted is None or (isinstance(wanted, str) and wanted in _TYPES)
    return key in _BINARY or key in _OTHERS


def _fits(pattern: Any, actual: Any) -> bool | None:
    """Here and below, None says that the question makes no sense, so its opposite fails too."""
    checks = list(match("", pattern, actual))
    return None if any(c.is_moot for c in checks) else all(c.passed for c in checks)


def _not(answer: bool | None) -> bool | None:
    return None if answer is None else not answer


def _some(wanted: Any, actual: Any) -> bool | None:
    if not isinstance(actual, list):
        return None
    answers = {_fits(wanted, item) for item in actual}
    return None if answers == {None} else True in answers


def _every(wanted: Any, actual: Any) -> bool | None:
    if not isinstance(actual, list):
        return None
    answers = {_fits(wanted, item) for item in actual}
    return None if None in answers else False not in answers


def _holds(name: str, wanted: Any, actual: Any) -> bool | None:
    if name in ("exists", "not"):
        return _OTHERS[name](wanted, actual)
    if actual is ABSENT:
        return None
    if name == "type":
        return kind_of(actual) == _TYPES[wanted or "null"]
    if name in _OTHERS:
        return _OTHERS[name](wanted, actual)
    if name == "matches" or name.endswith("With"):
        operators.expect(wanted, name, "text")
    else:
        operators.expect(wanted, name, "number", "text")
    if kind_of(actual) != kind_of(wanted):
        return None
    return bool(operators.apply(_BINARY[name], actual, wanted, _RULES))


def _contains(wanted: Any, actual: Any) -> bool | None:
    """A list stands for all of its items, unless it is itself an item."""
    whole = _contains_one(wanted, actual)
    if whole or not (isinstance(wanted, list) and wanted):
        return whole
    answers = _each_contained(wanted, actual)
    return None if None in answers else False not in answers


def _lacks(wanted: Any, actual: Any) -> bool | None:
    """A list stands for itself and for each of its items: none of them may be there."""
    whole = _contains_one(wanted, actual)
    if whole or not (isinstance(wanted, list) and wanted):
        return _not(whole)
    answers = _each_contained(wanted, actual)
    return None if None in answers else True not in answers


def _each_contained(wanted: list[Any], actual: Any) -> set[bool | None]:
    if isinstance(actual, list) and actual and all(isinstance(item, list) for item in actual):
        return {_some(item, actual) or False for item in wanted}
    return {_contains_one(item, actual) for item in wanted}


def _contains_one(wanted: Any, actual: Any) -> bool | None:
    if isinstance(actual, list):
        return _some(wanted, actual)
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
    return bool(operators.apply("in", actual, wanted, _RULES))


def _length(wanted: Any, actual: Any) -> bool | None:
    if kind_of(wanted) not in ("number", "map"):
        raise CheckError(
            "length needs a number or comparisons", "write length: 2, or length: {gt: 0}"
        )
    return _fits(wanted, len(actual)) if isinstance(actual, str | list | dict) else None


_OTHERS: dict[str, Callable[[Any, Any], bool | None]] = {
    "exists": _exists,
    "in": _in,
    "length": _length,
    "contains": _contains,
    "notContains": _lacks,
    "every": _every,
    "some": _some,
    "not": lambda wanted, actual: _not(_fits(wanted, actual)),
}
