"""The queries that describe a schema, in the shapes that `scheduler.dialect.abilities` gives."""

_TABLES = """(
SELECT name FROM system.tables
WHERE database = currentDatabase() AND engine NOT LIKE '%View' AND name NOT LIKE '.inner%')"""

_COLUMNS = f"""
SELECT '', table, name, type, type LIKE '%Nullable(%', default_expression,
       default_kind IN ('MATERIALIZED', 'ALIAS'), NULL
FROM system.columns WHERE database = currentDatabase() AND table IN {_TABLES}
ORDER BY table, position"""

_RULES = f"""
SELECT '', name, name, create_table_query FROM system.tables
WHERE database = currentDatabase() AND name IN {_TABLES} ORDER BY name"""

_LOGIC = """
SELECT 'view', name, '', name, replaceAll(as_select, concat(currentDatabase(), '.'), '')
FROM system.tables WHERE database = currentDatabase() AND engine LIKE '%View' ORDER BY name"""

CATALOGUE = {"columns": _COLUMNS, "rules": _RULES, "logic": _LOGIC}
