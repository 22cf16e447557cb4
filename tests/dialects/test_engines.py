"""DuckDB and ClickHouse: their types, their isolation, and one suite on several engines."""

import hashlib
import subprocess
import sys

import pytest

from scheduler.dialect import Target
from scheduler.dialect.registry import dialect_named
from tests.support import need_dialect
from tests.support.suites import twice

# An expression, the value that it has, and one that a careless reader would take it for.
TYPES = {
    "duckdb": [
        (
            "12345678901234567890.123456789012345678",
            "12345678901234567890.123456789012345678",
            "12345678901234567890.123456789012345679",
        ),
        (f"{2**128 - 1}::uhugeint", 2**128 - 1, 2**128 - 2),
        ("[interval 1 month, NULL]", '["P1M", null]', '["P30D", null]'),
        (
            "{'a': [1.10], 'd': date '2024-01-02'}",
            '{a: [1.1], d: "2024-01-02"}',
            '{a: [1], d: "2024-01-02"}',
        ),
        ("(1, 0.1::float)", "[1, 0.1]", "[1, 0.2]"),
        ("map {1: 2}", '{"1": 2}', '{"2": 2}'),
        ("timestamptz '2024-01-01 09:00+09'", '"2024-01-01T00:00:00Z"', '"2024-01-01T09:00:00Z"'),
        (
            "'2024-01-01 00:00:00.123456789'::timestamp_ns",
            '"2024-01-01T00:00:00.123456789"',
            '"2024-01-01T00:00:00.123456"',
        ),
        ("'infinity'::date", '"infinity"', '"9999-12-31"'),
        ("'{\"a\": 1.10}'::json", "{a: 1.1}", "{a: 1}"),
    ],
    "clickhouse": [
        (
            "toDecimal128('12345678901234567890.123456789012345678', 18)",
            "12345678901234567890.123456789012345678",
            "12345678901234567890.123456789012345679",
        ),
        (f"toUInt256('{2**256 - 1}')", 2**256 - 1, 2**256 - 2),
        ("[toIntervalMonth(1), NULL]", '["P1M", null]', '["P30D", null]'),
        (
            "CAST(([1.5], '2024-01-02'), 'Tuple(a Array(Float32), d Date)')",
            '{a: [1.5], d: "2024-01-02"}',
            '{a: [1], d: "2024-01-02"}',
        ),
        (
            "(1, toDateTime64('2024-01-01 09:00:00', 3, 'Asia/Tokyo'))",
            '[1, "2024-01-01T00:00:00Z"]',
            '[1, "2024-01-01T09:00:00Z"]',
        ),
        ("map(1, 2)", '{"1": 2}', '{"2": 2}'),
        (
            "toDateTime64('2024-01-01 00:00:00.123456789', 9)",
            '"2024-01-01T00:00:00.123456789"',
            '"2024-01-01T00:00:00.123456"',
        ),
        ("nan", '"NaN"', "null"),
        ("toLowCardinality(toNullable('1'))", '"1"', 1),
    ],
}
ENGINES = pytest.mark.parametrize("dialect", list(TYPES))
TABLE = "`CREATE TABLE t (n integer)` on clickhouse `CREATE TABLE t (n Int32) ENGINE = MergeTree ORDER BY tuple()`"


@ENGINES
def test_values_are_exact(project, dialect):
    suite = "".join(
        f'query Q{i} `SELECT {sql} AS v`\nQ{i} {{ test "pass {i}" {{ v: {right} }}'
        f' test "fail {i}" {{ v: {wrong} }} }}\n'
        for i, (sql, right, wrong) in enumerate(TYPES[dialect])
    )
    project.run(suite, dialect=dialect).assert_as_named()


@ENGINES
def test_parameters_are_exact(project, dialect):
    values = [
        2**127 - 1,
        "0.12345678901234567890123",
        "1e3",
        "[1, null]",
        r'["a\\", "b\"\u0027]", "\n"]',
        "[[1.5], []]",
    ]
    tests = " ".join(f'test "pass {i}" {{ $v: {v}  $V: 0  v: {v} }}' for i, v in enumerate(values))
    project.run(
        f"query Q `SELECT $v AS v, $V AS other`\nQ {{ {tests} }}", dialect=dialect
    ).assert_as_named()


