"""HTTP, through httpx. A body is a request as in `.http` files, and its result is one row."""

from dialects.http.syntax import HttpSyntax
from scheduler.dialect import Connection, Dialect, Target


class Http(Dialect):
    """The HTTP dialect, whose queries are requests."""

    name = "http"
    schemes = ("http", "https")
    syntax = HttpSyntax()
    ping = "PING"
    can_isolate = False

    async def connect(self, target: Target) -> Connection:
        from dialects.http.connection import HttpConnection

        return HttpConnection(target)
