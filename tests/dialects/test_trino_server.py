"""Trino on a real server. `make trino` runs these, and other runs leave them out."""

import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import ClassVar
from uuid import UUID

import pytest
from msgspec.structs import replace

from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    Duration,
    Nanotime,
    ResultTooLargeError,
    Target,
    TooManyRowsError,
    UnreachableError,
    UnsupportedError,
    ValueRefusedError,
)
from scheduler.dialect.registry import dialect_named
from scheduler.testing import FidelityContract, Phrases
from tests.support.connections import Session
from tests.support.postgres import free_port
from tests.support.project import ROOT
from tests.support.suites import twice

DIALECT = dialect_named("trino")
AN_ID = "123e4567-e89b-12d3-a456-426614174000"
MANY = "TABLE(sequence(1, 1000000000000)) AS s (i)"
ENDLESS = f"SELECT count(*) AS n FROM {MANY} WHERE i % 7 = 9"
RUNNING = "SELECT query FROM system.runtime.queries WHERE state NOT IN ('FINISHED', 'FAILED')"
SCHEMAS = "SELECT schema_name FROM information_schema.schemata ORDER BY 1"


class TestContract(FidelityContract):
    name = "trino"
    writes = (
        "INSERT INTO t VALUES (2)",
        "EXPLAIN ANALYZE INSERT INTO t SELECT 3",
        "TRUNCATE TABLE t",
    )
    column_types: ClassVar = {
        "tinyint": "integer",
        "bigint": "integer",
        "real": "integer",
        "decimal(10,2)": "decimal",
        "double": "decimal",
        "varchar(3)": "text",
        "boolean": "boolean",
        "date": "date",
        "timestamp(6)": "timestamp",
        "timestamp(9) with time zone": "timestamp",
        "array(integer)": "integers",
        "json": "json",
    }
    phrases = Phrases(
        f"trino://me@127.0.0.1:{free_port()}/memory",
        "SELECT 1 / (200000 - i) FROM TABLE(sequence(1, 200000)) AS s (i)",
        ENDLESS,
        running=RUNNING,
    )

    @pytest.fixture(scope="class")
    @classmethod
    def server(cls, trino):
        return Target(uri=trino)


@pytest.fixture
def users(warm, trino):
    """A session in the schema of the URI."""
    return Session(DIALECT, warm[0], Target(uri=trino))


@pytest.fixture
def db(warm, trino):
    scratch = DIALECT.scratch(Target(uri=trino), copy=False)
    with warm[0].wrap_async_context_manager(scratch) as target:
        yield Session(DIALECT, warm[0], target)


def test_the_guard_allows_ordinary_statements(db):
    script = """
    CREATE TABLE IF NOT EXISTS "a b" (n int NOT NULL COMMENT 'c', r row(x int)) COMMENT 'c';
    CREATE TABLE t (n) AS (SELECT 1); CREATE TABLE e AS TABLE t WITH NO DATA; CREATE TABLE l (LIKE t);
    INSERT INTO t (n) WITH two AS (SELECT 2) SELECT * FROM two; INSERT INTO t (VALUES 3);
    CREATE OR REPLACE VIEW v SECURITY INVOKER AS SELECT t.n FROM t; ALTER VIEW v RENAME TO w;
    ALTER TABLE t ADD COLUMN x timestamp(3) with time zone; ALTER TABLE t RENAME COLUMN x TO y;
    COMMENT ON TABLE t IS 'c'; COMMENT ON COLUMN t.n IS NULL; ALTER TABLE IF EXISTS e RENAME TO f;
    PREPARE p FROM INSERT INTO f VALUES (?); EXECUTE p USING 1; DEALLOCATE PREPARE p;
    SET SESSION query_max_run_time = '1h'; RESET SESSION query_max_run_time; SET TIME ZONE 'UTC';
    EXPLAIN (TYPE IO) SELECT * FROM t; SELECT * FROM TABLE(exclude_columns(TABLE(t), DESCRIPTOR(y)));
    SHOW CREATE TABLE t; TRUNCATE TABLE f; DROP VIEW w; DROP TABLE IF EXISTS f"""
    assert [s.text for s in DIALECT.syntax.split(script) if "server" in s.effects] == []
    db.run(script)


