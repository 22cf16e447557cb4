"""What ends as pass, fail, error and skip, on real databases."""

import pytest

from tests.support.suites import ENDLESS

SQL = pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
TABLE = """
query Add `INSERT INTO t VALUES ($n) RETURNING n`
query Count `SELECT count(*) AS n FROM t`
setup `CREATE TABLE t (n integer PRIMARY KEY); INSERT INTO t VALUES (1)`
"""


@SQL
@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset", "shared"])
def test_an_expected_error_must_come_from_the_query_and_be_the_right_one(
    project, dialect, strategy
):
    code = {"sqlite": "SQLITE_CONSTRAINT_PRIMARYKEY", "postgres": "23505"}[dialect]
    project.run(
        f"""{TABLE}
        query Endless `{ENDLESS}`
        Add {{
          test "pass: by code" {{ $n: 1  fails with "{code}" }}
          test "pass: by message, then on" {{ $n: 1  fails matching "(?i)unique"  assert Count() {{ n == 1 }} }}
          test "fail: then a false assert" {{ $n: 1  fails with "{code}"  assert Count() {{ n == 9 }} }}
          test "fail: another error" {{ $n: 1  fails matching "foreign key" }}
          test "fail: no error" {{ $n: 2  fails matching "" }}
          test "error: from its setup" {{ setup Add($n: 1)  $n: 1  fails with "{code}" }}
          test "error: from an assert" {{ $n: 1  fails with "{code}"  assert Add($n: 1) {{ n == 1 }} }}
        }}
        Endless {{ @timeout("50ms") test "error: a timeout" {{ fails matching "" }} }}
        Add {{ test "pass: afterwards" {{ $n: 3  n: 3 }} }}
        """,
        dialect=dialect,
        strategy=strategy,
    ).assert_as_named()


@SQL
def test_a_failure_carries_every_mismatch_and_its_evidence(project, dialect):
    event = project.run(
        """
        query Q `SELECT $a AS a, 2 AS b`
        Q { test "t" { $a: "x"  a: "y"  b: 3  assert { b > 5 }  rows [{b: 2}, {b: 2}] } }
        """,
        dialect=dialect,
    )["t"]
    assert [(m.kind, m.field) for m in event.mismatches] == [
        ("value_mismatch", "a"),
        ("value_mismatch", "b"),
        ("missing_row", ""),
        ("assertion", "b > 5"),
    ]
    assert event.message == 'a: expected "y", got "x" (and 3 more)'
    assert (event.query, event.params, event.rows) == (
        "SELECT $a AS a, 2 AS b",
        {"a": "x"},
        [{"a": "x", "b": 2}],
    )


@SQL
def test_the_last_statement_that_returns_rows_is_checked_and_errors_point_at_their_line(
    project, dialect
):
    ran = project.run(
        f"""{TABLE}query Several `SELECT 0 AS n; SELECT max(n) AS n FROM t; DELETE FROM t`
query Broken `
  SELECT 1;
  SELECT * FROM nowhere`
Several {{ test "pass" {{ n: 1  assert Count() {{ n == 0 }} }} }}
Broken {{ test "error" {{ n: 1 }} }}""",
        dialect=dialect,
    )
    ran.assert_as_named()
    assert ran["error"].location == "suite.scaf:8"
    assert ran["error"].error.code == {"sqlite": "SQLITE_ERROR", "postgres": "42P01"}[dialect]


@SQL
def test_load_matches_columns_in_any_case_and_leaves_omitted_ones_to_their_default(
    project, dialect
):
    ran = project.run(
        r"""
        query All `SELECT * FROM "odd; name"`
        setup `CREATE TABLE "odd; name" (id integer, "a""b" text DEFAULT 'default')`
        All {
          test "pass" {
            setup load "odd; name" [{ID: 1, 'a"b': "tab\t\\N\n'"}, {ID: 2}, {ID: 3, 'a"b': null}]
            rows [{id: 1, 'a"b': "tab\t\\N\n'"}, {id: 2, 'a"b': "default"}, {id: 3, 'a"b': null}]
          }
          test "error: column" { setup load "odd; name" [{idd: 1}]  rows [] }
          test "error: table" { setup load nowhere []  rows [] }
        }
        """,
        dialect=dialect,
    )
    ran.assert_as_named()
    assert ran["error: column"].hint == "did you mean 'id'?"


