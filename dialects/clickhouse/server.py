"""A program that serves chDB by as much of ClickHouse's HTTP interface as our connections use.

It runs in isolated mode in its own folder, reads `password` there, and writes `port`.
"""

import base64
import hmac
import re
import sys
import threading
from collections import OrderedDict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

_NOT_SETTINGS = {
    "database",
    "session_id",
    "session_timeout",
    "query_id",
    "wait_end_of_query",
    "client_protocol_version",
}
# A client does not say when it has done with a session, so the longest unused ones are closed.
_MOST_SESSIONS = 512

_sessions: OrderedDict[str, tuple[Any, dict[str, str]]] = OrderedDict()
_lock = threading.Lock()


def _connect() -> Any:
    return import_module("chdb").connect("data")


def _answer(query: str, fields: dict[str, str], form: str) -> bytes:
    with _lock:
        name = fields.get("session_id", "")
        known = _sessions.pop(name) if name in _sessions else (_connect(), {})
        session, applied = _sessions[name] = known
        if len(_sessions) > _MOST_SESSIONS:
            _sessions.popitem(last=False)[1][0].close()
    parameters = {key[6:]: fields.pop(key) for key in list(fields) if key.startswith("param_")}
    if not applied:
        session.query("USE {name:Identifier}", params={"name": fields.get("database", "default")})
    changed = {k: v for k, v in fields.items() if k not in _NOT_SETTINGS and applied.get(k) != v}
    if changed:
        escaped = ((k, v.replace("\\", "\\\\").replace("'", "\\'")) for k, v in changed.items())
        session.query("SET " + ", ".join(f"{key} = '{value}'" for key, value in escaped))
    applied |= fields
    return bytes(session.query(query, form, params=parameters or None).bytes() or b"")


class _Handler(BaseHTTPRequestHandler):
    """The handler of one HTTP request, which runs its query in chDB."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    credentials = b""

    def do_POST(self) -> None:
        if not hmac.compare_digest(
            self.headers.get("Authorization", "").encode(), self.credentials
        ):
            self.close_connection = True
            self._reply(401, b"Code: 516. DB::Exception: Wrong password. (AUTHENTICATION_FAILED)")
            return
        query = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        fields = dict(parse_qsl(urlsplit(self.path).query, keep_blank_values=True))
        try:
            self._reply(200, _answer(query, fields, self.headers.get("X-ClickHouse-Format", "TSV")))
        except UnicodeDecodeError as error:  # chDB could not make text of its own message
            self._reply(500, error.object)
        except RuntimeError as error:
            self._reply(500, str(error).encode(errors="replace"))

    def _reply(self, status: int, body: bytes) -> None:
        self.send_response_only(status)
        if status != 200:
            code = re.search(rb"Code: (-?\d+)", body)
            self.send_header("X-ClickHouse-Exception-Code", code[1].decode() if code else "1002")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    sys.path.append(sys.argv[1])  # isolated mode leaves out the user's own packages
    _Handler.credentials = b"Basic " + base64.b64encode(b"default:" + Path("password").read_bytes())
    engine = _connect()  # it lasts as long as any connection to it
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        Path("port.new").write_text(str(server.server_port))
        Path("port.new").rename("port")
        server.serve_forever()
    engine.close()


if __name__ == "__main__":
    main()
