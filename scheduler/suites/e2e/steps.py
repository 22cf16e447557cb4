"""Reads a step, and what it expects, into an Action."""

import re
from decimal import Decimal
from typing import Any

import msgspec

from scheduler.checks.conditions.tree import Condition
from scheduler.checks.e2e.expressions import with_hyphenated_keys
from scheduler.checks.e2e.templates import TEMPLATE
from scheduler.config.choices import MAX_ATTEMPTS
from scheduler.config.settings import Retry
from scheduler.dialect.values import Value
from scheduler.errors import InputError, Problems
from scheduler.spans import Source
from scheduler.suites.e2e_actions import Action, ActionKind, Expect
from scheduler.suites.expressions.conditions import parse_condition
from scheduler.suites.expressions.tokens import END, Cursor
from scheduler.text import parse_duration
from scheduler.text.yaml import YamlNode

_FIELDS: dict[str, tuple[str, ...]] = {
    "request": ("method", "path", "url", "headers", "body", "timeout"),
    "exec": ("command", "timeout"),
    "file": ("path", "exists", "contains", "notContains", "matches", "json", "permissions", "size"),
    "process": ("name", "running", "count"),
    "port": ("port", "host", "listening"),
    "waitHealthy": ("timeout",),
    "waitForPort": ("host", "port", "timeout"),
}
_EXPECTED = {
    "request": ("status", "headers", "body", "responseTime", "all", "any", "expr"),
    "exec": ("exitCode", "output"),
}
_COMMON = ("name", "description", "delay", "expect", "save", "retry", "ignoreError")
_COMPARISONS = {">": "gt", ">=": "gte", "<": "lt", "<=": "lte"}
_Patterns = list[tuple[str, Value]]


def read_retry(item: YamlNode, problems: Problems) -> Retry | None:
    if item.value is None:
        return None
    item.allow(("maxAttempts", "delay", "backoff", "backoffMultiplier"), problems)
    fields = {
        "max_attempts": item.need("maxAttempts").whole(),
        "delay": item.get("delay").duration(0.1),
        "backoff": item.get("backoff").choice(("fixed", "linear", "exponential"), "fixed"),
        "multiplier": item.get("backoffMultiplier").text("2"),
    }
    try:
        return msgspec.convert(fields, Retry, strict=False)
    except msgspec.ValidationError:
        hint = f"maxAttempts is from 1 to {MAX_ATTEMPTS}, and backoffMultiplier from 1 to 100"
        raise item.error("this retry has a bad value", hint) from None


def read_step(step: YamlNode, problems: Problems, *, is_case: bool) -> Action:
    # A misspelt `expect` would leave a step that checks nothing.
    step.allow((*_COMMON, *_FIELDS), problems)
    words = [word for word in _FIELDS if word in step.entries()]
    if len(words) > 1 or (not words and (is_case or "delay" not in step.entries())):
        raise step.error(
            "a step needs exactly one action", "give it request, exec, file, process or port"
        )
    word = words[0] if words else "delay"
    given = step.get(word).allow(_FIELDS[word], problems) if words else YamlNode({}, step.at, word)
    expected = (
        step.get("expect").allow(_EXPECTED.get(word, ()), problems) if word in _EXPECTED else given
    )
    if word not in _EXPECTED and (
        step.get("expect").value or (word != "file" and step.get("save").value)
    ):
        raise step.error(f"a {word} step has no expect or save", f"put what to check under {word}")
    kind, fields, expect = _read_action(word, given, expected, problems)
    timeout = given.get("timeout").duration(0) or None
    return Action(
        step.need("name").text() if is_case else step.get("name").text(word),
        kind,
        fields,
        step.at,
        expect,
        {name: path.text() for name, path in step.get("save").entries().items()},
        step.get("delay").duration(0),
        None if word.startswith("wait") else timeout,
        (timeout or 30) if word.startswith("wait") else 0,
        (None if is_case else read_retry(step.get("retry"), problems)) or Retry(),
        step.get("ignoreError").flag(default=False),
    )


def _read_action(
    word: str, given: YamlNode, expected: YamlNode, problems: Problems
) -> tuple[ActionKind, dict[str, Any], Expect]:
    match word:
        case "request":
            return "request", _request(given), _of_response(expected, problems)
        case "exec":
            return (
                "exec",
                {"command": given.need("command").text()},
                _of_command(expected, problems),
            )
        case "file":
            return "file", {"path": given.need("path").text()}, _of_file(given)
        case "process":
            count = given.get("count")
            running = given.get("running")
            patterns: _Patterns = [("count", _amount(count))] if count.value is not None else []
            if running.value is not None or not patterns:
                patterns.append(("running", running.flag(default=True)))
            return "process", {"name": given.need("name").text()}, Expect(tuple(patterns))
        case "port" | "waitForPort":
            fields = {
                "port": given.need("port").text(),
                "host": given.get("host").text("127.0.0.1"),
            }
            return (
                "port",
                fields,
                Expect((("listening", given.get("listening").flag(default=True)),)),
            )
        case "waitHealthy":
            return "healthy", {}, Expect((("unhealthy", []),))
    return "pause", {}, Expect()


