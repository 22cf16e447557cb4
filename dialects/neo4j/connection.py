"""A Bolt connection with transactions. Cypher has no savepoints."""

import logging
import re
import secrets
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import anyio
import neo4j
from neo4j.exceptions import BrokenRecordError, DriverError, Neo4jError

from dialects._sizes import ResultSize
from dialects.neo4j.syntax import CypherSyntax, quoted, returned_names
from dialects.neo4j.values import from_driver, to_driver
from scheduler.dialect import (
    ConnectionLostError,
    DatabaseError,
    GraphPath,
    Node,
    QueryError,
    Relationship,
    Result,
    Statement,
    Target,
    TransactionEndedError,
    UnreachableError,
    UnsupportedError,
    Value,
    ValueRefusedError,
)

_WAY_OUT = (
    'move it to the database\'s `init`, or use @strategy("reset") on the embedded server, or'
    ' @strategy("none") with a teardown'
)
_GONE = (
    "Neo.TransientError.General.DatabaseUnavailable",
    "Neo.ClientError.Database.DatabaseNotFound",
)
_OURS = (
    "SHOW TRANSACTIONS YIELD transactionId, currentQuery"
    " WHERE currentQuery ENDS WITH $tag RETURN transactionId"
)
_LOAD_ROWS = 5000
# A line of the query, and under it a mark at the fault.
_ECHO = re.compile(r"\n[^\n]*\n *\^+ *(?=\n|$)")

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
        # Ends each statement, so that it can be found and stopped. ArcadeDB shows no metadata.
        self._tag = f"// schedctl {secrets.token_hex(6)}"

    @classmethod
    async def open(cls, target: Target) -> "CypherConnection":
        """The URI is `bolt://user:password@host:7687/database`; the driver takes these apart."""
        try:
            uri = urlsplit(target.uri)
            _ = uri.port  # raises if it is no number
            address = uri._replace(netloc=uri.netloc.rpartition("@")[2], path="").geturl()
            auth = (unquote(uri.username), unquote(uri.password or "")) if uri.username else None
            driver = neo4j.AsyncGraphDatabase.driver(address, auth=auth, user_agent="schedctl")
        except (DriverError, ValueError):
            hint = "write it as bolt://user:password@host:7687/database"
            raise UnreachableError(
                "the URI is not one that the driver can read", hint=hint
            ) from None
        connection = cls(driver, unquote(uri.path.strip("/")) or None, target)
        try:
            await connection.execute(Statement("RETURN 1"), {})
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
            raise UnsupportedError(message, hint=_WAY_OUT)
        values = {name: to_driver(parameters[name]) for name, _, _ in statement.placeholders}
        result = await self._run(statement.text, values)
        if result.columns or result.rows:
            return result
        return Result(returned_names(statement), (), result.wrote, result.affected)

    async def close(self) -> None:
        with suppress(DriverError, Neo4jError, OSError):
            try:
                await self._session.close()
            finally:
                await self._driver.close()

    async def begin(self) -> None:
        self._has_begun = True
        async with self._translating():
            self._transaction = await self._session.begin_transaction()

    async def rollback(self) -> bool:
        transaction = self._transaction
        self._transaction = None
        self._has_begun = False
        if transaction is not None:
            async with self._translating():
                await transaction.rollback()
        return True

    async def column_kinds(self, table: Sequence[str]) -> None:
        return None

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        """Each row becomes a node, and `table` is its label."""
        label = quoted(".".join(table))
        maps = [_properties(columns, row, number) for number, row in enumerate(rows)]
        for start in range(0, len(rows), _LOAD_ROWS):
            await self._run(
                f"UNWIND $rows AS row CREATE (n:{label}) SET n = row",
                {"rows": maps[start : start + _LOAD_ROWS]},
            )

    async def _run(self, text: str, values: dict[str, Any]) -> Result:
        if self._has_begun and self._transaction is None:
            raise TransactionEndedError("an earlier error has ended the transaction", hint=_WAY_OUT)
        runner = self._transaction or self._session
        size = ResultSize(self._target)
        async with self._translating(text):
            stream = await runner.run(f"{text}\n{self._tag}", values)
            rows = []
            async for record in stream:
                rows.append([from_driver(value) for value in record])
                size.add([map(_contents, rows[-1])])
            summary = await stream.consume()
        wrote = summary.query_type != "r" or summary.counters.contains_updates
        is_write = wrote and summary.query_type != "s"
        affected = _affected(summary.counters) if is_write else None
        return Result(list(stream.keys()), rows, wrote, affected)

    @asynccontextmanager
    async def _translating(self, query: str = "") -> AsyncIterator[None]:
        try:
            yield
        except Neo4jError as error:
            code = error.code or ""
            message = (error.message or "").replace(self._tag, "").strip()
            self._new_session()
            # The database that is missing may be another, which the query names.
            if code in _GONE and not await self._answers():
                raise ConnectionLostError(message, code=code) from None
            said = _without_echo(message, query, code)
            raise QueryError(said, code=code, position=_position(message)) from None
        except BrokenRecordError as error:
            self._new_session()
            reason = f"the driver cannot read a value of the result: {error.__cause__ or error}"
            raise UnsupportedError(reason, hint="return it as text, with toString()") from None
        except (DriverError, OSError) as error:
            self._new_session()
            reason = str(error).partition("\n")[0].partition(" (resolved to")[0]
            raise ConnectionLostError(f"the connection was lost: {reason}") from None
        except BaseException:
            self._new_session()
            await self._terminate()
            raise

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
        with anyio.move_on_after(3, shield=True), suppress(DriverError, Neo4jError, OSError):
            async with self._driver.session(database=self._database) as session:
                while ids := await (await session.run(_OURS, tag=self._tag)).value():
                    await (await session.run("TERMINATE TRANSACTIONS $ids", ids=ids)).consume()
                    await anyio.sleep(0.02)


