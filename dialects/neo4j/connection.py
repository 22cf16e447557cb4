"""A Bolt connection with transactions. Cypher has no savepoints."""

import logging
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import chain
from time import perf_counter
from typing import Any
from urllib.parse import unquote, urlsplit

import anyio
import neo4j
from neo4j.exceptions import BrokenRecordError, ClientError, DriverError, Neo4jError

from dialects._sizes import ResultSize
from dialects.neo4j.blind_spots import BlindSpots
from dialects.neo4j.deferred import check_deleted_nodes
from dialects.neo4j.errors import WAY_OUT, translated
from dialects.neo4j.pipeline import FITS_DRIVER, NotPlainError, Pipeline, Read, windows
from dialects.neo4j.procedures import READING_MODES, is_contained
from dialects.neo4j.syntax import (
    changes_schema,
    may_leave_relationships,
    only_reads,
    procedures_of,
    quoted,
    returned_names,
)
from dialects.neo4j.values import properties_of, row_of, to_driver, unreadable
from scheduler.dialect import (
    Affected,
    ConnectionLostError,
    DatabaseError,
    QueryError,
    Reply,
    Result,
    Statement,
    Steps,
    Target,
    TimedOutError,
    TransactionEndedError,
    UnreachableError,
    UnsupportedError,
    Value,
)

_GONE = (
    "Neo.TransientError.General.DatabaseUnavailable",
    "Neo.ClientError.Database.DatabaseNotFound",
)
_OURS_BY_METADATA = (
    "SHOW TRANSACTIONS YIELD transactionId, metaData"
    " WHERE metaData.schedctl = $tag RETURN transactionId"
)
_OURS_BY_TEXT = (
    "SHOW TRANSACTIONS YIELD transactionId, currentQuery"
    " WHERE currentQuery ENDS WITH $tag RETURN transactionId"
)
_LOAD_ROWS = 5000

# With no handler, Python would print the server's style notes among the results.
logging.getLogger("neo4j").addHandler(logging.NullHandler())


