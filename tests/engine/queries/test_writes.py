import pytest

from tests.support.suites import twice

TABLE = "setup `CREATE TABLE t (n integer); INSERT INTO t VALUES (1), (2), (3)`\n"


def suite_of(cases):
    """Each case is a query, and for each test of it the verdict and the expectation."""
    return "\n".join(
        f"query Q{number} `{query}`\nQ{number} {{ "
        + " ".join(f'test "{verdict}: {query} {check}" {{ {check} }}' for verdict, check in checks)
        + " }"
        for number, (query, checks) in enumerate(cases.items())
    )


@pytest.mark.parametrize("fail_fast", [False, True], ids=["batched", "alone"])
@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb"])
def test_affected_counts_the_last_write(project, dialect, fail_fast):
    counts = {
        "UPDATE t SET n = 0 WHERE n > 1": 2,
        "UPDATE t SET n = 0 WHERE n > 9": 0,
        "DELETE FROM t RETURNING n": 3,
        "WITH big AS (SELECT 3 AS n) DELETE FROM t WHERE n IN (SELECT n FROM big)": 1,
        "DELETE FROM t; INSERT INTO t VALUES (1); SELECT * FROM t": 1,
    }
    cases = {q: [("pass", f"affected {n}"), ("pass", f"affected {n};")] for q, n in counts.items()}
    project.run(TABLE + suite_of(cases), dialect=dialect, fail_fast=fail_fast).assert_as_named()


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb"])
def test_no_rows_does_not_pass_for_a_write_that_changed_some(project, dialect):
    cases = {
        "DELETE FROM t": [
            ("fail", "rows []"),
            ("fail", "rows ordered []"),
            ("fail", "assert { len(rows) == 0 }"),
            ("fail", "assert Echo($k: len(rows)) { k == 0 }"),
            ("fail", "affected 2"),
        ],
        "DELETE FROM t WHERE n > 9": [("pass", "rows []"), ("pass", "assert { rows == [] }")],
        "DELETE FROM t; DELETE FROM t": [("fail", "rows []"), ("pass", "affected 0")],
        "CREATE TABLE u (n integer)": [("pass", "rows []")],
        "SELECT 1 AS n": [
            ("error", "affected 0"),
            ("fail", "assert `DELETE FROM t` rows []"),
            ("pass", "assert `SELECT n FROM t ORDER BY n` rows ordered subset [{n: 1}, {n: 3}]"),
            ("fail", "assert `SELECT n FROM t ORDER BY n` rows ordered subset [{n: 3}, {n: 1}]"),
        ],
    }
    echo = "query Echo `SELECT CAST($k AS integer) AS k`\n"
    ran = project.run(TABLE + echo + suite_of(cases), dialect=dialect)
    ran.assert_as_named()
    assert ran["fail: DELETE FROM t rows []"].message.endswith("changed 3 rows; write `affected`")


@pytest.mark.parametrize("strategy", ["savepoint", "reset"])
def test_postgres_is_asked_about_writes_that_it_does_not_count(project, strategy):
    cases = {
        "DO $$ BEGIN DELETE FROM t; END $$": [("fail", "rows []"), ("fail", "affected 0"), ("error", "affected 3")],
        "DO $$ BEGIN DELETE FROM t WHERE n > 9; END $$": [("pass", "rows []"), ("pass", "affected 0")],
        "TRUNCATE t": [("fail", "rows []")],
        "WITH d AS (DELETE FROM t WHERE n = 1) UPDATE t SET n = 0 WHERE n > 9": [("fail", "rows []")],
        "WITH d AS (DELETE FROM t WHERE n = 9) UPDATE t SET n = 0 WHERE n > 9": [("pass", "affected 0")],
        "WITH d AS (DELETE FROM t RETURNING n) INSERT INTO t SELECT n FROM d": [("pass", "affected 3")],
        "UPDATE t SET n = 1 WHERE n > 9; WITH d AS (DELETE FROM t) SELECT 1": [("fail", "affected 0")],
        "INSERT INTO t SELECT generate_series(1, 5000) RETURNING n": [("pass", "affected 5000")],
    }  # fmt: skip
    project.run(TABLE + suite_of(cases), dialect="postgres", strategy=strategy).assert_as_named()


