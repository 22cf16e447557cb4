"""The queries that describe a schema, in the shapes that `scheduler.dialect.abilities` gives."""

# Without SQLite's own tables, and those in which a virtual table keeps its data.
_TABLES = """(
SELECT rowid AS place, name FROM sqlite_master t
WHERE type = 'table' AND name NOT LIKE 'sqlite!_%' ESCAPE '!' AND NOT EXISTS (
  SELECT 1 FROM sqlite_master v
  WHERE v.sql LIKE 'CREATE VIRTUAL%' AND t.name LIKE v.name || '!_%' ESCAPE '!' AND t.sql LIKE '%''%''(%'
)) AS t"""

_COLUMNS = f"""
SELECT '', t.name, c.name, c.type, NOT c."notnull" AND NOT c.pk,
       CASE WHEN c.pk AND upper(c.type) = 'INTEGER'
             AND (SELECT max(pk) FROM pragma_table_info(t.name)) = 1 THEN 'identity'
            ELSE c.dflt_value END,
       c.hidden > 0, NULL
FROM {_TABLES}, pragma_table_xinfo(t.name) c WHERE c.hidden <> 1 ORDER BY t.place, c.cid"""

_KEYS = f"""
SELECT '', own, name, kind, "column", '', parent, other FROM (
  SELECT t.place, t.name AS own, 'primary' AS name, 'primary' AS kind, c.name AS "column",
         NULL AS parent, NULL AS other, c.pk AS position
  FROM {_TABLES}, pragma_table_info(t.name) c WHERE c.pk
  UNION ALL
  SELECT t.place, t.name, i.name, 'unique', c.name, NULL, NULL, c.seqno
  FROM {_TABLES}, pragma_index_list(t.name) i, pragma_index_info(i.name) c
  WHERE i."unique" AND NOT i.partial AND i.origin <> 'pk' AND c.name IS NOT NULL
  UNION ALL
  SELECT t.place, t.name, 'foreign key ' || k.id, 'foreign', k."from", k."table",
         coalesce(k."to", (SELECT name FROM pragma_table_info(k."table") WHERE pk = k.seq + 1)), k.seq
  FROM {_TABLES}, pragma_foreign_key_list(t.name) k
) ORDER BY place, name, position"""

_RULES = """
SELECT '', tbl_name, name, sql FROM sqlite_master
WHERE type = 'table' OR sql LIKE 'CREATE UNIQUE%' ORDER BY rowid"""

_LOGIC = """
SELECT type, name, '', tbl_name, sql FROM sqlite_master
WHERE type IN ('view', 'trigger') ORDER BY rowid"""

CATALOGUE = {
    "columns": _COLUMNS,
    "keys": _KEYS,
    "rules": _RULES,
    "logic": _LOGIC,
    "unchecked": "PRAGMA defer_foreign_keys = ON",
}
