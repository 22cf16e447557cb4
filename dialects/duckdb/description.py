"""The queries that describe a schema, in the shapes that `scheduler.dialect.abilities` gives."""

_SCHEMA = "CASE schema_name WHEN current_schema() THEN '' ELSE schema_name END"
_TYPE = r"[^(,]*(\([^)]*\))?"
_IS_OURS = "database_name = current_database()"

# The catalogue gives a generated column's expression as its default, so the table's text tells.
_COLUMNS = f"""
SELECT {_SCHEMA}, table_name, column_name, data_type, is_nullable, column_default,
       regexp_matches(sql, '[(,] ?"?' || regexp_escape(column_name) || '"? {_TYPE} GENERATED'), NULL
FROM duckdb_columns()
JOIN (SELECT table_oid, sql FROM duckdb_tables()) USING (table_oid)
WHERE {_IS_OURS} ORDER BY table_oid, column_index"""

_KEYS = f"""
SELECT {_SCHEMA}, table_name, constraint_name, lower(split_part(constraint_type, ' ', 1)),
       unnest(constraint_column_names), {_SCHEMA}, referenced_table, unnest(referenced_column_names)
FROM (FROM duckdb_constraints() ORDER BY table_oid, constraint_index)
WHERE {_IS_OURS} AND constraint_type IN ('PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY')"""

_RULES = f"""
SELECT {_SCHEMA}, table_name, constraint_name, constraint_text FROM duckdb_constraints()
WHERE {_IS_OURS} AND constraint_type = 'CHECK' ORDER BY table_oid, constraint_index"""

_LOGIC = f"""
SELECT 'view', view_name, {_SCHEMA}, view_name, sql FROM duckdb_views()
WHERE {_IS_OURS} AND NOT internal
UNION ALL
SELECT 'function', function_name, '', NULL, macro_definition FROM duckdb_functions()
WHERE {_IS_OURS} AND NOT internal
ORDER BY 1, 2"""

CATALOGUE = {"columns": _COLUMNS, "keys": _KEYS, "rules": _RULES, "logic": _LOGIC}
