"""Values as events carry them and as people read them."""

import unicodedata
from typing import Any

from scheduler.checks import temporal
from scheduler.checks.csv_cells import Cell
from scheduler.checks.display.literals import literal
from scheduler.checks.values import as_decimal, as_map, kind_of
from scheduler.dialect.values import Printed, Untyped
from scheduler.events import Json

_DEEPEST = 100  # well within what JSON encoders take
_NAMES = {"text": "text", "null": "null", "bytes": "bytes", "special": "a number", "uuid": "a UUID"}


def to_plain(value: Any, depth: int = 0, *, whole: bool = False) -> Json:
    """The value as JSON, written the way that a suite would expect it.

    `whole` is for baselines. A node then has its labels too, a relationship its type, and a printed
    value is its text, as it is in the baselines of every release.
    """
    if isinstance(value, Cell | Untyped):
        return value.text
    if whole and isinstance(value, Printed):
        return to_plain(value.text)
    if depth > _DEEPEST:
        return "..."
    match kind_of(value):
        case "null" | "boolean":
            return value
        case "number":
            return value if type(value) is int and abs(value) < 2**63 else as_decimal(value)
        case "special":
            return str(as_decimal(value))
        case "bytes":
            return "\\x" + value.hex()
        case "date" | "timestamp" | "time" | "duration":
            return temporal.iso(value)
        case "node" if whole:
            return {"labels": sorted(value.labels), "properties": to_plain(value.properties)}
        case "relationship" if whole:
            return {"type": value.type, "properties": to_plain(value.properties)}
        case "list":
            return [to_plain(item, depth + 1, whole=whole) for item in value]
        case "set":
            return sorted(value)
        case "map" | "node" | "relationship" | "path":
            return {
                to_plain(str(k)): to_plain(v, depth + 1, whole=whole)
                for k, v in as_map(value).items()
            }
    # JSON in a database may hold half a surrogate pair, which UTF-8 cannot.
    return str(value).encode(errors="backslashreplace").decode()


def show(value: Any, width: int = 80) -> str:
    """Any value as a literal, cut down to fit in a sentence."""
    text = literal(to_plain(value[:width] if isinstance(value, list) else value))
    return text if len(text) <= width else text[: width - 3] + "..."


def describe(value: Any) -> str:
    """The type of a value, as a sentence would name it."""
    kind = kind_of(value)
    return "a float" if type(value) is float else _NAMES.get(kind, f"a {kind}")


def difference(expected: Any, actual: Any) -> str:
    """What tells two unequal values apart, where printing them might not."""
    kinds = kind_of(expected), kind_of(actual)
    if "null" in kinds or "any" in kinds:
        return ""
    if kinds == ("text", "text"):
        return _text_difference(expected, actual)
    if kinds == ("list", "list") and len(expected) == len(actual):
        return next(filter(None, map(_inner_difference, expected, actual)), "")
    if kinds == ("map", "map"):
        shared = [key for key in expected if key in actual]
        return next(filter(None, (_inner_difference(expected[k], actual[k]) for k in shared)), "")
    if kinds[0] == kinds[1]:
        return ""
    if kinds[0] == "text" and kinds[1] in ("date", "timestamp", "time", "duration"):
        is_iso = temporal.parse(expected, kinds[1])
        return "" if is_iso else f"the text is not {describe(actual)} in ISO 8601"
    return f"expected {describe(expected)}, got {describe(actual)}"


def _inner_difference(expected: Any, actual: Any) -> str:
    same_text = kind_of(expected) == "text" and expected == to_plain(actual)
    return "" if same_text else difference(expected, actual)


def _text_difference(expected: str, actual: str) -> str:
    if expected.split() == actual.split():
        return "they differ in white space"
    for a, b in zip(expected, actual, strict=False):
        if a != b:
            if a.isascii() and b.isascii():
                break
            names = (f"U+{ord(c):04X} {unicodedata.name(c, '')}".strip() for c in (a, b))
            return "expected {}, got {}".format(*names)
    return ""
