"""A project as the editor has it: the files on disk, with the open ones in their place."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import Project
from scheduler.config.settings import Config
from scheduler.dialect.registry import dialect_named
from scheduler.errors import LoadError, Problem, Problems
from scheduler.lsp.stored import stamp
from scheduler.planning.binding import BoundSuite
from scheduler.planning.databases import Databases
from scheduler.planning.loader import Loader
from scheduler.spans import Source
from scheduler.suites.discovery import Discovery
from scheduler.suites.files import Disk, Files
from scheduler.suites.scaf.directives import dialects_named
from scheduler.suites.scaf.imports import Importer, Module
from scheduler.suites.scaf.library import Library
from scheduler.suites.scaf.parser import parse


class Checked(Struct, frozen=True):
    """What came of loading one suite file. It has no `suites` if it has errors."""

    problems: tuple[Problem, ...]
    suites: tuple[BoundSuite, ...]
    reads: frozenset[Path]


class EditedProject:
    """Loads one suite file at a time. `checked` has the latest result for each."""

    def __init__(self, project: Project, drafts: Mapping[Path, str]) -> None:
        self.project = project
        self.checked: dict[Path, Checked] = {}
        self._drafts = drafts
        self._loader = Loader(drafts)
        self._disk = Disk(drafts)
        self._stamps: dict[Path, tuple[float, int]] = {}

    @property
    def nesting(self) -> int:
        return self._files().limits.nesting

    def path_of(self, name: str) -> Path:
        """Of a file that a message names."""
        return Path(os.path.normpath(self.project.root / name))

    def suite_files(self) -> list[Path]:
        """Those that `schedctl test` would find."""
        with suppress(LoadError):
            config = self._config()
            discovery = Discovery(Files(config, Problems()))
            discovery.search((), self.project.root, config)
            return list(discovery.suites)
        return []

    def check(self, path: Path) -> None:
        suites: tuple[BoundSuite, ...] = ()
        self._loader.inputs = {}
        try:
            options = Options(folder=str(self.project.root), paths=(str(path),))
            loaded = self._loader.load(options, self._config())
            problems = loaded.warnings
            suites = loaded.suites
        except LoadError as error:
            problems = error.problems
        reads = [file for question, file, _ in self._loader.inputs if question == "read"]
        if self.project.config_file:
            reads.append(self.project.config_file)
        self.checked[path] = Checked(problems, suites, frozenset([path, *reads]))

    def changed_on_disk(self) -> list[Path]:
        """The suites that read a file which is not as it was at the last call."""
        earlier = self._stamps
        files = {file for checked in self.checked.values() for file in checked.reads}
        self._stamps = {file: stamp(file) for file in files}
        changed = {file for file in files if earlier.get(file) != self._stamps[file]}
        return [suite for suite, checked in self.checked.items() if checked.reads & changed]

    def users_of(self, path: Path) -> list[Path]:
        return [suite for suite, checked in self.checked.items() if path in checked.reads]

    def source(self, path: Path) -> Source:
        """Raises `LoadError` if it cannot be read."""
        return self._files().source(path)

    def unsaved(self, suite: Path) -> list[Path]:
        """The files that a run of it would read, and would not find as the editor has them."""
        drafted = self._files()
        saved = Files(drafted.config, Problems())

        def differs(path: Path) -> bool:
            with suppress(LoadError):
                # Some editors end the last line in what they send, or in what they save, but not both.
                return saved.source(path).text.rstrip("\n") != drafted.source(path).text.rstrip(
                    "\n"
                )
            return True

        return sorted(filter(differs, self.checked[suite].reads & self._drafts.keys()))

    def module(self, path: Path) -> Module:
        """As much of a `.scaf` file as parses, with its imports. Raises `LoadError` if none does."""
        files = self._files()
        config = files.config
        file = parse(files.source(path), files.problems, files.limits.nesting)
        dialect = dialect_named("sqlite")
        with suppress(LoadError, IndexError):
            declared = dialects_named(file.root.directives, files.problems)
            databases = Databases(config, Options(), self.project.root, files)
            dialect = databases.for_file(path, declared)[0].dialect
        return Importer(Library(files, dialect)).module(path, file)

    def _files(self) -> Files:
        self._disk.look_again()
        try:
            config = self._config()
        except LoadError:  # which `check` reports
            config = Config(self.project._replace(config_file=None), {})
        return Files(config, Problems(), self._disk)

    def _config(self) -> Config:
        """An editor often lacks the variables in a URI. Only the dialect matters to a check."""
        config = Config(self.project, os.environ)
        for name, database in config.databases.items():
            try:
                config.expand(database.uri or "")
            except LoadError:
                if database.dialect:
                    config.databases[name] = replace(database, uri=None)
        return config
