"""Only work that would be the same tomorrow is kept."""

import pytest

from scheduler.planning.setups.ageing import Ageing

STAMPED = "CREATE TABLE t (n int, at timestamp DEFAULT now())"
PLAIN = "CREATE TABLE t (n int, at timestamp)"
ROW = "INSERT INTO t (n) VALUES (1)"


def is_ageless(project, setup, dialect="postgres", **options):
    setup = setup if setup.startswith("{") else f"`{setup}`"
    suite = f'query Q `SELECT 1 AS n`\nsetup {setup}\nQ {{ test "t" {{ n: 1 }} }}'
    (bound,) = project.load(suite, dialect=dialect, **options).suites
    ageing = Ageing(bound.database)
    return all(map(ageing.is_ageless, bound.suite.root.setup.steps))


@pytest.mark.parametrize(
    "setup",
    [
        STAMPED,
        f"{PLAIN}; {ROW}; UPDATE t SET n = n + 1; CREATE INDEX i ON t (n)",
        f"{STAMPED}; UPDATE t SET at = now(); ALTER TABLE t ADD u uuid DEFAULT gen_random_uuid()",
        f"{STAMPED}; CREATE TABLE r (n int REFERENCES t (n), s varchar(9)); INSERT INTO r VALUES (null, 'a (b)')",
        f"{PLAIN}; INSERT INTO public.t (n) SELECT i FROM generate_series(1, 9) AS g (i)",
        f"{PLAIN}; {ROW}; CREATE VIEW v AS SELECT * FROM t WHERE at < now()",
        f"{STAMPED}; CREATE MATERIALIZED VIEW m AS SELECT now() WITH NO DATA",
        "CREATE FUNCTION f() RETURNS date LANGUAGE sql AS $$ SELECT current_date $$",
        "DO $$ BEGIN CREATE TYPE e AS ENUM ('a'); EXCEPTION WHEN duplicate_object THEN null; END $$",
        "CREATE TABLE p PARTITION OF q FOR VALUES FROM ('2020-01-01') TO ('2021-01-01')",
        f"{PLAIN}; ALTER TABLE t RENAME TO u; INSERT INTO u VALUES (1)",
        f"{PLAIN}; {ROW}; CREATE TRIGGER g AFTER UPDATE ON t EXECUTE FUNCTION f(); ALTER TABLE t ADD s text",
        f"{STAMPED}; DROP TRIGGER IF EXISTS g ON t; UPDATE t SET n = 1",
        f"{{ `{PLAIN}` load t [{{n: 1}}] row = `{ROW} RETURNING n` }}",
    ],
)
def test_a_schema_and_fixed_rows_cannot_age(project, setup):
    assert is_ageless(project, setup)


@pytest.mark.parametrize(
    "setup",
    [
        f"{STAMPED}; {ROW}",
        f"{{ `{STAMPED}` load t [{{n: 1}}] }}",
        f'{{ `{PLAIN}` load t [{{at: "today"}}] }}',
        f"{PLAIN}; INSERT INTO t VALUES (1, current_timestamp)",
        f"{PLAIN}; INSERT INTO t VALUES (1, 'yesterday 10:00')",
        f"{PLAIN}; INSERT INTO t (n) VALUES (random() * 9)",
        f"{PLAIN}; INSERT INTO t (n) VALUES (mine())",
        f"{PLAIN}; INSERT INTO t (n) SELECT pid FROM pg_stat_activity",
        f"{PLAIN}; {ROW}; UPDATE t SET at = now()",
        f"{PLAIN}; {ROW}; ALTER TABLE t ADD since date DEFAULT current_date",
        f"{PLAIN}; CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f(); {ROW}",
        f"{PLAIN}; CREATE TRIGGER g AFTER UPDATE ON t EXECUTE FUNCTION f(); UPDATE t SET n = 1",
        f"{PLAIN}; CREATE TABLE c (CHECK (at < now())) INHERITS (t); {ROW}",
        f"CREATE DOMAIN d AS date DEFAULT current_date; CREATE TABLE t (n int, at d); {ROW}",
        f"{PLAIN}; CREATE VIEW v AS SELECT now() AS x; INSERT INTO t (at) SELECT x FROM v",
        f"{STAMPED}; ALTER TABLE t RENAME TO u; INSERT INTO u VALUES (1)",
        f"{PLAIN}; COPY t FROM '/data/t.csv'",
        f"{PLAIN}; COPY t FROM stdin;\n1\tnow\n\\.\n",
        f"DO $$ BEGIN {STAMPED}; END $$",
        "DO $$ BEGIN EXECUTE 'CREATE TABLE t ()'; END $$",
        "CREATE TABLE t (at timestamp DEFAULT 'now')",
        "CREATE TABLE t AS SELECT now()",
        "CREATE MATERIALIZED VIEW m AS SELECT now()",
        "CREATE TABLE p PARTITION OF q FOR VALUES FROM (current_date) TO (MAXVALUE)",
        f"{PLAIN}; CREATE TABLE u (n int); WITH x AS (INSERT INTO u VALUES (1)) {ROW}; UPDATE t SET at = now()",
        f"{PLAIN}; INSERT INTO t (at) VALUES (upper('[2020-01-01 00:00:00+00:00,now)'::tstzrange))",
        "SELECT make_partitions()",
        "CREATE TEMP TABLE t (n int)",
        "SET search_path = app",
        "CREATE ROLE reader",
        "INSERT INTO elsewhere VALUES (1)",
    ],
)
def test_the_clock_chance_files_the_connection_and_the_unknown_are_not_kept(project, setup):
    assert not is_ageless(project, setup)


@pytest.mark.parametrize(
    ("dialect", "setup", "expected"),
    [
        ("sqlite", "CREATE TABLE t (n int, at text DEFAULT (datetime('now')))", True),
        ("sqlite", f"CREATE TABLE t (n int, at text DEFAULT (datetime('now'))); {ROW}", False),
        ("sqlite", f"{PLAIN}; INSERT INTO t VALUES (1, date())", False),
        ("sqlite", f"{PLAIN}; INSERT INTO t VALUES (1, date('2020-01-01'))", True),
        ("sqlite", f'{PLAIN}; INSERT INTO t VALUES (1, datetime("now"))', False),
        ("mysql", "CREATE TABLE t SELECT NOW(6) made", False),
        ("mysql", "CREATE TABLE t (at datetime) SELECT 1 n; UPDATE t SET at = NOW(6)", False),
        (
            "mysql",
            "CREATE TABLE t (at datetime DEFAULT NOW() ON UPDATE NOW()) ENGINE = InnoDB",
            True,
        ),
        ("duckdb", "CREATE VIEW v AS FROM 'rows.csv'", False),
        ("duckdb", "CREATE TABLE t AS FROM rows.parquet", False),
        ("duckdb", "CREATE VIEW v AS SELECT * FROM read_csv('rows')", False),
        ("duckdb", f"{PLAIN}; {ROW}; CREATE TABLE u AS FROM t USING SAMPLE 1", False),
    ],
)
def test_each_dialect_has_its_own_ways_to_age(project, dialect, setup, expected):
    assert is_ageless(project, setup, dialect) is expected


def test_a_users_tables_may_have_any_default_and_any_view(project):
    theirs = {"uri": "postgres://db.invalid/app"}
    assert is_ageless(project, f"{PLAIN}; {ROW}", **theirs)
    assert not is_ageless(project, ROW, **theirs)
    assert not is_ageless(project, f"{PLAIN}; INSERT INTO t SELECT * FROM theirs", **theirs)
