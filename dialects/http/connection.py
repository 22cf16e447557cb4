"""Sends requests. A parameter is encoded for its place, so it can never be more than a value there."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache
from ssl import SSLContext
from time import perf_counter
from urllib.parse import quote

import anyio
import httpx

from dialects._json import json_text
from dialects.http.syntax import is_json, sections
from scheduler.dialect import (
    DatabaseError,
    Result,
    ResultTooLargeError,
    Statement,
    Target,
    UnreachableError,
    UnsupportedError,
    Untyped,
    Value,
)

_COLUMNS = ("status", "headers", "body", "elapsed_ms")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


@cache
def _trust() -> SSLContext:
    return httpx.create_ssl_context()  # slow to make, and the same for every connection


class _Headers(dict[str, str]):
    """A reply's headers. They are kept in lower case, and found in any, as HTTP has it."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(str(name).lower())

    def __getitem__(self, name: str) -> str:
        return super().__getitem__(name.lower())


class HttpConnection:
    """A client for one base URL.

    It keeps no cookies and follows no redirects: a test sees just the reply to its request.
    Each request has a connection of its own, so one that fails says nothing about the next.
    Only a base URL that has never taken a connection is unreachable.
    """

    def __init__(self, target: Target) -> None:
        self._base = target.uri.rstrip("/")
        self._max_bytes = target.max_bytes
        self._reached: set[str] = set()
        # A kept connection that the server is just closing would fail a test by chance.
        limits = httpx.Limits(max_keepalive_connections=0)
        self._client = httpx.AsyncClient(
            timeout=None, trust_env=False, verify=_trust(), limits=limits
        )
        self._exchange: dict[str, Value] = {}
        self._headers_seen: list[Value] = []

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        self._exchange = {}
        try:
            if statement.text == "PING":
                return await self._ping()
            return await self._send(self._request(statement, parameters))
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, ValueError):
            # Its own message would quote the header or URL, which may hold a secret.
            raise UnsupportedError("this request has a bad URL or header", hint="mend it") from None
        except (httpx.ConnectError, OSError) as error:
            hint = "check the URL, and that the service is running; @services starts it"
            failure = UnreachableError if self._is_base_down() else DatabaseError
            raise failure(f"nothing answers at {self._where()}: {error}", hint=hint) from None
        except httpx.HTTPError as error:
            self._reached.add(self._where())
            message = f"{self._where()} broke off its reply: {str(error) or type(error).__name__}"
            raise DatabaseError(message, hint="see the service's log") from None

    def explain(self) -> Mapping[str, Value]:
        facts = self._exchange | {"headers_seen": self._headers_seen}
        self._exchange = {}
        self._headers_seen = []
        return facts

    async def close(self) -> None:
        await self._client.aclose()

    def _where(self) -> str:
        request = self._exchange.get("request")
        url = httpx.URL(request["url"] if isinstance(request, dict) else self._base)
        return url.netloc.decode()

    def _is_base_down(self) -> bool:
        where = self._where()
        return where not in self._reached and where == httpx.URL(self._base).netloc.decode()

    async def _ping(self) -> Result:
        """Only a connection: a request would show up in the service's own records."""
        if self._base:
            url = _checked(self._base)
            await (
                await anyio.connect_tcp(url.host, url.port or {"https": 443}.get(url.scheme, 80))
            ).aclose()
        return Result(["ok"], [[True]])

    def _request(self, statement: Statement, parameters: Mapping[str, Value]) -> httpx.Request:
        def fill(start: int, end: int, encode: Callable[[Value], str]) -> str:
            pieces = []
            for name, left, right in statement.placeholders:
                if start <= left < end:
                    pieces += [text[start:left], encode(parameters[name])]
                    start = right
            return "".join([*pieces, text[start:end]])

        text = statement.text
        first_header, body_start = sections(text)
        method, url, *_ = fill(0, first_header, _in_url).split()
        lines = [
            line.partition(":") for line in fill(first_header, body_start, _in_header).split("\n")
        ]
        headers = httpx.Headers(
            [
                (name.strip().encode(), value.strip(" \t").encode())
                for name, _, value in lines
                if name.strip()
            ]
        )
        is_form = "x-www-form-urlencoded" in headers.get("content-type", "")
        encode = json_text if is_json(text) else _in_url if is_form else _as_text
        indent = len(text[body_start:]) - len(text[body_start:].lstrip(" \t"))
        body = fill(body_start + indent, len(text), encode)
        if body and is_json(text):
            headers.setdefault("content-type", "application/json")
        if "://" not in url.partition("?")[0]:
            if not self._base:
                hint = 'give --uri, or a database with dialect = "http" and a uri, or a whole URL'
                raise UnsupportedError(f"there is no base URL for {url}", hint=hint)
            url = f"{self._base}/{url.removeprefix('/')}"
        request = httpx.Request(
            method.upper(), _checked(url), headers=headers, content=body.encode()
        )
        self._headers_seen.append(dict(headers))
        shown = str(request.url.copy_with(userinfo=b""))
        self._exchange["request"] = {
            "method": request.method,
            "url": shown,
            "headers": dict(headers),
            "body": _body(body, "json"),
        }
        return request

    async def _send(self, request: httpx.Request) -> Result:
        started = perf_counter()
        content = bytearray()
        response = await self._client.send(request, stream=True)
        self._reached.add(self._where())
        try:
            async for chunk in response.aiter_bytes():
                content += chunk
                if len(content) > self._max_bytes:
                    raise ResultTooLargeError(self._max_bytes)
        finally:
            with anyio.CancelScope(shield=True):
                await response.aclose()
        elapsed = round((perf_counter() - started) * 1000, 3)
        text = content.decode(response.encoding or "utf-8", "replace")
        reply = {
            "status": response.status_code,
            "headers": _Headers(response.headers),
            "body": _body(text, response.headers.get("content-type", "json")),
        }
        self._exchange["response"] = reply
        self._headers_seen.append(reply["headers"])
        return Result(_COLUMNS, [[*reply.values(), elapsed]])


def _checked(text: str) -> httpx.URL:
    if not 0 <= ((url := httpx.URL(text)).port or 0) < 2**16:
        raise ValueError("no such port")
    return url


def _body(text: str, content_type: str) -> Value:
    if "json" in content_type.lower():
        with suppress(ValueError, ArithmeticError, RecursionError):
            return json.loads(text, parse_float=Decimal)
    return text


def _as_text(value: Value) -> str:
    value = value.text if isinstance(value, Untyped) else value
    return value if isinstance(value, str) else json_text(value)


def _in_url(value: Value) -> str:
    text = quote(_as_text(value), safe="")
    return text.replace(".", "%2E") if text in (".", "..") else text  # else it would climb the path


def _in_header(value: Value) -> str:
    if _CONTROL.search(text := _as_text(value)):
        hint = "send it in the URL or the body"
        raise UnsupportedError(
            "a value with a line break or control character cannot go in a header", hint=hint
        )
    return text
