"""Reading the history, for the commands that only look."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import TypeVar

import anyio

from scheduler.config.project import Project
from scheduler.errors import InputError
from scheduler.store.history import History, Run

_T = TypeVar("_T")


def from_history(project: Project, read: Callable[[History], Awaitable[_T]]) -> _T | None:
    """None where nothing has ever run: looking must not leave a state folder behind."""

    async def open_and_read() -> _T:
        async with await History.open(project) as history:
            return await read(history)

    return anyio.run(open_and_read) if History.path(project).exists() else None


def local_time(stored: str) -> str:
    return datetime.fromisoformat(stored).astimezone().strftime("%Y-%m-%d %H:%M:%S")


def run_named(project: Project, name: str) -> Run:
    if run := from_history(project, lambda history: history.find(name)):
        return run
    message = (
        "no run is stored here" if name == "last" else f"{name!r} is not the id of exactly one run"
    )
    raise InputError(message, hint="`schedctl runs` lists them, and `last` is the newest")
