"""The queries that describe a schema, in the shapes that `scheduler.dialect.abilities` gives."""

_COLUMNS = """
SELECT '', c.table_name, c.column_name, c.column_type, c.is_nullable = 'YES',
       IF(c.extra LIKE '%auto_increment%', 'identity', NULLIF(c.column_default, 'NULL')),
       c.extra REGEXP '(VIRTUAL|STORED) GENERATED', NULL
FROM information_schema.columns c
WHERE c.table_schema = DATABASE() AND c.table_name IN (
  SELECT table_name FROM information_schema.tables
  WHERE table_schema = DATABASE() AND table_type <> 'VIEW')
ORDER BY c.table_name, c.ordinal_position"""

_KEYS = """
SELECT '', table_name, constraint_name,
       CASE WHEN referenced_table_name IS NOT NULL THEN 'foreign'
            WHEN constraint_name = 'PRIMARY' THEN 'primary' ELSE 'unique' END,
       column_name, '', referenced_table_name, referenced_column_name
FROM information_schema.key_column_usage WHERE table_schema = DATABASE()
ORDER BY table_name, constraint_name, ordinal_position"""

_RULES = """
SELECT DISTINCT '', t.table_name, c.constraint_name, CONCAT('CHECK (', c.check_clause, ')')
FROM information_schema.check_constraints c
JOIN information_schema.table_constraints t
  ON t.constraint_name = c.constraint_name AND t.constraint_type = 'CHECK'
WHERE c.constraint_schema = DATABASE() AND t.constraint_schema = DATABASE()
ORDER BY 2, 3, 4"""

_LOGIC = """
SELECT 'view', table_name, '', table_name, REPLACE(view_definition, CONCAT('`', DATABASE(), '`.'), '')
FROM information_schema.views WHERE table_schema = DATABASE()
UNION ALL
SELECT 'function', routine_name, '', NULL, routine_definition
FROM information_schema.routines WHERE routine_schema = DATABASE()
UNION ALL
SELECT 'trigger', trigger_name, '', event_object_table, action_statement
FROM information_schema.triggers WHERE trigger_schema = DATABASE()
ORDER BY 1, 2"""

CATALOGUE = {
    "columns": _COLUMNS,
    "keys": _KEYS,
    "rules": _RULES,
    "logic": _LOGIC,
    "unchecked": "SET foreign_key_checks = 0",
    "checked": "SET foreign_key_checks = 1",
}
