"""`daemon run --watch`: a watcher whose runs join the queue, and whose display is the log."""

import logging

import anyio

from scheduler.config.options import Options
from scheduler.daemon.state import DaemonState
from scheduler.errors import Problem, StoreError
from scheduler.events import Event, Handler, Standing
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.reports.terminal import tally
from scheduler.reports.titles import place, title
from scheduler.text import printable
from scheduler.workflows.watch.watcher import Watcher

_FAILURES_LOGGED = 10

_log = logging.getLogger(__name__)


class _Log:
    """A view of watch mode that writes to the daemon's log."""

    def begin(self, cause: str) -> None:
        if cause:
            _log.info("%s", printable(cause))

    async def problems(self, problems: tuple[Problem, ...]) -> None:
        for problem in problems:
            _log.warning("%s", printable(str(problem)))

    async def standing(self, standing: Standing, failing: list[Event], *, ran: bool) -> None:
        _log.info("watching: %s", tally(standing))
        for event in failing[:_FAILURES_LOGGED]:
            _log.info("  %s (%s): %s", title(event), place(event), printable(event.message))


async def watch_for(service: DaemonState) -> None:
    async def execute(loaded: LoadedSuites, plan: ExecutionPlan, handler: Handler) -> None:
        most = service.config.limits.queued_runs
        try:
            while (
                queued := await service.queue.submit(loaded, plan, "watch", most, handler)
            ) is None:
                await anyio.sleep(0.5)
        except StoreError as error:
            _log.error("%s", error)
            return
        try:
            await queued.closed.wait()
        finally:
            if not queued.closed.is_set():  # a save has outdated it
                with anyio.CancelScope(shield=True):
                    await service.queue.cancel(queued)
                    await queued.closed.wait()

    project = service.config.project
    environ = dict(service.config.environ)
    file = str(project.config_file) if project.config_file else None
    options = Options(folder=str(project.root), environ=environ, config=file)
    await Watcher(service.workspace, options, execute, _Log()).watch()
