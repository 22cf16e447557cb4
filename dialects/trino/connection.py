"""A Trino session. Its work happens in a thread, and a cancel ends the query on the server."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from trino.exceptions import TrinoQueryError

from dialects._quoting import identifier
from dialects._sizes import ResultSize
from dialects._threads import Calls
from dialects.trino import errors, loading
from dialects.trino.address import Address, address_of
from dialects.trino.client import Client
from dialects.trino.guard import is_read
from dialects.trino.literals import Filled
from dialects.trino.loading import Column
from dialects.trino.syntax import TrinoSyntax
from dialects.trino.values import Type
from scheduler.dialect import (
    Affected,
    ColumnKind,
    DatabaseError,
    Result,
    Statement,
    Target,
    UnreachableError,
    UnsupportedError,
    Value,
)

_SYNTAX = TrinoSyntax()
_CHANGE_ROWS = ("INSERT", "UPDATE", "DELETE", "MERGE", "TRUNCATE TABLE")
_HAS_SCHEMA = "SELECT 1 FROM information_schema.schemata WHERE schema_name = current_schema"


class _Answer(NamedTuple):
    """All that a query gave. `update` is the server's name for what it did, unless it only read."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]
    update: str | None
    changed: int | None


class TrinoConnection:
    """A Trino session, in which every statement commits."""

    def __init__(self, address: Address, target: Target) -> None:
        self._client = Client(address)
        self._target = target
        self._calls = Calls(self._client.cancel)

    @classmethod
    async def open(cls, target: Target) -> "TrinoConnection":
        address = address_of(target)
        connection = cls(address, target)
        if target.owned:  # it has just been made, and each query takes a while
            return connection
        try:
            if not await connection.ask(_HAS_SCHEMA) and address.schema:
                hint = "name one that exists, or none"
                raise DatabaseError(f"{address.catalog} has no schema {address.schema}", hint=hint)
        except DatabaseError as error:
            await connection.close()
            raise UnreachableError(str(error), code=error.code, hint=error.hint) from None
        return connection

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        filled = Filled(statement, parameters)
        try:
            answer = await self._send(filled.text, ResultSize(self._target))
        except DatabaseError as error:
            if error.position is not None:
                error.position = filled.as_written(error.position)
            raise
        if answer.update is not None:  # its one row is only the count
            return Result(affected=_affected(answer))
        words = [token.text for token in _SYNTAX.tokens(statement.text)]
        return Result([column.name for column in answer.columns], answer.rows, not is_read(words))

    async def close(self) -> None:
        self._client.close()

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        return {name: column.type.kind for name, column in (await self._columns(table)).items()}

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        if len(table) > 1 and self._target.owned:
            raise UnsupportedError(
                "this would write outside the scratch schema", hint="name the table alone"
            )
        known = await self._columns(table)
        await loading.load(self.ask, table, [known[name] for name in columns], rows)

    async def ask(self, text: str) -> Sequence[Sequence[Value]]:
        """The rows of a statement of our own, to which the user's limits do not apply."""
        return (await self._send(text)).rows

    async def _columns(self, table: Sequence[str]) -> dict[str, Column]:
        answer = await self._send(f"SELECT * FROM {identifier(*table)} LIMIT 0")
        return {column.name: column for column in answer.columns}

    async def _send(self, text: str, size: ResultSize | None = None) -> _Answer:
        try:
            return await self._calls.run(lambda: self._fetch(text, size))
        except TrinoQueryError as error:
            raise errors.translated(error, text, self._target) from None

    def _fetch(self, text: str, size: ResultSize | None) -> _Answer:
        columns: list[Column] = []
        rows: list[list[Value]] = []
        with closing(self._client.pages(text)) as pages:
            for page in pages:
                columns = columns or [
                    Column(each["name"], each["type"], Type.of(each["typeSignature"]))
                    for each in page.columns or ()
                ]
                read = [
                    [column.type.read(value) for column, value in zip(columns, row, strict=True)]
                    for row in page.rows
                ]
                if size is not None:
                    size.add(read)
                rows += read
        return _Answer(columns, rows, page.update_type, page.update_count)


def _affected(answer: _Answer) -> Affected | None:
    if answer.changed is not None:
        return answer.changed
    return "unknown" if answer.update in _CHANGE_ROWS else None
