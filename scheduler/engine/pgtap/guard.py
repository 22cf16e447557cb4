"""Stands between a pgTAP file and its connection, so that nothing commits where it must not."""

import re
from collections.abc import Awaitable, Callable
from typing import Literal, TypeAlias

from scheduler.dialect import QueryError, Result, SplitError, Syntax, UnsupportedError
from scheduler.dialect.abilities import PsqlConnection
from scheduler.planning.scripts import COMMIT_HINT, SERVER_HINT, SERVER_MESSAGE
from scheduler.suites.pgtap.transactions import Kind, kind_of

# How far a file's commits may reach.
Reach: TypeAlias = Literal["nothing", "database", "server"]

_SETS_TRANSACTION = re.compile(r"(?i)SET\s+TRANSACTION\b")


class CommitGuard:
    """Sends one statement at a time, and raises `UnsupportedError` for one that reaches too far.

    `has_committed` says that the database may no longer be as it was. `on_begin` is called once in
    each transaction, before anything that could use pgTAP.
    """

    def __init__(
        self,
        connection: PsqlConnection,
        syntax: Syntax,
        reach: Reach,
        on_begin: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.has_committed = False
        self._connection = connection
        self._syntax = syntax
        self._reach = reach
        self._on_begin = on_begin
        self._has_begun = False
        # The statements of the open transaction that may change roles or databases.
        self._uncommitted: list[str] = []

    async def send(self, text: str, data: str, *, autocommits: bool, rescues: bool) -> Result:
        """The last two are psql's AUTOCOMMIT and ON_ERROR_ROLLBACK."""
        connection = self._connection
        kind = kind_of(text, self._syntax)
        if kind == "two-phase":
            self._allow_server_change()
        if not connection.in_transaction:
            self._has_begun = False
            self._uncommitted.clear()
            if autocommits or kind in ("begin", "commit", "rollback"):
                return await self._send_alone(text, data, kind)
            await connection.send("BEGIN")
        if kind == "commit":
            self._allow_commit(self._uncommitted)
        if kind in ("begin", "commit", "rollback", "two-phase"):
            return await connection.send(text)
        if self._on_begin and not self._has_begun and not _SETS_TRANSACTION.match(text):
            self._has_begun = True
            await self._on_begin()
        if kind == "other":
            self._uncommitted.append(text)
        if rescues and kind != "savepoint" and not connection.has_failed:
            return await self._send_in_savepoint(text, data)
        return await connection.send(text, data)

    async def _send_alone(self, text: str, data: str, kind: Kind) -> Result:
        """Outside a transaction, where a statement commits by itself."""
        if kind == "query" and self._reach == "nothing":
            return await self._send_if_it_only_reads(text)
        if kind in ("query", "other"):
            self._allow_commit([text] if kind == "other" else [])
        return await self._connection.send(text, data)

    async def _send_if_it_only_reads(self, text: str) -> Result:
        connection = self._connection
        await connection.send("BEGIN")
        try:
            result = await connection.send(text)
        except QueryError:
            await connection.send("ROLLBACK")
            raise
        if await connection.has_written():
            self._allow_commit([])
        await connection.send("COMMIT")  # which keeps what `set_config` has set
        return result

    async def _send_in_savepoint(self, text: str, data: str) -> Result:
        connection = self._connection
        await connection.send("SAVEPOINT schedctl_statement")
        try:
            result = await connection.send(text, data)
        except QueryError:
            await connection.send("ROLLBACK TO schedctl_statement")
            await connection.send("RELEASE schedctl_statement")
            raise
        await connection.send("RELEASE schedctl_statement")
        return result

    def _allow_commit(self, statements: list[str]) -> None:
        if self._reach == "nothing":
            raise UnsupportedError("this would commit in your own database", hint=COMMIT_HINT)
        if any(map(self._changes_server, statements)):
            self._allow_server_change()
        self.has_committed = True

    def _allow_server_change(self) -> None:
        if self._reach != "server":
            raise UnsupportedError(SERVER_MESSAGE, hint=SERVER_HINT)
        self.has_committed = True

    def _changes_server(self, text: str) -> bool:
        try:
            return any("server" in each.effects for each in self._syntax.split(text, script=True))
        except SplitError:
            return False
