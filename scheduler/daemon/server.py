"""The daemon's life: taking its place, serving, and leaving nothing behind."""

import fcntl
import logging
import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

import anyio
import uvicorn
from starlette.types import ASGIApp

from scheduler.config.project import Project
from scheduler.config.settings import Config
from scheduler.daemon.address import lock_path, log_path, socket_path
from scheduler.daemon.config_checks import read_config, token_of
from scheduler.daemon.listeners import Guard, bind_port, bind_socket, url_of
from scheduler.daemon.routes import application
from scheduler.daemon.state import DaemonState
from scheduler.daemon.watch import watch_for
from scheduler.dialect.registry import installed_dialects
from scheduler.errors import LoadError, UnavailableError
from scheduler.text import printable
from scheduler.workflows.workspace import Workspace

_LOG_BYTES = 5 * 2**20

_log = logging.getLogger(__name__)


class AlreadyRunningError(UnavailableError):
    """Another daemon serves this project."""


def serve(
    project: Project, *, watch: bool, background: bool, auto: bool, listen: str | None
) -> None:
    """Run until told to stop. An `auto` daemon, which `submit` started, also stops when idle."""
    config = read_config(project, dict(os.environ), listen)
    token = token_of(config)
    # Each run brings its own; a driver must not fill in the gaps from ours.
    prefixes = tuple(prefix for dialect in installed_dialects() for prefix in dialect.environment)
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]
    with _only_daemon(project):
        _start_logging(project, to_terminal=not background)
        anyio.run(lambda: _serve(config, token, listen, watch=watch, auto=auto))


@contextmanager
def _only_daemon(project: Project) -> Iterator[None]:
    """The system frees the lock however the daemon ends, so it is never stale."""
    with ExitStack() as stack:
        try:
            project.make_state()
            lock = stack.enter_context(lock_path(project).open("ab", buffering=0))
            # A client that is only looking at the lock holds it for an instant.
            if not any(_try_lock(lock.fileno()) for _ in range(10)):
                hint = "see `schedctl daemon status`, or stop it with `schedctl daemon stop`"
                raise AlreadyRunningError("this project's daemon is already running", hint=hint)
            lock.truncate(0)
            lock.write(str(os.getpid()).encode())
        except OSError as error:
            message = f"{project.state} cannot be written: {error.strerror}"
            raise UnavailableError(
                message, hint="check the disk and the folder's permissions"
            ) from None
        yield


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        time.sleep(0.01)
        return False
    return True


def _start_logging(project: Project, *, to_terminal: bool) -> None:
    handlers: list[logging.Handler] = [
        RotatingFileHandler(log_path(project), "a", _LOG_BYTES, 1, "utf-8")
    ]
    if to_terminal:
        handlers.append(logging.StreamHandler())
    logging.raiseExceptions = False  # a full disk is reported where it matters, not at each line
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", handlers=handlers)
    logging.getLogger("scheduler").setLevel(logging.INFO)
    logging.getLogger("neo4j").propagate = False


class _Server(uvicorn.Server):
    """A uvicorn server that leaves signals to the daemon."""

    def __init__(self, app: ASGIApp, listener: socket.socket) -> None:
        self.listener = listener
        super().__init__(
            uvicorn.Config(
                app,
                lifespan="off",
                ws="none",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                timeout_graceful_shutdown=10,
            )
        )

    async def stop(self) -> None:
        """Give clients a moment to read their last events, then hang up on those that do not."""
        self.should_exit = True
        with anyio.move_on_after(1):
            while self.server_state.connections:
                await anyio.sleep(0.01)
        for connection in list(self.server_state.connections):
            connection.transport.abort()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the daemon's business: it must serve until its run has been cleaned up."""
        yield


async def _serve(
    config: Config, token: str, listen: str | None, *, watch: bool, auto: bool
) -> None:
    path = socket_path(config.project)
    async with Workspace(config.project, keeps_services=True) as workspace:
        service = DaemonState(workspace, config, listen)
        await service.queue.resume()
        port, service.notice = bind_port(config, must_start=auto)
        servers = [
            _Server(Guard(application(service, read_only=True), token), port),
            _Server(application(service, read_only=False), bind_socket(path)),
        ]
        service.socket = str(path)
        service.url = url_of(port)
        service.is_watching = watch
        _log.info("daemon %d is at %s and %s", os.getpid(), service.url, printable(str(path)))
        if service.notice:
            _log.warning("%s", service.notice)
        identity = _identity(path)
        try:
            async with anyio.create_task_group() as http:
                for server in servers:
                    http.start_soon(server.serve, [server.listener])
                async with anyio.create_task_group() as chores:
                    chores.start_soon(_obey_signals, service)
                    chores.start_soon(_stop_when_unwanted, service, path, auto)
                    if watch:
                        chores.start_soon(watch_for, service)
                    await service.queue.serve()
                    chores.cancel_scope.cancel()
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    signal.signal(number, signal.SIG_IGN)
                for server in servers:
                    http.start_soon(server.stop)
        finally:
            if _identity(path) == identity:
                _remove(path)
    _log.info("daemon %d has stopped", os.getpid())


async def _obey_signals(service: DaemonState) -> None:
    with anyio.open_signal_receiver(signal.SIGINT, signal.SIGTERM, signal.SIGHUP) as signals:
        async for number in signals:
            if number != signal.SIGHUP:
                service.queue.close(gently=False)
                continue
            try:
                for note in service.reload():
                    _log.warning("%s", note)
            except LoadError as error:
                _log.error("the old config stays in force: %s", printable(str(error)))


async def _stop_when_unwanted(service: DaemonState, path: Path, auto: bool) -> None:
    state = service.workspace.project.state
    identity = _identity(path)
    while _identity(path) == identity and _identity(state):
        limit = service.config.daemon.idle_exit
        if auto and service.queue.is_idle and time.monotonic() - service.last_busy > limit:
            _log.info("nothing has been submitted for a while")
            break
        await anyio.sleep(min(1, limit))
    # Else its socket has been removed, perhaps with the whole project, and nobody can reach it.
    service.queue.close(gently=True)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