@ENGINES
@pytest.mark.parametrize("strategy", ["auto", "reset"])
def test_writes_and_settings_do_not_reach_the_next_test(project, dialect, strategy):
    project.run(
        f"""setup {{ {TABLE}  load t [{{n: 1}}, {{n: 2}}] }}
        query Change `UPDATE t SET n = n * 10; DELETE FROM t WHERE n = 10; SELECT sum(n) AS n FROM t`
          on clickhouse `ALTER TABLE t UPDATE n = n * 10 WHERE 1; DELETE FROM t WHERE n = 10;
            SELECT sum(t.n) AS n FROM t`
        query Set `SET GLOBAL default_order = 'DESC'; SELECT n FROM t ORDER BY n`
          on clickhouse `SET limit = 1; SELECT n FROM t ORDER BY n DESC`
        query Read `SELECT n FROM t ORDER BY n`
        Change {{ {twice("changes", "n: 20")} }}
        Set {{ test "pass: sets" {{ assert {{ rows[0].n == 2 }} }} }}
        Read {{ test "pass: reads" {{ rows ordered [{{n: 1}}, {{n: 2}}] }} }}""",
        dialect=dialect,
        strategy=strategy,
    ).assert_as_named()


def test_a_duckdb_seed_is_the_same_for_each_test(project):
    ran = project.run(
        'setup `SELECT setseed(0.5)` query Q `SELECT random() AS r` Q { test "a" { r: 2 } test "b" { r: 2 } }',
        dialect="duckdb",
    )
    assert ran["a"].rows == ran["b"].rows != []


def test_a_duckdb_sequence_from_init_is_the_same_for_each_test(project):
    project.write(
        "config.toml",
        '[schedctl]\ndatabase = "d"\n[databases.d]\ndialect = "duckdb"\ninit = "m.sql"',
    )
    project.write("m.sql", "CREATE SEQUENCE s")
    project.run(
        f"query Q `SELECT nextval('s') AS n`\nQ {{ {twice('draws', 'n: 1')} }}"
    ).assert_as_named()


@pytest.mark.parametrize("flags", [{}, {"strategy": "reset"}, {"parallel": 2}])
def test_a_users_duckdb_file_is_left_as_it_was(project, flags):
    need_dialect("duckdb")
    make = "import duckdb; duckdb.connect('app.duckdb').execute('CREATE TABLE t AS SELECT 1 AS n').close()"
    subprocess.run([sys.executable, "-c", make], cwd=project.root, check=True)
    before = hashlib.sha256((project.root / "app.duckdb").read_bytes()).digest()
    suite = f"@parallel query Q `DELETE FROM t RETURNING n`\nQ {{ {twice('deletes', 'n: 1')} }}"
    project.run(suite, uri="duckdb:///app.duckdb", **flags).assert_as_named()
    assert hashlib.sha256((project.root / "app.duckdb").read_bytes()).digest() == before


def test_a_users_clickhouse_is_copied_and_left_as_it_was(project, warm):
    need_dialect("clickhouse")
    with warm[0].wrap_async_context_manager(
        dialect_named("clickhouse").embedded(Target())
    ) as server:
        make = f'setup {{ {TABLE} load t [{{n: 1}}] }} query Q `SELECT 1 AS n` Q {{ test "pass" {{ n: 1 }} }}'
        project.run(make, uri=server.uri, strategy="none").assert_as_named()
        add = "query Q `INSERT INTO t VALUES (2); SELECT sum(n) AS total FROM t`"
        for _ in range(2):
            project.run(
                f"{add} Q {{ {twice('adds', 'total: 3')} }}", uri=server.uri
            ).assert_as_named()
        left = "query Q `SHOW DATABASES LIKE 'schedctl%'` Q { test \"pass\" { rows [] } }"
        project.run(left, uri=server.uri, strategy="none").assert_as_named()


