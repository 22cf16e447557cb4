"""What the daemon holds, and does for whoever asks: over its socket, its port or a signal."""

import logging
import os
import time
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import find_project
from scheduler.config.settings import Config
from scheduler.daemon.address import build
from scheduler.daemon.config_checks import read_config
from scheduler.daemon.health import Health, Monitor
from scheduler.daemon.metrics import Metrics
from scheduler.daemon.queue import RunQueue
from scheduler.errors import InputError, StoreError
from scheduler.events import Event, Summary, timestamp
from scheduler.planning.loader import LoadedSuites
from scheduler.reports.terminal import tally
from scheduler.text import printable
from scheduler.version import VERSION
from scheduler.workflows.workspace import Workspace

_log = logging.getLogger(__name__)


class DaemonState:
    """A running daemon's config, workspace, queue and metrics.

    `config` is the one in force: for the daemon's own settings, and for bare API requests.
    """

    def __init__(self, workspace: Workspace, config: Config) -> None:
        self.workspace = workspace
        self.config = config
        self.queue = RunQueue(workspace, self.load, self._observe)
        self.build = build()
        self.socket = self.url = self.notice = ""
        self.last_busy = time.monotonic()
        self.is_watching = False
        self._started = timestamp()
        self._listen = config.daemon.listen
        self._metrics = Metrics()
        self._monitor = Monitor(workspace.pool)

    def load(self, options: Options) -> LoadedSuites:
        """A request that brings its environment gets just what `schedctl test` would load there."""
        root = self.workspace.project.root
        folder = str(root / (options.folder or ""))
        is_bare = options.environ is None and options.config is None
        environ = dict(self.config.environ) if options.environ is None else options.environ
        options = replace(options, folder=folder, environ=environ)
        if not is_bare and find_project(folder, options.config).root != root:
            raise InputError(f"this daemon serves {root}", hint="ask the daemon of that project")
        loaded = self.workspace.loader.load(options, self.config if is_bare else None)
        self._monitor.remember(loaded.databases)
        return loaded

    def reload(self) -> list[str]:
        """Put the config file in force, or raise `LoadError`. Returns what needs a restart."""
        old = self.config
        file = old.project.config_file
        project = find_project(str(old.project.root), str(file) if file else None)
        if project.root != old.project.root:
            raise InputError(f"this folder is now part of {project.root}", hint="stop this daemon")
        self.config = read_config(project, old.environ)
        self._monitor.forget()
        _log.info("the config has been reloaded")
        is_same = (self.config.daemon.listen, self.config.daemon.token) == (
            self._listen,
            old.daemon.token,
        )
        return [] if is_same else ["a new listen address or token takes effect at the next start"]

    def status(self) -> dict[str, Any]:
        return {
            "running": True,
            "pid": os.getpid(),
            "socket": self.socket,
            "url": self.url,
            "notice": self.notice,
            "version": VERSION,
            "build": self.build,
            "root": str(self.workspace.project.root),
            "started": self._started,
            "run": self.queue.running,
            "queued": self.queue.depth,
            "watching": self.is_watching,
            "stopping": self.queue.is_closing,
        }

    async def health(self) -> dict[str, Health]:
        return await self._monitor.check(self.config)

    async def metrics(self) -> bytes:
        """Last-result gauges come from the store, so they cover `schedctl test` and restarts."""
        workspace = self.workspace
        up = {n: h.healthy for n, h in (await self.health()).items()}
        failing = {}
        last_run = None
        with suppress(StoreError):
            failing = await workspace.history.verdicts.failing_suites()
            last_run = await workspace.history.last_finished()
        return self._metrics.render(
            queue_depth=self.queue.depth,
            workers_busy=workspace.runner.workers_busy if workspace.runner else 0,
            failing={key: v for key, v in failing.items() if workspace.project.has_suite(key[0])},
            last_run=last_run,
            up=up,
        )

    def _observe(self, event: Event | Summary) -> None:
        self._metrics(event)
        if isinstance(event, Summary):
            self.last_busy = time.monotonic()
            _log.info(
                "run %s %s: %s",
                event.run_id,
                event.outcome,
                printable(event.message) or tally(event),
            )
        elif event.action == "output":
            _log.info("%s", printable(event.message))
