"""Finds the suite files that a run's paths name."""

import os
import re
from pathlib import Path

from scheduler.config import Config
from scheduler.errors import InputError, Span, did_you_mean
from scheduler.suites.files import Files, natural_order
from scheduler.suites.scaf.reader import ScafFile
from scheduler.suites.scenario.reader import ScenarioFile

_SCENARIO_KEY = re.compile(r"""(?m)(^|[{,]\s*)["']?(expected_output|periods)["']?\s*:""")
_NOT_SEARCHED = {"node_modules", "__pycache__", "site-packages"}


class Discovery:
    """`folders` is where a new suite could appear."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self.suites: dict[Path, None] = {}
        self.folders: set[Path] = set()

    def search(self, paths: tuple[str, ...], folder: Path, config: Config) -> None:
        at = None
        if not paths and config.settings.suites:
            paths, folder = config.settings.suites, config.project.root
            at = config.locate("schedctl", "suites")
        for name in paths or (".",):
            try:
                self._add(name, folder, at)
            except InputError as error:
                self._files.problems.extend(error.problems)

    def _add(self, name: str, folder: Path, at: Span | None) -> None:
        path = Path(os.path.normpath(folder / name))
        self.folders.add(path.parent if path != folder else path)
        if os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it does not raise on a bad name
            self._walk(path)
            return
        found = self._files.find(folder, name)
        if not found:
            self.folders.add(path)
            beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
            hint = did_you_mean(
                path.name, beside, otherwise="name a .scaf file, or a folder of them"
            )
            raise InputError(f"no such file or folder: {name}", at=at, hint=hint)
        suites = [file for file in found if _is_suite(file.name) or self._reads_as_scenario(file)]
        if not suites:
            raise InputError(
                f"{name} is not a suite",
                at=at,
                hint="a suite is a .scaf file, or a scenario in YAML",
            )
        self.suites |= dict.fromkeys(suites)

    def _reads_as_scenario(self, path: Path) -> bool:
        """By pattern, not by parsing: a scenario with a syntax error must not be passed over."""
        is_yaml = path.suffix.lower() in (".yaml", ".yml")
        return is_yaml and bool(_SCENARIO_KEY.search(self._files.source(path).text))

    def _walk(self, top: Path) -> None:
        def unreadable(error: OSError) -> None:
            message = f"cannot search {self._files.name_of(Path(error.filename))}: {error.strerror}"
            self._files.problems.warn(message, hint="any suites in it are left out")

        found: list[Path] = []
        seen: set[str] = set()
        for place, folders, names in os.walk(top, onerror=unreadable, followlinks=True):
            real = os.path.realpath(place)
            if real in seen or ("pyvenv.cfg" in names and place != str(top)):
                folders.clear()
                continue
            seen.add(real)
            self.folders.add(Path(place))
            folders[:] = sorted(f for f in folders if f[0] != "." and f not in _NOT_SEARCHED)
            found += (Path(place, name) for name in names if _is_suite(name) and name[0] != ".")
        self.suites |= dict.fromkeys(sorted(found, key=natural_order))


def _is_suite(name: str) -> bool:
    return name.lower().endswith((".scaf", ".scenario.yaml", ".scenario.yml"))


def reader_for(path: Path) -> type[ScafFile | ScenarioFile]:
    return ScafFile if path.suffix.lower() == ".scaf" else ScenarioFile
