"""`load`: rows are bound in large inserts, and a value that a column would change is refused."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import anyio

from dialects.mysql.columns import Column
from dialects.mysql.tokens import quoted_name, quoted_text
from dialects.mysql.wire import Wire
from scheduler.dialect import DatabaseError, QueryError, UnsupportedError, Value, ValueRefusedError

_MOST_VALUES = 20_000
_MOST_CHARACTERS = 2**19
# Whatever the session's own mode is, nothing is cut to fit, and an id of 0 stays 0.
_STRICT = """
SELECT @@sql_mode; SET sql_mode = CONCAT(
  REPLACE(@@sql_mode, 'EMPTY_STRING_IS_NULL', ''), ',STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO')"""
_PLACE = re.compile(r"(?s)(.*) for column (?:`.*`\.)?['`](.+)['`] at row (\d+)")


async def describe(wire: Wire, table: Sequence[str]) -> dict[str, Column]:
    """Unlike information_schema, this also knows temporary tables."""
    return {
        name: Column(declared, is_nullable=nullable == "YES")
        for name, declared, nullable, *_ in await wire.ask(
            f"SHOW COLUMNS FROM {quoted_name(*table)}"
        )
    }


async def load(
    wire: Wire, table: Sequence[str], names: Sequence[str], rows: Sequence[Sequence[Value]]
) -> None:
    columns = await describe(wire, table)
    stored = [_stored(columns, names, row, number) for number, row in enumerate(rows)]
    head = f"INSERT INTO {quoted_name(*table)} ({', '.join(map(quoted_name, names))}) VALUES "
    marks = f"({','.join('?' * len(names))})"
    ((mode,),) = await wire.ask(_STRICT)
    try:
        first = 0
        for chunk in _chunks(stored):
            values = [value for row in chunk for value in row]
            await _insert(wire, head + ",".join([marks] * len(chunk)), values, first)
            first += len(chunk)
    finally:
        with anyio.move_on_after(3, shield=True), suppress(DatabaseError):
            await wire.ask(f"SET sql_mode = {quoted_text(mode)}")


def _stored(
    columns: dict[str, Column], names: Sequence[str], row: Sequence[Value], number: int
) -> list[Value]:
    values = []
    for name, value in zip(names, row, strict=True):
        try:
            values.append(columns[name].stored(value))
        except UnsupportedError as error:
            raise ValueRefusedError(str(error), row=number, column=name, hint=error.hint) from None
    return values


def _chunks(rows: Sequence[list[Value]]) -> Iterator[Sequence[list[Value]]]:
    """Each well within the server's limits on a packet and on the parameters of a statement."""
    start = values = characters = 0
    for end, row in enumerate(rows, 1):
        values += len(row) or 1
        characters += sum(len(value) for value in row if isinstance(value, str | bytes))
        if values >= _MOST_VALUES or characters >= _MOST_CHARACTERS or end == len(rows):
            yield rows[start:end]
            start = end
            values = characters = 0


async def _insert(wire: Wire, text: str, values: Sequence[Value], first: int) -> None:
    """Even a strict server only remarks on some changes, such as cutting spaces off a text."""
    try:
        answer = await wire.run(text, values)
    except QueryError as error:
        _refuse(str(error), first)
        raise
    if answer.warnings:
        for _, _, message in await wire.ask("SHOW WARNINGS"):
            _refuse(message, first)


def _refuse(message: str, first: int) -> None:
    """Raise, if the server's message is about one value."""
    if found := _PLACE.fullmatch(message):
        hint = "write a value that the column can hold"
        raise ValueRefusedError(found[1], row=first + int(found[3]) - 1, column=found[2], hint=hint)
