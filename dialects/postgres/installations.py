"""Finds the PostgreSQL versions that are installed on this machine, and their extensions."""

import glob
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

# Where Debian, Red Hat, Homebrew and Postgres.app put versions that are not on the PATH.
_PLACES = (
    "/usr/lib/postgresql/*/bin",
    "/usr/pgsql-*/bin",
    "/opt/homebrew/opt/postgresql*/bin",
    "/usr/local/opt/postgresql*/bin",
    "/Applications/Postgres.app/Contents/Versions/*/bin",
)


def installed(environ: Mapping[str, str]) -> Iterator[Path]:
    """The folder of each one's binaries: the one on the PATH, and then the newest first."""
    folders = _newest_first(_PLACES)
    if initdb := shutil.which("initdb", path=environ.get("PATH", os.defpath)):
        folders.insert(0, Path(initdb).resolve().parent)
    for folder in folders:
        if (folder / "initdb").exists() and (folder / "postgres").exists():
            yield folder.resolve()


def extensions_of(binaries: Path) -> set[str]:
    return {file.stem for folder in _folders_of(binaries) for file in folder.glob("*.control")}


def extension_folders(environ: Mapping[str, str]) -> Iterator[Path]:
    """Those of every version."""
    for binaries in installed(environ):
        yield from _folders_of(binaries)


def _folders_of(binaries: Path) -> list[Path]:
    """`pg_config` would say where the extensions are, but is often in a package of its own."""
    prefix = binaries.parent
    own_names = ("share/extension", "share/postgresql*/extension", "share/pgsql/extension")
    folders = [folder for name in own_names for folder in prefix.glob(name)]
    if prefix.parent == Path("/usr/lib/postgresql"):
        folders.append(Path("/usr/share/postgresql", prefix.name, "extension"))
    return folders


def _newest_first(patterns: Iterable[str]) -> list[Path]:
    folders = [folder for pattern in patterns for folder in glob.glob(pattern)]  # noqa: PTH207
    folders.sort(key=lambda folder: [int(n) for n in re.findall(r"\d+", folder)], reverse=True)
    return [Path(folder) for folder in folders]
