"""Finds a project's SQL and Cypher, and sorts it into packages: a schema with the queries that use it."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

from msgspec import Struct

from scheduler.dialect import Dialect
from scheduler.dialect.registry import dialect_named, find_dialect
from scheduler.errors import InputError, did_you_mean
from scheduler.suites.discovery import Discovery
from scheduler.suites.files import Files
from scheduler.workflows.scaffold.dialect_signs import dialect_in_path, dialect_in_text
from scheduler.workflows.scaffold.migrations import Migrations, files_of, gathered, is_versioned
from scheduler.workflows.scaffold.sources import SourceFile, read_file
from scheduler.workflows.scaffold.sqlc import CONFIG_NAMES, SqlcEntry, read_sqlc

_ENDINGS = (".sql", ".cypher", ".cql")
# These hold other people's files or copies of ours, and are searched only when they are named.
_NOT_OURS = {"vendor", "third_party", "testdata", "target", "dist", "build", "deps", "_build"}


class Package(Struct, eq=False):
    """A schema and the files of queries that use it. `home` is the folder that they have in common."""

    dialect: Dialect
    migrations: list[Migrations]
    query_files: list[SourceFile]
    home: Path


class Survey:
    """What is in some files and folders, or with none, in the whole project. Making it raises `InputError`.

    `left_out` has the reason for each file that no package uses. `dialect` is the one asked for, and
    `default` the one for SQL that could be any.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        files: Files,
        suites_folder: Path,
        dialect: Dialect | None,
        default: Dialect | None,
    ) -> None:
        self.packages: list[Package] = []
        self.left_out: dict[Path, str] = {}
        self.unreadable: set[Path] = set()
        self.notes: list[str] = []
        self._files = files
        self._by_schema: dict[tuple[Dialect, tuple[Path, ...]], Package] = {}
        self._root = files.config.project.root
        self._dialect = dialect
        self._default = default
        found = self._named(paths) if paths else self._unnamed(suites_folder)
        for config in self._walk(self._root, CONFIG_NAMES):
            self._add_sqlc(config, {*found})
        used = {file.path for package in self.packages for file in _files_in(package)}
        self._add_loose([path for path in found if path not in used and path not in self.left_out])
        # The first gives the project its default database.
        self.packages.sort(key=lambda package: not package.query_files)

    def _walk(self, top: Path, endings: tuple[str, ...]) -> list[Path]:
        found = Discovery(self._files).walk(top, lambda name: name.lower().endswith(endings))
        return [path for path in found if _NOT_OURS.isdisjoint(path.relative_to(top).parts)]

    def _unnamed(self, suites_folder: Path) -> list[Path]:
        found = self._walk(self._root, _ENDINGS)
        if suites_folder == self._root:
            return found
        return [path for path in found if suites_folder not in path.parents]

    def _named(self, paths: Sequence[Path]) -> list[Path]:
        found: list[Path] = []
        for path in paths:
            name = self._files.name_of(path)
            if os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it does not raise on a bad name
                own = self._walk(path, _ENDINGS)
            elif os.path.isfile(path):  # noqa: PTH113
                own = [path] if path.suffix.lower() in _ENDINGS else []
            else:
                hint = did_you_mean(path.name, (each.name for each in self._root.iterdir()))
                raise InputError(f"no such file or folder: {name}", hint=hint or "name a folder")
            if not own:
                hint = "name a folder of such files, or nothing for a sample suite"
                raise InputError(f"there is no .sql or .cypher file at {name}", hint=hint)
            found += own
        return list(dict.fromkeys(found))

    def _add_sqlc(self, config: Path, wanted: set[Path]) -> None:
        try:
            for entry in dict.fromkeys(read_sqlc(config, self._files)):
                self._add_entry(entry, wanted)
        except InputError as error:
            first = error.problems[0]
            cause = f"{first.file}: {first.message}" if first.file else first.message
            self.notes.append(f"{self._files.name_of(config)} is passed over ({cause})")

    def _add_entry(self, entry: SqlcEntry, wanted: set[Path]) -> None:
        dialect = dialect_named(entry.engine)
        queries = [
            path for pattern in entry.queries for path in self._matching(pattern) if path in wanted
        ]
        taken = {file.path for package in self.packages for file in package.query_files}
        if not (queries := [path for path in queries if path not in taken]):
            return
        if known := self._by_schema.get((dialect, entry.schema)):
            known.query_files += [file for file in self._read(queries, dialect) if file.queries]
            return
        migrations = []
        for path in entry.schema:
            folder, pattern = (path, "") if path.is_dir() else _split_glob(path)
            own = self._read(files_of(folder, pattern, dialect, self._files), dialect)
            # sqlc passes over the queries in these files, and a setup would run them.
            kept = [
                file for file in own if not (file.purpose == "queries" and file.path in queries)
            ]
            if kept == own:
                migrations.append(Migrations(folder, pattern, tuple(own)))
            else:
                migrations += (
                    Migrations(file.path.parent, file.path.name, (file,)) for file in kept
                )
        package = _package(dialect, migrations, self._read(queries, dialect))
        if self._dialect in (None, dialect):
            self.packages.append(self._by_schema.setdefault((dialect, entry.schema), package))
        else:
            self._leave_out(_files_in(package), f"it is for {dialect.name}")

    def _matching(self, path: Path) -> list[Path]:
        return self._files.find(*((path, "*.sql") if path.is_dir() else _split_glob(path)))

    def _add_loose(self, paths: list[Path]) -> None:
        """Files that no config names make a package for each dialect."""
        groups = defaultdict[str, list[Path]](list)
        for path in paths:
            groups[dialect_in_path(self._name_of(path))].append(path)
        if unnamed := groups.pop("", None):
            groups[self._dialect_of(unnamed, [name for name in groups if name != "neo4j"])] += (
                unnamed
            )
        from_sqlc = list(self.packages)
        for name, own in groups.items():
            dialect = dialect_named(name)
            if self._dialect not in (None, dialect):
                self.left_out |= dict.fromkeys(own, f"it is for {name}")
                continue
            found = self._read(own, dialect)
            schema = [file for file in found if file.purpose in ("schema", "seeds")]
            alike = [package for package in from_sqlc if package.dialect is dialect]
            if from_sqlc and (len(alike) == 1 or not any(file.queries for file in found)):
                self._leave_out(schema, "sqlc's config names another schema")
                for package in alike[:1]:
                    package.query_files += [file for file in found if file.purpose == "queries"]
            elif schema or any(file.queries for file in found):
                migrations = self._without_repeats(gathered(schema, found, dialect, self._files))
                self.packages.append(_package(dialect, migrations, found))

    def _dialect_of(self, paths: list[Path], named: list[str]) -> str:
        if (known := self._dialect or self._default) is not None and known.syntax.is_sql:
            return known.name
        texts = []
        for path in paths:
            try:
                texts.append(self._files.source(path).text)
            except InputError:  # which `_read` will report
                continue
        name = dialect_in_text(texts)
        likely = [*(package.dialect.name for package in self.packages), *named, "sqlite"]
        return name if name and find_dialect(name) else likely[0]

    def _read(self, paths: Iterable[Path], dialect: Dialect) -> list[SourceFile]:
        found = []
        for path in paths:
            try:
                file = read_file(path, self._name_of(path), self._files.source(path), dialect)
            except InputError as error:
                # A migration that cannot be read must stop the schema, and not drop out of it.
                file = SourceFile(path, "schema")
                if not is_versioned(path):
                    file = SourceFile(path, "left out", why=error.problems[0].message)
                    self.unreadable.add(path)
            if file.purpose == "left out":
                self.left_out[path] = file.why
            found.append(file)
        return found

    def _without_repeats(self, found: list[Migrations]) -> list[Migrations]:
        """A dump of the schema often lies beside the migrations that make it."""
        kept: list[Migrations] = []
        for migrations in found:
            if rival := next((each for each in kept if each.tables & migrations.tables), None):
                self._leave_out(
                    migrations.files, f"{rival.path_from(self._root)} makes the same tables"
                )
            else:
                kept.append(migrations)
        return kept

    def _leave_out(self, files: Iterable[SourceFile], why: str) -> None:
        self.left_out |= {file.path: file.why or why for file in files}

    def _name_of(self, path: Path) -> PurePath:
        return PurePath(os.path.relpath(path, self._root))


def _package(dialect: Dialect, migrations: list[Migrations], found: list[SourceFile]) -> Package:
    query_files = [file for file in found if file.queries]
    folders = [*(each.folder for each in migrations), *(file.path.parent for file in found)]
    return Package(dialect, migrations, query_files, Path(os.path.commonpath(folders)))


def _files_in(package: Package) -> list[SourceFile]:
    return [*(file for each in package.migrations for file in each.files), *package.query_files]


def _split_glob(path: Path) -> tuple[Path, str]:
    """The folder before the first part with a wildcard, and the rest."""
    place = next(
        (n for n, part in enumerate(path.parts) if "*" in part or "?" in part), len(path.parts) - 1
    )
    return Path(*path.parts[:place]), "/".join(path.parts[place:])
