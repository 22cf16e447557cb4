"""Picks the files of other test tools, pgTAP and sqllogictest, from those that a path names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath

from scheduler.errors import InputError
from scheduler.suites.files import Files
from scheduler.suites.formats import foreign_format, format_of

# Enough to see a plan, and little enough that a folder of migrations slows no run.
_GLANCE_BYTES = 4096


def foreign_suites(paths: Sequence[Path], files: Files) -> tuple[list[Path], list[Path]]:
    """Those that are suites, and those that are not. A file that a suite includes is in neither."""
    suites: list[Path] = []
    others: list[Path] = []
    unreadable = []
    included = set[str]()
    for path in paths:
        try:
            found = format_of(path, files)
        except InputError as error:
            unreadable.append(error)
            continue
        (suites if found else others).append(path)
        if len(paths) > 1 and (possible := foreign_format(path.name)):
            names = re.findall(possible.includes, files.source(path).text)
            included.update(_from_folder(name) for name in names)
    if unreadable and (suites or not others):  # it may be one more test
        raise unreadable[0]

    def stands_alone(path: Path) -> bool:
        return included.isdisjoint(_endings_of(path))

    return list(filter(stands_alone, suites)), list(filter(stands_alone, others))


def _from_folder(name: str) -> str:
    """Where an include's path starts is for the reader to say. Its end is enough to know it by."""
    return "/".join(part for part in PurePath(name).parts if part != "..")


def _endings_of(path: Path) -> list[str]:
    return ["/".join(path.parts[start:]) for start in range(len(path.parts))]


def warn_of_foreign(paths: Sequence[Path], files: Files) -> None:
    """These are beside other suites, and so are not run. Nobody should believe that they are."""
    for path in paths:
        found = foreign_format(path.name)
        with suppress(OSError), path.open("rb") as file:
            if found and re.search(found.sign, file.read(_GLANCE_BYTES).decode(errors="replace")):
                pattern = PurePath(files.name_of(path)).with_name(f"*{path.suffix}")
                files.problems.warn(
                    f"{files.name_of(path)} looks like {found.description}, but is not run",
                    hint=f"beside other suites, such files must be named, as by {pattern}",
                )
                return
