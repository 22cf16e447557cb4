"""Says what a run is waiting for, once that has taken long enough to wonder."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Notify = Callable[[str], None]


@contextmanager
def waiting_for(what: str, notify: Notify, *, after: float = 0.5) -> Iterator[None]:
    # A timer, since a task group would wrap the body's errors in an exception group.
    timer = asyncio.get_running_loop().call_later(after, notify, f"waiting for {what}")
    try:
        yield
    finally:
        timer.cancel()