def _request(given: YamlNode) -> dict[str, Any]:
    path = given.get("path")
    url = given.get("url")
    method = given.get("method").text("GET")
    if (path.value is None) == (url.value is None):
        raise given.error("a request needs either a path or a url", "give one of the two")
    headers = given.get("headers").entries()
    for name in (method, *headers):
        if not re.fullmatch(r"[\w!#%&'*+.^`|~-]+", name, re.ASCII):
            raise given.error(
                f"{name!r} cannot be a method or a header's name", "use letters and -"
            )
    fields = {
        "method": method.upper(),
        "url": url.text("") or path.text(),
        "is_path": url.value is None,
    }
    fields |= {"headers": {name: item.written for name, item in headers.items()}}
    return fields | ({"body": given.get("body").plain()} if "body" in given.entries() else {})


def _of_response(expected: YamlNode, problems: Problems) -> Expect:
    entries = expected.entries()
    patterns = _Patterns()
    if "status" in entries:
        status = entries["status"].plain()
        patterns.append(("status", {"in": status} if isinstance(status, list) else status))
    if headers := expected.get("headers").entries():
        wanted = {
            name.lower(): v.plain() if isinstance(v.value, dict) else v.written
            for name, v in headers.items()
        }
        patterns.append(("headers", wanted))
    if "body" in entries:
        patterns.append(("body", entries["body"].plain()))
    if "responseTime" in entries:
        patterns.append(("elapsed_ms", _at_most(entries["responseTime"])))
    written = expected.get("expr")
    conditions = [
        _condition(item)
        for item in (written.value if isinstance(written.value, list) else [written])
        if "expr" in entries
    ]
    groups: list[tuple[Expect, ...]] = [
        (_nested(item, problems),) for item in expected.get("all").items()
    ]
    if "any" in entries:
        if not (choices := entries["any"].items()):
            raise entries["any"].error("any has nothing to choose from", "list what may hold")
        groups.append(tuple(_nested(item, problems) for item in choices))
    return Expect(tuple(patterns), tuple(conditions), tuple(groups))


def _nested(item: YamlNode, problems: Problems) -> Expect:
    """An item of `all` or `any` is an expect of its own, or else a pattern for the body."""
    if item.entries() and item.entries().keys() <= set(_EXPECTED["request"]):
        return _of_response(item, problems)
    return Expect((("body", item.plain()),))


def _condition(item: YamlNode) -> tuple[Condition, dict[str, str]]:
    templates: dict[str, str] = {}

    def as_parameter(found: re.Match[str]) -> str:
        if not TEMPLATE.search(found[0]):
            return found[0]
        templates[name := f"t{len(templates)}"] = found[0].strip("'\"")
        return f"string(${name})" if found[0][0] != "{" else f"${name}"

    text = re.sub(rf"""'[^']*'|"[^"]*"|{TEMPLATE.pattern}""", as_parameter, item.text())
    cursor = Cursor(Source("", f"({with_hyphenated_keys(text)}\n)"), 100)
    try:
        condition = parse_condition(cursor)
        if cursor.token != END or set(condition.parameters) - set(templates):
            raise cursor.unexpected("the end of the condition", "write a variable as {{name}}")
    except InputError as error:
        raise item.error(error.problems[0].message, error.problems[0].hint) from None
    return Condition(item.text(), condition.tree, condition.names, condition.parameters), templates


def _amount(item: YamlNode) -> Value:
    """A number, comparisons such as {gt: 0}, or text such as ">0"."""
    if isinstance(item.value, str) and (
        found := re.fullmatch(r"([<>]=?|==?)\s*(\d{1,18}(?:\.\d+)?)", item.value)
    ):
        number = Decimal(found[2])
        return {_COMPARISONS[found[1]]: number} if found[1] in _COMPARISONS else number
    return item.plain()


def _at_most(item: YamlNode) -> Value:
    if not isinstance(item.value, dict) and (seconds := parse_duration(item.text())) is not None:
        return {"lte": Decimal(round(seconds * 10**6)) / 1000}
    return _amount(item)


def _of_text(column: str, item: YamlNode) -> _Patterns:
    patterns = _Patterns()
    for key in ("contains", "notContains", "matches"):
        if key in item.entries():
            written = item.get(key)
            each = written.value if isinstance(written.value, list) else [written]
            patterns += [(column, {key: text.text()}) for text in each]
    return patterns + ([("json", item.get("json").plain())] if "json" in item.entries() else [])


def _of_command(expected: YamlNode, problems: Problems) -> Expect:
    output = expected.get("output").allow(
        ("contains", "notContains", "matches", "json", "length"), problems
    )
    code = expected.get("exitCode").plain() or 0
    patterns = [
        ("exitCode", {"in": code} if isinstance(code, list) else code),
        *_of_text("output", output),
    ]
    if "length" in output.entries():
        patterns.append(("output", {"length": _amount(output.get("length"))}))
    return Expect(tuple(patterns))


def _of_file(given: YamlNode) -> Expect:
    patterns = [("exists", given.get("exists").flag(default=True)), *_of_text("content", given)]
    if "size" in given.entries():
        patterns.append(("size", _amount(given.get("size"))))
    if (mode := given.get("permissions")).value is not None:
        text = mode.text()
        if re.fullmatch(r"[-d]?([r-][w-][x-]){3}", text):
            text = f"{int(''.join('0' if char == '-' else '1' for char in text[-9:]), 2):o}"
        if not re.fullmatch(r"(0o)?[0-7]{1,4}", text):
            raise mode.error("these are not permissions", 'write them as "644" or "rw-r--r--"')
        patterns.append(("permissions", f"{int(text, 8):03o}"))
    return Expect(tuple(patterns))
