"""Decides which files a project lacks, and creates them."""

import os
import re
from pathlib import Path

from msgspec import Struct

from scheduler.config.options import Options
from scheduler.config.settings import Config
from scheduler.dialect.registry import dialect_named
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.planning.databases import Databases
from scheduler.suites.discovery import Discovery
from scheduler.suites.files import Files
from scheduler.workflows.scaffold import templates
from scheduler.workflows.scaffold.samples import Samples
from scheduler.workflows.scaffold.sources import (
    SqlFile,
    looks_like_postgres,
    read_sql,
    sorted_out,
    unread_tables,
)
from scheduler.workflows.scaffold.tables import tables_of
from scheduler.workflows.sql_parsing import grammar_of

_FOLDER = "plans"


class Starter(Struct, frozen=True):
    """The files that `init` will write, by path. `notes` say what was guessed or passed over."""

    files: dict[Path, str]
    notes: list[str]


def starter_for(paths: list[Path], dialect_name: str | None, config: Config) -> Starter:
    """With no `paths` of SQL files and folders, the suite is a sample."""
    files = Files(config, Problems())
    root = config.project.root
    starter = Starter({}, [])
    sources = {path: files.source(path) for path in _sql_files(paths, files)}
    has_config = config.project.config_file is not None
    databases = Databases(config, Options(), root, files)
    default = databases.default_dialect()
    if dialect_name is None and not has_config and looks_like_postgres(list(sources.values())):
        dialect_name = "postgres"
        starter.notes.append("this SQL looks like PostgreSQL's; for another, give --dialect")
    dialect = default if dialect_name is None else dialect_named(dialect_name)
    grammar = grammar_of(dialect)
    init = list[str]()
    writes_config = not has_config and not os.path.lexists(root / "config.toml")
    folder = root / next((s for s in config.settings.suites if (root / s).is_dir()), _FOLDER)
    # With no config of ours to say it, the file's name says which dialect it is for.
    ending = ".scaf" if writes_config or dialect is default else f".{dialect.name}.scaf"
    if not paths:
        if not dialect.can_isolate:
            raise InputError(
                f"there is no sample for {dialect.name}", hint="see docs/guides/services.md"
            )
        starter.files[folder / f"sample{ending}"] = templates.sample_text(
            dialect, is_sql=bool(grammar)
        )
    elif grammar is None:
        raise InputError(f"{dialect.name} is not SQL", hint="give another --dialect, or no path")
    else:
        found = [each for item in sources.items() for each in read_sql(*item, dialect, grammar)]
        migrations, queries = sorted_out(found, root)
        samples = Samples(tables_of(tree for file in migrations for tree in file.trees), queries)
        if writes_config and any(
            {"transaction", "permanent"} & m.query.effects for m in migrations
        ):
            init = templates.patterns_for(migrations, root)
        if migrations:
            patterns = [] if init else templates.patterns_for(migrations, folder)
            starter.files[folder / "fixtures.scaf"] = templates.fixtures_text(patterns, samples)
        else:
            starter.notes.append("no file makes a table, so the database must have them already")
        if unread := unread_tables(migrations):
            starter.notes.append(f"no sample rows could be made for {', '.join(unread)}")
        for query in [query for query in queries if "transaction" in query.query.effects]:
            starter.notes.append(
                f"{files.name_of(query.path)} controls transactions, so it gets no suite"
            )
            queries.remove(query)
        if not queries:
            starter.notes.append("there is no query to test yet")
        for name, query in _named(queries).items():
            text = templates.suite_text(
                query, folder, samples, dialect, has_fixtures=bool(migrations)
            )
            starter.files[folder / f"{name}{ending}"] = text
    if has_config:
        return starter
    return Starter(
        {root / "config.toml": templates.config_text(dialect, _FOLDER, init)} | starter.files,
        starter.notes,
    )


def _sql_files(paths: list[Path], files: Files) -> list[Path]:
    found: list[Path] = []
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it does not raise on a bad name
            own = Discovery(files).walk(path, lambda name: name.lower().endswith(".sql"))
        elif os.path.isfile(path):  # noqa: PTH113
            own = [path] if path.suffix.lower() == ".sql" else []
        else:
            hint = did_you_mean(path.name, (p.name for p in files.config.project.root.iterdir()))
            raise InputError(
                f"no such file or folder: {files.name_of(path)}", hint=hint or "name a folder"
            )
        if not own:
            hint = "name a folder of .sql files, or nothing for a sample suite"
            raise InputError(f"there is no .sql file at {files.name_of(path)}", hint=hint)
        found += own
    return list(dict.fromkeys(found))


def _named(queries: list[SqlFile]) -> dict[str, SqlFile]:
    """Of two with one name, the second is named after its folder too."""
    named: dict[str, SqlFile] = {}
    for query in queries:
        parts = [*query.path.parent.parts, query.path.stem]
        if query.marked_name:
            parts.append(query.marked_name)
        names = (re.sub(r"[^\w-]", "_", "_".join(parts[-n:])) for n in range(1, len(parts) + 1))
        taken = {"fixtures", *map(str.casefold, named)}
        named[next((n for n in names if n.casefold() not in taken), f"query{len(named)}")] = query
    return named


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
