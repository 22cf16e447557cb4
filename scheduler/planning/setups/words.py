"""The words by which a statement is known to give the same result whenever it runs.

One list serves all the built-in dialects. A word that is missing only makes a setup run again.
"""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.upper().split())


# Keywords and types that a bracket may follow, so that they look like calls.
_KEYWORDS = _words("""
    all always and any array as between by case check columns conflict create default deferrable
    delete distinct do else except exclude exists filter from having identity in include index
    inherits insert intersect into is join key like limit list match merge not null of on or over
    partition range return returning row select set some stored then to union unique unwind using
    value values when where with
    btree brin gin gist hash spgist hnsw ivfflat fts5 rtree
""")
_TYPES = _words("""
    bigint binary bit blob bpchar char character date32 datetime datetime64 dec decimal decimal32
    decimal64 decimal128 double enum enum8 enum16 fixedstring float geography geometry halfvec int
    int2 int4 int8 integer interval lowcardinality map mediumint nchar nested nullable numeric
    nvarchar real smallint struct text time timestamp timestamptz timetz tinyint tuple varbinary
    varbit varchar varying vector
    codec delta doubledelta gorilla lz4 zstd memory log tinylog stripelog mergetree
    replacingmergetree summingmergetree aggregatingmergetree collapsingmergetree
""")
_FUNCTIONS = _words("""
    abs array_agg array_length avg btrim cardinality cast ceil char_length chr coalesce concat
    concat_ws count date date_trunc daterange decode duration encode extract floor format
    generate_series greatest if ifnull initcap int4range json json_array json_build_array
    json_build_object json_extract json_object json_valid jsonb_build_array jsonb_build_object
    jsonb_typeof least left length lower lpad ltrim make_date make_interval max md5 min mod nextval
    nullif numbers point pg_sleep position power printf repeat replace reverse right round row_number rpad
    rtrim setval size sleep split_part sqrt string_agg substr substring sum to_char to_date to_jsonb
    to_tsvector todate todatetime todecimal64 tofloat tointeger tostring toyyyymm toyyyymmdd trim
    trunc tsrange tstzrange typeof unnest upper
""")
PURE_CALLS = _KEYWORDS | _TYPES | _FUNCTIONS
# These are the present moment when they have no argument, or in Cypher a map with none.
CLOCK_CALLS = _words("date datetime time timestamp")
# SQLite's, which read 'now' when a row is written. PostgreSQL reads it as the text is parsed.
LATE_CLOCK_CALLS = _words("datetime julianday strftime unixepoch")

# What makes a row depend on the clock or on chance without a bracket. A deferred check and a
# sequence's cache depend on where the transaction and the connection end.
IMPURE_WORDS = _words("""
    current_date current_time current_timestamp localtime localtimestamp utc_date utc_time
    utc_timestamp sample tablesample deferred information_schema versioning
""")
SYSTEM_NAME = re.compile(r"(?!PG_(CATALOG|SLEEP)$)(PG|SQLITE|DUCKDB)_|SYSTEM$")
# A database may read a text with one of these as a time, also inside a range, an array or JSON.
CLOCK_TEXT = re.compile(r"(?i)\b(now|today|tomorrow|yesterday|subsec|subsecond)\b")
DATA_FILE = re.compile(r"(?i)\w\.(csv|tsv|parquet|json|jsonl|ndjson|xlsx|duckdb|db)(\.gz|\.zst)?$")
# These go on changing by themselves, or last only as long as the connection.
FLEETING_WORDS = _words("ttl refresh temp temporary pg_temp")

# What can be created, altered and dropped with nothing run.
RELATIONS = _words("table view type domain sequence")
ROUTINES = _words("function procedure aggregate macro")
HOOKS = _words("trigger rule policy")
OTHER_OBJECTS = _words("index schema extension collation operator cast statistics search")
MODIFIERS = _words("""
    or replace unique unlogged materialized recursive constraint virtual text fulltext
""")
# Statements that need no closer look.
HARMLESS = _words("comment grant revoke analyze")
# These leave nothing in the database that could age, but they do not leave the connection as it was.
ON_THE_CONNECTION = _words("""
    begin start commit end rollback savepoint release set reset pragma lock unlock vacuum reindex
""")
READS = _words("select with values from")
CHANGES_ROWS = _words("update delete merge truncate")
ADDS_ROWS = _words("insert replace copy merge")
# In a DO block, these could do anything.
OPAQUE_IN_BLOCKS = _words("into execute perform call copy view trigger rule commit rollback")
CYPHER_WRITES = _words("create merge match unwind with")
