"""Where a project is: its config file, its root and its state folder."""

import fcntl
import os
import re
from pathlib import Path
from typing import NamedTuple

from scheduler.errors import InputError, Problem

# Found by pattern, not by parsing: ours must be recognised even when it has a syntax error.
_OUR_TABLE = re.compile(
    rb"""(?mi)(?:^|\r)[^\x21-\x7e]*(?:\[\s*["']?schedctl["']?\s*[\].]|schedctl\s*(?:\.|=\s*\{))"""
)
# Tables of ours that few other programs' configs would have.
_OUR_OTHER_TABLES = re.compile(
    rb"""(?mx) ^[ \t]*\[ (?: pgtap\.variables\]
        | (?:databases|services)\..*\n (?:(?![ \t]*\[).*\n)*?
          [ \t]*(?:dialect|uri|init|migrate|command)[ \t]*= )"""
)
_SCAF_CONFIGS = (".scaf.yaml", ".scaf.yml")


class Project(NamedTuple):
    """A project's folders and config file. `root` is where relative paths start."""

    root: Path
    config_file: Path | None

    @property
    def state(self) -> Path:
        return self.root / ".schedctl"

    def make_state(self) -> Path:
        """Create the state folder, which keeps itself out of git."""
        self.state.mkdir(mode=0o700, exist_ok=True)
        if not (ignore := self.state / ".gitignore").exists():
            ignore.write_text("*\n")
        return self.state

    def has_suite(self, name: str) -> bool:
        """Whether a suite's file exists. One of several in a file is named `file#id`."""
        return any(part and (self.root / part).exists() for part in (name, name.partition("#")[0]))

    def name_of(self, path: Path) -> str:
        """A path as events and messages give it: from the root, and valid as Unicode."""
        return os.fsencode(os.path.relpath(path, self.root)).decode(errors="backslashreplace")


def is_locked(path: Path) -> bool:
    """Whether some process holds this file of the state folder locked."""
    try:
        with path.open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def working_folder(folder: str | None = None) -> Path:
    try:
        return Path(folder or Path.cwd()).resolve()
    except OSError:
        raise InputError("the working folder is gone", hint="change to another") from None


def find_project(folder: str | None = None, config: str | None = None) -> Project:
    """The project of a working folder, or of the config file that the user named."""
    start = working_folder(folder)
    if config is not None:
        file = start / config
        if not file.is_file():
            raise InputError(f"no config file at {config}", hint="check the path after --config")
        if not (_is_ours(file) or file.suffix in (".yaml", ".yml")):
            message = f"{config} has no [schedctl] table"
            raise InputError(message, hint="add a line that reads [schedctl]")
        return Project(file.parent.resolve(), file.parent.resolve() / file.name)
    for place in (start, *start.parents):
        if _is_ours(place / "config.toml"):
            return Project(place, place / "config.toml")
    for file in (place / name for place in (start, *start.parents) for name in _SCAF_CONFIGS):
        if os.path.isfile(file):  # noqa: PTH113 - unlike Path's, it never raises
            return Project(file.parent, file)
    return Project(start, None)


def overlooked_configs(folder: Path, project: Project) -> list[Problem]:
    """A warning for each config.toml that `find_project` passed over, but that seems meant for us."""
    warnings = []
    for file in (place / "config.toml" for place in (folder, *folder.parents)):
        if _is_ours(file):
            break
        if _has(_OUR_OTHER_TABLES, file):
            message = f"{project.name_of(file)} is not used, because it has no [schedctl] table"
            hint = "add a first line that reads [schedctl]"
            warnings.append(Problem(message, hint, warning=True))
    return warnings


def _is_ours(file: Path) -> bool:
    return _has(_OUR_TABLE, file)


def _has(pattern: re.Pattern[bytes], file: Path) -> bool:
    try:
        # Dropping zero bytes makes UTF-16 legible enough.
        return file.is_file() and bool(pattern.search(file.read_bytes().replace(b"\0", b"")))
    except OSError:
        return False
