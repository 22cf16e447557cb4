"""A test's verdict is its own, the user's database is left alone, and commits are foreseen."""

import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.postgres import PASSWORD
from tests.support.suites import ENDLESS, twice

ISOLATING = pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset"])
SQL = pytest.mark.parametrize("dialect", ["sqlite", "postgres"])

KEYS = {"sqlite": "integer PRIMARY KEY AUTOINCREMENT", "postgres": "serial PRIMARY KEY"}
values = st.integers(0, 3)
writes = st.tuples(st.sampled_from(["add", "drop"]), values)
leaves = st.tuples(
    st.lists(writes, max_size=1), st.sampled_from(["add", "drop", "read"]), values, st.booleans()
)
blocks = st.lists(
    st.tuples(st.lists(writes, max_size=2), st.lists(leaves, min_size=1, max_size=3)),
    min_size=1,
    max_size=3,
)


class Table:
    """What `t (id, v UNIQUE)` should hold. None after a write that breaks the constraint."""

    def __init__(self, rows=(), last=0):
        self.rows, self.last = dict(rows), last

    def after(self, steps):
        table = Table(self.rows, self.last)
        for verb, value in steps:
            if verb == "add" and value in table.rows:
                return None
            if verb == "add":
                table.last = table.rows[value] = table.last + 1
            elif verb == "drop":
                table.rows.pop(value, None)
        return table


def generated_suite(tree, dialect):
    def setup(steps):
        return "setup {" + " ".join(f"{verb}($v: {value})" for verb, value in steps) + "}"

    text = f"""@parallel
        query add `INSERT INTO t (v) VALUES ($v)`
        query drop `DELETE FROM t WHERE v = $v`
        query read `SELECT v FROM t WHERE v = $v`
        setup `CREATE TABLE t (id {KEYS[dialect]}, v integer UNIQUE); INSERT INTO t (v) VALUES (0)`
        """
    for b, (steps, tests) in enumerate(tree):
        start = Table({0: 1}, 1).after(steps)
        for verb in ("add", "drop", "read"):
            text += f'{verb} {{ group "{b}" {{ {setup(steps)}\n'
            for t, (own, _, value, is_right) in (
                test for test in enumerate(tests) if test[1][1] == verb
            ):
                end = start and start.after([*own, (verb, value)])
                ids = sorted(end.rows.values()) if end else []
                verdict = (
                    "skip"
                    if start is None
                    else "error"
                    if end is None
                    else "pass"
                    if is_right
                    else "fail"
                )
                check = f"map(rows, .id) {'==' if is_right else '!='} {ids}"
                check = f"assert `SELECT id FROM t ORDER BY id` {{ {check} }}"
                text += f'test "{verdict} {b}.{t}" {{ {setup(own)} $v: {value} {check} }}\n'
            text += "} }\n"
    return text


@pytest.mark.parametrize(("dialect", "examples"), [("sqlite", 25), ("postgres", 5)])
def test_generated_suites_get_the_right_verdicts_under_every_strategy_order_and_worker_count(
    project, dialect, examples
):
    @settings(max_examples=examples)
    @given(blocks, st.integers(0, 999))
    def check(tree, seed):
        suite = generated_suite(tree, dialect)
        for strategy in ("savepoint", "per-test", "reset"):
            for workers in (1, 3):
                options = {"strategy": strategy, "parallel": workers, "shuffle": seed + workers}
                project.run(suite, dialect=dialect, **options).assert_as_named()

    check()


@ISOLATING
@pytest.mark.parametrize("where", ["embedded", "user's"])
def test_what_postgres_keeps_across_a_rollback_does_not_reach_the_next_test(
    project, postgres, strategy, where
):
    target = (
        {"dialect": "postgres"} if where == "embedded" else {"uri": postgres.new_database().uri}
    )
    project.run(
        f"""
        query Next `SELECT nextval('used') AS used, nextval('fresh') AS fresh`
        query Lock `SELECT count(*) AS held FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()`
        query Last `SELECT lastval() AS n`
        query Tenant `SELECT current_setting('app.tenant', true) AS tenant`
        setup `
          CREATE SEQUENCE used; CREATE SEQUENCE fresh START 5; ALTER SEQUENCE fresh RESTART WITH 50;
          SELECT nextval('used');
          CREATE FUNCTION hidden() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_advisory_lock(1); EXECUTE 'PREPARE inner_one AS SELECT 1';
          END $$`
        Next {{
          {twice("sequences", "used: 2  fresh: 50")}
          group "moved on" {{ setup `SELECT nextval('used')` {twice("inner", "used: 3")} }}
          {twice("moved back", "used: 2")}
        }}
        Last {{ {twice("lastval", "n: 1  assert Next() { used == 2 }")} }}
        Lock {{
          {twice("in a function", "setup `SELECT hidden()`  held: 1")}
          test "pass: released" {{ held: 0 }}
          group "held by a setup" {{
            setup `SELECT pg_advisory_lock(2)`
            {twice("kept", "held: 1  assert `SELECT pg_advisory_unlock_all()` { }")}
          }}
          test "pass: released with its block" {{ held: 0 }}
        }}
        Tenant {{
          test "pass: sets it" {{ setup `SET app.tenant = 'a'`  tenant: "a" }}
          test "pass: unset is null" {{ tenant: null }}
        }}
        """,
        strategy=strategy,
        **target,
    ).assert_as_named()


