"""The statements of a `load`, and the check that its values would be stored as they are.

A cast rounds and cuts without a word. So the server first casts the rows without storing them, and
what it gives back is compared with what was sent.
"""

import re
from collections.abc import Awaitable, Callable, Iterator, Sequence
from datetime import UTC
from decimal import Decimal
from typing import Any, NamedTuple

from dialects._keeping import LOAD_HINT, instant, is_kept, shown
from dialects._literals import nanotime_text
from dialects._quoting import identifier
from dialects.trino.literals import json_literal, literal
from dialects.trino.values import Type
from scheduler.dialect import (
    Duration,
    Nanotime,
    UnsupportedError,
    Untyped,
    Value,
    ValueRefusedError,
)

_Ask = Callable[[str], Awaitable[Sequence[Sequence[Any]]]]

# By default a statement may have a million characters, but planning is slow long before that.
_STATEMENT_LENGTH = 100_000
_HEX = re.compile(r"\\x(?:[0-9a-fA-F]{2})*")


class Column(NamedTuple):
    """A column of a result or a table. `declared` is its type as SQL writes it."""

    name: str
    declared: str
    type: Type


async def load(
    ask: _Ask, table: Sequence[str], columns: Sequence[Column], rows: Sequence[Sequence[Value]]
) -> None:
    if not columns:
        raise UnsupportedError("Trino cannot insert a row of no columns", hint="name one")
    lines = [_line(number, columns, row) for number, row in enumerate(rows)]
    casts = ", ".join(f"TRY_CAST(c{n} AS {column.declared})" for n, column in enumerate(columns))
    aliases = ", ".join(f"c{n}" for n in range(len(columns)))
    # An array is planned ten times as fast as a list of VALUES.
    sources = [f"UNNEST(ARRAY[{batch}]) AS given (number, {aliases})" for batch in _batches(lines)]
    for source in sources:
        for number, *read in await ask(f"SELECT number, {casts} FROM {source}"):
            for column, given, kept in zip(columns, rows[number], read, strict=True):
                if not is_kept(given, kept):
                    raise _refusal(number, column, given, kept)
    names = ", ".join(identifier(column.name) for column in columns)
    for source in sources:
        await ask(f"INSERT INTO {identifier(*table)} ({names}) SELECT {casts} FROM {source}")


def _batches(lines: Sequence[str]) -> Iterator[str]:
    start = 0
    length = 0
    for end, line in enumerate(lines, 1):
        length += len(line)
        if length > _STATEMENT_LENGTH or end == len(lines):
            yield ", ".join(lines[start:end])
            start = end
            length = 0


def _line(number: int, columns: Sequence[Column], row: Sequence[Value]) -> str:
    cells = []
    for column, value in zip(columns, row, strict=True):
        try:
            cells.append(_castable(value, column.type))
        except (UnsupportedError, OverflowError):
            raise _refusal(number, column, value, None) from None
    return f"ROW({number}, {', '.join(cells)})"


def _refusal(number: int, column: Column, given: Value, kept: Value) -> ValueRefusedError:
    fate = f"cannot hold {shown(given)}"
    if kept is not None:
        fate = f"would hold {shown(given)} as {shown(kept)}"
    reason = f"a column of {column.declared} {fate}"
    return ValueRefusedError(reason, row=number, column=column.name, hint=LOAD_HINT)


def _castable(value: Value, wanted: Type) -> str:
    """An expression that can be cast to this type. One that cannot fit is null, to be refused."""
    match wanted.name, value:
        case _, None:
            return "NULL"
        case _, Untyped():
            return _castable(value.guess, wanted)
        case "json", _:
            return json_literal(value)
        case "array", list():
            return f"ARRAY[{', '.join(_castable(item, wanted.parts[0]) for item in value)}]"
        case "map", dict():
            items = _castable(list(value.values()), Type("array", wanted.parts[1:]))
            return f"MAP({literal(list(value))}, {items})"
        case "row", dict() if set(value) == set(wanted.fields):
            ordered = [value[field] for field in wanted.fields]
            return f"ROW({', '.join(map(_castable, ordered, wanted.parts))})"
        case "varbinary", str() if _HEX.fullmatch(value):
            return f"X'{value[2:]}'"
        case "varbinary", bytes():
            return literal(value)
        case _, Duration() if wanted.name.startswith("interval"):
            return literal(value)
    if wanted.kind == "unknown" or wanted.name.startswith(("varbinary", "interval")):
        return "NULL"
    return literal(_text(value, wanted))


def _text(value: Value, wanted: Type) -> str | None:
    """All other types are cast from text, so the rows have one type whatever they hold."""
    if wanted.kind == "date":
        if (found := instant(value)) is None:
            return None
        moment, nanoseconds = found
        if not wanted.name.endswith("zone"):
            moment = moment.astimezone(UTC)
        if wanted.name == "date":
            return str(moment.date())
        return nanotime_text(Nanotime(moment, nanoseconds))
    if type(value) in (int, float, Decimal):
        number = Decimal(str(value))
        # An integer column reads 1000, but neither 1e3 nor 1000.0.
        is_whole = number.is_finite() and number.adjusted() < 40 and number == int(number)
        return str(int(number) if is_whole else number)
    return nanotime_text(value) if isinstance(value, Nanotime) else str(value)
