"""YAML by the rules of version 1.2, in which every value knows where it was written."""

import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any

from scheduler.dialect.values import Value
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.spans import Source, Span
from scheduler.text import DURATION_HINT, parse_duration

_CONSTANTS: dict[str, Value] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_WHOLE = re.compile(r"[-+]?[0-9]{1,4000}")
_BASED = re.compile(r"0o[0-7]{1,999}|0x[0-9a-fA-F]{1,999}")
_DECIMAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]{1,4})?")
# Aliases of aliases can make a small file stand for billions of values.
_MOST_GROWTH = 100


class YamlNode:
    """A value of a YAML document, with its place.

    The `value` of a map or list holds nodes, and a scalar has its `written` text.
    """

    def __init__(self, value: Any, at: Span, name: str, written: str = "") -> None:
        self.value = value
        self.at = at
        self.name = name
        self.written = written
        self.key_at = at

    def error(self, message: str, hint: str) -> InputError:
        return InputError(message, at=self.at, hint=hint)

    def entries(self) -> dict[str, "YamlNode"]:
        if self.value is not None and not isinstance(self.value, dict):
            raise self.error(f"{self.name} must be a map", "write its entries as key: value")
        return self.value or {}

    def items(self) -> list["YamlNode"]:
        if self.value is not None and not isinstance(self.value, list):
            raise self.error(f"{self.name} must be a list", "start each of its items with -")
        return self.value or []

    def get(self, key: str) -> "YamlNode":
        """An entry that is not there is null."""
        return self.entries().get(key) or YamlNode(None, self.key_at, key)

    def need(self, key: str) -> "YamlNode":
        if (found := self.get(key)).value is None:
            near = did_you_mean(key, set(self.entries()) - {key}, otherwise=f"add {key}: ...")
            hint = near.replace("did you mean", "is that meant by")
            raise InputError(f"{self.name} has no {key}", at=self.key_at, hint=hint)
        return found

    def allow(
        self, keys: Collection[str], problems: Problems, *, harmless: bool = False
    ) -> "YamlNode":
        """An unknown key is an error, or where it cannot change a verdict, a warning."""
        report = problems.warn if harmless else problems.error
        for key, item in self.entries().items():
            if key not in keys:
                report(f"unknown key {key!r}", at=item.key_at, hint=did_you_mean(key, keys))
        return self

    def text(self, default: str | None = None) -> str:
        """Any scalar, as it was written."""
        if self.value is None and default is not None:
            return default
        if isinstance(self.value, dict | list) or not self.written.strip() or "\0" in self.written:
            raise self.error(
                f"{self.name} must be text", "put it in quotes if it starts with { or ["
            )
        return self.written

    def choice(self, choices: Collection[str], default: str | None = None) -> str:
        if (text := self.text(default).lower()) not in choices:
            raise self.error(f"{self.name} cannot be {text!r}", did_you_mean(text, choices))
        return text

    def flag(self, *, default: bool) -> bool:
        if self.value is not None and not isinstance(self.value, bool):
            raise self.error(
                f"{self.name} must be true or false", "yes and no are text in YAML 1.2"
            )
        return default if self.value is None else self.value

    def whole(self) -> int:
        if type(self.value) is not int:
            raise self.error(f"{self.name} must be a whole number", "write digits, without quotes")
        return self.value

    def duration(self, default: float) -> float:
        """In seconds."""
        if self.value is None:
            return default
        if (seconds := parse_duration(self.text())) is None:
            raise self.error(f"{self.name} is not a duration", DURATION_HINT)
        return seconds

    def plain(self) -> Value:
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        return [item.plain() for item in self.value] if isinstance(self.value, list) else self.value


def read_document(source: Source, nesting: int) -> YamlNode:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    start = Span(source, 0)
    yaml = YAML(typ="base", pure=True)
    try:
        root = yaml.compose(source.text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        at = start.shifted(mark.index if mark else getattr(error, "position", 0))
        why = getattr(error, "problem", None) or getattr(error, "reason", "it cannot be read")
        hint = "check the indent, and put quotes around text that has : or # or starts with {"
        raise InputError(f"this is not valid YAML: {why}", at=at, hint=hint) from None
    except (RecursionError, ValueError, AssertionError, OverflowError):
        hint = "check its escapes, its %YAML line and how deep it nests"
        raise InputError("this YAML cannot be read", at=start, hint=hint) from None
    return (
        YamlNode(None, start, "this file")
        if root is None
        else _Builder(source, nesting).item(root, "this file", 0)
    )


class _Builder:
    """Builds nodes from the YAML parser's events."""

    def __init__(self, source: Source, nesting: int) -> None:
        self._source = source
        self._nesting = nesting
        self._budget = min(len(source.text) * _MOST_GROWTH, len(source.text) + 2_000_000)

    def item(self, node: Any, name: str, depth: int) -> YamlNode:
        at = Span(self._source, node.start_mark.index)
        self._budget -= 1
        if depth > min(self._nesting, 200) or self._budget < 0:
            raise InputError("this nests too deep, or repeats too much", at=at, hint="flatten it")
        if node.id == "sequence":
            return YamlNode(
                [self.item(n, f"an item of {name}", depth + 1) for n in node.value], at, name
            )
        if node.id == "mapping":
            return YamlNode(self._entries(node, depth + 1), at, name)
        try:
            text = node.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            raise InputError(
                "this has half a surrogate pair", at=at, hint="mend its escape"
            ) from None
        is_text = node.style or self._source.text.startswith("!!str", at.start)
        return YamlNode(text if is_text else _resolve(text), at, name, text)

    def _entries(self, node: Any, depth: int) -> dict[str, YamlNode]:
        entries: dict[str, YamlNode] = {}
        merged: dict[str, YamlNode] = {}
        for key_node, value_node in node.value:
            key = self.item(key_node, "a key", depth)
            item = self.item(value_node, name := key.text(), depth)
            item.key_at = key.at
            if item.value is None:  # an empty value is placed at whatever comes next
                item.at = key.at
            if name == "<<":
                for other in item.value if isinstance(item.value, list) else [item]:
                    merged = other.entries() | merged
            elif entries.setdefault(name, item) is not item:
                raise key.error(f"the key {name!r} is repeated", "keep one of them")
        return merged | entries


def _resolve(text: str) -> Value:
    """The core schema, with exact numbers. NO, on, 22:22 and dates are all text."""
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if _WHOLE.fullmatch(text):
        return int(text)
    if _BASED.fullmatch(text):
        return int(text, 0)
    return Decimal(text) if _DECIMAL.fullmatch(text) else text
