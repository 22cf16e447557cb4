"""Finds the suite files that a run's paths name."""

import os
from collections.abc import Callable
from pathlib import Path

from scheduler.config.settings import Config
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.files import Files, natural_order
from scheduler.suites.foreign import foreign_suites, warn_of_foreign
from scheduler.suites.formats import (
    FORMATS,
    SERVICE_SUITE,
    foreign_format,
    format_named,
    format_of,
    is_unmarked_suite,
    may_be_suite,
)

# A folder with such a file is searched only when it is named.
_LEFT_OUT = {"pyvenv.cfg", ".schedctl-skip"}
_NOT_SEARCHED = {"node_modules", "__pycache__", "site-packages"}


class Discovery:
    """One search for suite files.

    `folders` is where a new suite could appear.
    """

    def __init__(self, files: Files) -> None:
        self._files = files
        self.suites: dict[Path, None] = {}
        self.folders: set[Path] = set()

    def search(self, paths: tuple[str, ...], folder: Path, config: Config) -> None:
        at = None
        if not paths and config.settings.suites:
            paths = config.settings.suites
            folder = config.project.root
            at = config.locate("schedctl", "suites")
        for name in paths or (".",):
            try:
                self._add(name, folder, at, is_named=bool(paths))
            except InputError as error:
                self._files.problems.extend(error.problems)

    def _add(self, name: str, folder: Path, at: Span | None, *, is_named: bool) -> None:
        path = Path(os.path.normpath(folder / name))
        self.folders.add(path.parent if path != folder else path)
        if os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it does not raise on a bad name
            inside = self._in_named_folder(path) if is_named else self.walk(path, format_named)
            self.suites |= dict.fromkeys(inside)
            return
        found = self._files.find(folder, name)
        if not found:
            self.folders.add(path)
            beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
            hint = did_you_mean(
                path.name, beside, otherwise="name a .scaf file, or a folder of them"
            )
            raise InputError(f"no such file or folder: {name}", at=at, hint=hint)
        foreign = [file for file in found if foreign_format(file.name)]
        suites = [f for f in found if not foreign_format(f.name) and format_of(f, self._files)]
        if suites:
            warn_of_foreign(foreign, self._files)
        else:
            suites, others = foreign_suites(foreign, self._files)
            # The glob asks for files of that ending, and pg_prove would fail one that has no plan.
            if suites and (asked := [f for f in others if name.endswith(f.suffix)]):
                raise _not_a_suite(self._files.name_of(asked[0]), at)
        if not suites:
            raise _not_a_suite(name, at)
        # A glob may match data that only looks like the file of a service suite.
        whole = [file for file in suites if format_of(file, self._files) is not SERVICE_SUITE]
        self.suites |= dict.fromkeys(whole or suites)

    def _in_named_folder(self, folder: Path) -> list[Path]:
        """The suites that their names mark, else those that their content does, else foreign ones."""
        files = self._files
        found = self.walk(folder, may_be_suite)
        foreign = [path for path in found if foreign_format(path.name)]
        candidates = [path for path in found if not foreign_format(path.name)]
        marked = [path for path in candidates if format_named(path.name)]
        unmarked = []
        for path in candidates:
            try:
                if not format_named(path.name) and is_unmarked_suite(path, files):
                    unmarked.append(path)
            except InputError:
                if not marked:
                    raise
        if marked and unmarked:
            message = f"{files.name_of(unmarked[0])} looks like a scenario, but is not run"
            if len(unmarked) > 1:
                message += f", and so do {len(unmarked) - 1} more"
            files.problems.warn(message, hint="end its name in .scenario.yaml")
        if not (marked or unmarked):
            return foreign_suites(foreign, files)[0]
        warn_of_foreign(foreign, files)
        return marked or unmarked

    def walk(self, top: Path, is_wanted: Callable[[str], object]) -> list[Path]:
        """The files below a folder that have such a name, in natural order."""

        def unreadable(error: OSError) -> None:
            message = f"cannot search {self._files.name_of(Path(error.filename))}: {error.strerror}"
            self._files.problems.warn(message, hint="any suites in it are left out")

        found: list[Path] = []
        seen: set[str] = set()
        for place, folders, names in os.walk(top, onerror=unreadable, followlinks=True):
            real = os.path.realpath(place)
            if real in seen or (not _LEFT_OUT.isdisjoint(names) and place != str(top)):
                folders.clear()
                continue
            seen.add(real)
            self.folders.add(Path(place))
            folders[:] = sorted(f for f in folders if f[0] != "." and f not in _NOT_SEARCHED)
            found += (Path(place, name) for name in names if is_wanted(name) and name[0] != ".")
        return sorted(found, key=natural_order)


def _not_a_suite(name: str, at: Span | None) -> InputError:
    *others, last = dict.fromkeys(each.description for each in FORMATS)
    hint = f"a suite is {', '.join(others)}, or {last}"
    return InputError(f"{name} is not a suite", at=at, hint=hint)