def test_triggers_are_not_counted_and_hide_no_write(project):
    triggers = """; CREATE TABLE log (n integer); CREATE VIEW v AS SELECT n FROM t;
        CREATE TRIGGER a AFTER DELETE ON t BEGIN INSERT INTO log VALUES (1), (2); END;
        CREATE TRIGGER b INSTEAD OF DELETE ON v BEGIN DELETE FROM t; END`"""
    cases = {"DELETE FROM t": [("pass", "affected 3")], "DELETE FROM v": [("fail", "rows []")]}
    project.run(TABLE.rstrip("`\n") + triggers + suite_of(cases)).assert_as_named()


@pytest.mark.parametrize(
    "diversion",
    [
        "CREATE RULE r AS ON DELETE TO t DO INSTEAD UPDATE t SET n = 0 WHERE n = OLD.n",
        """CREATE FUNCTION soft() RETURNS trigger LANGUAGE plpgsql AS
             $$ BEGIN UPDATE t SET n = 0 WHERE n = OLD.n; RETURN NULL; END $$;
           CREATE TRIGGER g BEFORE DELETE ON t FOR EACH ROW EXECUTE FUNCTION soft()""",
    ],
)
def test_a_soft_delete_on_postgres_is_not_taken_for_no_rows(project, diversion):
    cases = {
        "DELETE FROM t WHERE n = 1": [
            ("fail", "rows []"),
            ("fail", "assert { len(rows) == 0 }"),
            ("pass", "affected 0"),
        ],
        "DELETE FROM t WHERE n = 9": [
            ("pass", "rows []"),
            ("fail", "assert `DELETE FROM t` rows []"),
        ],
    }
    setup = TABLE.replace("`\n", f"; {diversion}`\n")
    project.run(setup + suite_of(cases), dialect="postgres").assert_as_named()


def test_clickhouse_cannot_tell_and_says_so(project):
    cases = {"INSERT INTO t VALUES (1)": [("error", "affected 1"), ("error", "rows []")]}
    setup = "setup `CREATE TABLE t (n Int32) ENGINE = Memory`"
    ran = project.run(setup + suite_of(cases), dialect="clickhouse")
    ran.assert_as_named()
    assert all("cannot tell" in event.message for event in ran.tests)


def test_cypher_counts_entities_or_else_properties(project):
    cases = {
        "CREATE (:P {a: 1, b: 2})-[:R]->(:P)": [("pass", "affected 3"), ("fail", "rows []")],
        "MATCH (n:T) SET n.a = 2": [("pass", "affected 2")],
        "MATCH (n:T {a: 9}) DELETE n": [("pass", "affected 0"), ("pass", "rows []")],
    }
    project.run(
        "setup load T [{a: 1}, {a: 1}]" + suite_of(cases), dialect="neo4j"
    ).assert_as_named()


def test_a_dialect_that_counts_nothing_only_lacks_affected(project, plugins):
    cases = {"test t x 0": [("error", "affected 0"), ("pass", "result: 'x'")]}
    project.run(suite_of(cases), dialect="minimal", strategy="none").assert_as_named()


ROLES = """
setup `CREATE ROLE visitor; CREATE ROLE keeper SUPERUSER; CREATE SCHEMA closed;
  CREATE TABLE closed.t (n int); GRANT ALL ON closed.t TO visitor; SET ROLE keeper`
query Who `SELECT current_user::text AS who`
query Closed `SELECT * FROM closed.t`
"""


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "shared", "none"])
def test_only_the_tests_own_query_runs_as_the_role(project, strategy):
    as_keeper = 'assert Who() { who == "keeper" }'
    project.run(
        f"""{ROLES}
        @role("visitor") Who {{
          test "pass: own query" {{
            setup me = Who()  who: "visitor"  {as_keeper}  assert {{ me.who == "keeper" }}
          }}
        }}
        Closed {{
          @role("visitor") group "g" {{
            {twice("denied", 'fails with "42501"')} {twice("still denied", 'fails with "42501"')}
            test "pass: an assert after the error" {{ fails with "42501"  {as_keeper} }}
            test "error: unexpected" {{ rows [] }}
          }}
          @role("nobody") test "error: no such role" {{ fails matching "" }}
          @role("none") test "error: none would be the owner" {{ rows [] }}
        }}
        Who {{ test "pass: afterwards" {{ who: "keeper" }} }}""",
        dialect="postgres",
        strategy=strategy,
    ).assert_as_named()


