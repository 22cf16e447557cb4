"""A connection to MySQL or MariaDB, with transactions, savepoints and bulk loading."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import cast

import anyio

from dialects.mysql import loading
from dialects.mysql.catalog import Reach
from dialects.mysql.dumps import for_scratch
from dialects.mysql.effects import READS, WRITES, without_prefix
from dialects.mysql.guard import WAY_OUT, Guard
from dialects.mysql.neighbours import SharesServer
from dialects.mysql.tokens import code_of, quoted_name, tokens_in
from dialects.mysql.transaction import Transaction
from dialects.mysql.values import bindable
from dialects.mysql.watchdog import Watchdog
from dialects.mysql.wire import IN_TRANSACTION, SESSION_CHANGED, Answer, Wire
from scheduler.dialect import (
    Affected,
    ColumnKind,
    DatabaseError,
    QueryError,
    Result,
    Statement,
    Target,
    TransactionEndedError,
    UnsupportedError,
    Value,
)

# The statement is fine; it is our transaction around it that the server objects to.
_NOT_IN_A_TRANSACTION = {"1399", "1400", "1568"}
_ROLLED_BACK = {"1213", "1402", "1613", "1614"}
_NOT_IN_GROUP_BY = "1055"
_NO_LOCAL_FILES = {"1148", "3948", "4166"}
_SETS_CHARSET = re.compile(
    r"(?i)\b(NAMES|CHARSET|CHARACTER\s+SET|character_set_(client|results))\b"
)
# In a scratch database's notes: what its committed setups left, for each later connection to find.
_LAST_INSERT_ID = "last insert id"
_NEAR = re.compile(r"(?s)near '(\S.*)' at line (\d+)$")


class MySQLConnection(SharesServer):
    """A session whose statements pass a guard, wherever their work is meant to be undone."""

    def __init__(self, wire: Wire, target: Target) -> None:
        super().__init__(wire, target)
        self._is_private = "private" in target.notes
        self._guard = Guard(wire, target)
        self._watchdog = Watchdog(target, wire.id)
        self._transaction: Transaction | None = None
        self._may_have_temporary_tables = False
        self._has_committed_rows = False
        self._marks: list[str] = []

    @classmethod
    async def open(cls, target: Target) -> "MySQLConnection":
        wire = await Wire.open(target)
        if last_id := target.notes.get(_LAST_INSERT_ID):
            await wire.ask(f"DO LAST_INSERT_ID({last_id})")
        return cls(wire, target)

    @property
    def in_transaction(self) -> bool:
        if not self._wire.is_open:
            return False
        if self._transaction is not None:
            return not self._transaction.has_ended
        return bool(self._wire.status & IN_TRANSACTION)

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        text = _with_marks(statement)
        values = [bindable(parameters[name]) for name, _, _ in statement.placeholders]
        if self._target.owned and not (text := for_scratch(statement, text)):
            return Result()
        command = _command_of(text)
        reach = None
        try:
            reach = await self._admit(text)
            answer = await self._wire.run(text, values)
        except QueryError as error:
            raise self._explained(error, statement) from None
        finally:
            if self._transaction is None and (reach is None or _may_define(reach)):
                self._guard.catalog.forget()
        if self._transaction is not None and self._wire.status & SESSION_CHANGED:
            self._transaction.note_lingering_change()
        if command == "SET" and _SETS_CHARSET.search(text):  # whatever it says, we send UTF-8
            await self._wire.ask(
                "SET character_set_client = utf8mb4, character_set_results = utf8mb4"
            )
        is_read = command in READS and reach is not None and not _may_change(reach)
        affected = _affected(command, answer, reach)
        return Result(answer.columns, answer.rows, wrote=not is_read, affected=affected)

    async def _admit(self, text: str) -> Reach | None:
        transaction = self._transaction
        if transaction is not None and transaction.has_ended:
            raise TransactionEndedError("the server has rolled the transaction back", hint=WAY_OUT)
        reach = await self._guard.check(text, in_transaction=transaction is not None)
        if reach is None or reach.makes_temporary_tables or reach.unseen:
            self._may_have_temporary_tables = True
        if transaction is None:
            self._has_committed_rows |= reach is None or reach.writes
        elif reach is not None:
            await transaction.expect(reach, has_temporary_tables=self._may_have_temporary_tables)
        return reach

    def _explained(self, error: QueryError, statement: Statement) -> DatabaseError:
        if self._transaction is not None:
            if error.code in _ROLLED_BACK or "ROLLBACK ONLY" in str(error):
                self._transaction.has_ended = True
                return TransactionEndedError(str(error), code=error.code, hint=WAY_OUT)
            if error.code in _NOT_IN_A_TRANSACTION:
                message = "this would commit, so it cannot run in a test's transaction"
                return UnsupportedError(message, code=error.code, hint=WAY_OUT)
        if error.code == _NOT_IN_GROUP_BY and self._wire.is_mariadb and self._is_private:
            error.hint = (
                "the private server has MySQL 8's ONLY_FULL_GROUP_BY, which MariaDB applies more"
                " strictly; to do without it, end a setup with SET sql_mode = 'TRADITIONAL'"
            )
        if error.code in _NO_LOCAL_FILES:
            hint = 'use `load table from "file.csv"` instead'
            return UnsupportedError("LOAD DATA LOCAL is not supported", code=error.code, hint=hint)
        near = _NEAR.search(str(error))
        return _syntax_error(near, error.code, statement.text) if near else error

    async def close(self) -> None:
        """The server frees a closed session's locks a moment later, which the next one could see."""
        with anyio.move_on_after(8), suppress(DatabaseError):
            if self._transaction is not None:
                await self.rollback()
            await self._wire.ask("ROLLBACK; UNLOCK TABLES; DO RELEASE_ALL_LOCKS()")
        self._wire.close()
        self._watchdog.close()
        self._leave_turn()

    async def begin(self) -> None:
        if not self._target.owned:  # others may have changed it
            self._guard.catalog.forget()
        elif self._has_committed_rows:
            ((last_id,),) = await self._wire.ask("SELECT LAST_INSERT_ID()")
            cast(dict[str, str], self._target.notes)[_LAST_INSERT_ID] = last_id
            self._has_committed_rows = False
        transaction = Transaction(self._wire, self._target, self._guard, self._watchdog)
        try:
            await transaction.begin()
        except QueryError as error:
            hint = "end a setup's LOCK TABLES with UNLOCK TABLES; the server must support XA"
            raise UnsupportedError(f"cannot begin a transaction: {error}", hint=hint) from None
        except BaseException:
            self._wire.close()  # it may or may not have begun
            raise
        self._transaction = transaction

    async def rollback(self) -> bool:
        transaction = self._transaction
        self._transaction = None
        if transaction is None:
            await self._wire.ask("ROLLBACK")
            return True
        is_clean = await transaction.rollback(
            self._marks, has_temporary_tables=self._may_have_temporary_tables
        )
        await self._wire.ask(f"DO LAST_INSERT_ID({self._target.notes.get(_LAST_INSERT_ID, 0)})")
        return is_clean

    def take_warnings(self) -> Sequence[str]:
        """A sentence for each change to the user's database that could not be undone. Each is told once."""
        marks = self._marks
        self._marks = []
        return marks

    async def savepoint(self, level: int) -> None:
        await self._open_transaction().savepoint(level)

    async def rollback_to(self, level: int) -> bool:
        return await self._open_transaction().rollback_to(level)

    async def release(self, level: int) -> None:
        await self._wire.ask(f"RELEASE SAVEPOINT schedctl_{level}")

    def _open_transaction(self) -> Transaction:
        if self._transaction is None or self._transaction.has_ended:
            raise TransactionEndedError("the transaction has ended", hint=WAY_OUT)
        return self._transaction

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        columns = await loading.describe(self._wire, table)
        return {name: column.kind for name, column in columns.items()}

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        insert = Statement(f"INSERT INTO {quoted_name(*table)} VALUES ()")
        await self._admit(insert.text)
        try:
            await loading.load(self._wire, table, columns, rows)
        except QueryError as error:
            raise self._explained(error, insert) from None


