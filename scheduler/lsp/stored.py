"""What the editor shows of a project's history, whoever has made the runs."""

from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from scheduler.config.project import Project
from scheduler.errors import StoreError
from scheduler.events import Event
from scheduler.store.columns import QueryKey
from scheduler.store.history import History

_MOST_IN_A_FILE = 200


class Stored:
    """Reads the history if there is one. It makes none, and keeps none open."""

    def __init__(self, project: Project) -> None:
        self.failures: dict[str, list[Event]] = {}  # by suite
        self._project = project
        self._path = History.path(project)
        self._seen: object = None

    async def refresh(self, suites: set[str]) -> None:
        """Bring `failures` up to date for these suites."""
        log = self._path.with_name(f"{self._path.name}-wal")
        if (now := (stamp(self._path), stamp(log), suites)) == self._seen:
            return
        ids = defaultdict[str, list[str]](list)
        failures = {}
        with suppress(StoreError):
            if self._path.exists():
                async with await History.open(self._project) as history:
                    for node in await history.verdicts.failing_nodes():
                        if node.suite in suites and node.is_failure:
                            ids[node.suite].append(node.id)
                    for suite, own in ids.items():
                        failures[suite] = await history.verdicts.failures(own[:_MOST_IN_A_FILE])
        self.failures = failures
        self._seen = now

    def since(self, suite: str, files: frozenset[Path]) -> set[str]:
        """The ids of the suite's failures that are newer than all of these files."""
        changed = max(stamp(file)[0] for file in files)
        events = (event for event in self.failures.get(suite, ()) if event.time)
        return {e.id for e in events if datetime.fromisoformat(e.time).timestamp() > changed}

    async def columns_of(self, query: QueryKey) -> list[str]:
        with suppress(StoreError):
            if self._path.exists():
                async with await History.open(self._project) as history:
                    return await history.columns.of(query)
        return []


def stamp(path: Path) -> tuple[float, int]:
    """An empty file counts as none: merely reading the history leaves an empty log."""
    with suppress(OSError):
        if (status := path.stat()).st_size:
            return status.st_mtime, status.st_size
    return 0, 0