def test_values_come_back_exactly(users):
    moment = datetime(2024, 7, 1, 3, 4, 5, 123456)
    expected = {
        "DECIMAL '12345678901234567890.123456789012345678'": Decimal(
            "12345678901234567890.123456789012345678"
        ),
        "-9223372036854775808": -(2**63),
        "ARRAY[0.1e0 + 0.2e0, -infinity()]": [0.1 + 0.2, float("-inf")],
        "X'00ff'": b"\0\xff",
        f"UUID '{AN_ID}'": UUID(AN_ID),
        "DATE '0001-01-02'": date(1, 1, 2),
        "TIMESTAMP '2024-07-01 03:04:05.123456789000'": Nanotime(moment, 789),
        "TIMESTAMP '2024-07-01 03:04:05.123456 America/New_York'": moment.replace(
            hour=7, tzinfo=UTC
        ),
        "TIMESTAMP '2024-07-01 03:04:05.123456001 -01:00'": Nanotime(
            moment.replace(hour=4, tzinfo=UTC), 1
        ),
        "TIME '01:02:03.5 +05:30'": time(1, 2, 3, 500000, timezone(timedelta(minutes=330))),
        "INTERVAL '-14' MONTH": Duration(-14, Decimal(0)),
        "INTERVAL -'1 02:00:00.5' DAY TO SECOND": Duration(0, Decimal("-93600.5")),
        "MAP(ARRAY[1], ARRAY[ARRAY[1.50, NULL]])": {"1": [Decimal("1.50"), None]},
        'CAST(ROW(1.5, NULL) AS row("a B" decimal(2, 1), c date))': {
            "a B": Decimal("1.5"),
            "c": None,
        },
        "ROW(1, DATE '2024-01-02')": [1, date(2024, 1, 2)],
        "CAST(MAP(ARRAY['a'], ARRAY[90071992547409.93]) AS json)": {
            "a": Decimal("90071992547409.93")
        },
        "current_timezone()": "UTC",
    }
    (row,) = users.run(f"SELECT {', '.join(expected)}")
    assert dict(zip(expected, row, strict=True)) == expected


@pytest.mark.parametrize(
    "value",
    [
        "TIMESTAMP '2024-07-01 03:04:05.123456789001'",
        "TIMESTAMP '1800-01-01 00:00:00 Europe/Amsterdam'",
        "ARRAY[TIME '03:04:05.0000000001']",
        "TIMESTAMP '2024-11-03 06:30:00 UTC' AT TIME ZONE 'America/New_York'",
    ],
)
def test_a_time_that_cannot_be_told_exactly_is_an_error(users, value):
    with pytest.raises(UnsupportedError) as raised:
        users.run(f"SELECT {value}")
    assert raised.value.hint


@pytest.mark.parametrize(
    "value",
    [
        "\\'; SELECT ? -- \0\r\n\u2019 $v $$ %s;",
        "x" * 500_000,
        list(range(5000)),
        [[Decimal("0.0000001"), None], []],
        {"a": [Decimal("0.1"), "it's"]},
        Decimal(15),
        0.1,
        b"\xff",
        UUID(AN_ID),
        date(2024, 1, 2),
        time(1, 2, tzinfo=UTC),
        Nanotime(datetime(2024, 1, 2, 3, 4, 5, 6, UTC), 7),
        Duration(-14, Decimal(0)),
        Duration(0, Decimal("-93600.5")),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_parameter_arrives_whole(users, value):
    assert users.run("SELECT $v", v=value) == [[value]]


def test_a_parameter_stands_wherever_a_literal_can(users):
    query = "SELECT DATE $day + INTERVAL $days DAY, 1-$n LIMIT $most"
    assert users.run(query, day="2024-01-02", days="3", n=-1, most=1) == [[date(2024, 1, 5), 2]]


def test_a_parameter_that_is_too_long_is_not_the_querys_fault(users):
    with pytest.raises(UnsupportedError):
        users.run("SELECT $v", v="x" * 1_000_000)


def test_an_error_has_its_name_and_its_place_as_written(users):
    query = "SELECT $v, '😀',\r\n  $v, nope"
    error = users.error(query, v="one\ntwo's")
    assert (error.code, query[error.position :]) == ("COLUMN_NOT_FOUND", "nope")
    assert str(error) == "Column 'nope' cannot be resolved"


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("SELECT if(n < 0, fail('a needle')), count(*) FROM (VALUES 1) t (n)", "aggregate"),
        ("SELECT sum(sum(length('a needle')))", "nest"),
        ("SELECT 1 a 'a needle'", "mismatched input"),
        ("SELECT if(n > 0, fail('mine'), 'a needle') FROM (VALUES 1) t (n)", "mine"),
        ("SELECT CAST('abc' AS integer), 'a needle'", "'abc'"),
    ],
)
def test_an_errors_message_does_not_repeat_the_query(users, query, said):
    message = str(users.error(query))
    assert said in message
    assert "needle" not in message


