"""Cypher over Bolt, through the official Neo4j driver. The embedded server is ArcadeDB."""

from contextlib import AbstractAsyncContextManager

from dialects.neo4j.syntax import CypherSyntax
from scheduler.dialect import Connection, Dialect, Target


class Neo4j(Dialect):
    """The Cypher dialect."""

    name = "neo4j"
    aliases = ("cypher",)
    schemes = ("neo4j", "neo4j+s", "neo4j+ssc", "bolt", "bolt+s", "bolt+ssc")
    syntax = CypherSyntax()
    ping = "RETURN 1"
    transactions = True
    embedded_notice = (
        "the embedded Cypher server is ArcadeDB, not Neo4j; give a uri to test on Neo4j"
    )

    async def connect(self, target: Target) -> Connection:
        from dialects.neo4j.connection import CypherConnection

        return await CypherConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        from dialects.neo4j.arcadedb import embedded

        return embedded(target)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        from dialects.neo4j.arcadedb import scratch

        return scratch(target, copy=copy)

    async def sweep(self, connection: Connection) -> None:
        """Nothing is ever created on a user's server."""
