"""Decides which files a project lacks, drafts them package by package, and creates them."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.settings import Config, DatabaseSettings
from scheduler.dialect import DatabaseError, Dialect
from scheduler.dialect.registry import dialect_named
from scheduler.engine.databases.pool import Pool
from scheduler.errors import InputError, LoadError, Problems, UnavailableError, mask_passwords
from scheduler.planning.databases import Databases
from scheduler.suites.discovery import Discovery
from scheduler.suites.files import Files
from scheduler.workflows.scaffold import supabase, templates
from scheduler.workflows.scaffold.existing import ExistingTests
from scheduler.workflows.scaffold.layout import Layout
from scheduler.workflows.scaffold.migrations import Migrations
from scheduler.workflows.scaffold.schema import Schema, Workbench
from scheduler.workflows.scaffold.sources import FoundQuery
from scheduler.workflows.scaffold.suites import Progress, SuiteMaker, Tested
from scheduler.workflows.scaffold.survey import Package, Survey
from scheduler.workflows.search.first_tests import NoTest
from scheduler.workflows.sql_parsing import grammar_of

_FOLDER = "plans"


class Scaffold:
    """One run of `init`. Making it surveys the project, and raises `LoadError` if the paths are wrong.

    `drafts` gets the text of each file to write, and `tested` what became of each query. `failures`
    has the error of each package that got no suite at all. It changes `config`, but never its file.
    """

    def __init__(self, paths: Sequence[Path], dialect_name: str | None, config: Config) -> None:
        self.drafts: dict[Path, str] = {}
        self.tested: list[Tested] = []
        self.failures: list[LoadError | UnavailableError] = []
        self._config = config
        # The user's own databases, in whose place the search uses embedded ones.
        self._passed_over: set[str] = set()
        self._root = root = config.project.root
        self._files = Files(config, Problems())
        self._databases = Databases(config, Options(), root, self._files)
        self._has_config = config.project.config_file is not None
        # A config.toml may be another program's.
        self._writes_config = not self._has_config and not os.path.lexists(root / "config.toml")
        self._folder = root / next(
            (s for s in config.settings.suites if (root / s).is_dir()), _FOLDER
        )
        self._dialect = None if dialect_name is None else dialect_named(dialect_name)
        if self._dialect is not None and not self._dialect.can_isolate:
            message = f"init has nothing to write for {self._dialect.name}"
            raise InputError(message, hint="see docs/guides/services.md")
        self._default = self._databases.default_dialect()
        configured = self._default if config.settings.database else None
        self.survey = Survey(paths, self._files, self._folder, self._dialect, configured)
        if not paths and not self._has_config:
            self._refuse_part_of_repository()

    def _refuse_part_of_repository(self) -> None:
        packages = self.survey.packages
        top = next(
            (each for each in (self._root, *self._root.parents) if (each / ".git").exists()),
            self._root,
        )
        if top != self._root and packages and not any(each.migrations for each in packages):
            place = os.path.relpath(top, self._root)
            hint = f"run it in {place}, where the repository starts, or name the folders"
            raise InputError("there are queries here, but no migrations", hint=hint)

    def draft_sample(self) -> None:
        dialect = self._dialect or self._default
        self._database_for(dialect)
        text = templates.sample_text(dialect, is_sql=grammar_of(dialect) is not None)
        self.drafts[self._folder / f"sample{self._ending(dialect)}"] = text
        self._draft_config()

    async def draft_suites(
        self, pool: Pool, notify: Callable[[str], None], progress: Progress
    ) -> None:
        bench = Workbench(self._config, self.drafts, pool, notify)
        suites = Discovery(self._files).walk(self._root, lambda name: name.endswith(".scaf"))
        existing = ExistingTests(suites, self._files)
        for package in self.survey.packages:
            drafts = dict(self.drafts)
            before = dict(self._config.databases), self._config.settings, self._default
            try:
                await self._draft_package(package, bench, existing, progress)
            except (LoadError, UnavailableError, DatabaseError) as error:
                self.drafts.clear()
                self.drafts |= drafts
                self._config.databases, self._config.settings, self._default = before
                self._note_failure(package, error)
        if len(self.failures) < len(self.survey.packages):
            self._draft_config()

    def _note_failure(
        self, package: Package, error: LoadError | UnavailableError | DatabaseError
    ) -> None:
        if isinstance(error, DatabaseError):
            error = UnavailableError(mask_passwords(str(error)), hint=error.hint)
        self.failures.append(error)
        queries: list[FoundQuery] = [
            query for file in package.query_files for query in file.queries
        ]
        self.tested += (Tested(query, NoTest("its schema could not be made")) for query in queries)

    async def _draft_package(
        self, package: Package, bench: Workbench, existing: ExistingTests, progress: Progress
    ) -> None:
        dialect = package.dialect
        database = self._database_for(dialect)
        layout = Layout(self._folder_for(package), self._ending(dialect), self.drafts)
        is_alone = sum(each.dialect is dialect for each in self.survey.packages) == 1
        schema = Schema(
            package, layout, database, bench, may_use_init=self._writes_config and is_alone
        )
        progress("applying the migrations", 0, 0)
        catalogue = await schema.apply(self._stand_in(package, layout, bench))
        for migrations, why in schema.left_out.items():
            bench.notify(f"{migrations.path_from(self._root)} is left out after all: {why}")
        if database in self._passed_over:
            line = templates.init_line(
                [each.path_from(self._root) for each in package.migrations] or ["FOLDER"]
            )
            bench.notify(
                f"{database} is your own database, so an embedded one is searched instead. These suites"
                f" make their own tables, and fail where those exist: to run them on that server, add {line}"
                f" under [databases.{database}], delete the suites and run init again"
            )
        elif dialect.syntax.is_sql and not catalogue.tables:
            bench.notify(
                "no migration makes a table; if yours are code, as with Alembic, set `migrate` in the"
                " config as docs/guides/migrations.md shows, and run init again"
            )
        maker = SuiteMaker(package, schema, catalogue, layout, bench)
        self.tested += await maker.make(existing, progress)
        for table, why in maker.empty_tables.items():
            bench.notify(f"no rows could be made for {table}: {why}")

    def _stand_in(self, package: Package, layout: Layout, bench: Workbench) -> list[Migrations]:
        settings = self._config.databases[self._database_for(package.dialect)]
        is_settled = settings.init or settings.migrate or layout.schema.exists()
        if is_settled or package.dialect.name != "postgres":
            return []
        if not (text := supabase.stand_in_for(package.migrations)):
            return []
        if not (path := layout.folder / supabase.FILE_NAME).exists():
            self.drafts[path] = text
            bench.notify(
                f"{self._files.name_of(path)} stands in for Supabase's roles and auth schema"
            )
        return [Migrations(layout.folder, supabase.FILE_NAME, ())]

    def _database_for(self, dialect: Dialect) -> str:
        """The name of the one that suites of this dialect will run on, which is added if there is none.

        Unless migrations make scratch databases on a user's server, the search uses the embedded one.
        """
        config = self._config
        names = sorted(config.databases, key=lambda name: name != config.settings.database)
        name = next((each for each in names if self._databases.dialect_of(each) is dialect), "")
        if not name:
            name = dialect.name if config.databases else "local"
            config.databases[name] = DatabaseSettings(dialect.name)
            if self._writes_config and not config.settings.database:
                config.settings = replace(config.settings, database=name)
                self._default = dialect
        settings = config.databases[name]
        if not (settings.init or settings.migrate):
            if settings.uri:
                self._passed_over.add(name)
            config.databases[name] = replace(settings, dialect=dialect.name, uri=None)
        return name

    def _ending(self, dialect: Dialect) -> str:
        return ".scaf" if dialect is self._default else f".{dialect.name}.scaf"

    def _folder_for(self, package: Package) -> Path:
        """Each of several packages has one of its own, and so has one that comes after another."""
        parts = Path(os.path.relpath(package.home, self._root)).parts
        own = self._folder.joinpath(
            *[part for part in parts if part != ".."] or [package.dialect.name]
        )
        if sum(each.home == package.home for each in self.survey.packages) > 1:
            own /= f"{package.dialect.name}-{self.survey.packages.index(package) + 1}"
        for schema in self._files.find(self._folder, "schema*.scaf"):
            with suppress(InputError):
                text = self._files.source(schema).text
                is_its_own = any(
                    f'"{each.path_from(self._folder)}' in text for each in package.migrations
                )
                return self._folder if is_its_own or not package.migrations else own
        return own if len(self.survey.packages) > 1 or (own / "rows").is_dir() else self._folder

    def _draft_config(self) -> None:
        if not self._has_config:
            text = templates.config_text(_FOLDER, self._config.databases)
            others = dict(self.drafts)
            self.drafts.clear()
            self.drafts |= {self._root / "config.toml": text} | others


def create(path: Path, text: str, name: str) -> bool:
    """False if something is there already, even a link to nothing."""
    if os.path.lexists(path):
        return False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except OSError as error:
        hint = "check the disk and the folder's permissions"
        raise InputError(f"cannot write {name}: {error.strerror}", hint=hint) from None
    return True