@pytest.mark.parametrize(
    ("kind", "kept", "refused"),
    [
        (
            "smallint",
            [Decimal("2.0"), Decimal("1e2"), None],
            [2**15, Decimal("1.5"), "7", True, [1]],
        ),
        ("double", [Decimal("0.1"), "NaN", float("-inf")], [Decimal("1e999"), True]),
        ("varchar", ["", "it's"], [1, {"a": 1}]),
        ("char(2)", ["ab"], ["a", "abc"]),
        ("varbinary", [b"\xff", "\\x00ff"], ["ab", 1]),
        ("json", [{"a": [1]}, "b", None], [[Decimal("90071992547409.93")]]),
        ("uuid", [AN_ID, UUID(AN_ID)], ["x", 1]),
        ("date", ["2024-01-02", date(2024, 1, 2)], ["2024-02-30", "2024-01-02T03:00:00", 1]),
        ("time(3)", ["01:02:03.500", time(1, 2)], ["01:02:03.0001", "noon"]),
        ("timestamp(0)", ["2024-01-02T03:04:05+02:00"], ["2024-01-02 03:04:05.5"]),
        ("array(date)", [[], ["2024-01-02", None]], [["x"], "2024-01-02"]),
        ("array(varchar)", [["a", None]], [["a", 1]]),
        ("map(varchar, tinyint)", [{"a": 1}, {}], [{"a": 300}]),
        ("row(a tinyint, b varchar)", [{"b": "", "a": 1}], [{"a": 1}, {"a": 1.5, "b": ""}]),
    ],
)
def test_load_stores_a_value_as_it_is_or_refuses_it(db, kind, kept, refused):
    def load(rows):
        db.portal.call(db.connection.load, ["t"], ["i", "v w"], rows)

    db.run(f'CREATE TABLE t (i int, "v w" {kind})')
    load(list(enumerate(kept)))
    for value in refused:
        with pytest.raises(ValueRefusedError) as raised:
            load([[0, kept[0]], [1, value]])
        assert (raised.value.row, raised.value.column) == (1, "v w")
    stored = [value for (value,) in db.run('SELECT "v w" FROM t ORDER BY i')]
    assert equal(stored, kept, CompareOptions()), stored


@pytest.mark.parametrize(
    ("limit", "error"),
    [({"max_rows": 10}, TooManyRowsError), ({"max_bytes": 1000}, ResultTooLargeError)],
)
def test_a_result_past_a_limit_ends_its_query(warm, trino, users, limit, error):
    limited = Session(DIALECT, warm[0], replace(Target(uri=trino), **limit))
    with pytest.raises(error):
        limited.run(f"SELECT i FROM {MANY}")
    assert users.run(RUNNING) == [[RUNNING]]


@pytest.mark.parametrize(("path", "said"), [("nope", "nope"), ("memory/nope", "no schema nope")])
def test_a_missing_catalog_or_schema_is_unreachable(warm, trino, path, said):
    with pytest.raises(UnreachableError, match=said):
        Session(DIALECT, warm[0], Target(uri=trino.replace("memory/default", path)))


def test_a_password_is_not_sent_to_a_server_without_tls(warm, trino):
    with pytest.raises(UnreachableError, match="TLS"):
        Session(DIALECT, warm[0], Target(uri=trino.replace("@", ":sesame@")))


