"""From flags to suites that are bound to their databases. Unchanged files are not read twice."""

import hashlib
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import find_project, overlooked_configs, working_folder
from scheduler.config.settings import Config
from scheduler.dialect import Dialect
from scheduler.errors import InputError, Problem, Problems
from scheduler.planning.binding import BoundSuite, choose_strategy
from scheduler.planning.databases import Database, Databases, with_service_uri
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection, Wanted
from scheduler.spans import Span
from scheduler.suites.discovery import Discovery
from scheduler.suites.files import Disk, Files, Inputs, too_many_tests
from scheduler.suites.formats import SuiteReader, dialect_in_name, format_named, format_of
from scheduler.suites.model import Suite

_SHORTEST_TEST = 10  # bytes


class LoadedSuites(Struct, frozen=True):
    """Suites with no errors in them, ready to be planned."""

    options: Options
    config: Config
    suites: tuple[BoundSuite, ...]
    warnings: tuple[Problem, ...]
    timings: Mapping[str, float] = {}
    # By the name of each suite file: its path, and all that was read for it.
    inputs: Mapping[str, tuple[Path, Inputs]] = {}

    def plan(self, due: Wanted | None = None, first: frozenset[str] = frozenset()) -> ExecutionPlan:
        """The tests that the flags select and that are `due`, with those in `first` leading."""
        selection = Selection(self.options, due, self.timings)
        return ExecutionPlan(self.suites, selection, Order(self.options.shuffle, first))

    @property
    def databases(self) -> list[Database]:
        return list({suite.database.name: suite.database for suite in self.suites}.values())

    @property
    def digest(self) -> str:
        """Tells whether two loads are for the same databases, and gives no secret away."""
        identities = sorted(database.identity for database in self.databases if database.target.uri)
        return hashlib.sha256(ascii(identities).encode()).hexdigest()[:16]


class _File:
    """What has been made of one suite file, valid while the disk gives the same answers."""

    def __init__(self, path: Path, config: Config, disk: Disk, folder: Path) -> None:
        self.path = path
        self.files = Files(config, Problems(), disk, folder)
        self.dialects: Sequence[Dialect] | None = None
        self.bound: dict[tuple[str, str], tuple[object, BoundSuite]] = {}
        self._parsed: SuiteReader | None = None
        self._suites: dict[Dialect, list[Suite]] = {}

    @cached_property
    def reader(self) -> type[SuiteReader]:
        if (found := format_of(self.path, self.files)) is None:
            message = f"{self.files.name_of(self.path)} changed while it was being read"
            raise InputError(message, hint="run again")
        return found.load_reader()

    def parse(self) -> SuiteReader:
        if self._parsed is None:
            self._parsed = self.reader(self.path, self.files)
            self.dialects = self._parsed.dialects
        return self._parsed

    def suites(self, dialect: Dialect) -> list[Suite]:
        if dialect not in self._suites:
            self._suites[dialect] = self.parse().suites(dialect)
        return self._suites[dialect]

    def drop_tree(self) -> None:
        """The tree is as large as the suites made from it, and only another dialect needs it."""
        self._parsed = None


class Loader:
    """Reads suite files and binds them to their databases, and keeps those that have not changed.

    After each load, even a failed one, `inputs` and `folders` say what it looked at. `drafts` is
    as for `Disk`.
    """

    def __init__(self, drafts: Mapping[Path, str] | None = None) -> None:
        self._drafts = drafts
        self.inputs: Inputs = {}
        self.folders: set[Path] = set()
        self._files: dict[Path, _File] = {}
        self._disk = Disk(drafts)
        self._terms: object = None
        self._files_kept = 0

    def load(self, options: Options, config: Config | None = None) -> LoadedSuites:
        """Raises `LoadError`, with every fault. Without `config`, the project's is read."""
        if config is None:
            project = find_project(options.folder, options.config)
            config = Config(project, os.environ if options.environ is None else options.environ)
        root = config.project.root
        terms = root, config.limits, config.settings.encoding, config.services, config.pgtap
        if self._terms != terms:
            self._terms = terms
            self._files = {}
            self._disk = Disk(self._drafts)
        self._disk.look_again()
        Selection(options)  # a bad filter is found before the time that reading takes
        if options.update and (options.cluster or options.shard):
            hint = "run it here and whole, so that it sees every database's result"
            raise InputError("--update cannot go with --cluster or --shard", hint=hint)
        folder = working_folder(options.folder)
        problems = Problems()
        problems.extend(config.warnings)
        problems.extend(overlooked_configs(folder, config.project))
        files = Files(config, problems, self._disk)
        discovery = Discovery(files)
        self.inputs = files.inputs
        self.folders = discovery.folders
        timings = _read_timings(folder / options.timings, files) if options.timings else {}
        discovery.search(options.paths, folder, config)
        databases = Databases(config, options, folder, files)
        databases.check_config(problems)
        suites: list[BoundSuite] = []
        _refuse_too_many(discovery.suites, config)
        tests = 0
        for path in discovery.suites:
            suites += (bound := self._load_file(path, options, config, databases, problems))
            if (tests := tests + sum(len(suite.ids) for suite in bound)) > config.limits.tests:
                raise too_many_tests(config.limits.tests)
        self._forget_deleted(discovery.suites)
        suites = _without_repeats(suites)
        _check_service_suites(suites, options, problems)
        problems.raise_errors()
        inputs = {files.name_of(p): (p, self._files[p].files.inputs) for p in discovery.suites}
        return LoadedSuites(
            options, config, tuple(suites), tuple(problems.in_order()), timings, inputs
        )

    def _forget_deleted(self, in_use: Collection[Path]) -> None:
        """Only once the cache has doubled, since a load of one file must not look at all the others."""
        if len(self._files) > 2 * self._files_kept:
            self._files = {
                path: file for path, file in self._files.items() if path in in_use or path.exists()
            }
            self._files_kept = len(self._files)

    def _load_file(
        self, path: Path, options: Options, config: Config, databases: Databases, problems: Problems
    ) -> list[BoundSuite]:
        file = self._files.pop(path, None)
        folder = working_folder(options.folder)
        is_known = (
            file is not None
            and file.files.suits(folder)
            and self._disk.is_unchanged(file.files.inputs, config.limits.suite_bytes)
        )
        file = file if file is not None and is_known else _File(path, config, self._disk, folder)
        bound = []
        own = file.files.problems
        try:
            if not is_known:
                file.parse()
            for database in databases.for_file(path, file.dialects, file.reader.runs_on):
                for suite in file.suites(database.dialect):
                    bound.append(
                        _bind(
                            file,
                            suite,
                            with_service_uri(database, suite),
                            options,
                            config,
                            problems,
                        )
                    )
            if not own.errors:
                self._files[path] = file
        except InputError as error:
            problems.extend(error.problems)
        finally:
            file.drop_tree()
            self.inputs |= file.files.inputs
        problems.extend(own.errors + own.warnings)
        return bound


