"""Cypher over Bolt, through the official Neo4j driver.

With no URI the server is ArcadeDB, or a private Neo4j if the config has `server = "neo4j"`.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractAsyncContextManager

from dialects.neo4j.syntax import CypherSyntax
from scheduler.dialect import Connection, Dialect, Target, UnsupportedError


class Neo4j(Dialect):
    """The Cypher dialect."""

    name = "neo4j"
    aliases = ("cypher",)
    schemes = ("neo4j", "neo4j+s", "neo4j+ssc", "bolt", "bolt+s", "bolt+ssc")
    syntax = CypherSyntax()
    ping = "RETURN 1"
    transactions = True
    servers = ("neo4j",)
    environment = ("NEO4J_HOME",)
    embedded_notice = (
        "the embedded Cypher server is ArcadeDB, not Neo4j; to test on Neo4j, give a uri or set"
        ' server = "neo4j"'
    )

    async def connect(self, target: Target) -> Connection:
        from dialects.neo4j.connection import CypherConnection

        return await CypherConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        from dialects.neo4j import arcadedb, community

        return community.embedded(target) if target.server else arcadedb.embedded(target)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        from dialects.neo4j import arcadedb, scratch

        # Only a server that we have started has notes.
        if not target.notes:
            hint = 'remove the uri and set server = "neo4j", to have a private Neo4j started'
            raise UnsupportedError("schedctl creates no databases on a Neo4j of yours", hint=hint)
        maker = scratch.scratch if target.server else arcadedb.scratch
        return maker(target, copy=copy)

    async def sweep(self, connection: Connection) -> None:
        """Nothing is ever created on a user's server."""

    def most_scratch(self, target: Target) -> int | None:
        return 1 if target.server else None

    def needs_of(self, text: str) -> Collection[str]:
        return ()

    def check_version(self, version: str) -> None:
        from dialects.neo4j.installation import check_version

        check_version(version)

    def choose_server(
        self, asked: str, needs: Collection[str], environ: Mapping[str, str]
    ) -> tuple[str, str]:
        from dialects.neo4j.installation import choose

        installation, note = choose(asked.partition(":")[2], environ)
        return installation.to_text(), note

    async def fetch_server(
        self, server: str, environ: Mapping[str, str], notify: Callable[[str], None]
    ) -> None:
        from dialects.neo4j.installation import Installation

        await Installation.from_text(server).fetch(environ, notify)
