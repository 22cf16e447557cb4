"""The handler that stores a run's events, a batch at a time."""

from collections.abc import Callable

import anyio

from scheduler.errors import StoreError
from scheduler.events import Event, Summary
from scheduler.events.batches import batch_lines
from scheduler.store.history import History

_PAUSE = 0.05


class Recorder:
    """A handler that stores the events of one run.

    If the store fails, the run goes on without it, and `error` says why.

    `on_batch` gets each batch as JSON lines, whether or not it could be stored.
    """

    def __init__(
        self, history: History | None, run_id: str, on_batch: Callable[[bytes], None]
    ) -> None:
        self.error: StoreError | None = None
        self._history = history
        self._run_id = run_id
        self._on_batch = on_batch
        self._events: list[Event] = []
        self._count = 0

    def add(self, event: Event) -> None:
        self._events.append(event)

    async def keep_writing(self) -> None:
        while True:
            await anyio.sleep(_PAUSE)
            if self._events:
                await self.write()

    async def write(self, summary: Summary | None = None) -> None:
        events = self._events
        self._events = []
        first = self._count
        self._count = self._count + len(events)
        lines = batch_lines(events)
        self._on_batch(lines)
        if self._history is not None and self.error is None:
            try:
                with anyio.CancelScope(shield=True):
                    await self._history.append(self._run_id, first, events, lines, summary)
            except StoreError as error:
                self.error = error
