"""Finds a deleted node that still has relationships, which Neo4j refuses only at commit."""

from collections.abc import Awaitable, Callable
from typing import cast

from dialects.neo4j.errors import CypherError
from scheduler.dialect import QueryError, Result

# Nothing says which nodes were deleted, so each relationship is read. That must not take minutes.
_MOST_RELATIONSHIPS = 200_000
_COUNT = "MATCH ()-[r]->() RETURN count(r)"
_MISSING_END = (
    "MATCH ()-[r]->() UNWIND [startNode(r), endNode(r)] AS node WITH DISTINCT id(node) AS number"
    " OPTIONAL MATCH (n) WHERE id(n) = number WITH number WHERE n IS NULL RETURN number LIMIT 1"
)
_REASON = "still has relationships"


async def check_deleted_nodes(ask: Callable[[str], Awaitable[Result]]) -> bool:
    """Raise what a commit would. False if the graph is too large to find out."""
    try:
        if cast(int, (await ask(_COUNT)).rows[0][0]) > _MOST_RELATIONSHIPS:
            return False
        if not (await ask(_MISSING_END)).rows:
            return True
    except QueryError as error:
        # For a node that the transaction has also created, any further query gets this.
        if _REASON not in str(error):
            raise
    refusal = CypherError(
        f"Cannot delete node, because it {_REASON}",
        code="Neo.ClientError.Schema.ConstraintValidationFailed",
        hint="delete its relationships first, or use DETACH DELETE",
    )
    refusal.other_codes = ("G1001",)
    raise refusal