def test_sequences_are_restored_under_a_role_that_cannot_touch_them(project):
    project.run(
        f"""
        query Add `INSERT INTO t DEFAULT VALUES RETURNING id`
        setup `CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY);
               CREATE ROLE visitor; GRANT ALL ON t TO visitor; SET ROLE visitor`
        Add {{ {twice("id", "id: 1  assert `SELECT current_user AS who` { who == 'visitor' }")} }}
        """,
        dialect="postgres",
    ).assert_as_named()


def test_a_sequence_of_the_users_is_never_rewound(project, postgres):
    database = postgres.new_database("CREATE SEQUENCE theirs")
    suite = """query Next `SELECT nextval('theirs') AS n`
        setup `ALTER SEQUENCE theirs OWNER TO admin`
        Next { test "pass 1" { n: 1 }  test "pass 2" { n: 2 } }"""
    project.run(suite, uri=database.uri).assert_as_named()
    assert database.sql("SELECT nextval('theirs')") == [(3,)]


@ISOLATING
def test_what_sqlite_keeps_across_a_rollback_does_not_reach_the_next_test(project, strategy):
    project.run(
        f"""
        query Like `SELECT 'a' LIKE 'A' AS same`
        query Last `SELECT last_insert_rowid() AS id`
        setup `CREATE TABLE t (n); INSERT INTO t VALUES (1)`
        Like {{
          test "pass: a pragma" {{ setup `PRAGMA case_sensitive_like = ON`  same: false }}
          test "pass: is undone" {{ setup `INSERT INTO t VALUES (2)`  same: true }}
        }}
        Last {{ {twice("rowid", "id: 1")} }}
        """,
        strategy=strategy,
    ).assert_as_named()


@SQL
@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "shared"])
def test_deferred_constraints_fire_and_stay_deferred(project, dialect, strategy):
    ran = project.run(
        """
        query Orphan `INSERT INTO child VALUES (7)`
        query Both `INSERT INTO child VALUES ($id); INSERT INTO parent VALUES ($id) RETURNING id`
        query One `SELECT 1 AS n`
        setup `CREATE TABLE parent (id integer PRIMARY KEY);
               CREATE TABLE child (parent integer REFERENCES parent DEFERRABLE INITIALLY DEFERRED)`
        Orphan {
          test "error: at commit" { rows [] }
          test "pass: expected" { fails matching "(?i)foreign key" }
        }
        Both { test "pass: child first" { $id: 1  id: 1 }  test "pass: and again" { $id: 2  id: 2 } }
        One {
          test "error: its setup is to blame" { setup Orphan()  fails matching "(?i)foreign key" }
          group "g" { setup Orphan()  test "skip" { fails matching "(?i)foreign key" } }
          test "pass: nothing lingers" { n: 1 }
        }
        """,
        dialect=dialect,
        strategy=strategy,
    )
    ran.assert_as_named()


def user_file(project, script):
    with closing(sqlite3.connect(project.root / "app.db")) as database:
        database.executescript(script)
    return (project.root / "app.db").read_bytes()


def test_sqlite_blames_a_test_only_for_its_own_violations(project):
    user_file(
        project,
        """CREATE TABLE parent (id integer PRIMARY KEY);
        CREATE TABLE lazy (p REFERENCES parent DEFERRABLE INITIALLY DEFERRED); INSERT INTO lazy VALUES (1);
        CREATE TABLE eager (p REFERENCES parent); INSERT INTO eager VALUES (1)""",
    )
    project.run(
        """
        query Fine `PRAGMA defer_foreign_keys = ON; INSERT INTO parent VALUES (5)`
        query Late `PRAGMA defer_foreign_keys = ON; INSERT INTO eager VALUES (9)`
        Fine { test "pass" { affected 1 } }
        Late { test "error" { rows [] } }
        """,
        uri="sqlite:///app.db",
    ).assert_as_named()


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset", "shared"])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_users_sqlite_file_is_left_byte_for_byte(project, strategy, workers):
    before = user_file(project, "CREATE TABLE t (n integer PRIMARY KEY); INSERT INTO t VALUES (1)")
    ran = project.run(
        f"""@parallel
        query Count `SELECT count(*) AS n FROM t`
        query Abort `INSERT OR ROLLBACK INTO t VALUES (1); DELETE FROM t`
        query Stuck `INSERT INTO t {ENDLESS}`
        setup `INSERT INTO t VALUES (2)`
        teardown `DELETE FROM t`
        Abort {{ test "error: it ends the transaction" {{ assert `DELETE FROM t` {{ }} }} }}
        Stuck {{ @timeout("50ms") test "error: so does an interrupt" {{ rows [] }} }}
        Count {{ test "pass: the setup is back" {{ n: 2 }} }}
        """,
        uri="sqlite:///app.db",
        strategy=strategy,
        parallel=workers,
    )
    ran.assert_as_named()
    assert (project.root / "app.db").read_bytes() == before
    assert sorted(path.name for path in project.root.iterdir()) == ["app.db", "suite.scaf"]