@pytest.mark.parametrize(
    "statement",
    [
        *(
            "INSERT INTO prod.t VALUES (1)",
            "DELETE FROM prod.t WHERE 1",
            "TRUNCATE prod.t",
            "USE prod",
        ),
        *(
            "DROP TABLE IF EXISTS a, prod.t",
            "ALTER TABLE prod.t DELETE WHERE 1",
            "DROP DATABASE prod",
        ),
        *("CREATE USER u", "SYSTEM STOP MERGES", "INSERT INTO FUNCTION file('f') SELECT 1"),
        *("CREATE TABLE t (n Int8) ENGINE = Distributed(c, prod, t)", "CREATE TABLE t AS prod.t"),
        *(
            "CREATE MATERIALIZED VIEW v TO prod.t AS SELECT * FROM t",
            "EXCHANGE TABLES t AND prod.t",
        ),
        "ALTER TABLE t MOVE PARTITION 1 TO TABLE prod.t",
        *("CREATE TABLE t AS remote('h', prod, t)", "CREATE INDEX i ON prod.t (n) TYPE minmax"),
        "CREATE TABLE t ENGINE URL('u') AS SELECT 1",
    ],
)
def test_clickhouse_refuses_what_a_scratch_database_cannot_contain(project, statement):
    errors = project.errors(
        f'query Q `{statement}` Q {{ test "t" {{ rows [] }} }}', dialect="clickhouse"
    )
    assert "reaches past its own database" in errors[0].message


def test_clickhouse_allows_what_stays_in_a_scratch_database(project):
    project.run(
        """setup `CREATE TABLE t (engine String, n Float64 DEFAULT 1.5) ENGINE = MergeTree() ORDER BY engine;
          CREATE TABLE u AS t; CREATE VIEW v AS SELECT t.n AS n, engine AS format FROM t;
          INSERT INTO t (engine) SELECT a.name FROM system.databases AS a WHERE a.name = 'system'`
        query Q `SELECT n, format FROM v ORDER BY format DESC`
        Q { test "pass" { n: 1.5  format: "system" } }""",
        dialect="clickhouse",
    ).assert_as_named()
    suite = 'query Q `SELECT 1 FORMAT CSV` Q { test "t" { rows [] } }'
    assert "FORMAT" in project.errors(suite, dialect="clickhouse")[0].message


def test_the_grid_names_the_tests_on_which_engines_disagree(project):
    need_dialect("duckdb")
    project.write(
        "s.scaf",
        """@dialects("sqlite", "duckdb")
        query Half `SELECT 1 / 2 AS n`
        query Whole `SELECT 1 / 2 AS n` on duckdb `SELECT 1 // 2 AS n`
        Half { test "rounds" { n: 0 } }
        Whole { test "rounds" { n: 0 } }""",
    )
    lines = [" ".join(line.split()) for line in project.cli("test").out.splitlines()]
    assert lines[-7:-1] == [
        *("passed sqlite duckdb", "s.scaf 2/2 1/2", "", "Databases disagree on 1 test:"),
        *("Half/rounds (s.scaf): pass on sqlite; fail on duckdb", ""),
    ]


@pytest.mark.parametrize(
    ("bodies", "message"),
    [("on duckbd `SELECT 2`", "no dialect named"), ("on pg `a` on postgres `b`", "two bodies")],
)
def test_a_wrong_on_is_an_error(project, bodies, message):
    assert (
        message
        in project.errors(f'query Q `SELECT 1` {bodies}\nQ {{ test "t" {{ on: 1 }} }}')[0].message
    )


def test_a_marked_folder_runs_only_when_it_is_named(project):
    for folder in ("usual", "rare"):
        project.write(f"{folder}/s.scaf", 'query Q `SELECT 1 AS n` Q { test "t" { n: 1 } }')
    project.write("rare/.schedctl-skip", "")
    assert [suite.suite.name for suite in project.load().suites] == ["usual/s.scaf"]
    assert project.plan(paths=("rare",)).total == 1
