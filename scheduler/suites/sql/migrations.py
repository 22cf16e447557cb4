"""The migrations that a file, glob or folder stands for, in the order to run them."""

import glob
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import msgspec
from msgspec import Struct

from scheduler.dialect import Syntax
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.files import Files, natural_order
from scheduler.suites.sql import migration_order as order
from scheduler.suites.sql.migration_parts import RUN_THE_TOOL, MigrationParts, migration_parts
from scheduler.suites.sql.named_queries import named_queries, unnamed_parts
from scheduler.suites.sql.spellings import spellings_in

# diesel, and Prisma with the newer Drizzle, give each migration a folder.
_NAMES_IN_OWN_FOLDER = ("up.sql", "down.sql", "migration.sql")
_CODE_FILE = re.compile(r"V?[0-9].*(?<!_test)\.(go|java|kt|py|rb|js|ts|exs|php)")
_FLYWAY_PLACEHOLDER = re.compile(r"(?m)^(?![ \t]*--).*?(\$\{[\w:.-]+\})")


class MigrationFile(Struct, frozen=True):
    """The `parts` of a file that are to run. Its tool would run them in a transaction if `is_atomic`."""

    path: Path
    source: Source
    parts: tuple[range, ...]
    is_atomic: bool


class _JournalEntry(Struct):
    """One migration in Drizzle's journal. `tag` is its file's name."""

    tag: str


class _Journal(Struct):
    """Drizzle's list of its migrations."""

    entries: list[_JournalEntry]


