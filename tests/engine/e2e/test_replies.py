"""What a suite can read of an HTTP reply, and what becomes of one that is cut or too large."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer, ThreadingHTTPServer

import anyio
import pytest

from dialects.http.connection import HttpConnection
from scheduler.dialect import ResultTooLargeError, Statement, Target
from tests.support.postgres import free_port
from tests.support.services import sh, write_e2e

BODY = {"items": [{"tags": ["a"]}, {"tags": []}], "box": {"length": 9}, "n": 3, "first-name": "Al"}
CONTENT = json.dumps(BODY).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/silent":
            return
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("X-Status-2", "fine")
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(CONTENT[:5] if self.path == "/cut" else CONTENT)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def url():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_one_failed_exchange_is_an_error_of_that_test_alone(project, url):
    suite = f"""query Get `GET /$path`
        query Elsewhere `GET http://127.0.0.1:{free_port()}/`
        Elsewhere {{ test "error refused" {{ status: 200 }} }}
        Get {{
          test "error cut" {{ $path: "cut"  status: 200 }}
          test "error silent" {{ $path: "silent"  fails matching "broke" }}
          test "pass" {{ $path: "a"  assert {{ headers["Content-Type"] == "application/json" }} }}
        }}"""
    project.run(suite, uri=url).assert_as_named()
    write_e2e(
        project,
        ("error", {"request": {"url": f"{url}/cut"}, "expect": {"status": 200}}),
        ("pass", {"request": {"url": url}, "expect": {"status": 200}}),
    )
    project.run(paths=("e2e.yaml",)).assert_as_named()


def test_a_service_that_has_answered_and_then_refuses_is_not_unreachable(project):
    def answer_once():
        with server:
            server.handle_request()

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=answer_once, daemon=True).start()
    tests = " ".join(f'test "{name}" {{ status: 200 }}' for name in ("pass", "error 1", "error 2"))
    suite = f"query Get `GET /`\nGet {{ {tests} }}"
    project.run(suite, uri=f"http://127.0.0.1:{server.server_port}").assert_as_named()


def test_a_reply_has_a_limit_in_bytes(url):
    async def get(max_bytes):
        connection = HttpConnection(Target(uri=url, max_bytes=max_bytes))
        try:
            return await connection.execute(Statement("GET /"), {})
        finally:
            await connection.close()

    assert anyio.run(get, len(CONTENT)).rows[0][2] == BODY
    with pytest.raises(ResultTooLargeError):
        anyio.run(get, len(CONTENT) - 1)


def test_lengths_and_names_with_hyphens(project, url):
    conditions = {
        "pass length": "body.items.length == 2 && body.items[0].tags.length > 0",
        "fail length": "body.items.length == 3",
        "pass length of each": "all(body.items, .tags.length < 2)",
        "pass field named length": "body.box.length == 9",
        "error length of a map": "body.length == 4",
        "pass header": "headers.content-type == 'application/json'",
        "fail header": "headers.content-type contains 'html'",
        "pass header in any case": "headers.X-Status-2 == 'fine' && headers?.x-gone == null",
        "pass key": "body.first-name == 'Al' && body.first-name.length == 2",
        "pass minus": "body.n-1 == 2 && body.n-body.n == 0 && body.n-len(body.items) == 1",
        "pass text": "'a.b-c' == 'a.' + 'b-c'",
    }
    get = {"request": {"url": url}}
    write_e2e(
        project,
        *((name, get | {"expect": {"expr": text}}) for name, text in conditions.items()),
        ("pass path", get | {"expect": {"body": {"items.length": 2}}}),
        ("pass save", get | {"save": {"n": "items.length"}}),
        ("pass saved", sh("test {{n}} = 2")),
    )
    project.run().assert_as_named()


def test_a_value_that_was_not_saved_is_blamed_on_its_step(project, url):
    write_e2e(
        project,
        ("fail first", {"request": {"url": url}, "expect": {"status": 201}, "save": {"b": "box"}}),
        ("error whole", sh("echo {{b}}")),
        ("error part", sh("echo {{runtime.b.length}}")),
        variables={"bb": 1},
    )
    (ran := project.run()).assert_as_named()
    for event in (ran["error whole"], ran["error part"], project.run(run="whole")["error whole"]):
        assert "the step 'fail first' should have saved it" in event.message
