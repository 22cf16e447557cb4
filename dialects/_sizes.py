"""The limits on the size of one result, for dialects whose drivers give Python values."""

from collections.abc import Iterable, Sequence

from scheduler.dialect import ResultTooLargeError, Target, TooManyRowsError

_SMALL_VALUE_BYTES = 8


class ResultSize:
    """The rows and bytes of a result so far. Read it in pieces, and `add` each as it comes."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._rows = 0
        self._bytes = 0

    def add(self, rows: Sequence[Iterable[object]]) -> None:
        """Raises if the result has now passed a limit."""
        self._rows += len(rows)
        if self._rows > self._target.max_rows:
            raise TooManyRowsError(self._target.max_rows)
        self._bytes += sum(_size_of(value) for row in rows for value in row)
        if self._bytes > self._target.max_bytes:
            raise ResultTooLargeError(self._target.max_bytes)


def _size_of(value: object) -> int:
    if isinstance(value, str | bytes):
        return len(value)
    if isinstance(value, list | tuple):
        return sum(map(_size_of, value))
    if isinstance(value, dict):
        return sum(map(_size_of, value.items()))
    return _SMALL_VALUE_BYTES