class MigrationFinder:
    """Finds migrations for one dialect. `at` is where they are asked for."""

    def __init__(self, files: Files, syntax: Syntax, at: Span) -> None:
        self._files = files
        self._syntax = syntax
        self._at = at
        self._read_files: dict[Path, tuple[Source, MigrationParts]] = {}

    def up(self, start: Path, pattern: str) -> list[MigrationFile]:
        """For a setup or `init`: all but what undoes a migration, unless there is nothing else."""
        paths = self._paths(start, pattern)
        forward = [path for path in paths if not self._is_undoing(path)]
        if not forward:
            return self._undoing(paths)
        return [self._file(path, self._parts(path).up) for path in self._in_order(forward)]

    def down(self, start: Path, pattern: str) -> list[MigrationFile]:
        """For a teardown: what undoes migrations if there is any, else the files as they are."""
        paths = self._paths(start, pattern)
        if not any(self._is_undoing(path) or self._parts(path).down for path in paths):
            return self.up(start, pattern)
        return self._undoing([path for path in paths if not self._only_goes_up(path)])

    def _undoing(self, paths: Sequence[Path]) -> list[MigrationFile]:
        """Migrations are undone from the last to the first. Scripts of any other kind keep their order."""
        paths = self._in_order(paths)
        if any(self._parts(path).down or self._has_counterpart(path) for path in paths):
            paths.reverse()
        return [self._file(path, self._parts(path).down or self._parts(path).up) for path in paths]

    def _only_goes_up(self, path: Path) -> bool:
        if self._is_undoing(path):
            return False
        parts = self._parts(path)
        is_versioned = (
            self._has_undoing_file(path)
            or order.is_up_file(path)
            or order.flyway_prefix(path) in ("V", "B", "R")
        )
        return (is_versioned or parts.tool is not None) and not parts.down

    def _is_undoing(self, path: Path) -> bool:
        """`5_scale_down.sql` undoes nothing, unless there is a `5_scale_up.sql`."""
        if order.is_undoing(path):
            return True
        return (
            order.is_numbered(path)
            and path.stem[-5:] in ("_down", "-down")
            and self._has_counterpart(path)
        )

    def _has_undoing_file(self, path: Path) -> bool:
        names = {
            re.sub(r"([_-])up(?=\.sql$)", r"\1down", path.name),
            path.name.replace(".do.", ".undo."),
            f"{path.stem}.rollback.sql",
        }
        return any(self._files.find(path.parent, glob.escape(name)) for name in names - {path.name})

    def _has_counterpart(self, undoing: Path) -> bool:
        if order.has_undoing_mark(undoing):
            return True
        name = re.sub(r"(?i)down(?=\.\w+$)", "up", undoing.name)
        return name != undoing.name and bool(self._files.find(undoing.parent, name))

    def _in_order(self, paths: Sequence[Path]) -> list[Path]:
        if all(self._parts(path).tool == "dbmate" for path in paths):
            return sorted(paths)  # by text, so that 10 is before 2
        return order.in_version_order(paths)

    def _paths(self, start: Path, pattern: str) -> list[Path]:
        folder = Path(os.path.normpath(start / pattern.replace("\\", "/")))
        if pattern and os.path.isdir(folder):  # noqa: PTH112 - Path's raises on a bad name
            return self._in_folder(folder)
        return self._files.find_some(start, pattern, self._at)

    def _in_folder(self, folder: Path) -> list[Path]:
        """Those that the folder's tool would take. Each tool passes over the files that are not its own."""
        if journal := self._files.find(folder, "meta/_journal.json"):
            return self._in_journal(folder, journal[0])
        self._warn_of_code(self._files.find(folder, "*"))
        endings = (".sql",) if self._syntax.is_sql else (".cypher", ".cql")
        scripts = self._scripts_below(folder, endings)
        in_own_folders = [
            path
            for path in scripts
            if path.parent.parent == folder and path.name in _NAMES_IN_OWN_FOLDER
        ]
        direct = [path for path in scripts if path.parent == folder]
        if any(order.flyway_prefix(path) for path in scripts):
            return self._for_flyway(scripts)
        if in_own_folders and (loose := [path for path in direct if order.is_numbered(path)]):
            name = self._files.name_of(loose[0])
            message = f"{name} is not run, since the other migrations have a folder each"
            self._files.problems.warn(message, at=self._at, hint="to run it, name it after them")
        if any(path.name == "migration.sql" for path in in_own_folders):
            return sorted(path for path in in_own_folders if path.name == "migration.sql")
        if paths := in_own_folders or self._for_tool(direct, folder):
            return paths
        hint = "name the folder that the migrations are in"
        if scripts:
            hint += f", such as the one of {self._files.name_of(scripts[0])}"
        message = f"there is no {endings[0]} file in {self._files.name_of(folder)}"
        raise InputError(message, at=self._at, hint=hint, type="file_not_found")

    def _scripts_below(self, folder: Path, endings: Sequence[str]) -> list[Path]:
        """An editor asks about each half-typed path, such as `/`, so the search has a limit."""
        if self._files.disk.is_vast(folder):
            message = f"{self._files.name_of(folder)} has too many folders to be searched"
            hint = 'name the folder that the migrations are in, or a glob such as "db/*.sql"'
            raise InputError(message, at=self._at, hint=hint)
        any_case = ("".join(f"[{c}{c.upper()}]" for c in ending[1:]) for ending in endings)
        found = (path for ending in any_case for path in self._files.find(folder, f"**/*.{ending}"))
        return sorted(found, key=natural_order)

    def _for_tool(self, paths: list[Path], folder: Path) -> list[Path]:
        """Of the files in one folder, those with a version if a tool is known to want one."""
        numbered = [path for path in paths if order.is_numbered(path)]
        tools = {self._parts(path).tool for path in numbered}
        if "sql-migrate" in tools:
            return [path for path in paths if path in numbered or self._parts(path).tool]
        if numbered and folder.parent.name == "supabase":
            return sorted(numbered)
        if tools - {None} or any(map(order.is_up_file, numbered)):
            return numbered
        return paths

    def _for_flyway(self, scripts: list[Path]) -> list[Path]:
        def callbacks(event: str) -> list[Path]:
            return [path for path in scripts if path.stem.partition("__")[0] == event]

        own = order.from_latest_baseline([path for path in scripts if order.flyway_prefix(path)])
        for source in (self._read(path)[0] for path in own):
            if "${" in source.text and (found := _FLYWAY_PLACEHOLDER.search(source.text)):
                message = f"Flyway would fill in {found[1]}, and here it stays as it is"
                at = Span(source, found.start(1))
                self._files.problems.warn(message, at=at, hint=RUN_THE_TOOL)
        return [*callbacks("beforeMigrate"), *own, *callbacks("afterMigrate")]

    def _in_journal(self, folder: Path, journal: Path) -> list[Path]:
        source = self._files.source(journal, self._at)
        try:
            entries = msgspec.json.decode(source.text, type=_Journal).entries
        except msgspec.MsgspecError as error:
            message = f"this is not a Drizzle journal: {error}"
            hint = "mend it, or name the files with a glob"
            raise InputError(message, at=Span(source, 0), hint=hint) from None
        return [folder / f"{entry.tag}.sql" for entry in entries]

    def _warn_of_code(self, paths: list[Path]) -> None:
        for path in paths:
            if _CODE_FILE.fullmatch(path.name):
                message = f"{self._files.name_of(path)} is a migration in code, and is not run"
                self._files.problems.warn(message, at=self._at, hint=RUN_THE_TOOL)
                return

    def _file(self, path: Path, stretches: list[range]) -> MigrationFile:
        source, parts = self._read(path)
        if parts.tool is None:
            derive = partial(_beside_queries, source, self._syntax)
            stretches = (
                self._files.disk.derived(("schema", self._syntax), source, derive) or stretches
            )
        has_tool = bool(parts.tool or order.flyway_prefix(path)) or order.is_up_file(path)
        is_atomic = parts.allows_transaction and (has_tool or path.name == "migration.sql")
        return MigrationFile(path, source, tuple(stretches), is_atomic)

    def _parts(self, path: Path) -> MigrationParts:
        return self._read(path)[1]

    def _read(self, path: Path) -> tuple[Source, MigrationParts]:
        if path not in self._read_files:
            source = self._files.source(path, self._at)
            derive = partial(migration_parts, source, self._syntax)
            parts = self._files.disk.derived(("parts", self._syntax), source, derive)
            self._read_files[path] = source, parts
        return self._read_files[path]


def _beside_queries(source: Source, syntax: Syntax) -> list[range]:
    """If a file has an application's queries and other statements too, as sqlc allows: those others."""
    queries = named_queries(source, syntax)
    has_several_typed = len(queries) > 1 and any(
        q.style.tool in ("sqlc", "pgtyped") for q in queries
    )
    has_parameters = any(
        statement.placeholders
        or any(not each.is_doubtful for each in spellings_in(statement, syntax, query.style))
        for query in queries
        for statement in syntax.split(query.text)
    )
    parts = unnamed_parts(source, queries) if has_several_typed or has_parameters else []
    tokens = (
        token for part in parts for token in syntax.tokens(source.text[part.start : part.stop])
    )
    return parts if any(token.text != ";" for token in tokens) else []
