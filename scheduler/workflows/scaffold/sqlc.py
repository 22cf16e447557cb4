"""Reads sqlc's config, which says outright where the schema and the queries are."""

import os
from pathlib import Path

import msgspec
from msgspec import Struct

from scheduler.errors import InputError
from scheduler.spans import Span
from scheduler.suites.files import Files
from scheduler.text.yaml import read_document

CONFIG_NAMES = ("sqlc.yaml", "sqlc.yml", "sqlc.json")


class SqlcEntry(Struct, frozen=True):
    """One schema and its queries. Each path may be that of a file, a folder or a glob."""

    engine: str
    schema: tuple[Path, ...]
    queries: tuple[Path, ...]


class _Written(Struct):
    """An entry as either version of the config has it."""

    engine: str = "postgresql"
    schema: str | list[str] = []
    queries: str | list[str] = []


class _Config(Struct):
    """Version 1 has `packages`, and version 2 `sql`."""

    sql: list[_Written] = []
    packages: list[_Written] = []


def read_sqlc(path: Path, files: Files) -> list[SqlcEntry]:
    """Raises `InputError` if the file is not such a config."""
    source = files.source(path)
    try:
        if path.suffix == ".json":
            config = msgspec.json.decode(source.text, type=_Config)
        else:
            config = msgspec.convert(read_document(source, files.limits.nesting).plain(), _Config)
    except msgspec.MsgspecError as error:
        raise InputError(str(error), at=Span(source, 0), hint="mend it") from None

    def paths(written: str | list[str]) -> tuple[Path, ...]:
        names = [written] if isinstance(written, str) else written
        return tuple(Path(os.path.normpath(path.parent / name)) for name in names)

    return [
        SqlcEntry(each.engine, paths(each.schema), paths(each.queries))
        for each in (*config.sql, *config.packages)
    ]
