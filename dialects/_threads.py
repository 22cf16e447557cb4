"""Calls to a blocking driver, one at a time, that a cancel stops."""

import threading
from collections.abc import Callable
from typing import TypeVar

import anyio

from scheduler.dialect import DatabaseError

_T = TypeVar("_T")

_PATIENCE = 5


class Calls:
    """A queue of one for calls to a blocking driver, each made in a thread.

    `interrupt` is called from another thread, until the cancelled call has ended.
    """

    def __init__(self, interrupt: Callable[[], object]) -> None:
        self._interrupt = interrupt
        self._lock = threading.Lock()

    async def run(self, work: Callable[[], _T]) -> _T:
        is_wanted = True

        def locked() -> _T:
            with self._lock:
                if not is_wanted:
                    raise DatabaseError("cancelled")
                return work()

        try:
            return await anyio.to_thread.run_sync(locked, abandon_on_cancel=True)
        except anyio.get_cancelled_exc_class():
            is_wanted = False
            with anyio.move_on_after(_PATIENCE, shield=True):
                while self._lock.locked():
                    await anyio.to_thread.run_sync(self._interrupt, abandon_on_cancel=True)
                    await anyio.sleep(0.02)
            raise