def _syntax_error(near: re.Match[str], code: str, text: str) -> QueryError:
    """With its place, and without the echo of the query, in which `fails matching` might find its pattern."""
    start = sum(len(line) + 1 for line in text.split("\n")[: int(near[2]) - 1])
    found = text.find(near[1].partition("?")[0][:60], start)
    message = f"{near.string[: near.start()]}near '{near[1].split()[0]}'"
    return QueryError(message, code=code, position=found if found >= 0 else min(start, len(text)))


def _with_marks(statement: Statement) -> str:
    parts = []
    position = 0
    for _, start, end in statement.placeholders:
        parts.append(statement.text[position:start])
        position = end
    return "?".join([*parts, statement.text[position:]])


def _command_of(text: str) -> str:
    words = [token.text for token in code_of(islice(tokens_in(text), 30))]
    return without_prefix(words)[0] if words else ""


def _may_define(reach: Reach) -> bool:
    return "permanent" in reach.effects or bool(reach.unseen)


def _may_change(reach: Reach) -> bool:
    return reach.writes or reach.runs_code or bool(reach.unseen or reach.effects)


def _affected(command: str, answer: Answer, reach: Reach | None) -> Affected | None:
    """For CALL the server's count may leave out some of the writes, so it proves nothing."""
    if command in WRITES or (command == "WITH" and not answer.columns):
        return len(answer.rows) if answer.columns else answer.affected
    if command == "TRUNCATE":
        return "unknown"
    if command in READS and answer.columns:
        return None
    if reach is None:
        return None if command in ("CREATE", "ALTER", "DROP", "SET", "COMMIT") else "unknown"
    if "permanent" in reach.effects and not reach.runs_code:
        return None
    return "unknown" if reach.writes or reach.unseen else None