def test_tests_see_neither_each_others_rows_nor_their_sessions(project, trino, users):
    before = users.run(SCHEMAS)
    project.write("m.sql", "CREATE TABLE t (n int); CREATE VIEW v AS SELECT count(*) AS n FROM t")
    project.write(
        "config.toml", f'[schedctl]\ndatabase = "d"\n[databases.d]\nuri = "{trino}"\ninit = "m.sql"'
    )
    project.run(
        f"""query Add `INSERT INTO t VALUES 1, 2`
        query Count `SELECT n FROM v`
        query Zone `SELECT current_timezone() AS zone`
        query Move `SET TIME ZONE 'Asia/Tokyo'; PREPARE p FROM SELECT 1; SELECT current_timezone() AS zone`
        query Run `EXECUTE p`
        query Slow `{ENDLESS}`
        setup `INSERT INTO t VALUES 0`
        Add {{ {twice("adds", "affected 2  assert Count() { n == 3 }")} }}
        Move {{ test "pass moves" {{ zone: "Asia/Tokyo" }} }}
        Zone {{ test "pass is in UTC" {{ zone: "UTC" }} }}
        Run {{ test "pass has nothing prepared" {{ fails with "NOT_FOUND" }} }}
        Slow {{ @timeout("2s") test "error by timeout" {{ n: 0 }} }}"""
    ).assert_as_named()
    assert users.run(RUNNING) == [[RUNNING]]
    assert users.run(SCHEMAS) == before


def test_a_users_tables_are_read_by_their_full_names_and_never_written(project, trino, users):
    users.run("CREATE TABLE theirs AS SELECT 1 AS n")
    ran = project.run(
        """query Full `SELECT n FROM memory.default.theirs` Full { test "pass" { n: 1 } }
        query Bare `INSERT INTO theirs VALUES 2` Bare { test "error" { affected 1 } }
        query Any `SELECT 1 AS n`
        Any { test "error to load" { setup { load default.theirs { | n |\n| 3 | } } n: 1 } }""",
        uri=trino,
    )
    rows = users.run("SELECT n FROM theirs")
    users.run("DROP TABLE theirs")
    ran.assert_as_named()
    assert rows == [[1]]
    assert "starts from an empty database" in ran.notes[0]


KILLED = """
import anyio, os
from scheduler.dialect import Statement, Target
from scheduler.dialect.registry import dialect_named

async def main(dialect):
    async with dialect.scratch(Target(uri=input()), copy=False) as scratch:
        connection = await dialect.connect(scratch)
        await connection.execute(Statement("CREATE TABLE t AS SELECT 1 AS n"), {})
        os.kill(os.getpid(), 9)

anyio.run(main, dialect_named("trino"))
"""


def test_the_next_run_sweeps_up_after_a_killed_one_and_spares_a_live_one(project, trino, users, db):
    before = users.run(SCHEMAS)
    subprocess.run([sys.executable, "-c", KILLED], input=trino, text=True, check=False)
    assert users.run(SCHEMAS) != before
    project.run('query Q `SELECT 1 AS n` Q { test "pass" { n: 1 } }', uri=trino).assert_as_named()
    assert users.run(SCHEMAS) == before


def test_mutate_finds_what_the_tests_miss(project, trino):
    project.write(
        "s.scaf",
        """setup `CREATE TABLE t (n) AS VALUES 1, 5`
        query Q `SELECT n FROM t WHERE n > $least` Q { test "t" { $least: 3  rows [{n: 5}] } }""",
    )
    done = project.cli("mutate", "--uri", trino)
    assert ">=" in done.out, done


def test_the_query_contract_passes(project, trino):
    """Its files do not list Trino, since they would then need a server wherever they are run."""
    for path in (ROOT / "plans/contract/sql").iterdir():
        project.write(path.name, path.read_text().replace("@dialects(", '@dialects("trino", '))
    ran = project.run(uri=trino)
    assert [(e.path, e.message) for e in ran.tests if e.action != "pass"] == []
    assert ran.summary.total == 113 + 16
