"""Tells when something changes in the folders that a project's inputs are in.

Folders are watched one by one, not as a tree: a project's root may hold a million other files, and
an import may lie outside it. Watching folders, not files, also catches a save by rename.
"""

import glob
import logging
import os
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

import anyio
import watchfiles
from anyio.abc import TaskGroup, TaskStatus

from scheduler.suites.files import Inputs

_QUIET_MS = 15  # long enough for an editor to finish a save
_BURST_MS = (
    1000  # a branch switch is one change, but a busy folder must not put off rounds for ever
)

_log = logging.getLogger(__name__)


def folders_to_watch(searched: set[Path], inputs: Inputs) -> set[Path]:
    """Where one of them is missing, the nearest folder above it, to see it appear."""
    wanted = set(searched)
    for question, path, pattern in inputs:
        if question == "read":
            wanted.add(path.parent)
            if path.is_symlink():
                wanted.add(Path(os.path.realpath(path)).parent)
            continue
        parts = Path(pattern.replace("\\", "/")).parent.parts
        fixed = list(takewhile(lambda part: not glob.has_magic(part), parts))
        wanted.add(top := Path(os.path.normpath(path.joinpath(*fixed))))
        if len(fixed) < len(parts):
            wanted.update(Path(place) for place, _, _ in os.walk(top))
    return {next(p for p in (path, *path.parents) if os.path.isdir(p)) for path in wanted}  # noqa: PTH112


class FileMonitor:
    """Watches `folders`, and calls `changed` after each burst of changes in them."""

    def __init__(self, group: TaskGroup, changed: Callable[[], None]) -> None:
        self.folders: set[Path] = set()
        self._group = group
        self._changed = changed
        # The watching thread does not heed a cancel for seconds, but it does heed this.
        self._stop = anyio.Event()
        self._is_stale = False
        self._must_poll: bool | None = None

    async def watch(self, folders: set[Path]) -> None:
        """From the moment this returns, no change in these folders is missed."""
        if folders != self.folders or self._is_stale:
            previous = self._stop
            self._stop = anyio.Event()
            self.folders = folders
            self._is_stale = False
            try:
                await self._group.start(self._listen, self._stop)
            finally:
                previous.set()

    def close(self) -> None:
        self._stop.set()

    async def _listen(self, stop: anyio.Event, *, task_status: TaskStatus[None]) -> None:
        names = set(map(str, self.folders))
        # The system's watches are set before `awatch` first yields, so before our caller resumes.
        task_status.started()
        try:
            async for burst in watchfiles.awatch(
                *names,
                watch_filter=None,
                recursive=False,
                stop_event=stop,
                step=_QUIET_MS,
                debounce=_BURST_MS,
                force_polling=self._must_poll,
                ignore_permission_denied=True,
            ):
                # A folder that is replaced keeps its name, and loses its watch.
                moved = (path for change, path in burst if change != watchfiles.Change.modified)
                self._is_stale |= not names.isdisjoint(moved)
                self._changed()
        except* FileNotFoundError:
            await self._start_over()
        except* (OSError, RuntimeError) as errors:
            _log.warning(
                "changes are polled for, since they cannot be watched: %s", errors.exceptions[0]
            )
            self._must_poll = True
            await self._start_over()

    async def _start_over(self) -> None:
        await anyio.sleep(0.1)
        self._is_stale = True
        self._changed()