def _refuse_too_many(paths: Collection[Path], config: Config) -> None:
    """Before they are parsed, which for so many tests takes long, and much memory."""
    most = config.limits.tests
    if sum(map(_size, paths)) <= most * _SHORTEST_TEST:
        return
    tests = 0
    for path in paths:
        found = format_named(path.name)
        if found and found.counter and not dialect_in_name(path.name):
            with suppress(InputError):  # which the reader will report
                tests += resolve_name(found.counter)(Files(config, Problems()).source(path).text)
        if tests > most:
            raise too_many_tests(most)


def _size(path: Path) -> int:
    with suppress(OSError, ValueError):
        return path.stat().st_size
    return 0


def _read_timings(path: Path, files: Files) -> dict[str, float]:
    source = files.source(path)
    try:
        return msgspec.json.decode(
            source.text, type=dict[str, Annotated[float, Meta(ge=0, le=1e9)]]
        )
    except msgspec.MsgspecError as error:
        hint = "make it with `schedctl timings > FILE`"
        raise InputError(f"these are not timings: {error}", at=Span(source, 0), hint=hint) from None


def _without_repeats(suites: list[BoundSuite]) -> list[BoundSuite]:
    """A service suite is loaded twice if both its own file and its e2e.yaml are named."""
    kept: dict[object, BoundSuite] = {}
    for bound in suites:
        suite = bound.suite
        key: object = bound
        if context := suite.e2e_context:
            services = tuple(service.key for service in suite.services.values())
            key = suite.name, bound.database.name, context.folder, services
        kept.setdefault(key, bound)
    return list(kept.values())


def _check_service_suites(suites: list[BoundSuite], options: Options, problems: Problems) -> None:
    seen: set[tuple[str, str]] = set()
    for bound in suites:
        suite = bound.suite
        if (key := (suite.name, bound.database.name)) in seen:
            hint = "run them one at a time, or give each its own copy of the file"
            problems.error(f"two e2e files list {suite.name}", at=suite.root.at, hint=hint)
        seen.add(key)
        if options.cluster and (suite.services or suite.e2e_context):
            hint = "use --shard, which starts the services on each machine"
            problems.error("a service suite cannot run on a cluster", at=suite.root.at, hint=hint)


def _bind(
    file: _File,
    suite: Suite,
    database: Database,
    options: Options,
    config: Config,
    problems: Problems,
) -> BoundSuite:
    timeout = options.timeout or config.settings.timeout
    retry = config.settings.retry
    if options.retries is not None:
        retry = replace(retry, max_attempts=options.retries + 1)
    is_strict = options.strict or config.settings.strict
    terms = _terms_of(database), options.strategy, timeout, retry, is_strict
    key = suite.name, database.name
    if (known := file.bound.get(key)) is not None and known[0] == terms:
        return known[1]
    refusals = Problems()
    strategy = choose_strategy(suite, database, options.strategy, refusals)
    problems.extend(refusals.errors)
    bound = BoundSuite(suite, database, strategy, timeout, retry, is_strict=is_strict)
    if not refusals.errors:
        file.bound[key] = terms, bound
    return bound


def _terms_of(database: Database) -> object:
    return database.identity, database.target, database.keep_init, database.strategy
