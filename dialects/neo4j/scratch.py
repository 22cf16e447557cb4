"""Scratch databases on a private Neo4j. Community has one database, so that is emptied and lent."""

import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import anyio
from msgspec.structs import replace

from dialects._server import try_lock
from dialects.neo4j.community import USER, embedded
from dialects.neo4j.connection import CypherConnection
from dialects.neo4j.syntax import quoted
from scheduler.dialect import (
    QueryError,
    Statement,
    Target,
    UnreachableError,
    UnsupportedError,
)

# A new database has these two, under generated names.
_LOOKUP_INDEXES = (
    "CREATE LOOKUP INDEX IF NOT EXISTS FOR (n) ON EACH labels(n)",
    "CREATE LOOKUP INDEX IF NOT EXISTS FOR ()-[r]-() ON EACH type(r)",
    "CALL db.awaitIndexes()",
)
_GENERATED_NAME = re.compile(r"index_[0-9a-f]+")
_DELETE_ALL = "MATCH (n) CALL { WITH n DETACH DELETE n } IN TRANSACTIONS OF 10000 ROWS"


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    """It is emptied on the way in, where a failure or a cancel cannot pass unseen."""
    if copy:
        raise UnsupportedError("Neo4j Community cannot copy a database")
    async with AsyncExitStack() as stack:
        was_used, is_free = _claim(Path(target.notes["folder"], "lent"), stack)
        if not is_free:
            # Slow, and so the engine is told to ask for one at a time.
            target = await stack.enter_async_context(embedded(target))
        elif was_used:
            await _empty(target)
        yield replace(target, owned=True)


def _claim(mark: Path, stack: AsyncExitStack) -> tuple[bool, bool]:
    """Whether the database was ever lent, and whether it is now ours for as long as `stack`."""
    was_used = mark.exists()
    try:
        return was_used, try_lock(stack.enter_context(mark.open("a")))
    except OSError as error:
        raise UnreachableError(f"the private Neo4j is gone: {error.strerror}") from None


async def _empty(target: Target) -> None:
    # The limits of the project are for its own queries.
    connection = await CypherConnection.open(Target(uri=target.uri))
    try:
        await _drop_schema(connection)
        await connection.execute(Statement(_DELETE_ALL), {})
        for user in await _names(connection, "SHOW USERS YIELD user"):
            if user != USER:
                await connection.execute(Statement(f"DROP USER {quoted(user)}"), {})
    except QueryError as error:  # which must not be taken for one of a test
        raise UnreachableError(f"cannot empty the private Neo4j: {error}") from None
    finally:
        with anyio.move_on_after(2, shield=True):
            await connection.close()


async def _drop_schema(connection: CypherConnection) -> None:
    for name in await _names(connection, "SHOW CONSTRAINTS YIELD name"):
        await connection.execute(Statement(f"DROP CONSTRAINT {quoted(name)}"), {})
    kept = 0
    indexes = await connection.execute(Statement("SHOW INDEXES YIELD name, type"), {})
    for name, kind in (map(str, row) for row in indexes.rows):
        if kind == "LOOKUP" and _GENERATED_NAME.fullmatch(name):
            kept += 1
        else:
            await connection.execute(Statement(f"DROP INDEX {quoted(name)}"), {})
    if kept < 2:
        for command in _LOOKUP_INDEXES:
            await connection.execute(Statement(command), {})


async def _names(connection: CypherConnection, query: str) -> list[str]:
    return [str(name) for (name,) in (await connection.execute(Statement(query), {})).rows]
