"""The statements of a `load`, and the check that its values would be stored as they are.

ClickHouse wraps, clamps, pads and rounds without a word. So the server first reads the rows as the
columns' types without storing them, and what it gives back is compared with what was sent.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from dialects._json import json_text
from dialects._keeping import LOAD_HINT, is_kept, shown
from dialects.clickhouse.literals import literal, quoted, utc_text
from scheduler.dialect import (
    Nanotime,
    QueryError,
    UnsupportedError,
    Value,
    ValueRefusedError,
)

_Ask = Callable[[str], Awaitable[Sequence[Sequence[Value]]]]

_READING = "input_format_null_as_default = 0, date_time_input_format = 'best_effort'"
_ALL_IN_ORDER = (
    "max_threads = 1, input_format_parallel_parsing = 0, max_result_rows = 0, limit = 0, offset = 0"
)
_CHECKED_ROWS = 10_000


def json_lines(columns: Sequence[str], rows: Sequence[Sequence[Value]]) -> list[str]:
    lines = []
    for number, row in enumerate(rows):
        try:
            lines.append(json_text(dict(zip(columns, map(_sent, row), strict=True))))
        except UnsupportedError as error:
            column = next(c for c, value in zip(columns, row, strict=True) if not _is_json(value))
            raise ValueRefusedError(str(error), row=number, column=column, hint=LOAD_HINT) from None
    return lines


def insert(table: Sequence[str], columns: Sequence[str], lines: Sequence[str]) -> str:
    # Only a list of columns lets an EPHEMERAL one in, and makes a computed one an error.
    names = f"({', '.join(map(quoted, columns))})" if columns else ""
    head = f"INSERT INTO {quoted(*table)} {names} SETTINGS {_READING} FORMAT JSONEachRow"
    return "\n".join([head, *lines])


async def check(
    ask: _Ask,
    types: Mapping[str, str],
    rows: Sequence[Sequence[Value]],
    lines: Sequence[str],
) -> None:
    """Raise `ValueRefusedError` for the first value that its column would change."""
    if not types:
        return
    for start in range(0, len(rows), _CHECKED_ROWS):
        numbers = range(start, min(start + _CHECKED_ROWS, len(rows)))
        try:
            stored = await ask(_reading(types, lines[start : numbers.stop]))
        except QueryError:
            await _refuse_unreadable(ask, types, rows, lines, numbers)
            raise
        for number, read in enumerate(stored, start):
            for name, given, kept in zip(types, rows[number], read, strict=True):
                if not is_kept(given, kept):
                    reason = f"a column of {types[name]} would hold {shown(given)} as {shown(kept)}"
                    raise ValueRefusedError(reason, row=number, column=name, hint=LOAD_HINT)


def _reading(types: Mapping[str, str], lines: Sequence[str]) -> str:
    structure = literal(", ".join(f"{quoted(name)} {kind}" for name, kind in types.items()))
    data = literal("\n".join(lines))
    source = f"format(JSONEachRow, {structure}, {data})"
    return f"SELECT * FROM {source} SETTINGS {_READING}, {_ALL_IN_ORDER}"


async def _refuse_unreadable(
    ask: _Ask,
    types: Mapping[str, str],
    rows: Sequence[Sequence[Value]],
    lines: Sequence[str],
    numbers: range,
) -> None:
    """Find by halving the value that the server could not read, as its errors do not all say."""
    await ask(_reading(types, ["{}"]))  # raises if no value is at fault
    while half := len(numbers) // 2:
        try:
            await ask(_reading(types, lines[numbers.start : numbers[half]]))
            numbers = numbers[half:]
        except QueryError:
            numbers = numbers[:half]
    for name, value in zip(types, rows[numbers.start], strict=True):
        try:
            await ask(_reading({name: types[name]}, json_lines([name], [[value]])))
        except QueryError:
            reason = f"a column of {types[name]} cannot hold {shown(value)}"
            raise ValueRefusedError(
                reason, row=numbers.start, column=name, hint=LOAD_HINT
            ) from None


def _sent(value: Value) -> Value:
    """In place of a value that JSON has no form for, the text that ClickHouse reads as it."""
    match value:
        case list():
            return [_sent(item) for item in value]
        case dict():
            return {key: _sent(item) for key, item in value.items()}
        case float() | Decimal() if not Decimal(value).is_finite():
            return str(float(value))
        case Decimal() if abs(value.adjusted()) < 80:
            # An integer column reads 1000, but neither 1e3 nor 1000.0.
            return int(value) if value and value == int(value) else value or 0
        case Nanotime(value=datetime()):
            return utc_text(value) + "Z"
    return value


def _is_json(value: Value) -> bool:
    try:
        json_text(_sent(value))
    except UnsupportedError:
        return False
    return True
