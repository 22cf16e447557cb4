"""Many reads sent at once. Bolt allows that, but the driver's public interface waits for each.

This is the one module that reaches below that interface, and only in versions that it is known to fit.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import neo4j

from dialects.neo4j.values import to_driver
from scheduler.dialect import Statement, Steps, UnsupportedError, Value

FITS_DRIVER = neo4j.__version__.startswith(("6.0.", "6.1.", "6.2.", "6.3.", "6.4."))

# Nothing is read while a window is written. A server that is held up by its own replies stops
# reading too, so a window has to fit in the buffers between us.
_WINDOW_TESTS = 50
_WINDOW_BYTES = 16_000


class Read(NamedTuple):
    """A statement, and its parameters as the driver takes them."""

    statement: Statement
    values: dict[str, Any]


class NotPlainError(Exception):
    """A test has to run alone: it wrote, or one of its values is beyond the driver."""


def windows(tests: Sequence[Steps]) -> Iterator[list[list[Read | None]]]:
    """The tests to send together. They end before one with a parameter that cannot be sent."""
    window: list[list[Read | None]] = []
    window_bytes = 0
    for steps in tests:
        try:
            reads = [step and _read_of(*step) for step in steps]
        except UnsupportedError:
            break
        size = sum(len(f"{read.statement.text}{read.values}".encode()) for read in reads if read)
        if window and (len(window) == _WINDOW_TESTS or window_bytes + size > _WINDOW_BYTES):
            yield window
            window = []
            window_bytes = 0
        window.append(reads)
        window_bytes += size
    if window:
        yield window


def _read_of(statement: Statement, parameters: Mapping[str, Value]) -> Read:
    values = {name: to_driver(parameters[name]) for name, _, _ in statement.placeholders}
    return Read(statement, values)


class Pipeline:
    """The Bolt connection under a transaction. After an error, it has to be hung up on."""

    def __init__(self, transaction: neo4j.AsyncTransaction) -> None:
        self._bolt: Any = transaction._connection
        self._has_unsent = False
        # For each statement: a header, a list for each row, and a summary.
        self._messages: deque[Any] = deque()

    @contextmanager
    def without_read_timeout(self) -> Iterator[None]:
        """Each test has a timeout of its own. The driver's costs a task for each few bytes."""
        socket = self._bolt.socket
        timeout = socket.get_read_timeout()
        socket.set_read_timeout(None)
        try:
            yield
        finally:
            socket.set_read_timeout(timeout)

    def add(self, text: str, values: dict[str, Any]) -> None:
        """It is sent when the next reply is asked for."""
        scope = self._bolt.new_hydration_scope()
        handlers = {
            "dehydration_hooks": scope.dehydration_hooks,
            "hydration_hooks": scope.hydration_hooks,
            "on_success": self._messages.append,
        }
        try:
            self._bolt.run(text, values, **handlers)
        except Exception as error:
            raise NotPlainError from error
        self._bolt.pull(on_records=self._messages.extend, **handlers)
        self._has_unsent = True

    async def columns(self) -> list[str]:
        """Those of the next statement, whose rows follow."""
        if self._has_unsent:
            self._has_unsent = False
            await self._bolt.send_all()
        return list((await self._next_message())["fields"])

    async def row(self) -> list[Any] | None:
        """None at the end of the statement's result."""
        match await self._next_message():
            case list() as row:
                return row
            case {"type": "r"} as summary if not any(summary.get("stats", {}).values()):
                return None
        raise NotPlainError

    async def _next_message(self) -> Any:
        while not self._messages:
            await self._bolt.fetch_message()
        return self._messages.popleft()