@SQL
def test_a_result_past_the_row_limit_is_refused(project, dialect):
    project.write("config.toml", "[schedctl]\n[limits]\nrows = 100")
    ran = project.run(
        """
        query Up `WITH RECURSIVE up(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM up WHERE i <> $to) SELECT i FROM up`
        Up {
          test "error: without end" { $to: 0  fails matching "" }
          test "error: by one" { $to: 101  i: 1 }
          test "pass" { $to: 100  assert { len(rows) == 100 } }
        }
        """,
        dialect=dialect,
    )
    ran.assert_as_named()
    assert ran["error: without end"].error.type == "too_many_rows"


def test_a_condition_cannot_outlast_the_timeout(project):
    slow = "all(1..100000, all(1..100000, # > 0))"
    ran = project.run(
        f'query Q `SELECT 1`\nQ {{ test "t" {{ assert {{ {slow} }} }} }}', timeout=0.05
    )
    assert ran["t"].error.type == "timeout"


@SQL
def test_a_setup_or_teardown_that_hangs_times_out_and_hides_nothing(project, dialect):
    ran = project.run(
        f"""query One `SELECT 1 AS n`
        One {{
          @timeout("300ms") group "a" {{ setup `{ENDLESS}`  test "skip" {{ n: 1 }} }}
          @timeout("300ms") group "b" {{ teardown `{ENDLESS}`  @timeout("30s") test "fail" {{ n: 2 }} }}
          test "pass" {{ n: 1 }}
        }}""",
        dialect=dialect,
    )
    ran.assert_as_named()
    assert [(e.kind, e.error.type) for e in ran.broken] == [
        ("setup", "timeout"),
        ("cleanup", "timeout"),
    ]
    assert ran["skip"].blocked_by == ran.broken[0].id


def test_what_needs_a_skipped_test_is_skipped_and_the_run_is_still_ok(project):
    ran = project.run("""query One `SELECT 1 AS n`
        One { @needs("One/skip") test "skip too" { n: 1 }  @skip("why") test "skip" { n: 1 } }""")
    ran.assert_as_named()
    assert (ran.summary.ok, ran["skip"].message) == (True, "why")


COUNTER = """
query Next `INSERT INTO t VALUES (1); SELECT nextval('tries') AS try, count(*) AS kept FROM t`
setup `CREATE TABLE t (n integer)`
"""


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "shared"])
def test_a_retry_starts_clean_records_each_attempt_and_marks_a_late_pass(
    project, postgres, strategy
):
    database = postgres.new_database("CREATE SEQUENCE tries")
    suite = COUNTER + 'Next { @retry(5, delay: "1ms") test "t" { try: 3  kept: 1 } }'
    ran = project.run(suite, uri=database.uri, strategy=strategy)
    assert [attempt.action for attempt in ran["t"].attempts] == ["fail", "fail", "pass"]
    assert ran["t"].attempts[0].message == "try: expected 3, got 1"
    assert (ran["t"].flaky, ran.summary.flaky, ran.summary.ok) == (True, 1, True)


def test_retries_come_from_the_test_then_the_file_then_the_flag_then_the_config(project):
    project.write("config.toml", '[schedctl]\nretry = { max_attempts = 2, delay = "1ms" }')
    suite = 'query One `SELECT 1 AS n`\nOne { test "a" { n: 0 } @retry(5, delay: "0ms") test "b" { n: 0 } }'

    def attempts(text, **options):
        return [len(event.attempts) for event in project.run(text, **options).tests]

    assert attempts(suite) == [2, 5]
    assert attempts(suite, retries=2) == [3, 5]
    assert attempts(f'@retry(4, delay: "1ms")\n{suite}', retries=2) == [4, 5]


def test_a_setup_that_fails_only_when_replayed_is_one_error_that_blocks_the_rest(project, postgres):
    database = postgres.new_database("CREATE SEQUENCE runs")
    ran = project.run(
        """query One `SELECT 1 AS n`
        setup `SELECT 1 / (2 - nextval('runs'))`
        One { test "pass" { n: 1 }  test "skip" { n: 1 }  test "skip too" { n: 1 } }""",
        uri=database.uri,
        strategy="per-test",
    )
    ran.assert_as_named()
    assert [event.message for event in ran.broken] == ["it failed when run again: division by zero"]
