"""ClickHouse: its guard, its errors, its copies, and values on their way in."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal
from urllib.parse import urlsplit
from uuid import UUID

import httpx
import pytest
from msgspec.structs import replace

from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    Nanotime,
    QueryError,
    ResultTooLargeError,
    Target,
    UnreachableError,
    ValueRefusedError,
)
from scheduler.dialect.registry import dialect_named
from tests.support import need_dialect
from tests.support.connections import Session
from tests.support.suites import twice

DIALECT = dialect_named("clickhouse")
AN_ID = "123e4567-e89b-12d3-a456-426614174000"


@pytest.fixture(scope="module")
def server(warm):
    need_dialect("clickhouse")
    with warm[0].wrap_async_context_manager(DIALECT.embedded(Target())) as target:
        yield target


@pytest.fixture
def scratch(warm, server):
    with warm[0].wrap_async_context_manager(DIALECT.scratch(server, copy=False)) as target:
        yield target


@pytest.fixture
def db(warm, scratch):
    return Session(DIALECT, warm[0], scratch)


def with_init(project, migration):
    config = '[schedctl]\ndatabase = "d"\n[databases.d]\ndialect = "clickhouse"\ninit = "m.sql"'
    project.write("config.toml", config)
    project.write("m.sql", migration)


@pytest.mark.parametrize(
    "statement",
    [
        "DROP TABLE IF EMPTY app.t",
        "DROP TABLE a PARALLEL WITH DROP TABLE app.t",
        "SELECT 1 PARALLEL WITH DROP TABLE app.t",
        "SELECT 1 INTO OUTFILE 'f'",
        "SELECT \u2018(\u2019 PARALLEL WITH DROP TABLE t",
        "DROP TABLE `app`.`t`",
        "DROP TABLE {db:Identifier}.t",
        "DROP TABLE t NEW WORDS",
        "DROP INDEX i ON app.t",
        "TRUNCATE DATABASE sync",
        "TRUNCATE ALL TABLES FROM app",
        "SET DEFAULT ROLE r TO u",
        "SET max_threads = 1, database = 'app'",
        "WITH 1 AS a INSERT INTO app.t SELECT a",
        "INSERT INTO TABLE FUNCTION file('f') SELECT 1",
        "OPTIMIZE TABLE app.t",
        "RENAME TABLE a TO b, c TO app.d",
        "ALTER TABLE t FREEZE",
        "ALTER TABLE t DELETE WHERE 1, MOVE PARTITION 1 TO TABLE app.t",
        "ALTER TABLE t (MOVE PARTITION 1 TO TABLE app.t)",
        "ALTER TABLE t UPDATE a = 1 WHERE 1, FREEZE",
        "CREATE TABLE t (n Int8) ORDER BY n ENGINE = `URL`('u')",
        "CREATE TABLE t (n Int8) AS file('f')",
        "CREATE MATERIALIZED VIEW v REFRESH EVERY 1 HOUR APPEND TO app.t AS SELECT 1",
        "REPLACE TABLE app.t (n Int8) ENGINE = Memory",
        "CREATE FUNCTION f AS x -> x",
    ],
)
def test_the_guard_refuses_what_it_does_not_know(statement):
    assert DIALECT.syntax.split(statement)[0].effects == {"server"}


def test_the_guard_allows_ordinary_statements(db):
    script = """
    CREATE TABLE IF NOT EXISTS `a b` (n Int8, d Date, m Array(Int8)) ENGINE = MergeTree
      PARTITION BY n ORDER BY d TTL d + INTERVAL 90 YEAR SETTINGS index_granularity = 8 COMMENT 'c';
    CREATE OR REPLACE TABLE t AS `a b`; CREATE TABLE e ENGINE Memory AS SELECT 1 AS engine;
    CREATE TABLE e2 AS t ENGINE = Memory; CREATE TABLE c CLONE AS t; CREATE TEMPORARY TABLE tmp (n Int8);
    CREATE MATERIALIZED VIEW mv TO e AS SELECT t.n AS engine FROM t;
    CREATE MATERIALIZED VIEW mw ENGINE = Memory POPULATE AS SELECT n FROM t;
    CREATE OR REPLACE VIEW v (n Int8) AS (SELECT n FROM t);
    CREATE DICTIONARY d (engine UInt64) PRIMARY KEY engine SOURCE(NULL()) LAYOUT(FLAT()) LIFETIME(0);
    INSERT INTO t (n, d) VALUES (1, '2020-01-01'), (2, '2020-01-01'); INSERT INTO TABLE t SELECT * FROM t;
    WITH 3 AS x INSERT INTO t (n, d) SELECT x, today(); INSERT INTO t FORMAT JSONEachRow {"n": 4};
    ALTER TABLE t ADD COLUMN x Float64 DEFAULT 1.5 AFTER n, ADD COLUMN y Int8, COMMENT COLUMN d 'c';
    ALTER TABLE t UPDATE x = 2, m = [1, 2] WHERE t.n IN (1, 2); ALTER TABLE t DELETE WHERE n = 3;
    ALTER TABLE t DROP COLUMN x, DROP COLUMN y; ALTER TABLE t DROP PARTITION 4;
    ALTER TABLE t MOVE PARTITION 2 TO TABLE c; ALTER TABLE mw MODIFY QUERY SELECT n FROM t;
    CREATE INDEX i ON t (n) TYPE minmax; DROP INDEX IF EXISTS i ON t; OPTIMIZE TABLE t FINAL;
    DELETE FROM t WHERE n = 1; RENAME TABLE e2 TO e3; EXCHANGE TABLES e3 AND c; TRUNCATE c;
    TRUNCATE TABLE IF EXISTS e3 SYNC; SET max_threads = 1, join_use_nulls = 1; DROP DICTIONARY d;
    DROP VIEW v; DROP TABLE IF EXISTS c, e3 SYNC; DROP TEMPORARY TABLE tmp"""
    assert [s.text for s in DIALECT.syntax.split(script) if s.effects] == []
    db.run(script)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("SELECT throwIf(amont < 0, 'needle') FROM (SELECT 1 AS amount)", "`amont`"),
        ("SELECT 'needle' FROM nope", "'nope'"),
        ("SELECT toInt8('abc'), 'needle'", "Cannot parse string 'abc' as Int8"),
        ("SELECT intDiv(length('needle'), number) FROM numbers(2)", "Division by zero"),
        ("SELECT 'needle', number, count() FROM numbers(1)", "not under aggregate"),
        ("SELECT sum(sum(throwIf(1, 'needle')))", "inside another aggregate"),
        ("SELECT 'needle' AS a, 1 AS a", "Multiple expressions"),
        ("SELECT 1 UNION ALL SELECT 2, 'needle'", "Different number of columns"),
        ("SELECT 1 a b, throwIf(1, 'needle')", "Syntax error"),
        ("SELECT 'needle", "not closed"),
        (
            "SELECT throwIf(concat('needle', toString(number)) != '', 'mine') FROM numbers(1)",
            "mine",
        ),
        ("CREATE TABLE t (n Int8) ENGINE = Memory; INSERT INTO t VALUES (1, 'needle')", "Expected"),
    ],
)
def test_an_errors_message_does_not_repeat_the_query(db, query, said):
    message = str(db.error(query))
    assert said in message
    assert "needle" not in message


@pytest.mark.parametrize(
    ("query", "code", "ending"),
    [
        (f"SELECT nope, '{'x' * 5000}'", "UNKNOWN_IDENTIFIER", "`nope`"),
        (f"SELECT throwIf(1, '{'x' * 5000} end')", "FUNCTION_THROW_IF_VALUE_IS_NON_ZERO", "x end"),
        ("SELECT throwIf(1, 'a (B) (version c')", "FUNCTION_THROW_IF_VALUE_IS_NON_ZERO", "n c"),
        ("SELECT throwIf(1, unhex('ff21'))", "FUNCTION_THROW_IF_VALUE_IS_NON_ZERO", "!"),
        (
            "SELECT throwIf(1, 'a', toInt32(9999)) SETTINGS allow_custom_error_code_in_throwif = 1",
            "9999",
            "non-zero",
        ),
    ],
    ids=["long query", "long message", "like a code", "not UTF-8", "nameless code"],
)
def test_an_ordinary_error_is_not_a_lost_connection(db, query, code, ending):
    error = db.error(query)
    assert error.code == code
    assert str(error).endswith(ending)


@pytest.mark.parametrize(
    ("value", "literal"),
    [
        (Decimal("1.0"), "1.0"),
        (Decimal("1.5e1"), "1.5e1"),
        (Decimal("1e300"), "1e300"),
        (Decimal("1.000000000000000056e-01"), "1.000000000000000056e-01"),
        (200, "200"),
        (-1, "-1"),
        (2**64 - 1, str(2**64 - 1)),
        (True, "true"),
        (None, "NULL"),
    ],
)
def test_a_parameter_behaves_as_its_literal(db, value, literal):
    query = "SELECT toTypeName($v), $v / 3, 1-$v, toTypeName([$v, 1]), toString($v)"
    assert db.run(query, v=value) == db.run(query.replace("$v", f"({literal})"))


@pytest.mark.parametrize(
    "value",
    [
        "\\'; SELECT {a:Int8} -- \0\n\u2019 $v %s;",
        "x" * 2_000_000,
        list(range(200_000)),
        [Decimal("0.5")] * 100_000,
        [[2**100, None], []],
        Decimal("12345678901234567890.123456789"),
        [date(2024, 1, 2)] * 60_000,
        UUID(AN_ID),
        b"\xff\x00",
        Nanotime(datetime(2024, 1, 2, 3, 4, 5, 6, UTC), 7),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_parameter_of_any_size_arrives_whole(db, value):
    assert db.run("SELECT $v", v=value) == [[value]]


@pytest.mark.parametrize(
    ("kind", "kept", "refused"),
    [
        (
            "UInt8",
            [255, Decimal("2.0"), Decimal("1e2")],
            [300, -1, Decimal("1.5"), None, "7", True],
        ),
        ("Int256", [-(2**255)], [2**255]),
        ("Float32", [Decimal("0.1"), "NaN", float("inf")], [16777217, Decimal("1e39")]),
        ("Float64", [Decimal("1.7091"), 5e-324, 1e308, "-Infinity"], [Decimal("1e999")]),
        ("Decimal(5, 2)", [Decimal("999.99"), 0], [Decimal("1.005"), 1000]),
        ("Bool", [True], [2]),
        ("String", ["", "\0\\'é"], [1, {"a": 1}, b"a"]),
        ("FixedString(3)", ["abc"], ["ab", "abcd"]),
        ("Enum8('a' = 1)", ["a"], ["b", 1]),
        ("LowCardinality(Nullable(String))", [None, "a"], [1]),
        ("Date", ["2024-01-02", date(2024, 1, 2)], ["1960-05-04", "2200-01-01", "2024-02-30"]),
        ("DateTime", ["2024-01-02T03:04:05+02:00", "2024-01-02"], ["2024-01-02 03:04:05.5"]),
        ("DateTime('Asia/Tokyo')", ["2024-01-02T03:04:05Z"], ["2024-01-02 03:04:05"]),
        (
            "DateTime64(9)",
            ["2024-01-02 03:04:05.123456789", Nanotime(datetime(2024, 1, 2), 1)],
            ["2024-01-02 03:04:05.1234567891", "2300-01-01 00:00:00"],
        ),
        ("UUID", [AN_ID.upper(), UUID(AN_ID)], ["x"]),
        ("IPv4", ["10.0.0.1"], ["300.0.0.1"]),
        ("Array(UInt8)", [[], [1]], [[1, 300], [None]]),
        ("Map(String, UInt8)", [{"a": 1}], [{"a": 300}]),
        ("Tuple(a UInt8, b String)", [{"a": 1, "b": ""}], [{"a": 1}, {"a": 1, "b": "", "c": 1}]),
        ("JSON", [{"a": {"b": [1, 2]}}], [{"a": None}]),
    ],
)
def test_load_stores_a_value_as_it_is_or_refuses_it(db, kind, kept, refused):
    db.run(f"CREATE TABLE t (i Int8, `v w` {kind}) ENGINE = Memory")
    db.load(["i", "v w"], list(enumerate(kept)))
    for value in refused:
        with pytest.raises(ValueRefusedError) as raised:
            db.load(["i", "v w"], [[0, kept[0]], [1, value]])
        assert (raised.value.row, raised.value.column) == (1, "v w")
    stored = [value for (value,) in db.run("SELECT `v w` FROM t ORDER BY i")]
    assert equal(stored, kept, CompareOptions()), stored


def test_load_keeps_every_digit_of_many_floats(db):
    numbers = random.Random(1)
    rows = [[i, numbers.random() * 10 ** numbers.randint(-30, 30)] for i in range(25_000)]
    db.run("CREATE TABLE t (i Int32, v Float64) ENGINE = Memory")
    db.load(["i", "v"], rows)
    assert db.run("SELECT i, v FROM t ORDER BY i") == rows
    with pytest.raises(ValueRefusedError) as raised:
        db.load(["i", "v"], [*rows, [2**31, 0]])
    assert raised.value.row == len(rows)


def test_load_feeds_an_ephemeral_column_and_refuses_a_computed_one(db):
    db.run(
        """CREATE TABLE t (raw String EPHEMERAL, n UInt64 DEFAULT length(raw),
        m UInt64 MATERIALIZED 1, a UInt64 ALIAS 2) ENGINE = Memory"""
    )
    db.load(["raw"], [["abc"]])
    db.load([], [[]])
    for computed in ("m", "a"):
        with pytest.raises(QueryError):
            db.load(["n", computed], [[1, 5]])
    assert db.run("SELECT n FROM t ORDER BY n") == [[0], [3]]


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_copy_keeps_materialized_values(warm, db, scratch, is_ours):
    db.run(
        """CREATE TABLE t (raw String EPHEMERAL, n UInt64 MATERIALIZED length(raw), a UInt64 ALIAS n,
        r UInt64 MATERIALIZED rand64(), nest Nested(x Int8)) ENGINE = MergeTree ORDER BY n;
        INSERT INTO t (raw, `nest.x`) VALUES ('abc', [1])"""
    )
    query = "SELECT n, a, r, nest.x FROM t"
    copying = DIALECT.scratch(replace(scratch, owned=is_ours), copy=True)
    with warm[0].wrap_async_context_manager(copying) as copy:
        assert Session(DIALECT, warm[0], copy).run(query) == db.run(query)


def test_a_migration_with_a_function_and_views_runs_once(project):
    with_init(
        project,
        """CREATE FUNCTION doubled AS x -> 2 * x;
        CREATE TABLE t (n UInt64) ENGINE = MergeTree ORDER BY n;
        CREATE TABLE sink (n UInt64) ENGINE = Memory;
        CREATE MATERIALIZED VIEW feeds TO sink AS SELECT doubled(n) AS n FROM t;
        CREATE MATERIALIZED VIEW holds ENGINE = Memory POPULATE AS SELECT n FROM t;
        CREATE VIEW b AS SELECT n FROM holds; CREATE VIEW a AS SELECT sum(n) AS n FROM b;
        CREATE DICTIONARY d (n UInt64) PRIMARY KEY n SOURCE(CLICKHOUSE(TABLE 't')) LAYOUT(DIRECT());
        INSERT INTO t VALUES (1)""",
    )
    project.run(
        f"""query Q `INSERT INTO t VALUES (10);
          SELECT (SELECT sum(n) FROM sink) AS fed, (SELECT n FROM a) AS held, dictHas(d, 10) AS has`
        Q {{ {twice("adds", "fed: 22  held: 11  has: 1")} }}"""
    ).assert_as_named()


def test_a_migration_that_names_its_database_is_told_why_it_fails(project):
    need_dialect("clickhouse")
    with_init(project, "CREATE TABLE app.t (n Int8) ENGINE = Memory")
    project.write("s.scaf", 'query Q `SELECT n FROM t` Q { test "t" { rows [] } }')
    done = project.cli("test")
    assert done.code != 0
    assert "name tables without their database" in done.out + done.err


def test_a_migration_that_makes_its_database_runs_once(project):
    with_init(
        project,
        """CREATE DATABASE app; CREATE TABLE app.t ENGINE = Memory AS SELECT 1 AS n;
        CREATE VIEW v AS SELECT n FROM app.t""",
    )
    ran = project.run(
        """query Q `SELECT n FROM v` Q { test "pass" { n: 1 } }
        query Bare `SELECT n FROM t` Bare { test "error" { n: 1 } }"""
    )
    ran.assert_as_named()
    assert "name tables without their database" in ran["error"].hint


def test_the_driver_changes_no_setting_of_its_own(db):
    names = "'date_time_input_format', 'cast_string_to_dynamic_use_inference'"
    assert db.run(f"SELECT name FROM system.settings WHERE changed AND name IN ({names})") == []


def test_a_readonly_user_is_told_the_cause(warm):
    need_dialect("clickhouse")
    with warm[0].wrap_async_context_manager(DIALECT.embedded(Target())) as target:
        # The driver asks for the user's settings outside any session, which is where this is set.
        uri = urlsplit(target.uri)._replace(scheme="http", path="/").geturl()
        httpx.post(uri, content="SET readonly = 1", trust_env=False).raise_for_status()
        with pytest.raises(UnreachableError, match="readonly = 2"):
            Session(DIALECT, warm[0], target)


@pytest.mark.parametrize("rows", [200, 20_000])
def test_a_result_has_a_limit_in_bytes(warm, scratch, rows):
    db = Session(DIALECT, warm[0], replace(scratch, max_bytes=1_000_000))
    query = "SELECT repeat(toString(number % 10), 10000) FROM numbers($n)"
    with pytest.raises(ResultTooLargeError):
        db.run(query, n=rows)
    assert len(db.run(query, n=99)) == 99
