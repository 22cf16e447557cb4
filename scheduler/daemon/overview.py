"""Works out how the whole project stands, whenever somebody asks the daemon."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.errors import LoadError, Problem
from scheduler.planning.binding import SERVICES, BoundSuite
from scheduler.reports.problems import without_echoes
from scheduler.store.history import Request
from scheduler.workflows.standing import ProjectStanding, project_standing
from scheduler.workflows.workspace import Workspace

# These go into fingerprints, so a verdict can be seen to be current only by loading with them.
_KEPT_FLAGS = (
    *("dialect", "uri", "username", "password", "databases"),
    *("strategy", "timeout", "retries", "strict"),
)
_FAILURES_TOLD = 20


class Overview:
    """Loads the project as its latest run did, but whole, and looks up each test's verdict.

    The project is the suites that `schedctl test` would find, and any other that has been run.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._submitted = Options()
        # As they last loaded. They stand in for the files while those have errors.
        self._suites: list[BoundSuite] = []

    def remember(self, options: Options) -> None:
        """Those of a request. They have the password and environment that the history lacks."""
        self._submitted = options

    async def standing(self, environ: Mapping[str, str]) -> ProjectStanding:
        workspace = self._workspace
        history = workspace.history
        project = workspace.project
        latest = [run.request.options for run in await history.runs(1) if run.source != "merge"]
        if not latest or latest[0] == Request.of(self._submitted).options:
            latest = [self._submitted]
        plain = Options(
            folder=str(project.root),
            config=str(project.config_file) if project.config_file else None,
            environ=self._submitted.environ or dict(environ),
        )
        stored = {name for name, db in await history.verdicts.suites() if db != SERVICES}
        errors = await workspace.reading(lambda: self._reload(plain, latest[0], stored))
        return await project_standing(project, self._suites, errors, history.verdicts)

    def _reload(
        self, plain: Options, latest: Options, stored: Collection[str]
    ) -> tuple[Problem, ...]:
        flagged = replace(plain, **{name: getattr(latest, name) for name in _KEPT_FLAGS})
        if latest.uri:  # it may hold a relative path
            flagged = replace(flagged, folder=latest.folder or plain.folder)
        try:
            self._suites = self._load(flagged, stored)
        except LoadError as error:
            errors = tuple(problem for problem in error.problems if not problem.warning)
            if flagged != plain and not any(problem.file for problem in errors):
                with suppress(LoadError):  # the flags name something that is gone
                    self._suites = self._load(plain, stored)
                    return ()
            return errors
        return ()

    def _load(self, options: Options, stored: Collection[str]) -> list[BoundSuite]:
        loader = self._workspace.loader
        root = self._workspace.project.root
        loaded = loader.load(options)
        known = {*loaded.inputs, *(suite.suite.name for suite in loaded.suites)}
        others = [root / name for name in sorted(stored) if name not in known]
        if paths := tuple(str(path) for path in others if path.is_file()):
            return [*loaded.suites, *loader.load(replace(options, paths=paths)).suites]
        return list(loaded.suites)


def standing_json(standing: ProjectStanding) -> dict[str, Any]:
    failures = [
        {name: getattr(event, name) for name in ("id", "suite", "line", "message")}
        for event in standing.failures[:_FAILURES_TOLD]
    ]
    return standing.counts._asdict() | {
        "ok": standing.state == "passed",
        "state": standing.state,
        "load_errors": without_echoes(standing.load_errors)[:_FAILURES_TOLD],
        "failures": failures,
    }