def test_none_commits_to_the_users_database_and_tears_down_a_failed_setup(project):
    user_file(project, "CREATE TABLE log (what text)")
    ran = project.run(
        """@strategy("none")
        query Add `BEGIN; INSERT INTO log VALUES ('test'); COMMIT`
        teardown `INSERT INTO log VALUES ('outer')`
        Add {
          test "pass" { affected 1 }
          group "g" {
            setup `INSERT INTO log VALUES ('half'); nonsense`
            teardown `INSERT INTO log VALUES ('inner')`
            test "skip" { rows [] }
          }
        }""",
        uri="sqlite:///app.db",
        parallel=2,
    )
    ran.assert_as_named()
    with closing(sqlite3.connect(project.root / "app.db")) as database:
        assert [what for (what,) in database.execute("SELECT * FROM log")] == [
            "test",
            "half",
            "inner",
            "outer",
        ]


@SQL
def test_what_none_commits_to_an_embedded_database_is_gone_by_the_next_run(project, dialect):
    role = "; CREATE ROLE twice" * (dialect == "postgres")
    suite = f'@strategy("none")\nquery Q `CREATE TABLE t (n int){role}`\nQ {{ test "pass" {{ rows [] }} }}'
    for _ in range(2):
        project.run(suite, dialect=dialect).assert_as_named()


@pytest.mark.parametrize(
    ("dialect", "statement"),
    [
        ("postgres", "CREATE TABLE t (n int); CREATE INDEX CONCURRENTLY ON t (n)"),
        ("postgres", "DO $$ BEGIN COMMIT; END $$"),
        ("sqlite", "VACUUM"),
        ("neo4j", "CREATE CONSTRAINT one FOR (n:A) REQUIRE n.id IS UNIQUE"),
        ("neo4j", "CALL { CREATE (:A) } IN TRANSACTIONS"),
    ],
)
def test_what_a_transaction_cannot_run_points_to_reset_which_can(project, dialect, statement):
    runs = "affected 1" if "(:A)" in statement else "rows []"
    suite = (
        f'query Q `{statement}`\nQ {{ test "a" {{ {runs} }}  test "b" {{ fails matching "" }} }}'
    )
    ran = project.run(suite, dialect=dialect)
    assert ran.verdicts == {"a": "error", "b": "error"}
    assert '@strategy("reset")' in ran["a"].hint
    assert project.run(suite, dialect=dialect, strategy="reset").verdicts == {
        "a": "pass",
        "b": "fail",
    }


@pytest.mark.parametrize(("strategy", "after"), [("per-test", 1), ("reset", 1), ("shared", 2)])
def test_cypher_without_savepoints_still_recovers_from_an_error(project, strategy, after):
    project.run(
        f"""
        query Add `CREATE (:A) RETURN 1 / $by AS n`
        query Count `MATCH (a:A) RETURN count(a) AS n`
        setup load A [{{id: 1}}]
        Add {{
          test "pass: writes" {{ $by: 1  n: 1 }}
          test "error: breaks" {{ $by: 0  n: 1 }}
          test "pass: expected" {{ $by: 0  fails with "Neo.ClientError.Statement.ArithmeticError" }}
        }}
        Count {{ {twice("counts", f"n: {after}")} }}
        """,
        dialect="neo4j",
        strategy=strategy,
    ).assert_as_named()


INIT = '[schedctl]\ndatabase = "db"\n[databases.db]\ndialect = "{}"\ninit = ["m/*"]\n{}'


