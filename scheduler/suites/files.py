"""The one place where readers touch the disk. It remembers what they saw, for caches to check."""

import glob
import hashlib
import os
import re
import stat
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar, cast

from scheduler.config.settings import Config
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.spans import Source, Span
from scheduler.text import decode

# A question put to the disk: a file's digest, or the files that match a pattern in a folder.
Probe: TypeAlias = tuple[Literal["read", "glob"], Path, str]
Inputs: TypeAlias = dict[Probe, object]

_MANY_FOLDERS = 5000

_T = TypeVar("_T")


class Disk:
    """The disk as all the files of one load see it: many of them may name the same migrations.

    `drafts` is the text of files that are to be read as if they had been saved.
    """

    def __init__(self, drafts: Mapping[Path, str] | None = None) -> None:
        self._drafts = {} if drafts is None else drafts
        self._answers: Inputs = {}
        self._is_vast: dict[Path, bool] = {}
        self._derived: dict[Hashable, tuple[str, Any]] = {}

    def look_again(self) -> None:
        """Forget what the disk said. What was derived from a text holds for as long as the text."""
        self._answers = {}
        self._is_vast = {}

    def is_vast(self, folder: Path) -> bool:
        """Whether it holds so many folders that `**` would take seconds there."""
        if folder not in self._is_vast:
            self._is_vast[folder] = False
            for count, (_, folders, _) in enumerate(os.walk(folder, followlinks=True)):
                folders[:] = [name for name in folders if not name.startswith(".")]
                if count == _MANY_FOLDERS:
                    self._is_vast[folder] = True
                    break
        return self._is_vast[folder]

    def glob(self, folder: Path, pattern: str) -> list[Path]:
        probe: Probe = "glob", folder, pattern
        if self._answers.get(probe) is None:
            self._answers[probe] = self._glob(folder, pattern)
        return list(cast(list[Path], self._answers[probe]))

    def derived(self, key: Hashable, source: Source, derive: Callable[[], _T]) -> _T:
        """What `derive` makes of a text. Only the latest is kept for each file and key."""
        known = self._derived.get((source.name, key))
        if known is None or known[0] != source.text:
            known = self._derived[source.name, key] = source.text, derive()
        return cast(_T, known[1])

    def is_unchanged(self, inputs: Inputs, most_bytes: int) -> bool:
        """Whether it gives the same answers. Contents are compared: a clock can miss a save."""
        for probe, answer in inputs.items():
            if probe not in self._answers:
                self._answers[probe] = self._ask(probe, most_bytes)
            if answer is None or self._answers[probe] != answer:
                return False
        return True

    def read(self, path: Path, most: int) -> bytes | None:
        """None if it has more bytes than that."""
        if self._drafts and (draft := self._drafts.get(Path(os.path.normpath(path)))) is not None:
            return draft.encode(errors="backslashreplace")
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
            raise ValueError("it is not a file")
        return path.read_bytes() if status.st_size <= most else None

    def _ask(self, probe: Probe, most_bytes: int) -> object:
        question, path, pattern = probe
        try:
            if question == "glob":
                return self._glob(path, pattern)
            return _digest(self.read(path, most_bytes))
        except (OSError, ValueError):
            return None

    def _glob(self, folder: Path, pattern: str) -> list[Path]:
        found = _glob(folder, pattern)
        if not self._drafts:
            return found
        exact = Path(os.path.normpath(folder / pattern))
        whole = os.path.normpath(Path(glob.escape(str(folder)), pattern))
        drafted = [path for path in self._drafts if path == exact or path.match(whole)]
        return sorted({*found, *drafted}, key=natural_order)


