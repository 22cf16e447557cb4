"""The queries that describe a schema, in the shapes that `scheduler.dialect.abilities` gives."""


def _name(relation: str) -> str:
    """Its schema, which is empty if it is on the search path, and its name."""
    return f"""(SELECT CASE WHEN pg_table_is_visible(x.oid) THEN '' ELSE nspname::text END
  FROM pg_class x JOIN pg_namespace xn ON xn.oid = relnamespace WHERE x.oid = {relation}),
 (SELECT relname::text FROM pg_class x WHERE x.oid = {relation})"""


def _is_users(oid: str) -> str:
    """Neither built in nor part of an extension."""
    return f"{oid} >= 16384 AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = {oid} AND deptype = 'e')"


_COLUMNS = f"""
SELECT {_name("c.oid")}, a.attname::text,
       CASE WHEN t.typtype = 'd' THEN format_type(t.typbasetype, t.typtypmod)
            ELSE format_type(a.atttypid, a.atttypmod) END,
       NOT (a.attnotnull OR t.typnotnull),
       CASE WHEN a.attidentity <> '' THEN 'identity' ELSE pg_get_expr(d.adbin, d.adrelid) END,
       a.attgenerated <> '',
       (SELECT array_agg(enumlabel::text ORDER BY enumsortorder) FROM pg_enum
        WHERE enumtypid IN (t.oid, t.typelem, t.typbasetype))
FROM pg_class c
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
JOIN pg_type t ON t.oid = a.atttypid
LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND {_is_users("c.oid")}
ORDER BY c.oid, a.attnum"""

# A partition's own keys count as those of its table.
_KEYS = f"""
SELECT {_name("coalesce(pg_partition_root(rel), rel)")}, name, kind,
       (SELECT attname::text FROM pg_attribute WHERE (attrelid, attnum) = (rel, own)),
       {_name("coalesce(pg_partition_root(parent), parent)")},
       (SELECT attname::text FROM pg_attribute WHERE (attrelid, attnum) = (parent, other))
FROM (
  SELECT c.oid, conrelid, conname::text, 'foreign', confrelid, k.*
  FROM pg_constraint c, unnest(conkey, confkey) WITH ORDINALITY AS k
  WHERE contype = 'f' AND conparentid = 0
  UNION ALL
  SELECT indexrelid, indrelid, relname::text, CASE WHEN indisprimary THEN 'primary' ELSE 'unique' END,
         NULL, k.own, NULL, k.place
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid,
       unnest(indkey::int2[]) WITH ORDINALITY AS k (own, place)
  WHERE indisunique AND indexprs IS NULL AND indpred IS NULL AND place <= indnkeyatts
    AND indrelid >= 16384 AND NOT i.relispartition
) AS keys (id, rel, name, kind, parent, own, other, place)
ORDER BY id, place"""

# One partition is enough to put rows in: the first that holds any itself.
_RULES = f"""
SELECT {_name("rel")}, name, text FROM (
  SELECT conrelid, conname::text, pg_get_constraintdef(oid) FROM pg_constraint
  WHERE contype IN ('c', 'x') AND conrelid >= 16384
  UNION ALL
  SELECT attrelid, conname::text,
         regexp_replace(pg_get_constraintdef(c.oid), '\\mVALUE\\M', quote_ident(attname), 'g')
  FROM pg_constraint c JOIN pg_attribute ON atttypid = contypid
  WHERE contype = 'c' AND attrelid >= 16384
  UNION ALL
  SELECT indrelid, relname::text, pg_get_indexdef(indexrelid)
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid
  WHERE indisunique AND (indexprs IS NOT NULL OR indpred IS NOT NULL) AND indrelid >= 16384
  UNION ALL
  (SELECT DISTINCT ON (1) pg_partition_root(oid)::oid, 'partition',
          'CHECK (' || pg_get_partition_constraintdef(oid) || ')'
   FROM pg_class WHERE relispartition AND relkind = 'r'
   ORDER BY 1, pg_get_expr(relpartbound, oid) = 'DEFAULT', oid)
) AS rules (rel, name, text) WHERE text IS NOT NULL ORDER BY rel, name"""

_LOGIC = f"""
SELECT kind, name, {_name("rel")}, text FROM (
  SELECT oid, CASE relkind WHEN 'v' THEN 'view' ELSE 'materialized view' END, relname::text, oid,
         pg_get_viewdef(oid)
  FROM pg_class c WHERE relkind IN ('v', 'm') AND {_is_users("c.oid")}
  UNION ALL
  SELECT oid, 'function', proname::text, NULL,
         CASE prosrc WHEN '' THEN pg_get_functiondef(oid) ELSE prosrc END
  FROM pg_proc p WHERE prokind <> 'a' AND prorettype <> 'trigger'::regtype AND {_is_users("p.oid")}
  UNION ALL
  SELECT t.oid, 'trigger', tgname::text, tgrelid, prosrc
  FROM pg_trigger t JOIN pg_proc p ON p.oid = tgfoid WHERE NOT tgisinternal AND tgparentid = 0
  UNION ALL
  SELECT p.oid, 'policy', polname::text, polrelid,
         concat_ws(' ', pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))
  FROM pg_policy p JOIN pg_class c ON c.oid = polrelid WHERE relrowsecurity
) AS logic (id, kind, name, rel, text) ORDER BY id"""

CATALOGUE = {
    "columns": _COLUMNS,
    "keys": _KEYS,
    "rules": _RULES,
    "logic": _LOGIC,
    "unchecked": "SET LOCAL session_replication_role = replica",
    "checked": "SET LOCAL session_replication_role = origin",
}
