"""The query that shows what migrations have made, and what they have changed on the server."""

INVENTORY = """
SELECT 'table', oid::pg_catalog.regclass::text, '' FROM pg_catalog.pg_class
WHERE relkind IN ('r', 'p')
UNION ALL
SELECT 'role', rolname::text, r::text FROM pg_catalog.pg_roles r
UNION ALL
SELECT 'role', member::pg_catalog.regrole::text, m::text FROM pg_catalog.pg_auth_members m
UNION ALL
SELECT 'database', datname::text, (datdba, datacl, datconnlimit, datallowconn, ARRAY(
  SELECT s::text FROM pg_catalog.pg_db_role_setting s WHERE setdatabase = d.oid ORDER BY 1))::text
FROM pg_catalog.pg_database d WHERE datname !~ '^schedctl_[0-9a-f]{16}$'"""
