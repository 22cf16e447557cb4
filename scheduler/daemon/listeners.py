"""The daemon's socket and port, and who may use the port."""

import base64
import errno
import hmac
import os
import socket
from contextlib import suppress
from pathlib import Path

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from scheduler.config.settings import Config, DaemonSettings
from scheduler.daemon.config_checks import is_loopback
from scheduler.daemon.responses import ApiError
from scheduler.errors import UnavailableError

_BACKLOG = 1024


def bind_socket(path: Path) -> socket.socket:
    """Whoever holds the daemon's lock may do this, so a file that is in the way is stale."""
    listener = socket.socket(socket.AF_UNIX)
    mask = os.umask(0o177)  # from its first moment, only its owner can connect
    try:
        path.unlink(missing_ok=True)
        listener.bind(str(path))
    except OSError as error:
        message = f"the daemon cannot listen at {path}: {error.strerror}"
        raise UnavailableError(message, hint="check the folder, or use `schedctl test`") from None
    finally:
        os.umask(mask)
    listener.listen(_BACKLOG)
    return listener


def bind_port(config: Config, *, must_start: bool) -> tuple[socket.socket, str]:
    """The listener, and a notice if it is not where the config says."""
    host, port = config.listen_address() or ("", 0)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        try:
            return socket.create_server((host, port), family=family, backlog=_BACKLOG), ""
        except OSError as error:
            is_default = config.daemon.listen == DaemonSettings().listen
            if error.errno != errno.EADDRINUSE or not (is_default or must_start):
                raise
        listener = socket.create_server((host, 0), family=family, backlog=_BACKLOG)
    except OSError as error:
        message = (
            f"the daemon cannot listen on {config.daemon.listen}: {os.strerror(error.errno or 0)}"
        )
        hint = "change `listen` under [daemon]; port 0 picks a free one"
        raise UnavailableError(message, hint=hint) from None
    return listener, f"port {port} is taken, so the daemon is at {url_of(listener)}"


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _token_in(headers: Headers) -> bytes:
    """A browser cannot send a bearer token, so it gives it as the password of any user."""
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.encode("latin-1") if scheme.lower() == "bearer" else b""


class Guard:
    """The middleware that decides who may use the port.

    Demands the token if there is one. With none, demands a loopback name as the Host.

    A web page can point its own name at 127.0.0.1, but cannot change the Host that it then sends.
    """

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Headers(scope=scope))
        await (self._app if refusal is None else refusal.response)(scope, receive, send)

    def _refusal(self, headers: Headers) -> ApiError | None:
        if self._token:
            if hmac.compare_digest(_token_in(headers), self._token.encode()):
                return None
            refusal = ApiError(401, "unauthorized", "this needs the daemon's bearer token")
            is_browser = "text/html" in headers.get("accept", "")
            refusal.response.headers["www-authenticate"] = (
                'Basic realm="schedctl"' if is_browser else "Bearer"
            )
            return refusal
        host = headers.get("host", "")
        if is_loopback(
            host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        ):
            return None
        return ApiError(403, "forbidden_host", "the Host header must name this machine's loopback")