@pytest.mark.parametrize("timeout", ["", '@timeout("9s")'], ids=["batched", "alone"])
def test_a_failure_shows_its_own_notices(project, timeout):
    ran = project.run(
        f"""setup `CREATE FUNCTION say(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql
                   AS $$ BEGIN RAISE NOTICE 'got %', n; RETURN 1 / n; END $$; SELECT say(9)`
        query Q `SELECT say($n) AS n`
        Q {{
          test "a" {{ $n: 1  n: 1 }}  {timeout} test "b" {{ $n: 2  n: 1 }}
          test "c" {{ $n: 0  n: 1 }}
          group "g" {{ setup Q($n: 0)  test "d" {{ $n: 1  n: 1 }} }}
        }}""",
        dialect="postgres",
    )
    told = [event.diagnostics for event in (ran["a"], ran["b"], ran["c"], ran.broken[0])]
    assert told == [None, *({"notices": [f"NOTICE: got {n}"]} for n in (2, 0, 0))]


STAFF = """setup `CREATE TABLE staff (id serial PRIMARY KEY, boss int REFERENCES staff, job text DEFAULT 'new')`
  on sqlite `CREATE TABLE staff (id integer PRIMARY KEY, boss int REFERENCES staff, job text DEFAULT new)`
  on duckdb `CREATE SEQUENCE s;
    CREATE TABLE staff (id int PRIMARY KEY DEFAULT nextval('s'), boss int REFERENCES staff (id),
    job text DEFAULT 'new')`
query Hire `INSERT INTO staff (job) VALUES ('x') RETURNING id`
query All `SELECT * FROM staff`
"""


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb"])
def test_load_moves_sequences_and_allows_references_to_later_rows(project, dialect):
    project.run(
        STAFF
        + """Hire {
          test "pass: past the ids" { setup load staff [{id: 7}, {id: 3}]  id: 8 }
          test "pass: and back for the next test" { id: 1 }
          test "pass: never backwards" { setup { load staff [{id: 7}]  load staff [{id: 3}] }  id: 8 }
          test "pass: within one load" { setup load staff [{id: 1}, {job: "y"}]  id: 3 }
        }
        All {
          test "pass: the boss comes later" {
            setup load staff [{id: 3, boss: 2}, {id: 2, boss: 1, job: "lead"}, {id: 1}]
            rows [{id: 3, job: "new"}, {id: 2, job: "lead"}, {id: 1, boss: null, job: "new"}]
          }
          test "error: or never" { setup load staff [{id: 3, boss: 2}, {id: 1}]  rows [] }
        }""",
        dialect=dialect,
    ).assert_as_named()


def test_load_goes_through_views_and_row_security(project):
    project.run(
        """setup `CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY, doc jsonb); CREATE ROLE writer;
          CREATE VIEW v AS SELECT id AS key, doc FROM t; GRANT ALL ON t TO writer;
          ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id < 10)`
        query Add `INSERT INTO t DEFAULT VALUES RETURNING id`
        Add {
          test "pass: a view" { setup load v [{key: 5, doc: [1]}]  id: 6  assert `SELECT doc FROM v` { doc == [1] } }
          test "pass: a policy" { setup { `SET ROLE writer`  load t [{id: 4}] }  id: 5 }
          test "error: that refuses the row" { setup { `SET ROLE writer`  load t [{id: 40}] }  id: any }
        }""",
        dialect="postgres",
    ).assert_as_named()


@pytest.mark.parametrize("strategy", ["savepoint", "none"])
def test_load_leaves_the_users_own_sequence_alone(project, postgres, strategy):
    database = postgres.new_database("CREATE TABLE t (id serial)")
    suite = 'setup load t [{id: 500}]\nquery Q `SELECT id FROM t`\nQ { test "pass" { id: 500 } }'
    project.run(suite, uri=database.uri, strategy=strategy).assert_as_named()
    assert database.sql("SELECT nextval('t_id_seq')") == [(1,)]
