"""What the dialects share for a `load` whose rows do not all name the same columns."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias, TypeVar

from scheduler.dialect import Value

_T = TypeVar("_T")

# Neighbouring rows that name the same columns: those columns, and the rows.
RowGroup: TypeAlias = tuple[Sequence[str], Sequence[Sequence[Value]]]


def merged(groups: Sequence[RowGroup]) -> tuple[list[str], list[dict[str, Value]]]:
    """Every column that some row names, and each row as a map of those that it does."""
    columns = list(dict.fromkeys(name for names, _ in groups for name in names))
    rows = [dict(zip(names, row, strict=True)) for names, group in groups for row in group]
    return columns, rows


def chunks_of(items: Sequence[_T], size: int) -> Iterator[Sequence[_T]]:
    size = max(1, size)
    return (items[start : start + size] for start in range(0, len(items), size))
