"""Works out how the whole project stands, whenever somebody asks the daemon."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import find_project
from scheduler.config.settings import Config
from scheduler.dialect.registry import find_dialect
from scheduler.errors import LoadError
from scheduler.planning.binding import SERVICES, BoundSuite
from scheduler.reports.problems import without_echoes
from scheduler.store.history import Request
from scheduler.workflows.standing import (
    LoadedProject,
    ProjectStanding,
    SuiteKey,
    key_of,
    project_standing,
)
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
        # It stands in for the files while those have errors.
        self._loaded = LoadedProject()

    def remember(self, options: Options) -> None:
        """Those of a request. They have the password and environment that the history lacks."""
        self._submitted = options

    async def standing(self, environ: Mapping[str, str]) -> ProjectStanding:
        project = self._workspace.project
        history = self._workspace.history
        latest = await self._latest_options()
        plain = Options(
            folder=str(project.root),
            config=str(project.config_file) if project.config_file else None,
            environ=latest.environ or dict(environ),
        )
        stored = {name for name, db in await history.verdicts.suites() if db != SERVICES}
        nodes = await history.verdicts.failing_nodes()
        failing = {(n.suite, n.database) for n in nodes if n.is_failure and n.database != SERVICES}
        loaded = await self._workspace.reading(lambda: self._reload(plain, latest, stored, failing))
        return await project_standing(project, loaded, history.verdicts)

    async def _latest_options(self) -> Options:
        for run in await self._workspace.history.runs(1):
            is_submitted = run.request.options == Request.of(self._submitted).options
            if run.source != "merge" and not (run.source == "submit" and is_submitted):
                return run.request.options
        return self._submitted

    def _reload(
        self, plain: Options, latest: Options, stored: Collection[str], failing: set[SuiteKey]
    ) -> LoadedProject:
        flagged = replace(plain, **{name: getattr(latest, name) for name in _KEPT_FLAGS})
        if latest.uri:  # it may hold a relative path
            flagged = replace(flagged, folder=latest.folder or plain.folder)
        if latest.config and latest.folder:
            flagged = replace(flagged, config=str(Path(latest.folder, latest.config)))
        try:
            self._loaded = self._load(flagged, stored, failing)
        except LoadError as error:
            errors = tuple(problem for problem in error.problems if not problem.warning)
            if flagged != plain and not any(problem.file for problem in errors):
                with suppress(LoadError):  # the flags name something that is gone
                    self._loaded = self._load(plain, stored, failing)
                    return self._loaded
            return replace(self._loaded, errors=errors)
        return self._loaded

    def _load(
        self, options: Options, stored: Collection[str], failing: set[SuiteKey]
    ) -> LoadedProject:
        loaded = self._workspace.loader.load(options)
        suites = list(loaded.suites)
        files = {*loaded.inputs, *stored}
        suites += self._load_files(files - _names(suites) - loaded.inputs.keys(), options)
        if options.dialect or options.uri or options.databases:  # they leave out other dialects
            unflagged = replace(options, dialect=None, uri=None, databases=())
            names = _names(suites)
            others = self._load_files(files - names, unflagged)
            suites += (bound for bound in others if bound.suite.name not in names)
        for bound in suites:
            _ = bound.fingerprints  # here in the thread, and not later on the event loop
        elsewhere = []
        retired = set()
        for key in failing.difference(map(key_of, suites)):
            with suppress(LoadError):  # what cannot be seen to be gone still stands
                if found := self._load_on_database(key, options):
                    elsewhere.append(found)
                else:
                    retired.add(key)
        return LoadedProject(suites, (), elsewhere, frozenset(retired))

    def _load_files(
        self, names: Iterable[str], options: Options, config: Config | None = None
    ) -> tuple[BoundSuite, ...]:
        """Without those that are gone, or that no e2e.yaml lists any more."""
        root = self._workspace.project.root
        existing = [name for name in sorted(names) if (root / name).is_file()]
        if not existing:
            return ()
        options = replace(options, paths=tuple(str(root / name) for name in existing))
        try:
            return self._workspace.loader.load(options, config).suites
        except LoadError as error:
            unlisted = {each.file for each in error.problems if each.type == "not_listed"}
            if unlisted.isdisjoint(existing):
                raise
            return self._load_files(set(existing) - unlisted, options, config)

    def _load_on_database(self, key: SuiteKey, options: Options) -> BoundSuite | None:
        """A suite as it would be run there now. A database is named by the config, or its dialect."""
        name, database = key
        database = database.partition("@")[0]  # what follows is a service's address
        environ = {k: v for k, v in (options.environ or {}).items() if k != "SCAF_URI"}
        config = Config(find_project(options.folder, options.config), environ)
        options = Options(folder=options.folder, environ=environ)
        if database in config.databases:
            options = replace(options, databases=(database,))
        elif find_dialect(database):
            options = replace(options, dialect=database)
            config.databases = {}  # or one of these would be chosen, under its own name
        else:
            return None
        found = self._load_files({name, name.partition("#")[0]}, options, config)
        return next((bound for bound in found if bound.suite.name == name), None)


def _names(suites: Iterable[BoundSuite]) -> set[str]:
    return {bound.suite.name for bound in suites}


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
