"""A DuckDB connection. Its work happens in a thread, which a cancel interrupts."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import anyio
import duckdb

from dialects._files import file_of
from dialects._loading import RowGroup
from dialects._quoting import identifier
from dialects._threads import Calls
from dialects.duckdb.loading import parents_first, sequence_moves
from dialects.duckdb.syntax import DuckDBSyntax
from dialects.duckdb.values import result_of
from scheduler.dialect import (
    ColumnKind,
    ConnectionLostError,
    DatabaseError,
    Duration,
    QueryError,
    Result,
    Statement,
    Target,
    TransactionEndedError,
    UnreachableError,
    UnsupportedError,
    Untyped,
    Value,
)

_T = TypeVar("_T")

_LOCK_PATIENCE = 10
_LOAD_VALUES = 2000
_SEQUENCES = "SELECT sequence_oid, last_value FROM duckdb_sequences() ORDER BY 1"
_WRITES = (
    duckdb.StatementType.INSERT,
    duckdb.StatementType.UPDATE,
    duckdb.StatementType.DELETE,
    duckdb.StatementType.MERGE_INTO,
)
_COPIES_IN = re.compile(r"(?is)COPY\s+[^(\s]+\s*(\([^)]*\)\s*)?FROM\b")
_SYNTAX = DuckDBSyntax()
_KINDS: dict[str, ColumnKind] = {
    r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DECIMAL\(.*\)|FLOAT|DOUBLE": "number",
    "BOOLEAN": "boolean",
    r"DATE|TIMESTAMP[\w ]*": "date",
}


def path_of(target: Target) -> Path | None:
    return Path(target.uri) if target.owned else file_of(target, ("duckdb",))


class DuckDBConnection:
    """A DuckDB connection with transactions and bulk loading."""

    def __init__(self, database: duckdb.DuckDBPyConnection, target: Target) -> None:
        self._database = database
        self._target = target
        self._calls = Calls(database.interrupt)
        self.in_transaction = False
        self._sequences: list[tuple[Any, ...]] = []

    @classmethod
    async def open(cls, target: Target) -> "DuckDBConnection":
        """Only one process can have a file open, so this waits a while for another to let go."""
        path = path_of(target)
        deadline = anyio.current_time() + _LOCK_PATIENCE
        if path is None or not (target.owned or await anyio.Path(path).is_file()):
            hint = "name a file that exists, as duckdb:///app.duckdb, or no uri"
            raise UnreachableError(f"there is no file {path or target.uri}", hint=hint)
        while True:
            try:
                return cls(await anyio.to_thread.run_sync(_open, str(path), target), target)
            except duckdb.Error as error:
                if "lock" not in str(error) or anyio.current_time() > deadline:
                    hint = "check the file, and close any other program that has it open"
                    raise UnreachableError(str(error).partition("\n")[0], hint=hint) from None
            await anyio.sleep(0.05)

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        # By number, since DuckDB would take $a and $A for one name.
        text = statement.text
        names = list(dict.fromkeys(p.name for p in statement.placeholders))
        for name, start, end in reversed(statement.placeholders):
            text = f"{text[:start]}${names.index(name) + 1}{text[end:]}"
        values = [_bind(parameters[name]) for name in names]
        return await self._run(lambda: self._execute(text, values))

    async def close(self) -> None:
        with suppress(DatabaseError):
            await self._run(self._database.close)

    async def begin(self) -> None:
        self._sequences = await self._run(self._read_sequences)
        self.in_transaction = True
        await self._run(self._database.begin)

    async def rollback(self) -> bool:
        self.in_transaction = False
        with suppress(QueryError):  # a cancel may have come before the transaction began
            await self._run(self._database.rollback)
        if self._target.owned and await self._run(self._read_sequences) != self._sequences:
            raise DatabaseError("a sequence has moved, which only a new database undoes")
        return True

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        described = await self._run(lambda: self._execute(f"DESCRIBE {identifier(*table)}", []))
        return {
            str(name): next((k for p, k in _KINDS.items() if re.fullmatch(p, str(kind))), "text")
            for name, kind, *_ in described.rows
        }

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        def insert(some: Sequence[Sequence[Value]]) -> None:
            marks = ", ".join([f"({', '.join('?' * len(columns))})"] * len(some))
            values = (
                f"({', '.join(map(identifier, columns))}) VALUES {marks}"
                if columns
                else "DEFAULT VALUES"
            )
            self._execute(
                f"INSERT INTO {identifier(*table)} {values}",
                [_bind(v) for row in some for v in row],
            )

        size = max(1, _LOAD_VALUES // len(columns)) if columns else 1
        for start in range(0, len(rows), size):
            await self._run(partial(insert, rows[start : start + size]))

    async def load_groups(self, table: Sequence[str], groups: Sequence[RowGroup]) -> None:
        for group in await self._run(lambda: parents_first(self._database, table, groups)):
            await self.load(table, *group)
            await self._run(partial(self._advance_sequences, table, group))

    def _advance_sequences(self, table: Sequence[str], group: RowGroup) -> None:
        """In the user's database, only those that this transaction made are ours to set."""
        theirs = {oid for oid, _ in self._sequences}
        for oid, name, value in list(sequence_moves(self._database, table, group)):
            if self._target.owned or (self.in_transaction and oid not in theirs):
                self._database.execute("SELECT setval(?, ?)", [name, value]).fetchall()

    def _execute(self, text: str, values: list[Value]) -> Result:
        kinds = {statement.type for statement in self._database.extract_statements(text)}
        if self.in_transaction and duckdb.StatementType.TRANSACTION in kinds:
            raise UnsupportedError("this would end the test's transaction", hint="remove it")
        is_query = kinds == {duckdb.StatementType.SELECT}
        before = is_query and self._read_sequences()
        relation = self._database.sql(text, params=values or None)
        has_rows = is_query or "RETURNING" in (token.text for token in _SYNTAX.tokens(text))
        is_write = not kinds.isdisjoint(_WRITES) or _COPIES_IN.match(text)
        if relation is None or (not has_rows and relation.columns in (["Count"], ["Success"])):
            if relation is None or not is_write:
                return Result(affected="unknown" if is_write else None)
            ((count,),) = relation.fetchall()
            return Result(affected=count)
        columns, rows = result_of(relation, self._target.max_rows)
        if is_write:
            return Result(columns, rows, affected=len(rows))
        return Result(
            columns, rows, not is_query or bool(before and before != self._read_sequences())
        )

    def _read_sequences(self) -> list[tuple[Any, ...]]:
        return self._database.execute(_SEQUENCES).fetchall()

    async def _run(self, work: Callable[[], _T]) -> _T:
        try:
            return await self._calls.run(work)
        except duckdb.Error as error:
            message = str(error).partition("\n\nLINE ")[0]
            code = type(error).__name__
            if isinstance(error, duckdb.FatalException | duckdb.ConnectionException):
                raise ConnectionLostError(message, code=code) from None
            if "transaction is aborted" in message:
                hint = "DuckDB cannot go on after an error, so no query can follow `fails`"
                raise TransactionEndedError(message, code=code, hint=hint) from None
            raise QueryError(message, code=code) from None


def _open(path: str, target: Target) -> duckdb.DuckDBPyConnection:
    database = duckdb.connect(path)
    # Else a table that is missing would be looked for among our own Python variables.
    database.execute("SET python_enable_replacements = false; SET TimeZone = 'UTC'")
    database.execute("SET enable_progress_bar = false")
    database.execute("SET file_search_path = ?", [str(target.folder)])
    return database


def _bind(value: Value) -> Value:
    match value:
        case Untyped():
            return _bind(value.guess)
        case list():
            return [_bind(item) for item in value]
        case dict():
            return {key: _bind(item) for key, item in value.items()}
        case bool():
            return value
        case Duration() if not value.months:
            return timedelta(microseconds=int(value.seconds * 10**6))
        case int() if not -(2**127) <= value < 2**128:
            raise UnsupportedError("DuckDB has no integer beyond 128 bits", hint="pass it as text")
        case Decimal() if value.is_finite():
            if abs(value.adjusted()) > 38 or sum(map(str.isdigit, f"{value:f}".lstrip("-0"))) > 38:
                raise UnsupportedError(
                    "DuckDB would round a decimal of over 38 digits",
                    hint="pass it as text, and cast it",
                )
            return Decimal(f"{value:f}")
    return value
