"""A small service for tests to start, and suites of steps."""

import json
import sys

import psutil

from tests.support import is_alive
from tests.support.postgres import free_port

# Answers with what it was asked. It has a child, and notes its start and its end in `journal`.
ECHO = """
import json, os, signal, subprocess, sys, time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

name, port = sys.argv[1:]
def note(what):
    with open("journal", "a") as journal:
        print(what, name, file=journal)

class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
        print("authorized by", self.headers.get("authorization"))
        time.sleep(600 * (self.path == "/hang"))
        self.send_response(int(self.path[1:]) if self.path[1:].isdigit() else 200)
        self.send_header("content-type", "application/json")
        self.send_header("set-cookie", "session=c00kie-crumbs; Path=/")
        self.end_headers()
        headers = {key.lower(): value for key, value in self.headers.items()}
        sent = json.loads(body) if body[:1] == "{" else body
        reply = {"path": self.path, "sent": sent, "headers": headers, "pid": os.getpid()}
        self.wfile.write(json.dumps(reply).encode())
    do_POST = do_GET

subprocess.Popen(["sleep", "600"])
signal.signal(signal.SIGTERM, lambda *_: (note("stop"), os._exit(0)))
print("the key is", os.environ.get("API_KEY"))
note("start")
ThreadingHTTPServer(("127.0.0.1", int(port)), Handler).serve_forever()
"""


def service_table(project, name, *depends_on, port=None):
    project.write("echo.py", ECHO)
    port = port or free_port()
    return f"""
[services.{name}]
command = {json.dumps([sys.executable, "echo.py", name, str(port)])}
depends_on = {json.dumps(depends_on)}
health = {{ http = "http://127.0.0.1:{port}/health" }}
"""


def write_e2e(project, *cases, top=None, echo=False, **suite):
    """JSON is YAML too. Each case is a name and a step."""
    document = {"tests": {"suites": [{"name": "S", "id": "s", "file": "s.yaml"}]}} | (top or {})
    if echo:
        project.write("echo.py", ECHO)
        port = free_port()
        document["service"] = {
            "name": "echo",
            "command": [sys.executable, "echo.py", "echo", port],
            "healthcheck": {"path": "/health"},
            "vars": {"base_url": f"http://127.0.0.1:{port}"},
        }
    project.write("e2e.yaml", json.dumps(document, indent=1))
    steps = [{"name": name} | step for name, step in cases]
    project.write("s.yaml", json.dumps({"name": "S", "cases": steps} | suite, indent=1))


def sh(command, **rest):
    return {"exec": {"command": command}} | rest


def journal(project):
    path = project.root / "journal"
    return path.read_text().splitlines() if path.exists() else []


def children_in(project):
    """The services and sleepers that are running in a project's folder."""
    return [
        process
        for process in psutil.process_iter(["cwd", "cmdline"])
        if process.info["cwd"] == str(project.root)
        and {"echo.py", "sleep"} & set(process.info["cmdline"] or ())
        and is_alive(process)
    ]
