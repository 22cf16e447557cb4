"""The statements that check deferred constraints now, and leave them deferred afterwards."""

from dialects.postgres.libpq import Wire

# SET CONSTRAINTS goes by name, so a name is of use only if all its constraints are of one kind.
_DEFERRABLE = """
SELECT pg_catalog.format('%I.%I', n.nspname, c.conname), pg_catalog.bool_or(c.condeferred),
       pg_catalog.bool_and(c.condeferrable) AND pg_catalog.count(DISTINCT c.condeferred) = 1
       AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')
FROM pg_catalog.pg_constraint c JOIN pg_catalog.pg_namespace n ON n.oid = c.connamespace
WHERE c.conname IN (SELECT conname FROM pg_catalog.pg_constraint WHERE condeferrable)
  AND NOT pg_catalog.pg_is_other_temp_schema(n.oid)
GROUP BY n.oid, n.nspname, c.conname HAVING pg_catalog.bool_or(c.condeferrable)"""
_ANY_DEFERRABLE = "SELECT 1 FROM pg_catalog.pg_constraint WHERE condeferrable LIMIT 1"

# The simplest check, for when a rollback comes next: after ALL there is no way back to the defaults.
CHECK_ALL = "SET CONSTRAINTS ALL IMMEDIATE"
_CHECK_ALL_AND_UNDO = ["SAVEPOINT schedctl", CHECK_ALL, "ROLLBACK TO schedctl", "RELEASE schedctl"]


async def checks(wire: Wire, *, foresee: bool = False) -> list[str]:
    """`foresee` covers constraints that do not exist yet, too."""
    constraints = await wire.ask(_DEFERRABLE) if await wire.ask(_ANY_DEFERRABLE) else []
    named = [name for name, _, is_usable in constraints if is_usable == "t"]
    deferred = [name for name, was, is_usable in constraints if was == is_usable == "t"]
    statements = [f"SET CONSTRAINTS {', '.join(named)} IMMEDIATE"] if named else []
    if deferred:
        statements.append(f"SET CONSTRAINTS {', '.join(deferred)} DEFERRED")
    if foresee or len(named) < len(constraints):
        statements += _CHECK_ALL_AND_UNDO
    return statements