class CypherConnection:
    """A Bolt session with transactions and bulk loading."""

    def __init__(self, driver: neo4j.AsyncDriver, database: str | None, target: Target) -> None:
        self._driver = driver
        self._database = database
        self._target = target
        self._session = driver.session(database=database)
        self._transaction: neo4j.AsyncTransaction | None = None
        self._has_begun = False
        # Marks our statements, so that they can be found and stopped. Neo4j takes it as metadata.
        # Servers that only imitate it show none, so there it is a comment after each statement.
        self._tag = f"// schedctl {secrets.token_hex(6)}"
        self._is_neo4j = False
        # By the procedure's name in upper case. Asked for when one is first called.
        self._modes: dict[str, str] | None = None
        self._has_unchecked_deletes = False
        self._blind_spots = BlindSpots(self._count_aside)

    @classmethod
    async def open(cls, target: Target) -> "CypherConnection":
        """The URI is `bolt://user:password@host:7687/database`; the driver takes these apart."""
        try:
            uri = urlsplit(target.uri)
            _ = uri.port  # raises if it is no number
            address = uri._replace(netloc=uri.netloc.rpartition("@")[2], path="").geturl()
            auth = (unquote(uri.username), unquote(uri.password or "")) if uri.username else None
            driver = neo4j.AsyncGraphDatabase.driver(
                address, auth=auth, user_agent="schedctl", telemetry_disabled=True
            )
        except (DriverError, ValueError):
            hint = "write it as bolt://user:password@host:7687/database"
            raise UnreachableError(
                "the URI is not one that the driver can read", hint=hint
            ) from None
        connection = cls(driver, unquote(uri.path.strip("/")) or None, target)
        try:
            await connection._greet()
        except BaseException as error:
            with anyio.move_on_after(2, shield=True):
                await connection.close()
            if isinstance(error, DatabaseError):
                reason = str(error).removeprefix("the connection was lost: ")
                raise UnreachableError(reason, code=error.code) from None
            raise
        return connection

    @property
    def in_transaction(self) -> bool:
        return self._transaction is not None

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        if self._has_begun and "permanent" in statement.effects:
            # Neo4j refuses these among other writes; ArcadeDB runs them and does not roll back.
            message = "a schema change, or a query that commits, cannot run in a test's transaction"
            raise UnsupportedError(message, hint=WAY_OUT)
        writers = await self._writing_procedures(statement)
        if self._has_begun and (unknown := [name for name in writers if not is_contained(name)]):
            message = f"the procedure {unknown[0].lower()} may change what a rollback cannot undo"
            raise UnsupportedError(message, hint=WAY_OUT)
        values = {name: to_driver(parameters[name]) for name, _, _ in statement.placeholders}
        result = await self._run(statement.text, values, is_counted=not writers)
        if self._is_neo4j and self._target.owned and changes_schema(statement):
            # An index is filled in the background, and until then queries would not use it.
            await self._run("CALL db.awaitIndexes()", {})
        return self._with_columns(result, statement)

    def can_batch(self, statement: Statement) -> bool:
        return FITS_DRIVER and only_reads(statement)

    async def run_reads(
        self, tests: Sequence[Steps], timeout: float, deliver: Callable[[Reply], Awaitable[None]]
    ) -> bool:
        assert self._transaction is not None
        pipeline = Pipeline(self._transaction)
        with suppress(NotPlainError), pipeline.without_read_timeout():
            for window in windows(tests):
                for read in filter(None, chain.from_iterable(window)):
                    pipeline.add(self._tagged(read.statement.text), read.values)
                for reads in window:
                    reply = await self._reply(pipeline, reads, timeout)
                    await deliver(reply)
                    if reply.error:
                        return False
            return True
        self._new_session()
        return False

    async def close(self) -> None:
        with suppress(DriverError, Neo4jError, OSError):
            try:
                await self._session.close()
            finally:
                await self._driver.close()

    async def begin(self) -> None:
        self._has_begun = True
        self._has_unchecked_deletes = False
        if self._is_neo4j and not self._target.owned:
            await self._blind_spots.note_property_names()
        async with self._translating():
            self._transaction = await self._session.begin_transaction(self._metadata)

    async def rollback(self) -> bool:
        transaction = self._transaction
        self._transaction = None
        self._has_begun = False
        if transaction is not None:
            async with self._translating():
                await transaction.rollback()
        await self._blind_spots.look_back(is_neo4j=self._is_neo4j)
        return True

    def take_warnings(self) -> Sequence[str]:
        return self._blind_spots.take_warnings()

    async def check_deferred(self) -> None:
        if self._has_unchecked_deletes and self._is_neo4j and self.in_transaction:
            self._has_unchecked_deletes = False
            try:
                if not await check_deleted_nodes(lambda query: self._run(query, {})):
                    self._blind_spots.note_unchecked_delete()
            except QueryError:
                self._new_session()  # as after any other error, nothing is to go on in it
                raise

    async def column_kinds(self, table: Sequence[str]) -> None:
        return None

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        """Each row becomes a node, and `table` is its label."""
        label = quoted(".".join(table))
        maps = [properties_of(columns, row, number) for number, row in enumerate(rows)]
        for start in range(0, len(rows), _LOAD_ROWS):
            await self._run(
                f"UNWIND $rows AS row CREATE (n:{label}) SET n = row",
                {"rows": maps[start : start + _LOAD_ROWS]},
            )

    @property
    def _metadata(self) -> dict[str, str] | None:
        return {"schedctl": self._tag} if self._is_neo4j else None

    async def _greet(self) -> None:
        async with self._translating():
            summary = await (await self._session.run("RETURN 1")).consume()
        agent = summary.server.agent or ""
        self._is_neo4j = agent.startswith("Neo4j/") and "compatible" not in agent

    async def _writing_procedures(self, statement: Statement) -> list[str]:
        """Those that a statement calls, and that the server does not declare to be reads."""
        names = procedures_of(statement) if self._is_neo4j else []
        if not names:
            return []
        if self._modes is None:
            async with self._translating(), self._driver.session(database=self._database) as aside:
                try:
                    rows = await (await aside.run("SHOW PROCEDURES YIELD name, mode")).values()
                except ClientError:  # an old server, or a user without the right
                    return names
            self._modes = {name.upper(): mode for name, mode in rows}
        # For one that does not exist, the server's own error is the clearest.
        return [name for name in names if self._modes.get(name, "READ") not in READING_MODES]

    async def _run(self, text: str, values: dict[str, Any], *, is_counted: bool = True) -> Result:
        """Without `is_counted`, the statement may make changes that the server does not count."""
        if self._has_begun and self._transaction is None:
            raise TransactionEndedError("an earlier error has ended the transaction", hint=WAY_OUT)
        sent: Any = self._tagged(text)
        size = ResultSize(self._target)
        async with self._translating(text):
            if self._transaction is None:
                stream = await self._session.run(neo4j.Query(sent, self._metadata), values)
            else:
                stream = await self._transaction.run(sent, values)
            rows = [row_of(record, size) async for record in stream]
            summary = await stream.consume()
        if summary.counters.nodes_deleted and may_leave_relationships(text):
            self._has_unchecked_deletes = True
        if self._has_begun and (summary.counters.properties_set or summary.counters.labels_added):
            self._blind_spots.has_set_properties = True
        wrote = summary.query_type != "r" or summary.counters.contains_updates
        is_write = wrote and summary.query_type != "s"
        affected: Affected | None = _affected(summary.counters) if is_write else None
        if is_write and not is_counted:
            affected = "some" if affected else "unknown"
        return Result(list(stream.keys()), rows, wrote or not is_counted, affected)

    async def _reply(
        self, pipeline: Pipeline, reads: Sequence[Read | None], timeout: float
    ) -> Reply:
        """The server starts on a test as it ends the one before, and so does the test's time."""
        started = perf_counter()
        results: list[Result] = []
        error: DatabaseError | None = TimedOutError("")
        try:
            with anyio.move_on_after(timeout):
                for read in reads:
                    results.append(await self._receive(pipeline, read) if read else Result())
                error = None
        except DatabaseError as raised:
            error = raised
        except Exception as raised:
            raise NotPlainError from raised
        return Reply(results, error, perf_counter() - started)

    async def _receive(self, pipeline: Pipeline, read: Read) -> Result:
        size = ResultSize(self._target)
        rows = []
        async with self._translating(read.statement.text):
            columns = await pipeline.columns()
            while (record := await pipeline.row()) is not None:
                rows.append(row_of(record, size))
        return self._with_columns(Result(columns, rows, wrote=False), read.statement)

    def _tagged(self, text: str) -> str:
        return text if self._is_neo4j else f"{text}\n{self._tag}"

    def _with_columns(self, result: Result, statement: Statement) -> Result:
        if result.columns or result.rows or self._is_neo4j:
            return result
        return Result(returned_names(statement), (), result.wrote, result.affected)

    @asynccontextmanager
    async def _translating(self, query: str = "") -> AsyncIterator[None]:
        try:
            yield
        except Neo4jError as error:
            self._new_session()
            # The database that is missing may be another, which the query names.
            if error.code in _GONE and not await self._answers():
                raise ConnectionLostError(error.message or "", code=error.code or "") from None
            raise translated(error, query, self._tag, in_transaction=self._has_begun) from None
        except BrokenRecordError as error:
            self._new_session()
            raise unreadable(error.__cause__ or error) from None
        except (DriverError, OSError) as error:
            self._new_session()
            reason = str(error).partition("\n")[0].partition(" (resolved to")[0]
            raise ConnectionLostError(f"the connection was lost: {reason}") from None
        except BaseException:
            self._new_session()
            await self._terminate()
            raise

    async def _count_aside(self, query: str) -> int:
        """How many rows a query of ours gives outside the transaction, or 0 if it fails."""
        with suppress(DriverError, Neo4jError, OSError):
            async with self._driver.session(database=self._database) as session:
                return len(await (await session.run(query)).values())
        return 0

    async def _answers(self) -> bool:
        with suppress(DriverError, Neo4jError, OSError):
            async with self._driver.session(database=self._database) as session:
                await (await session.run("RETURN 1")).consume()
                return True
        return False

    def _new_session(self) -> None:
        """Hanging up ends the session's transaction, with no need for the server to answer."""
        self._session.cancel()
        self._transaction = None
        self._session = self._driver.session(database=self._database)

    async def _terminate(self) -> None:
        """Stop our statement on the server, and wait until it has let go of its locks."""
        ours = _OURS_BY_METADATA if self._is_neo4j else _OURS_BY_TEXT
        with anyio.move_on_after(3, shield=True), suppress(DriverError, Neo4jError, OSError):
            async with self._driver.session(database=self._database) as session:
                while ids := await (await session.run(ours, tag=self._tag)).value():
                    await (await session.run("TERMINATE TRANSACTIONS $ids", ids=ids)).consume()
                    await anyio.sleep(0.02)


def _affected(counters: neo4j.SummaryCounters) -> int:
    """The nodes and relationships that were created or deleted, else the properties and labels."""
    entities = (
        counters.nodes_created
        + counters.nodes_deleted
        + counters.relationships_created
        + counters.relationships_deleted
    )
    return entities or counters.properties_set + counters.labels_added + counters.labels_removed
