"""A mock: an HTTP server on loopback that answers by its routes, and records what it is asked."""

import socket
import threading
from collections import deque
from typing import Any
from urllib.parse import unquote

import anyio
import uvicorn
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from scheduler.checks.display.values import to_plain
from scheduler.checks.e2e.matchers import ABSENT, match, reach
from scheduler.checks.e2e.templates import Variables, as_text, render
from scheduler.checks.values import CheckError, decoded
from scheduler.dialect.values import Value
from scheduler.events import Json, timestamp
from scheduler.events.jsonl import to_json
from scheduler.suites.services.model import Route, Service

_RECORDED = 10_000


class Mock:
    """An HTTP server that stands in for a service.

    It runs in a thread of its own, so that it answers even while a test keeps us busy.
    """

    def __init__(self, service: Service) -> None:
        self.requests: deque[dict[str, Json]] = deque(maxlen=_RECORDED)
        self._count = 0
        self._routes = service.routes
        listener = socket.create_server(("127.0.0.1", service.health.port))
        config = uvicorn.Config(
            self._serve,
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()

    async def close(self) -> None:
        with anyio.CancelScope(shield=True):
            while self._thread.is_alive() and not self._server.started:  # else its port stays open
                await anyio.sleep(0.005)
            self._server.should_exit = self._server.force_exit = True
            await anyio.to_thread.run_sync(self._thread.join, 5)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (await self._answer(Request(scope, receive)))(scope, receive, send)

    async def _answer(self, request: Request) -> Response:
        if request.url.path == "/_mock/requests":
            return _json({"count": self._count, "requests": list(self.requests)}, 200)
        raw = request.scope["raw_path"].decode("latin-1")
        asked: dict[str, Any] = {
            "method": request.method,
            "path": request.scope["path"],
            "url": f"{raw}?{request.url.query}" if request.url.query else raw,
            "query": dict(request.query_params),
            "headers": dict(request.headers),
            "body": decoded((await request.body()).decode(errors="replace"))
            if await request.body()
            else None,
        }
        record = to_plain(asked) | {"timestamp": timestamp(), "matched": False}
        self.requests.append(record)
        self._count += 1
        try:
            for route in self._routes:
                if (params := _parameters(route, request.method, raw)) is not None and _is_meant(
                    route, asked
                ):
                    record["matched"] = True
                    await anyio.sleep(route.delay)
                    return _respond(route, {"request": asked | {"params": params}})
        except CheckError as error:
            return _json({"error": str(error)}, 500)
        return _json({"error": "no route of this mock matches"}, 404)


def _parameters(route: Route, method: str, raw_path: str) -> dict[str, str] | None:
    wanted = route.path.split("/")
    given = [unquote(part) for part in raw_path.split("/")]
    if route.method != method or len(wanted) != len(given):
        return None
    pairs = list(zip(wanted, given, strict=True))
    if any(a != b and not (a.startswith(":") and b) for a, b in pairs):
        return None
    return {a[1:]: b for a, b in pairs if a.startswith(":")}


def _is_meant(route: Route, asked: dict[str, Any]) -> bool:
    for part, pattern in route.when.items():
        if part != "body" and isinstance(pattern, dict):  # headers and queries are text
            pattern = {
                key.lower() if part == "headers" else key: value
                if isinstance(value, dict)
                else as_text(value)
                for key, value in pattern.items()
            }
        if not all(check.passed for check in match(part, pattern, asked[part], top=True)):
            return False
    return True


def _respond(route: Route, facts: dict[str, Value]) -> Response:
    def lookup(name: str) -> Value:
        if not name.startswith("request."):
            return Variables({}, {}, {}).lookup(name)
        if (value := reach(facts, name)) is ABSENT:
            raise CheckError(f"the mock's route uses {name}, which this request lacks")
        return value

    body = render(route.body, lookup)
    headers = {name: as_text(render(value, lookup)) for name, value in route.headers.items()}
    if not all(text.isascii() and text.isprintable() for text in headers.values()):
        raise CheckError("a header of the mock's reply is not plain text")
    headers = {name: text for name, text in headers.items() if name.lower() != "content-length"}
    if route.status in (204, 304):
        body = None
    if body is None or isinstance(body, str):
        return Response(body, route.status, headers, "text/plain" if body else None)
    return _json(body, route.status, headers)


def _json(body: Value, status: int, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(to_plain(body)), status, headers, "application/json")
