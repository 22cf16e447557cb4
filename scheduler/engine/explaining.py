"""What a connection may add to a failure's diagnostics. Not part of the public contract."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

from scheduler.datatypes import Value


@runtime_checkable
class Explains(Protocol):
    """A connection that has more to tell about a failure than the statement's result."""

    def explain(self) -> Mapping[str, Value]:
        """Facts about the last statement, for diagnostics. Each is told once.

        `headers_seen` is not shown: it has the header maps since the last call, to find secrets in.
        """


@runtime_checkable
class LockHolders(Protocol):
    """A connection that can say whom it is waiting for, while one of its statements runs."""

    async def lock_holders(self) -> Sequence[Mapping[str, Value]]:
        """The `pid`, `user`, `application` and `state` of each such session."""
