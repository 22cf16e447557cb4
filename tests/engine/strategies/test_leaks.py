"""State that no rollback restores, and that no copy of a database carries, changes no verdict."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.postgres import PASSWORD
from tests.support.suites import twice


@pytest.mark.parametrize("pragma", ["journal_mode = OFF", "main.\"journal_mode\"('memory')"])
def test_sqlite_keeps_the_journal_that_a_rollback_needs(project, pragma):
    with closing(sqlite3.connect(project.root / "app.db")) as database:
        database.executescript("CREATE TABLE t (n); INSERT INTO t VALUES (1)")
    ran = project.run(
        f"""query Set `PRAGMA {pragma}; DELETE FROM t`
        query Ask `PRAGMA journal_mode`
        Set {{ test "error" {{ }} }}
        Ask {{ test "pass" {{ journal_mode: "delete" }} }}""",
        uri="sqlite:///app.db",
    )
    ran.assert_as_named()
    assert "rolled back" in ran["error"].error.message


def test_an_ignored_insert_does_not_move_the_next_tests_counter(project):
    project.run(
        """setup `CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, x UNIQUE);
                  INSERT INTO t (x) VALUES (1)`
        query Add `WITH v(x) AS (VALUES ($x)) INSERT OR IGNORE INTO t (x) SELECT x FROM v RETURNING id`
        Add { test "pass: ignored" { $x: 1  rows [] }  test "pass: added" { $x: 2  id: 2 } }"""
    ).assert_as_named()


@pytest.mark.parametrize(
    ("dialect", "last"), [("sqlite", "last_insert_rowid()"), ("postgres", "lastval()")]
)
def test_a_setup_does_not_see_what_an_earlier_test_left_in_the_session(project, dialect, last):
    key = "serial" if dialect == "postgres" else "INTEGER PRIMARY KEY"
    project.run(
        f"""setup `CREATE TABLE t (id {key}); CREATE TABLE kept (id int); INSERT INTO t DEFAULT VALUES`
        query Add `INSERT INTO t DEFAULT VALUES RETURNING id`
        query Kept `SELECT id FROM kept`
        Add {{ test "pass: adds" {{ id: 2 }} }}
        Kept {{ setup `INSERT INTO kept VALUES ({last})`  test "pass: reads" {{ id: 1 }} }}""",
        dialect=dialect,
    ).assert_as_named()


def test_a_setups_cursor_and_seed_are_the_same_for_each_test(project, postgres):
    ((first,),) = postgres.sql("SELECT (random() * 1e6)::int FROM setseed(0.5)")
    project.run(
        f"""query Fetch `FETCH 1 FROM c`
        query Draw `SELECT (random() * 1e6)::int AS n`
        Fetch {{ setup `DECLARE c CURSOR FOR SELECT generate_series(1, 5) AS n` {twice("a", "n: 1")} }}
        Draw {{ setup `SELECT setseed(0.5)`  {twice("b", f"n: {first}")} }}""",
        dialect="postgres",
    ).assert_as_named()


def test_a_date_is_read_in_the_style_of_its_own_test(project):
    project.run(
        """query Q `SELECT make_date(2024, 3, 4) AS d, timestamptz '2024-03-04 00:00Z' AS at`
        Q {
          test "pass: day first" { setup `SET LOCAL datestyle = 'SQL, DMY'`  d: "2024-03-04" }
          test "fail: month first" { setup `SET LOCAL datestyle = 'SQL, MDY'`  d: "2024-04-03" }
          test "pass: ISO" { d: "2024-03-04" }
        }""",
        dialect="postgres",
    ).assert_as_named()


@pytest.mark.parametrize("fail_fast", [False, True])
def test_a_constraint_is_not_deferred_along_with_its_namesake(project, fail_fast):
    project.run(
        f"""setup `CREATE TABLE p (id int PRIMARY KEY);
          CREATE TABLE late (p int CONSTRAINT fk REFERENCES p DEFERRABLE INITIALLY DEFERRED);
          CREATE TABLE soon (p int CONSTRAINT fk REFERENCES p DEFERRABLE INITIALLY IMMEDIATE)`
        query Soon `INSERT INTO soon VALUES (1); INSERT INTO p VALUES (1)`
        query Late `INSERT INTO late VALUES (1); INSERT INTO p VALUES (1)`
        Soon {{ {twice("soon", 'fails with "23503"')} }}
        Late {{ {twice("late", "affected 1")} }}""",
        dialect="postgres",
        fail_fast=fail_fast,
    ).assert_as_named()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_copy_has_the_settings_owner_and_privileges_of_its_source(project, postgres, workers):
    database = postgres.new_database()
    name = database.name
    postgres.sql(
        f"""CREATE ROLE {name}_tester LOGIN SUPERUSER PASSWORD '{PASSWORD}';
        CREATE ROLE {name}_owner; CREATE ROLE {name}_guest;
        ALTER DATABASE {name} OWNER TO {name}_owner; REVOKE TEMP ON DATABASE {name} FROM PUBLIC;
        ALTER DATABASE {name} SET search_path = a; ALTER DATABASE {name} SET work_mem = '7MB';
        ALTER ROLE {name}_tester SET search_path = b"""
    )
    facts = f'path: "b"  memory: "7MB"  guest: false  owner: "{name}_owner"  copy: {workers > 1}'
    project.run(
        f"""@parallel
        query Q `SELECT current_setting('search_path') AS path, current_setting('work_mem') AS memory,
          has_database_privilege('{name}_guest', oid, 'TEMP') AS guest, datdba::regrole::text AS owner,
          datname <> '{name}' AS copy FROM pg_database WHERE datname = current_database()`
        Q {{ {twice("same", facts.replace("True", "true").replace("False", "false"))} }}""",
        uri=postgres.uri(name, f"{name}_tester"),
        parallel=workers,
    ).assert_as_named()


def test_workers_do_not_wait_on_each_other_to_make_a_role(project):
    tests = " ".join(f'test "pass {n}" {{ n: 1 }}' for n in range(8))
    project.run(
        f"""@parallel @timeout("1s")
        setup `CREATE ROLE app_user`
        query Q `SELECT 1 AS n, pg_sleep(0.2)`
        Q {{ {tests} }}""",
        dialect="postgres",
        parallel=2,
    ).assert_as_named()
