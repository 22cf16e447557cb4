"""Whatever happens to one test in a batch is charged to it, and to no other."""

import signal

import pytest

from dialects.postgres.connection import PostgresConnection
from dialects.sqlite.connection import SQLiteConnection
from tests.support import wait_for
from tests.support.project import read_until, starts

SQL = pytest.mark.parametrize("dialect", ["sqlite", "postgres"])

# Adds a row, and takes for ever, or fails, for the right values.
WORK = """
setup `CREATE TABLE t (n integer CHECK (n <> 13))`
query Work `INSERT INTO t VALUES ($n);
  WITH RECURSIVE up(i) AS (SELECT 1 UNION ALL SELECT 1 FROM up WHERE $n = 99)
  SELECT count(*) AS one, (SELECT sum(n) FROM t) AS total FROM up`
"""


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that a dialect is given."""
    sizes = []
    for cls in (PostgresConnection, SQLiteConnection):

        async def counted(self, level, tests, *rest, original=cls.run_batch):
            sizes.append(len(tests))
            return await original(self, level, tests, *rest)

        monkeypatch.setattr(cls, "run_batch", counted)
    return sizes


@SQL
def test_errors_and_timeouts_spoil_no_neighbour(project, dialect, batches):
    verdicts = {13: "error", 99: "error", 7: "fail"}
    numbers = [1, 13, 13, 2, 99, 3, 7, 4, 99, 13, 5, 6]
    tests = [
        f'test "{verdicts.get(n, "pass")} {i}" {{ $n: {n}  total: {n + (n == 7)} }}'
        for i, n in enumerate(numbers)
    ]
    ran = project.run(f"{WORK} Work {{ {' '.join(tests)} }}", dialect=dialect, timeout=0.5)
    ran.assert_as_named()
    assert [e.error.type for e in ran.tests if e.error] == ["query_error"] * 2 + ["timeout"] * 2 + [
        "query_error"
    ]
    assert ran["error 1"].query == "INSERT INTO t VALUES ($n)"
    assert batches == [12]


@SQL
def test_a_batch_gives_what_its_tests_give_one_by_one(project, dialect, batches):
    bodies = [
        "$n: 1  total: 1",
        "$n: 1  total: 2  setup Work($n: 1)  assert Work($n: 3) { total == 5 }",
        "$n: 1  total: 1  setup Work($n: 13)",
        '$n: 13  fails matching "(?i)check"',
        '$n: 1  setup Work($n: 13)  fails matching "(?i)check"',
        "$n: 1  total: 5  assert `SELECT * FROM nowhere` { true }",
        '$n: "a\\0"  setup `SELECT $n`  total: 1',
        "$n: 2  assert Work($n: total) { total == 4 }",
        "$n: 1  setup load t [{n: 5}]  total: 6",
    ]
    suite = (
        f"{WORK} Work {{"
        + " ".join(
            f'test "{i}" {{ {body} }}'
            for i, body in enumerate(sorted(bodies * 5, key=bodies.index))
        )
        + "}"
    )

    def ends(**options):
        ran = project.run(suite, dialect=dialect, **options)
        return [e._replace(time="", elapsed=0, fingerprint="") for e in ran.tests]

    assert ends(strategy="per-test") == ends(strategy="savepoint")
    assert batches[0] == 35


def counting(postgres):
    """A rollback does not take back a sequence's values, so it counts what has been run."""
    return postgres.new_database("CREATE SEQUENCE sent")


def naps(*seconds, extra=""):
    tests = " ".join(f'test "{i}" {{ $nap: {nap}  n: {i + 1} }}' for i, nap in enumerate(seconds))
    return f"query Q `SELECT nextval('sent') AS n, pg_sleep($nap) {extra}`\nQ {{ {tests} }}"


def test_no_statement_is_sent_twice_and_each_test_has_its_own_time(project, postgres, batches):
    database = counting(postgres)
    ran = project.run(naps(0, 0, 0.3, 0, 600, 0, 0), uri=database.uri, timeout=1)
    assert "".join(event.action[0] for event in ran.tests) == "ppppepp"
    assert database.sql("SELECT last_value FROM sent") == [(7,)]
    assert ran["2"].elapsed >= 0.3
    assert ran["4"].elapsed >= 1
    assert batches == [7]


def test_a_statement_that_ignores_its_timeout_costs_the_connection_but_not_the_others(
    project, postgres
):
    database = counting(postgres)
    database.sql("""CREATE FUNCTION stubborn(nap int) RETURNS void LANGUAGE plpgsql AS $$ BEGIN
        WHILE nap > 0 LOOP BEGIN PERFORM pg_sleep(nap); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$""")
    ran = project.run(
        naps(0, 600, 0, 0).replace("pg_sleep", "stubborn"), uri=database.uri, timeout=0.3
    )
    assert [e.error.type if e.error else e.action for e in ran.tests] == [
        "pass",
        "timeout",
        "pass",
        "pass",
    ]
    assert database.running("stubborn") == 0


def test_an_interrupt_keeps_the_verdicts_so_far_and_runs_nothing_more(project, postgres):
    database = counting(postgres)
    project.write("s.scaf", naps(0, 0, 600, 0, 0))
    process = project.start("test", "--uri", database.uri, "--format", "json")
    read_until(process, starts("2"))
    wait_for(lambda: database.sql("SELECT last_value FROM sent") == [(3,)])
    process.send_signal(signal.SIGINT)
    summary = read_until(process, lambda event: event["action"] == "summary")[-1]
    assert (process.wait(), summary["passed"], summary["skipped"]) == (130, 2, 3)
    assert (database.running("pg_sleep"), database.sql("SELECT last_value FROM sent")) == (
        0,
        [(3,)],
    )


