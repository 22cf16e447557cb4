"""Nothing of one pgTAP file reaches the next, or stays in the user's database."""

import pytest

from tests.support import need_pgtap
from tests.support.pgtap import run_files, tap
from tests.support.postgres import pgbouncer

SCHEMA = "CREATE TABLE t (n int); CREATE SEQUENCE s; SELECT nextval('s')"
UNTOUCHED = tap("SELECT is_empty('TABLE t', 'pass: untouched');")
# Each gets a row committed. The planner cannot see that of all of them.
COMMITS = {
    "commit": tap("INSERT INTO t VALUES (1);", "SELECT pass();", "COMMIT;", "BEGIN;"),
    "end": tap("INSERT INTO t VALUES (1);", "SELECT pass();", "/* */ end work;", "BEGIN;"),
    "before begin": "INSERT INTO t VALUES (1);\n" + tap("SELECT pass();"),
    "after rollback": tap("SELECT pass();") + "INSERT INTO t VALUES (1);\n",
    "a query": "WITH i AS (INSERT INTO t VALUES (1)) SELECT;\n" + tap("SELECT pass();"),
    "a variable": tap("INSERT INTO t VALUES (1);", "SELECT pass();", "\\set c 'COMMIT;'", ":c"),
    "gexec": tap("INSERT INTO t VALUES (1);", "SELECT pass();", "SELECT 'COMMIT' \\gexec"),
    "a condition": tap("INSERT INTO t VALUES (1);", "SELECT pass();", "\\if 1\nCOMMIT;\n\\endif"),
}


@pytest.fixture(autouse=True)
def _pgtap():
    need_pgtap()


def state_of(database):
    return [
        database.sql("TABLE t"),
        database.sql("SELECT last_value FROM s"),
        database.sql("SELECT extname FROM pg_extension"),
        database.sql("SELECT count(*) FROM pg_proc"),
        database.sql("SELECT rolname FROM pg_roles ORDER BY 1"),
        database.server.databases(),
    ]


@pytest.mark.parametrize("text", COMMITS.values(), ids=COMMITS)
def test_a_commit_is_refused_in_the_users_database(project, postgres, text):
    database = postgres.new_database(SCHEMA)
    before = state_of(database)
    project.write("one.sql", text)
    done = project.cli("test", "one.sql", "--uri", database.uri)
    assert done.code in (1, 2)
    assert "--strategy reset" in done.out + done.err
    assert state_of(database) == before


@pytest.mark.parametrize("text", COMMITS.values(), ids=COMMITS)
def test_a_commit_in_a_scratch_database_does_not_reach_the_next_file(project, text):
    project.write("schema.sql", SCHEMA)
    project.write(
        "config.toml", '[schedctl]\n[databases.app]\ndialect = "postgres"\ninit = ["schema.sql"]'
    )
    ran = run_files(project, text, UNTOUCHED)
    assert ran["assertion 1"].action == ran["pass: untouched"].action == "pass"


def test_reset_runs_a_file_that_commits_in_a_copy(project, postgres):
    database = postgres.new_database(SCHEMA)
    before = state_of(database)
    ran = run_files(project, COMMITS["commit"], UNTOUCHED, uri=database.uri, strategy="reset")
    assert (ran.summary.passed, ran.summary.ok) == (2, True)
    assert state_of(database) == before


def test_a_committed_role_is_refused_even_in_a_copy(project, postgres):
    database = postgres.new_database(SCHEMA)
    before = state_of(database)
    text = tap("CREATE ROLE left_behind;", "SELECT pass();", "COMMIT;")
    ran = run_files(project, text, uri=database.uri, strategy="reset")
    assert "cannot be undone" in ran["0.sql"].message
    assert state_of(database) == before


def test_pgtap_and_setval_leave_no_mark_on_the_users_database(project, postgres):
    database = postgres.new_database(SCHEMA)
    before = state_of(database)
    unended = "BEGIN; SELECT plan(1); INSERT INTO t VALUES (1); SELECT pass('pass: unended');"
    sets = tap("SELECT is(setval('s', 50), 50::bigint, 'pass: sets');")
    ran = run_files(project, unended, sets, UNTOUCHED, uri=database.uri)
    ran.assert_as_named()
    assert any("pgTAP is not installed" in note for note in ran.notes)
    assert state_of(database) == before


def test_a_files_session_does_not_reach_the_next(project):
    first = "SET search_path = public, pg_catalog; SET app.tenant = 'a'; PREPARE q AS SELECT 1;\n"
    first += "\\set left 1\n" + tap("SELECT pg_advisory_lock(1);", "SELECT pass('pass: first');")
    second = tap(
        "PREPARE q AS SELECT 2;",
        "SELECT is(current_setting('search_path'), '\"$user\", public', 'pass: setting');",
        "SELECT is(current_setting('app.tenant', true), NULL, 'pass: custom setting');",
        "SELECT ok(NOT :{?left}, 'pass: variable');",
        "SELECT is_empty($$SELECT 1 FROM pg_locks WHERE locktype = 'advisory'$$, 'pass: lock');",
    )
    run_files(project, first, second).assert_as_named()


def test_workers_do_not_wait_for_each_others_locks(project, postgres):
    database = postgres.new_database(SCHEMA)
    # Each waits, with the table locked, until the other has it locked too.
    waits = """DO $$ BEGIN
        WHILE (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = 7) < 2 LOOP
            PERFORM pg_sleep(0.01);
        END LOOP;
        PERFORM pg_sleep(0.5);
    END $$;"""
    text = tap("LOCK t;", "SELECT pg_advisory_xact_lock(7);", waits, "SELECT pass('pass');")
    ran = run_files(project, text, text, uri=database.uri, parallel=2)
    assert (ran.summary.passed, ran.summary.ok) == (2, True)


def test_a_pooler_is_refused(project, postgres):
    with pgbouncer(postgres.new_database(SCHEMA)) as uri:
        ran = run_files(project, UNTOUCHED, uri=uri)
    assert "pooler" in ran["0.sql"].message