@pytest.mark.parametrize(("strategy", "workers"), [("auto", 1), ("per-test", 2), ("reset", 2)])
@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "neo4j"])
def test_init_is_committed_once_and_is_there_for_every_worker(project, dialect, strategy, workers):
    project.write("config.toml", INIT.format(dialect, ""))
    if dialect == "neo4j":
        project.write(
            "m/1", "CREATE CONSTRAINT one FOR (t:T) REQUIRE t.id IS UNIQUE\nCREATE (:T {id: 1})"
        )
        add = "MATCH (t:T) WITH max(t.id) + 1 AS id CREATE (:T {id: id}) RETURN id"
    else:
        project.write("m/1", f"BEGIN; CREATE TABLE t (id {KEYS[dialect]}); COMMIT")
        project.write("m/2", "INSERT INTO t DEFAULT VALUES")
        add = "INSERT INTO t DEFAULT VALUES RETURNING id"
    suite = f"@parallel query Add `{add}` Add {{ {twice('a', 'id: 2')} {twice('b', 'id: 2')} }}"
    for _ in range(2):
        project.run(suite, strategy=strategy, parallel=workers).assert_as_named()


def test_init_never_touches_the_users_database_and_a_bad_migration_is_located(project, postgres):
    database = postgres.new_database("CREATE TABLE theirs ()")
    before = postgres.databases()
    project.write("config.toml", INIT.format("postgres", f'uri = "{database.uri}"'))
    project.write("m/1", "CREATE TABLE ours ()")
    suite = """query Q `SELECT tablename FROM pg_tables WHERE schemaname = 'public'`
        Q { test "pass" { rows [{tablename: "ours"}] } }"""
    project.run(suite, strategy="none").assert_as_named()
    project.write("m/2", "SELECT 1;\nSELECT nonsense")
    summary = project.run(suite).summary
    assert (summary.outcome, summary.message[:6]) == ("invalid", "m/2:2:")
    project.write("m/2", "CREATE ROLE leak")
    assert "change the server" in project.errors(suite)[0].message
    assert database.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == [
        ("theirs",)
    ]
    assert postgres.databases() == before


@pytest.mark.parametrize("strategy", ["savepoint", "per-test"])
@pytest.mark.parametrize(
    "restart", ["DELETE FROM t; SELECT setval('t_id_seq', 1, false)", "TRUNCATE t RESTART IDENTITY"]
)
def test_a_suite_may_restart_a_users_sequence_without_changing_it(
    project, postgres, strategy, restart
):
    database = postgres.new_database(
        "CREATE TABLE t (id serial); INSERT INTO t SELECT FROM generate_series(1, 3)"
    )
    project.run(
        f"""query Add `INSERT INTO t DEFAULT VALUES RETURNING id`
        Add {{
          group "g" {{ setup `{restart}`  {twice("in a group", "id: 1")} }}
          {twice("in a test", f"setup `{restart}`  id: 1")}
        }}""",
        uri=database.uri,
        strategy=strategy,
    ).assert_as_named()
    assert database.sql("INSERT INTO t DEFAULT VALUES RETURNING id") == [(4,)]


def test_setval_is_refused_where_it_could_not_be_undone(project, postgres):
    postgres.sql(f"CREATE ROLE guest LOGIN PASSWORD '{PASSWORD}'")
    database = postgres.new_database("CREATE SEQUENCE s START 9; GRANT ALL ON s TO guest")
    suite = "query Q `SELECT setval('s', 1) AS n`\nQ { test \"error\" { n: 1 } }"
    project.run(suite, uri=postgres.uri(database.name, "guest")).assert_as_named()
    assert database.sql("SELECT nextval('s')") == [(9,)]


def test_a_read_only_group_works_beside_sequences(project):
    project.run(
        f"""query Q `SELECT count(*) AS n FROM t`
        setup `CREATE TABLE t (id serial)`
        Q {{ group "g" {{ setup `SET TRANSACTION READ ONLY`  {twice("reads", "n: 0")} }} }}""",
        dialect="postgres",
    ).assert_as_named()


@pytest.mark.parametrize("ending", ["SELECT 1", "SELECT 1 / 0; COMMIT"])
def test_under_none_a_transaction_left_open_does_not_swallow_the_teardown(
    project, postgres, ending
):
    database = postgres.new_database()
    ran = project.run(
        f"""@strategy("none")
        query Q `BEGIN; INSERT INTO t VALUES (1); {ending}`
        setup `CREATE TABLE t (n int)`
        teardown `DROP TABLE t`
        Q {{ test "t" {{ }} }}""",
        uri=database.uri,
    )
    assert (ran.broken, database.sql("SELECT to_regclass('t')")) == ([], [(None,)])


def test_under_none_a_setups_own_transaction_lasts_until_its_teardown(project, postgres):
    database = postgres.new_database("CREATE TABLE t (n int)")
    ran = project.run(
        """@strategy("none")
        query Add `INSERT INTO t VALUES (1)`
        setup `BEGIN`
        teardown `ROLLBACK`
        Add { group "g" { teardown `SELECT 1`  test "pass" { affected 1 } }  test "pass too" { affected 1 } }""",
        uri=database.uri,
    )
    assert (ran.summary.ok, database.sql("SELECT * FROM t")) == (True, [])