def test_a_connection_lost_in_a_batch_is_one_error(project, postgres):
    suite = naps(
        0,
        0,
        0,
        0,
        extra=", CASE WHEN currval('sent') = 2 THEN pg_terminate_backend(pg_backend_pid()) END",
    )
    suite = suite.replace("currval('sent')", "pg_sequence_last_value('sent')")
    ran = project.run(suite, uri=counting(postgres).uri)
    assert [event.action for event in ran.tests] == ["pass", "error", "pass", "pass"]
    assert (ran["1"].error.type, ran["1"].error.code) == ("connection_lost", "57P01")


def test_under_fail_fast_nothing_runs_after_the_failure(project, postgres):
    database = counting(postgres)
    project.run(naps(0, 0, 0, 0).replace("n: 2", "n: 0"), uri=database.uri, fail_fast=True)
    assert database.sql("SELECT last_value FROM sent") == [(2,)]


def test_a_retry_follows_its_batch(project, postgres):
    suite = '@retry(2, delay: "0ms")\n' + naps(0, 0, 0).replace("n: 2", "n: 4")
    ran = project.run(suite, uri=counting(postgres).uri)
    assert [(event.path[-1], event.flaky) for event in ran.tests] == [
        ("0", False),
        ("2", False),
        ("1", True),
    ]


def test_the_users_own_statement_timeout_still_holds_and_can_be_expected(project, postgres):
    suite = "setup `SET statement_timeout = '100ms'`\n" + naps(0, 600, 0).replace(
        "n: 2", 'fails with "57014"'
    )
    assert project.run(suite, uri=counting(postgres).uri).summary.passed == 3


def test_a_late_test_is_planned_like_an_early_one(project):
    cases = ", ".join(["{$by: 1}"] * 10)
    project.run(
        f"""query Q `SELECT 1 / $by FROM t`
        setup `CREATE TABLE t ()`
        Q {{ test "pass" {{ rows []  cases [{cases}] }}  test "error: as it does alone" {{ $by: 0  rows [] }} }}""",
        dialect="postgres",
    ).assert_as_named()


def test_a_batch_larger_than_the_sockets_buffers_does_not_deadlock(project):
    cases = ", ".join([f'{{$text: "{"x" * 100_000}"}}'] * 100)
    suite = f'query Q `SELECT $text AS text`\nQ {{ test "pass" {{ assert {{ text == $text }} cases [{cases}] }} }}'
    project.run(suite, dialect="postgres").assert_as_named()


def test_cypher_keeps_its_transaction_while_tests_write_nothing(project):
    ran = project.run(
        """query Read `MATCH (a:A) RETURN a.mark AS mark`
        query Write `MATCH (a:A) SET a.seen = true RETURN a.mark AS mark`
        setup `CREATE (:A {mark: randomUUID()})`
        Read { test "1" { mark: 0 }  test "2" { mark: 0 } }
        Write { test "3" { mark: 0 }  test "4" { mark: 0 } }""",
        dialect="neo4j",
    )
    marks = [event.rows[0]["mark"] for event in ran.tests]
    assert marks[0] == marks[1] == marks[2] != marks[3]


def test_a_slow_condition_does_not_use_up_the_time_of_the_next_test(project):
    project.run(
        """@timeout("1s")
        query Q `SELECT repeat('x', $n) AS s FROM generate_series(1, 1000)`
        Q {
          test "error: slow" { $n: 1  assert { all(1..100000, all(1..100000, # > 0)) } }
          test "pass: large" { $n: 3000  assert { len(rows) == 1000 } }
        }""",
        dialect="postgres",
    ).assert_as_named()


def test_a_statement_whose_columns_change_within_a_batch_still_runs(project):
    same = " ".join(f'test "pass {n}" {{ n: 1 }}' for n in range(3))
    project.run(
        f"""setup `CREATE TABLE t AS SELECT 1 AS n; CREATE SCHEMA b;
          CREATE TABLE b.t AS SELECT 2 AS n, 3 AS m;
          CREATE FUNCTION use_b() RETURNS void LANGUAGE plpgsql AS 'BEGIN SET LOCAL search_path = b; END'`
        query Q `SELECT * FROM t`
        Q {{ {same}  test "pass: other" {{ setup `SELECT use_b()`  n: 2 }}  test "pass: after" {{ n: 1 }} }}""",
        dialect="postgres",
    ).assert_as_named()


@pytest.mark.parametrize(
    "definition",
    [
        "CREATE TABLE c (p int REFERENCES p INITIALLY DEFERRED)",
        "EXECUTE 'CREATE TABLE c (p int REFERENCES p INITIALLY DE' || 'FERRED)'",
    ],
)
def test_a_batch_checks_a_deferred_key_that_a_function_makes(project, batches, definition):
    tests = " ".join(f'test "pass {n}" {{ fails with "23503" }}' for n in range(2))
    project.run(
        f"""query Q `SELECT orphan()`
        setup `CREATE TABLE p (id int PRIMARY KEY);
          CREATE FUNCTION orphan() RETURNS void LANGUAGE plpgsql
          AS $$ BEGIN {definition}; INSERT INTO c VALUES (1); END $$`
        Q {{ {tests} }}""",
        dialect="postgres",
    ).assert_as_named()
    assert batches == [2]