class Files:
    """Reads files within the project's limits, and keeps each answer in `inputs`.

    `folder` is where the user has started the run.
    """

    def __init__(
        self,
        config: Config,
        problems: Problems,
        disk: Disk | None = None,
        folder: Path | None = None,
    ) -> None:
        self._folder = folder or config.project.root
        self._has_used_folder = False
        self.disk = disk or Disk()
        self.config = config
        self.limits = config.limits
        self.problems = problems
        self.inputs: Inputs = {}
        self.name_of = config.project.name_of
        self._encoding = config.settings.encoding

    def source(self, path: Path, at: Span | None = None) -> Source:
        """A text file. `at` is where it was asked for."""
        data = self.data(path, at)
        return decode(self.name_of(path), data, self.problems.warnings.append, self._encoding)

    def data(self, path: Path, at: Span | None = None) -> bytes:
        name = self.name_of(path)
        most = self.limits.suite_bytes
        self.inputs["read", path, ""] = None
        try:
            data = self.disk.read(path, most)
        except FileNotFoundError:
            raise InputError(f"no file {name}", at=at, hint=_near(path)) from None
        except (OSError, ValueError) as error:
            message = f"cannot read {name}: {getattr(error, 'strerror', error)}"
            raise InputError(message, at=at, hint="check the path and its permissions") from None
        data = self.within_limit(data, name, at)
        self.inputs["read", path, ""] = _digest(data)
        return data

    def within_limit(self, data: bytes | None, name: str, at: Span | None = None) -> bytes:
        """None stands for data that was too large to be read."""
        most = self.limits.suite_bytes
        if data is None or len(data) > most:
            hint = "split it, or raise `suite_bytes` under [limits] in config.toml"
            raise InputError(f"{name} is larger than {most:,} bytes", at=at, hint=hint)
        return data

    def find(self, folder: Path, pattern: str) -> list[Path]:
        """The files that a path or glob names, in natural order: 2 comes before 10."""
        found = self.inputs["glob", folder, pattern] = self.disk.glob(folder, pattern)
        return found

    def exists(self, path: Path) -> bool:
        return bool(self.find(path.parent, glob.escape(path.name)))

    def working_folder(self) -> Path:
        self._has_used_folder = True
        return self._folder

    def suits(self, folder: Path) -> bool:
        """Whether what has been read would be the same for a run that starts in this folder."""
        return not self._has_used_folder or folder == self._folder

    def find_some(self, folder: Path, pattern: str, at: Span) -> list[Path]:
        if found := self.find(folder, pattern):
            return found
        message = f"no file matches {pattern!r}"
        hint = _near(folder / pattern)
        raise InputError(message, at=at, hint=hint, type="file_not_found")

    def find_one(self, folder: Path, pattern: str, at: Span) -> Path:
        if len(paths := self.find_some(folder, pattern, at)) > 1:
            raise InputError(
                f"{len(paths)} files match {pattern!r}", at=at, hint="name one file here"
            )
        return paths[0]


def too_many_tests(most: int, at: Span | None = None) -> InputError:
    hint = "run fewer at once, or raise `tests` under [limits] in config.toml"
    return InputError(f"a run cannot have more than {most:,} tests", at=at, hint=hint)


def natural_order(path: Path) -> tuple[list[str], str]:
    return [re.sub(r"[0-9]+", lambda n: n[0].zfill(32), p.lower()) for p in path.parts], str(path)


def _digest(data: bytes | None) -> bytes | None:
    return None if data is None else hashlib.sha256(data).digest()


def _glob(folder: Path, pattern: str) -> list[Path]:
    def files(names: list[str]) -> list[Path]:
        paths = (Path(os.path.normpath(folder / name)) for name in names)
        return sorted(filter(os.path.isfile, paths), key=natural_order)

    if "\0" in pattern:
        return []
    # A file may have a bracket in its name, and Windows users write backslashes.
    portable = pattern.replace("\\", "/")
    return files([pattern]) or files(glob.glob(portable, root_dir=folder, recursive=True))  # noqa: PTH207


def _near(path: Path) -> str:
    otherwise = "a path starts at the folder of the file that names it"
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except (OSError, ValueError):
        return otherwise
    return did_you_mean(path.name, names, otherwise=otherwise)
