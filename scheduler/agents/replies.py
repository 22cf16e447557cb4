"""The envelope that every tool replies in, and its limit on size."""

import time
from collections.abc import Callable
from typing import Any

from scheduler.daemon.client import NoDaemonError, RefusedError
from scheduler.errors import LoadError, UnavailableError, mask_passwords
from scheduler.events import Json
from scheduler.events.jsonl import parse_json, to_json

MOST_BYTES = 60_000


def reply(work: Callable[[], Json]) -> str:
    """`success` says that the tool did its job. A run whose tests fail is still a success."""
    try:
        return _bounded({"success": True, "data": work()})
    except LoadError as error:
        message = error.problems[0].message
        fault = {"code": "LOAD_ERROR", "message": message, "details": error.problems}
        return _bounded({"success": False, "error": fault})
    except UnavailableError as error:
        return refusal(_code(error), str(error), error.hint)


def refusal(code: str, message: str, hint: str) -> str:
    fault = {"code": code, "message": mask_passwords(message), "hint": hint}
    return _bounded({"success": False, "error": fault})


def _code(error: UnavailableError) -> str:
    if isinstance(error, RefusedError):
        return error.code.upper()
    return "NOT_RUNNING" if isinstance(error, NoDaemonError) else "UNAVAILABLE"


def _bounded(envelope: dict[str, Json]) -> str:
    envelope = envelope | {"timestamp": time.time_ns() // 10**6}
    text = to_json(envelope)
    items = 256
    if len(text) > MOST_BYTES:
        envelope = parse_json(text)
    while len(text) > MOST_BYTES:
        items //= 2
        text = to_json(_cut(envelope, items) | {"truncated": True})
    return text.decode().rstrip()


def _cut(value: Any, items: int, depth: int = 0) -> Any:
    """With at most that many items in each list, and texts and deep maps in proportion."""
    if isinstance(value, str):
        most = 200 + 20 * items
        return value if len(value) <= most else value[:most] + "..."
    if isinstance(value, dict):
        entries = list(value.items())
        if depth == 2:
            entries = entries[: items * 32 + 3]
        elif depth > 2:
            entries = entries[: items * 32]
        return {key[:200]: _cut(item, items, depth + 1) for key, item in entries}
    return (
        [_cut(item, items, depth + 1) for item in value[:items]]
        if isinstance(value, list)
        else value
    )
