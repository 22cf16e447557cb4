"""Tells work that is in progress from work whose process was killed."""

import fcntl
from contextlib import suppress
from pathlib import Path
from typing import IO

from scheduler.config.project import is_locked
from scheduler.errors import StoreError


class Locks:
    """A locked file for each piece of work. The system frees a lock however its process ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[str, IO[bytes]] = {}

    def hold(self, name: str) -> None:
        try:
            self._folder.mkdir(exist_ok=True)
            lock = self._held[name] = (self._folder / name).open("wb")
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError as error:
            raise cannot_write(self._folder.parent, error) from None

    def is_held(self, name: str) -> bool:
        return is_locked(self._folder / name)

    def release(self, name: str) -> None:
        """Also clears away the file of a dead process."""
        with suppress(OSError):
            (self._folder / name).unlink()
        if lock := self._held.pop(name, None):
            lock.close()

    def let_go_of_all(self) -> None:
        for name in list(self._held):
            self.release(name)


def cannot_write(folder: Path, error: OSError) -> StoreError:
    message = f"the history cannot be kept in {folder}: {error.strerror}"
    return StoreError(message, hint="check the disk and the folder's permissions")
