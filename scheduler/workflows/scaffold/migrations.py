"""Gathers the files of a schema into as few paths as name just them, so that a new migration is not missed."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from scheduler.dialect import Dialect
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.files import Files, natural_order
from scheduler.suites.sql import migration_order
from scheduler.suites.sql.migrations import MigrationFinder
from scheduler.workflows.scaffold.sources import SourceFile

_MAIN_NAMES = ("schema", "structure", "tables", "init")


class Migrations(Struct, frozen=True, eq=False):
    """A folder, or with `pattern` a glob or a file in it, and the files that this runs."""

    folder: Path
    pattern: str
    files: tuple[SourceFile, ...]

    def path_from(self, start: Path) -> str:
        folder = os.path.relpath(self.folder, start)
        if not glob.has_magic(self.pattern):
            return os.path.normpath(f"{folder}/{self.pattern}")
        return f"{glob.escape(folder)}/{self.pattern}".removeprefix("./")

    @property
    def tables(self) -> set[str]:
        return {name for file in self.files for name in file.tables}


def files_of(folder: Path, pattern: str, dialect: Dialect, files: Files) -> list[Path]:
    """Those that a setup would run for it. Raises `InputError`."""
    finder = MigrationFinder(files, dialect.syntax, Span(Source("", ""), 0))
    return [file.path for file in finder.up(folder, pattern or ".")]


def gathered(
    schema: Sequence[SourceFile], others: Sequence[SourceFile], dialect: Dialect, files: Files
) -> list[Migrations]:
    """In the order to run them: a tool's versioned files, then other definitions, and seeds last."""
    by_path = {file.path: file for file in schema}
    # An empty migration does no harm, as a query or a drop script would.
    harmless = {file.path for file in others if not file.queries and file.why == "it is empty"}
    root = files.config.project.root
    found: list[Migrations] = []
    waiting = sorted(by_path, key=natural_order)
    while waiting:
        for folder, pattern in _ways_to_name(waiting[0], root):
            paths = [waiting[0]]
            with suppress(InputError):
                paths = [
                    path
                    for path in files_of(folder, pattern, dialect, files)
                    if path not in harmless
                ]
                is_whole = waiting[0] in paths and {*paths} <= {*waiting}
                if is_whole and _is_one_schema([by_path[path] for path in paths]):
                    break
        else:
            folder = waiting[0].parent
            pattern = waiting[0].name
            paths = waiting[:1]
        found.append(Migrations(folder, pattern, tuple(by_path[path] for path in paths)))
        waiting = [path for path in waiting if path not in paths]
    return sorted(found, key=_rank)


def _ways_to_name(path: Path, root: Path) -> Iterator[tuple[Path, str]]:
    """The widest first. The project's root is never named as a whole: any new file would be run."""
    has_own_folder = path.name in ("up.sql", "migration.sql")
    folder = path.parent.parent if has_own_folder else path.parent
    if migration_order.flyway_prefix(path) and _is_version(folder) and folder != root:
        yield folder.parent, ""
    if folder != root:
        yield folder, ""
    if has_own_folder:
        yield folder, f"*/{path.name}"
    elif migration_order.is_numbered(path):
        yield folder, f"[0-9]*{path.suffix}"
    elif migration_order.flyway_prefix(path):
        yield folder, f"[VRB]*__*{path.suffix}"


def _is_version(path: Path) -> bool:
    return path.name.lstrip("vV")[:1].isdigit()


def is_versioned(path: Path) -> bool:
    """Whether it has the name, or the folder, of one migration among several."""
    has_own_folder = path.name in ("up.sql", "migration.sql") and _is_version(path.parent)
    return _is_version(path) or has_own_folder or bool(migration_order.flyway_prefix(path))


def _is_one_schema(files: list[SourceFile]) -> bool:
    """Loose files have no order to go by, unless they are all of one purpose and make no table twice."""
    if all(is_versioned(file.path) for file in files):
        return True
    tables = [name for file in files for name in file.tables]
    makers = [bool(file.tables) for file in files]
    return len({*tables}) == len(tables) and makers == sorted(makers, reverse=True)


def _rank(migrations: Migrations) -> tuple[bool, bool, bool, int]:
    files = migrations.files
    return (
        all(file.purpose == "seeds" for file in files),
        not (migrations.tables and any(is_versioned(file.path) for file in files)),
        not any(file.path.stem.lower().endswith(_MAIN_NAMES) for file in files),
        -len(migrations.tables),
    )
