"""What the daemon holds, and does for whoever asks: over its socket, its port or a signal."""

import logging
import os
import time
from contextlib import suppress
from typing import Any

import anyio
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import find_project
from scheduler.config.settings import Config
from scheduler.daemon.address import build
from scheduler.daemon.config_checks import read_config
from scheduler.daemon.health import Health, Monitor
from scheduler.daemon.metrics import Metrics
from scheduler.daemon.overview import Overview
from scheduler.daemon.queue import RunQueue
from scheduler.errors import InputError, StoreError
from scheduler.events import Event, Summary, timestamp
from scheduler.events.jsonl import from_json_lines, without_starts
from scheduler.planning.loader import LoadedSuites
from scheduler.reports.terminal import tally
from scheduler.text import printable
from scheduler.version import VERSION
from scheduler.workflows.standing import ProjectStanding
from scheduler.workflows.workspace import Workspace

_COUNTING_SECONDS = 3

_log = logging.getLogger(__name__)


class DaemonState:
    """A running daemon's config, workspace, queue and metrics.

    `config` is the one in force: for the daemon's own settings, and for bare API requests.
    """

    def __init__(self, workspace: Workspace, config: Config, listen_flag: str | None) -> None:
        self._listen_flag = listen_flag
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
        self._overview = Overview(workspace)
        self._counting = anyio.Lock()

    def load(self, options: Options) -> LoadedSuites:
        """A request that brings its environment gets just what `schedctl test` would load there."""
        root = self.workspace.project.root
        folder = str(root / (options.folder or ""))
        is_bare = options.environ is None and options.config is None
        environ = dict(self.config.environ) if options.environ is None else options.environ
        options = replace(options, folder=folder, environ=environ)
        if not is_bare and find_project(folder, options.config).root != root:
            raise InputError(f"this daemon serves {root}", hint="ask the daemon of that project")
        self._overview.remember(options)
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
        self.config = read_config(project, old.environ, self._listen_flag)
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

    async def standing(self) -> ProjectStanding:
        return await self._overview.standing(self.config.environ)

    async def metrics(self, *, is_scrape: bool) -> bytes:
        """`is_scrape` says that it is Prometheus that asks."""
        workspace = self.workspace
        up = {n: h.healthy for n, h in (await self.health()).items()}
        standing = None
        last_run = None
        with suppress(StoreError):
            await self._count_other_runs()
            standing = await self.standing()
            last_run = await workspace.history.last_finished()
        return self._metrics.render(
            queue_depth=self.queue.depth,
            workers_busy=workspace.runner.workers_busy if workspace.runner else 0,
            standing=standing,
            last_run=last_run,
            up=up,
            is_scrape=is_scrape,
        )

    async def _count_other_runs(self) -> None:
        """Those of `test`, `watch` and the like. A long backlog is spread over several requests."""
        history = self.workspace.history
        deadline = time.monotonic() + _COUNTING_SECONDS
        async with self._counting:
            while time.monotonic() < deadline and (run := await history.next_uncounted()):
                async for lines in history.lines(run):
                    for event in from_json_lines(without_starts(lines)):
                        self._metrics(event)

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
