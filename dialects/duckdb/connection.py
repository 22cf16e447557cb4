"""A DuckDB connection. Its work happens in a thread, which a cancel interrupts."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import anyio
import duckdb
from msgspec.structs import replace

from dialects._files import file_of, options_of
from dialects._loading import RowGroup
from dialects._quoting import identifier
from dialects._threads import Calls
from dialects.duckdb.guards import Reach, reach_of, refuse_commit, refuse_stored_secret, words_of
from dialects.duckdb.literals import Literals
from dialects.duckdb.loading import Table, parents_first, sequence_moves
from dialects.duckdb.sequences import SequenceState, read_sequences, rewind_sequences
from dialects.duckdb.values import result_of
from scheduler.dialect import (
    ColumnKind,
    ConnectionLostError,
    DatabaseError,
    QueryError,
    Result,
    Statement,
    Target,
    TransactionEndedError,
    UnreachableError,
    UnsupportedError,
    Value,
)

_T = TypeVar("_T")

_LOCK_PATIENCE = 10
_SETTINGS = "SELECT name, value FROM duckdb_settings()"
_WRITES = (
    duckdb.StatementType.INSERT,
    duckdb.StatementType.UPDATE,
    duckdb.StatementType.DELETE,
    duckdb.StatementType.MERGE_INTO,
)
_MOST_PLAIN = 1000
_COPIES_IN = re.compile(r"(?is)COPY\s+[^(\s]+\s*(\([^)]*\)\s*)?FROM\b")
_KINDS: dict[str, ColumnKind] = {
    r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DECIMAL\(.*\)|FLOAT|DOUBLE": "number",
    "BIGNUM": "number",
    "BOOLEAN": "boolean",
    "JSON|VARIANT": "unknown",
    r"DATE|TIMESTAMP[\w ]*": "date",
}


def path_of(target: Target) -> Path | None:
    return Path(target.uri) if target.owned else file_of(target, ("duckdb",))


class DuckDBConnection:
    """A DuckDB connection with transactions and bulk loading.

    Any statement may change a setting or end the transaction, and looking for that costs more than
    most tests do. So it is skipped for a plain statement: one whose plan keeps to rows.
    """

    def __init__(self, database: duckdb.DuckDBPyConnection, target: Target) -> None:
        self._database = database
        self._target = target
        self._calls = Calls(database.interrupt)
        self.in_transaction = False
        # Work that waits for the next call, since a hop to the thread costs as much as a small test.
        self._due: list[Callable[[], object]] = []
        self._has_begun = False  # from `begin` to `rollback`
        self._transaction: int | None = None  # the id of ours, once that is needed
        self._sequences: dict[int, SequenceState] | None = None  # as last committed, if known
        self._settings: list[tuple[Any, ...]] = []
        self._is_unsettled = False  # whether something has run that may have changed a setting
        # By their text as written, on the committed schema.
        self._plain: dict[str, Reach] = {}
        self._has_own_schema = False  # whether this transaction may have changed the schema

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
                if options_of(target, ("duckdb",)) and not isinstance(error, duckdb.IOException):
                    hint = "the options of the URI must be settings of DuckDB, as access_mode is"
                    raise UnreachableError(str(error).partition("\n")[0], hint=hint) from None
                if "lock" not in str(error) or anyio.current_time() > deadline:
                    hint = "check the file, and close any other program that has it open"
                    raise UnreachableError(str(error).partition("\n")[0], hint=hint) from None
            await anyio.sleep(0.05)

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        literals = Literals()
        text = literals.filled(statement, parameters)
        return await self._run_guarded(lambda: self._execute(statement.text, text, literals.bound))

    async def close(self) -> None:
        with suppress(DatabaseError):
            await self._run(self._database.close)

    async def begin(self) -> None:
        self.in_transaction = True
        self._due.append(self._begin)

    def _begin(self) -> None:
        if self._sequences is None or (self._sequences and not self._target.owned):
            self._sequences = read_sequences(self._database)
        if not self._settings or self._is_unsettled:
            self._settings = self._database.execute(_SETTINGS).fetchall()
            self._is_unsettled = False
        self._database.begin()
        self._has_begun = True

    async def rollback(self) -> bool:
        has_ended = self._has_begun and not (self.in_transaction or self._due)
        self.in_transaction = False
        roll_back = partial(self._roll_back, has_ended=has_ended)
        is_plain = not (has_ended or self._is_unsettled or self._due) and self._sequences == {}
        if is_plain and self._target.owned:  # there is nothing that it could find
            self._due.append(roll_back)
            return True
        return await self._run(roll_back)

    def _roll_back(self, *, has_ended: bool) -> bool:
        self._has_begun = False
        self._has_own_schema = False
        self._transaction = None
        with suppress(duckdb.TransactionException):  # a cancel may have come before it began
            self._database.rollback()
        if has_ended:
            self._forget_schema()
            raise DatabaseError("the transaction had ended, and may have been committed")
        is_ours = self._target.owned
        if is_ours and self._sequences and not rewind_sequences(self._database, self._sequences):
            raise DatabaseError("a sequence has moved, which only a new database undoes")
        return self._has_same_settings()

    def _forget_schema(self) -> None:
        """Something has run that may have changed it."""
        if self._has_begun:
            self._has_own_schema = True
        else:
            self._plain.clear()
            self._sequences = None

    def _has_same_settings(self) -> bool:
        """A function can change one, from inside any statement."""
        if self._is_unsettled and self._database.execute(_SETTINGS).fetchall() != self._settings:
            return False
        self._is_unsettled = False
        return True

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        query = f"DESCRIBE {identifier(*table)}"
        described = await self._run(lambda: self._database.execute(query).fetchall())
        return {
            str(name): next((k for p, k in _KINDS.items() if re.fullmatch(p, str(kind))), "text")
            for name, kind, *_ in described
        }

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        await self._run_guarded(partial(self._load, table, [(columns, rows)]))

    async def load_groups(self, table: Sequence[str], groups: Sequence[RowGroup]) -> None:
        await self._run_guarded(partial(self._load, table, groups))

    def _load(self, name: Sequence[str], groups: Sequence[RowGroup]) -> None:
        if not self._has_begun:
            self._sequences = None
        table = Table(self._database, name)
        table.check(groups)
        for group in parents_first(self._database, name, groups):
            table.insert(group)
            self._advance_sequences(name, group)

    def _advance_sequences(self, table: Sequence[str], group: RowGroup) -> None:
        """In the user's database, only those that this transaction made are ours to set."""
        theirs = self._sequences or {}
        for oid, name, value in list(sequence_moves(self._database, table, group)):
            if self._target.owned or (self.in_transaction and oid not in theirs):
                self._database.execute("SELECT setval(?, ?)", [name, value]).fetchall()

    def _execute(self, written: str, text: str, values: list[Value]) -> Result:
        database = self._database
        kinds = {statement.type for statement in database.extract_statements(text)}
        words = words_of(written)
        if not self._has_begun:
            self._sequences = None
        reach = None if self._has_own_schema else self._plain.get(written)
        if reach is None:
            result, reach = self._execute_with_checks(text, values, kinds, words)
            # The function `query` runs whatever text a parameter gives it.
            is_fixed = reach.is_whole and "QUERY" not in words and not self._has_own_schema
            if reach.keeps_to_rows and is_fixed and len(self._plain) < _MOST_PLAIN:
                self._plain[written] = reach
        else:
            result = self._result(text, values, kinds, words)
        return result if reach.only_reads else replace(result, wrote=True)

    def _execute_with_checks(
        self, text: str, values: list[Value], kinds: set[duckdb.StatementType], words: list[str]
    ) -> tuple[Result, Reach]:
        database = self._database
        if self._has_begun:
            if duckdb.StatementType.TRANSACTION in kinds:
                raise UnsupportedError("this would end the test's transaction", hint="remove it")
            refuse_commit(words)
            self._transaction = self._transaction or self._read_transaction()
        if self._has_begun or self._target.owned:
            refuse_stored_secret(database, words)
        was_unsettled = self._is_unsettled
        self._is_unsettled = True
        reach = Reach()
        try:
            result = self._result(text, values, kinds, words)
            if len(kinds) == 1 and kinds <= {duckdb.StatementType.SELECT, *_WRITES}:
                reach = reach_of(database, text, values)
        finally:
            if reach.keeps_to_rows:
                self._is_unsettled = was_unsettled
            else:
                self._forget_schema()
                self._check_transaction()
        return result, reach

    def _result(
        self, text: str, values: list[Value], kinds: set[duckdb.StatementType], words: list[str]
    ) -> Result:
        """For a query, `wrote` says only whether it drew from a sequence."""
        database = self._database
        is_query = kinds == {duckdb.StatementType.SELECT}
        has_rows = is_query or "RETURNING" in words
        is_write = not kinds.isdisjoint(_WRITES) or _COPIES_IN.match(text)
        if is_write and not has_rows:
            counts = database.execute(text, values).fetchall()
            return Result(affected=counts[0][0] if counts else "unknown")
        may_draw = is_query and (self._has_own_schema or self._sequences != {})
        before = may_draw and read_sequences(database)
        relation = database.sql(text, params=values or None)
        if relation is None or (not has_rows and relation.columns in (["Count"], ["Success"])):
            return Result(affected="unknown" if is_write else None)
        columns, rows = result_of(database, relation, values, self._target)
        if is_write:
            return Result(columns, rows, affected=len(rows))
        has_drawn = bool(before and before != read_sequences(database))
        return Result(columns, rows, has_drawn or not is_query)

    def _check_transaction(self) -> None:
        if self._transaction is None:
            return
        with suppress(duckdb.TransactionException):  # ours has failed, and waits for its rollback
            if self._read_transaction() != self._transaction:
                self.in_transaction = False
                raise TransactionEndedError("this ended the test's transaction", hint="remove it")

    def _read_transaction(self) -> int:
        ((number,),) = self._database.execute("SELECT system.main.txid_current()").fetchall()
        return int(number)

    def _do_what_is_due(self) -> None:
        """Without the transaction that was promised, no statement may run."""
        try:
            while self._due:
                self._due.pop(0)()
        except duckdb.Error as error:
            self._due.clear()
            self._database.close()
            raise ConnectionLostError(f"cannot begin a transaction: {error}") from None

    async def _run_guarded(self, work: Callable[[], _T]) -> _T:
        """Once the transaction has ended, any statement would commit."""
        if self._has_begun and not (self.in_transaction or self._due):
            raise TransactionEndedError("the transaction has ended")
        return await self._run(work)

    async def _run(self, work: Callable[[], _T]) -> _T:

        def after_what_is_due() -> _T:
            self._do_what_is_due()
            return work()

        try:
            return await self._calls.run(after_what_is_due)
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
    options: dict[str, Any] = options_of(target, ("duckdb",))
    zone = options.pop("timezone", "UTC")
    search_path = options.pop("file_search_path", str(target.folder))
    database = duckdb.connect(path, config=options)
    try:
        # Else a table that is missing would be looked for among our own Python variables.
        database.execute("SET python_enable_replacements = false; SET enable_progress_bar = false")
        database.execute("SET TimeZone = ?", [zone])
        database.execute("SET file_search_path = ?", [search_path])
    except duckdb.Error:
        database.close()
        raise
    return database
