"""An event's diagnostics, as labelled sections of a failure's report."""

from collections.abc import Iterator, Mapping

from scheduler.checks.display.literals import literal
from scheduler.events import Json
from scheduler.text import printable

_WIDTH = 300
_LAST_LINES = 15
_LOG_LINES = 8


def diagnostic_sections(facts: Mapping[str, Json]) -> Iterator[tuple[str, list[str]]]:
    for label, lines in _sections(facts):
        yield label, [_clipped(line) for line in lines]


def _clipped(line: str) -> str:
    return printable(line[:_WIDTH]) + "..." if len(line) > _WIDTH else printable(line)


def _request(request: Mapping[str, Json]) -> str:
    line = f"  {request['method']} {request['url']} {''.join(_body(request))}".rstrip()
    return line if request["matched"] else f"{line}  (no route)"


def _sections(facts: Mapping[str, Json]) -> Iterator[tuple[str, list[str]]]:
    if request := facts.get("request"):
        yield "sent", [f"{request['method']} {request['url']}", *_message(request)]
    if response := facts.get("response"):
        yield "got", [str(response["status"]), *_message(response)]
    if held := [check["field"] for check in facts.get("assertions", ()) if check["passed"]]:
        yield "held", [", ".join(dict.fromkeys(held))]
    for name, label in (("output", "output"), ("content", "file")):
        yield label, facts.get(name, "").splitlines()[-_LAST_LINES:]
    yield "pgTAP", facts.get("tap", [])
    yield "notice", [line for notice in facts.get("notices", ()) for line in notice.splitlines()]
    for lock in facts.get("locks", ()):
        about = ", ".join(filter(None, (lock["user"], lock["application"], lock["state"])))
        yield "lock", [f"held by session {lock['pid']} ({about})"]
    for service in facts.get("services", ()):
        log = [f"  {line}" for line in service["logs"][-_LOG_LINES:]]
        yield "log", [f"{service['name']}: {service['health']}", *log]
    for mock in facts.get("mocks", ()):
        noun = "request" if mock["count"] == 1 else "requests"
        heading = f"{mock['name']} got {mock['count'] or 'no'} {noun}"
        yield "mock", [heading, *map(_request, mock["requests"][-_LOG_LINES:])]


def _message(message: Mapping[str, Json]) -> list[str]:
    routine = ("content-length", "date", "server", "host", "connection")
    headers = [
        f"{name}: {value}" for name, value in message["headers"].items() if name not in routine
    ]
    return [*headers, *_body(message)]


def _body(message: Mapping[str, Json]) -> list[str]:
    body = message["body"] or ""
    return body.splitlines()[:_LAST_LINES] if isinstance(body, str) else [literal(body)]
