"""Finds a way to apply a package's migrations to a scratch database: in a setup, or else by `init`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.settings import Config
from scheduler.dialect import UnsupportedError
from scheduler.dialect.abilities import CommitsSetups
from scheduler.engine.databases.pool import Pool
from scheduler.errors import InputError, LoadError
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.planning.migrations import needs_own_transaction
from scheduler.workflows.scaffold import templates
from scheduler.workflows.scaffold.layout import Layout
from scheduler.workflows.scaffold.migrations import Migrations
from scheduler.workflows.scaffold.survey import Package
from scheduler.workflows.search.catalogue import Catalogue, catalogue_calls, catalogue_from
from scheduler.workflows.search.sandbox import RefusedError, Sandbox, Setting


class Workbench(Struct, frozen=True):
    """What all the packages of one `init` share.

    `config` is the project's as it is to be, and `drafts` the text of each file that is to be written.
    """

    config: Config
    drafts: dict[Path, str]
    pool: Pool
    notify: Callable[[str], None]

    def load(self, paths: Sequence[Path], more: dict[Path, str] | None = None) -> LoadedSuites:
        """These suites, as if the drafts and `more` had been saved. Raises `LoadError`."""
        root = self.config.project.root
        options = Options(
            folder=str(root), paths=tuple(map(str, paths)), strategy="auto", strict=True
        )
        return Loader(self.drafts | (more or {})).load(options, self.config)

    def sandbox(self, loaded: LoadedSuites) -> Sandbox:
        return Sandbox(loaded.suites, self.pool, self.config.environ, self.notify)


class Schema:
    """The schema of one package, on the configured database that is named.

    `may_use_init` says that the database's `init` is ours to set. `left_out` gets the migrations that
    failed where others did not, with their errors.
    """

    def __init__(
        self,
        package: Package,
        layout: Layout,
        database: str,
        bench: Workbench,
        *,
        may_use_init: bool,
    ) -> None:
        self.left_out: dict[Migrations, str] = {}
        self._package = package
        self._layout = layout
        self._database = database
        self._bench = bench
        self._may_use_init = may_use_init

    @property
    def has_module(self) -> bool:
        """Whether suites have to import it."""
        return self._layout.schema in self._bench.drafts or self._layout.schema.exists()

    def probe(self, modules: Sequence[Path] = ()) -> LoadedSuites:
        text = templates.probe_text(self._package.dialect, modules, has_schema=self.has_module)
        return self._bench.load([self._layout.probe], {self._layout.probe: text})

    async def apply(self, first: Sequence[Migrations] = ()) -> Catalogue:
        """`first` is what has to come before the package's own. Raises `LoadError` if nothing works."""
        settings = self._bench.config.databases[self._database]
        wanted = self._package.migrations
        if settings.init or settings.migrate or self._layout.schema.exists() or not wanted:
            return await self._read()
        try:
            return await self._try([*first, *wanted])
        except LoadError:
            if len(wanted) == 1:
                raise
        # Loose files have no order of their own, and some may be for another purpose.
        applied: list[Migrations] = []
        errors: dict[Migrations, LoadError] = {}
        waiting = list(wanted)
        failed_after: dict[Migrations, int] = {}
        while due := [each for each in waiting if failed_after.get(each) != len(applied)]:
            for each in due:
                try:
                    await self._try([*first, *applied, each])
                except LoadError as error:
                    errors[each] = error
                    failed_after[each] = len(applied)
                else:
                    applied.append(each)
                    waiting.remove(each)
        if wanted[0] in waiting:
            raise errors[wanted[0]]
        self.left_out = {
            each: errors[each].problems[0].message.partition("\n")[0] for each in waiting
        }
        return await self._try([*first, *applied])

    async def _try(self, migrations: Sequence[Migrations]) -> Catalogue:
        commits = isinstance(self._package.dialect, CommitsSetups)
        statements = [s for each in migrations for file in each.files for s in file.statements]
        needs_init = not commits and any(map(needs_own_transaction, statements))
        if not (needs_init and self._may_use_init):
            try:
                return await self._place(migrations, in_init=False)
            except LoadError as error:
                if needs_init:
                    raise self._asking_for_init(migrations, error) from None
                if not self._may_use_init:
                    raise
        return await self._place(migrations, in_init=True)

    async def _place(self, migrations: Sequence[Migrations], *, in_init: bool) -> Catalogue:
        """What fails is taken out of the config and the drafts again."""
        config = self._bench.config
        before = config.databases[self._database] = replace(
            config.databases[self._database], init=()
        )
        self._bench.drafts.pop(self._layout.schema, None)
        if in_init:
            paths = tuple(each.path_from(config.project.root) for each in migrations)
            config.databases[self._database] = replace(before, init=paths)
        else:
            paths = tuple(each.path_from(self._layout.folder) for each in migrations)
            self._bench.drafts[self._layout.schema] = templates.schema_text(paths)
        try:
            return await self._read()
        except LoadError:
            config.databases[self._database] = before
            self._bench.drafts.pop(self._layout.schema, None)
            raise

    async def _read(self) -> Catalogue:
        loaded = self.probe()
        hint = "mend it; or if it is another database's SQL, give --dialect"
        try:
            async with self._bench.sandbox(loaded) as sandbox:
                setting = Setting.of(loaded.suites[0])
                results = await sandbox.results(setting, catalogue_calls(setting) or [setting.ping])
                return catalogue_from(self._package.dialect, results)
        except RefusedError as error:
            outcome = error.outcome
            at = outcome.at if outcome.at and not outcome.at.is_pinned else None
            message = f"a migration failed on {self._package.dialect.name}: {outcome.message}"
            raise InputError(message, at=at, hint=outcome.hint or hint) from None
        except UnsupportedError as error:
            raise InputError(
                str(error), hint=hint if error.hint == "mend it" else error.hint
            ) from None

    def _asking_for_init(self, migrations: Sequence[Migrations], error: LoadError) -> LoadError:
        line = templates.init_line(
            [each.path_from(self._bench.config.project.root) for each in migrations]
        )
        hint = f"these migrations cannot run in a transaction: add {line} to their database in the config"
        return LoadError(problem._replace(hint=hint) for problem in error.problems[:1])
