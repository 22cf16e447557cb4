"""Talks to a project's daemon, starting or replacing it if need be.

It speaks HTTP/1.0, where a reply simply ends with its connection. That takes a few lines, and an
HTTP library takes longer to import than a warm run takes.
"""

import json
import os
import socket
import sys
import time
from collections.abc import Iterator
from typing import Any

from scheduler.config.project import Project, is_locked
from scheduler.daemon.address import (
    ALREADY_RUNNING,
    BUILD_HEADER,
    build,
    lock_path,
    log_path,
    socket_path,
)
from scheduler.errors import LoadError, Problem, UnavailableError
from scheduler.events import Event, Summary
from scheduler.events.jsonl import from_json_lines, without_starts

_START_SECONDS = 60
_STOP_SECONDS = 60


class NoDaemonError(UnavailableError):
    """No daemon answers for this project."""

    def __init__(self, message: str = "no daemon is running for this project") -> None:
        super().__init__(message, hint="start one with `schedctl daemon start`")


class RefusedError(UnavailableError):
    """The daemon answered with an error."""

    def __init__(self, body: dict[str, Any]) -> None:
        super().__init__(body["message"], hint=body.get("hint", ""))
        self.code: str = body["code"]


class Client:
    """A client of one project's daemon, over its Unix socket.

    `notice` is what a daemon that this client started has to tell its user.
    """

    def __init__(self, project: Project) -> None:
        self.project = project
        self.notice = ""

    def call(
        self, method: str, route: str, body: object = None, *, timeout: float | None = 30
    ) -> Any:
        """The daemon's JSON reply. Raises `LoadError` for load errors, as loading here would."""
        try:
            return json.loads(b"".join(self._exchange(method, route, body, timeout)))
        except ValueError:
            raise NoDaemonError("the daemon went away before it had answered") from None

    def call_current(self, method: str, route: str, body: object) -> Any:
        """As `call`, but to a daemon of this very build, which is started if there is none."""
        for _ in range(5):
            try:
                return self.call(method, route, body, timeout=None)
            except NoDaemonError:
                pass
            except RefusedError as refusal:
                if refusal.code not in ("other_build", "stopping"):
                    raise
                self.stop(gently=True)
            self.start("--auto")
        return self.call(method, route, body, timeout=None)

    def lines(self, route: str) -> Iterator[list[bytes]]:
        """The whole lines of a streamed reply, as they come."""
        partial: list[bytes] = []
        for chunk in self._exchange("GET", route, None, None):
            *whole, rest = chunk.split(b"\n")
            if whole:
                yield [b"".join([*partial, whole[0]]), *whole[1:]]
                partial = []
            partial.append(rest)

    def events(self, run_id: str) -> Iterator[Event | Summary]:
        """All but the starts of nodes, as they come. The last is the summary."""
        for lines in self.lines(f"/runs/{run_id}/events"):
            for event in from_json_lines(without_starts(lines)):
                yield event
                if isinstance(event, Summary):
                    return
        raise NoDaemonError(f"the daemon went away before run {run_id} had ended")

    def status(self) -> dict[str, Any] | None:
        try:
            status: dict[str, Any] = self.call("GET", "/status")
        except NoDaemonError:
            return None
        return status

    def with_standing(self, status: dict[str, Any]) -> dict[str, Any]:
        """A daemon of an earlier version cannot tell it, nor can one whose history is damaged."""
        try:
            return status | {"standing": self.call("GET", "/standing", timeout=None)}
        except RefusedError as refusal:
            return status | {"notice": f"how the project stands is not known: {refusal}"}

    def start(self, *flags: str) -> dict[str, Any]:
        """Start a daemon in the background. Of several that race, one wins, and all use it."""
        from scheduler.daemon.config_checks import read_config, token_of

        # The config's errors read better from here than from a log.
        token_of(read_config(self.project, os.environ))
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            process, log_size = self._spawn(flags)
            while time.monotonic() < deadline:
                code = process.poll()
                if (status := self.status()) and not status["stopping"]:
                    self.notice = status["notice"]
                    return status
                if code == ALREADY_RUNNING and not self._is_locked():
                    break
                if code not in (None, ALREADY_RUNNING):
                    raise self._start_failure(log_size)
                time.sleep(0.01)
        raise UnavailableError("the daemon did not start", hint=f"see {log_path(self.project)}")

    def stop(self, *, gently: bool = False) -> bool:
        """Stop it and wait. `gently` lets the run in flight finish. False if none was running."""
        try:
            pid = str(self.call("POST", "/shutdown?gently=1" if gently else "/shutdown")["pid"])
        except NoDaemonError:
            return False
        deadline = time.monotonic() + _STOP_SECONDS
        while self._is_locked() and lock_path(self.project).read_text() == pid:
            if not gently and time.monotonic() > deadline:
                raise UnavailableError(
                    "the daemon does not stop", hint=f"end it with: kill -9 {pid}"
                )
            time.sleep(0.01)
        return True

    def _is_locked(self) -> bool:
        return is_locked(lock_path(self.project))

    def _spawn(self, flags: tuple[str, ...]) -> tuple[Any, int]:
        import subprocess

        project = self.project
        # Without -P, a user's folder that is named like one of our packages would be imported.
        command = [sys.executable, "-P", "-m", "scheduler", "daemon", "run", "--background", *flags]
        command += [f"--config={project.config_file}"] if project.config_file else []
        try:
            project.make_state()
            with log_path(project).open("ab") as log:
                size = log.tell()
                return subprocess.Popen(
                    command,
                    cwd=project.root,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                ), size
        except OSError as error:
            message = f"the daemon cannot be started in {project.state}: {error.strerror}"
            raise UnavailableError(message, hint="check the disk, or use `schedctl test`") from None

    def _start_failure(self, log_size: int) -> UnavailableError:
        log = log_path(self.project)
        said = log.read_bytes()[log_size:].decode(errors="replace").strip().split("\n")
        errors = [line.removeprefix("error: ") for line in said if line.startswith("error: ")]
        hints = [line.removeprefix("  hint: ") for line in said if line.startswith("  hint: ")]
        message = f"the daemon cannot start: {(errors or said)[-1] or 'is the disk full?'}"
        return UnavailableError(message, hint=hints[-1] if hints else f"see {log}")

    def _exchange(
        self, method: str, route: str, body: object, timeout: float | None
    ) -> Iterator[bytes]:
        payload = b"" if body is None else json.dumps(body).encode()
        head = f"{method} {route} HTTP/1.0\r\nhost: localhost\r\ncontent-length: {len(payload)}\r\n"
        if body is not None:
            head += f"content-type: application/json\r\n{BUILD_HEADER}: {build()}\r\n"
        try:
            with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as reply:
                connection.settimeout(timeout)
                connection.connect(str(socket_path(self.project)))
                connection.sendall(f"{head}\r\n".encode() + payload)
                status = reply.readline()[9:12]
                while reply.readline().strip():
                    pass
                if not status.startswith(b"2"):
                    raise _refusal(reply.read())
                yield from iter(lambda: reply.read1(2**20), b"")
        except TimeoutError:
            hint = f"its pid is in {lock_path(self.project)}"
            raise UnavailableError("the daemon does not answer", hint=hint) from None
        except PermissionError:
            hint = "run as the user who started it, or use `schedctl test`"
            raise UnavailableError("this project's daemon is someone else's", hint=hint) from None
        except OSError:
            raise NoDaemonError from None


def _refusal(reply: bytes) -> Exception:
    try:
        body = json.loads(reply)
    except ValueError:
        return NoDaemonError("the daemon went away before it had answered")
    if body["code"] == "load_error":
        return LoadError(Problem(**fields) for fields in body["errors"])
    return RefusedError(body)