def _properties(columns: Sequence[str], row: Sequence[Value], number: int) -> dict[str, Any]:
    properties = {}
    for column, value in zip(columns, row, strict=True):
        # Neo4j refuses any map, but ArcadeDB would store some as points.
        if _has_map(value):
            hint = "give each of its entries a column, or write it as text"
            raise ValueRefusedError(
                "a property cannot be a map", row=number, column=column, hint=hint
            )
        try:
            properties[column] = to_driver(value)
        except UnsupportedError as error:
            raise ValueRefusedError(
                str(error), row=number, column=column, hint=error.hint
            ) from None
    return properties


def _has_map(value: Value) -> bool:
    return any(map(_has_map, value)) if isinstance(value, list) else isinstance(value, dict)


def _contents(value: Value) -> Value:
    """A value with the properties in place of each node and relationship, for its size."""
    match value:
        case Node() | Relationship():
            return value.properties
        case GraphPath():
            return _contents([*value.nodes, *value.relationships])
        case list():
            return [_contents(item) for item in value]
        case dict():
            return {key: _contents(item) for key, item in value.items()}
    return value


def _without_echo(message: str, query: str, code: str) -> str:
    """`fails matching` searches the message. In an echo it would find what the query itself says."""
    message = _ECHO.sub("", message)
    if query:
        message = message.replace(query, "...")
    if code.endswith(".SyntaxError"):
        for token in CypherSyntax().tokens(query):
            if token.text[0] in "'\"" and len(token.text) > 2:
                message = message.replace(token.text, "'...'")
    return message


def _affected(counters: neo4j.SummaryCounters) -> int:
    """The nodes and relationships that were created or deleted, else the properties and labels."""
    entities = (
        counters.nodes_created
        + counters.nodes_deleted
        + counters.relationships_created
        + counters.relationships_deleted
    )
    return entities or counters.properties_set + counters.labels_added + counters.labels_removed


def _position(message: str) -> int | None:
    found = re.search(r"\(offset: (\d+)\)", message)
    return int(found[1]) if found else None
