"""Warns of what a Cypher transaction cannot check or take back, when a test runs into it."""

from collections.abc import Awaitable, Callable, Sequence

_PROPERTY_NAMES = "CALL db.propertyKeys()"
_CONSTRAINTS = "SHOW CONSTRAINTS"
_ANY_NODE = "MATCH (n) RETURN 1 LIMIT 1"


class BlindSpots:
    """The warnings of one connection. `count` says how many rows a query gives on committed data."""

    def __init__(self, count: Callable[[str], Awaitable[int]]) -> None:
        # Since the last rollback.
        self.has_set_properties = False
        self._count = count
        self._property_names: int | None = None
        self._warnings: list[str] = []

    def take_warnings(self) -> Sequence[str]:
        warnings = self._warnings
        self._warnings = []
        return warnings

    def note_unchecked_delete(self) -> None:
        self._warnings.append(
            "the graph is too large to check that deleted nodes had no relationships, as a commit would"
        )

    async def note_property_names(self) -> None:
        """Call it before a transaction on a user's Neo4j."""
        if self._property_names is None:
            self._property_names = await self._count(_PROPERTY_NAMES)

    async def look_back(self, *, is_neo4j: bool) -> None:
        """Call it after a rollback."""
        if not self.has_set_properties:
            return
        self.has_set_properties = False
        if not is_neo4j and await self._count(_CONSTRAINTS) and await self._count(_ANY_NODE):
            self._warnings.append(
                "ArcadeDB does not check a unique constraint against committed nodes in a test;"
                ' make those nodes in a setup, or set server = "neo4j"'
            )
        before = self._property_names
        if before is not None and (now := await self._count(_PROPERTY_NAMES)) > before:
            self._property_names = now
            self._warnings.append(
                "the tests have used new names of properties, which Neo4j keeps after a rollback;"
                ' to spare your server that, remove the uri and set server = "neo4j"'
            )
