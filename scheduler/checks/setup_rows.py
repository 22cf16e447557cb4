"""The rows that setups keep, as in `fern = AddPot(...)`, and the values that are read from them."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

from msgspec import Struct

from scheduler.checks.fields import NoSuchFieldError, find_field
from scheduler.checks.rows import RowSet
from scheduler.checks.values import AnyValue, CheckError
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.spans import Span


class SetupValue(Struct, frozen=True):
    """`name.column`, which stands for a value that is known only once the setup has run."""

    name: str
    column: str
    at: Span

    def __str__(self) -> str:
        return f"{self.name}.{self.column}"


class SetupRow:
    """Holds the result that a setup has kept. A strategy that repeats the step replaces it."""

    def __init__(self, result: Result) -> None:
        self.result = result


# Those that are in force at some point of a suite, by name.
SetupRows: TypeAlias = Mapping[str, SetupRow]


def read_column(rows: SetupRows, name: str, column: str) -> Value:
    if name not in rows:
        message = f"{name} has no value, since its setup did not get that far"
        raise CheckError(message, "run the setup that keeps it first")
    result = rows[name].result
    try:
        return find_field(result.columns, column).read(result.rows[0])
    except NoSuchFieldError as error:
        raise CheckError(f"cannot read {name}.{column}: {error}", error.hint) from None


def resolved(value: Value, rows: SetupRows) -> Value:
    """The value with each `SetupValue` in it read, at any depth."""
    if isinstance(value, SetupValue):
        return read_column(rows, value.name, value.column)
    if isinstance(value, list):
        return [resolved(item, rows) for item in value]
    if isinstance(value, dict):
        return {key: resolved(item, rows) for key, item in value.items()}
    return value


def resolved_rows(table: RowSet, rows: SetupRows) -> RowSet:
    return RowSet(table.columns, [[resolved(cell, rows) for cell in row] for row in table.rows])


def stand_ins(
    value: Value, path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], SetupValue | AnyValue]]:
    """Each `name.column` and `any` in a value, with the keys and indexes that lead to it."""
    if isinstance(value, SetupValue | AnyValue):
        yield path, value
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from stand_ins(item, (*path, str(index)))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from stand_ins(item, (*path, key))
