"""The `expr` of a service suite: a condition, with the spellings that users of JavaScript know."""

import re
from typing import Any

from scheduler.checks.conditions import tree
from scheduler.checks.conditions.evaluator import Evaluator
from scheduler.dialect.values import Value

_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_HYPHENATED = re.compile(
    rf"{_STRING}|(?P<headers>(?<![\w.])headers)?(?P<optional>\?)?\.(?P<key>[^\W\d]\w*+(?:-\w++)+)"
)
# What may follow a minus sign: a number, a column, or a function's name and its bracket.
_OPERAND = re.compile(r"\d|(?:status|headers|body|elapsed_ms|rows)\b|\w+\(")
_NEGATION = re.compile(r"!|\b(?:not|none|false)\b|==\s*0\b")


class ResponseEvaluator(Evaluator):
    """An evaluator for which lists and texts have a `.length`."""

    def _step(self, value: Any, accessor: tree.Accessor) -> Value:
        is_length = isinstance(accessor, tree.Member) and accessor.name == "length"
        if is_length and isinstance(value, list | str):
            return len(value)
        return super()._step(value, accessor)


def with_hyphenated_keys(text: str) -> str:
    """`headers.content-type` as `headers["content-type"]`. `body.total-1` stays a subtraction."""

    def respelt(found: re.Match[str]) -> str:
        if not found["key"]:
            return found[0]
        after_minus = text.index("-", found.start("key")) + 1
        if not found["headers"] and _OPERAND.match(text, after_minus):
            return found[0]
        lead = "?." if found["optional"] else ""
        return f'{found["headers"] or ""}{lead}["{found["key"]}"]'

    return _HYPHENATED.sub(respelt, text)


def may_negate(text: str) -> bool:
    """Whether a condition may hold because two values differ."""
    return _NEGATION.search(re.sub(_STRING, "", text)) is not None
