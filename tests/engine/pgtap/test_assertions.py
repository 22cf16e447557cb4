"""What a pgTAP file's output comes to. Its verdict is that of pg_prove, or a stricter one."""

import subprocess

import pytest

from tests.support import need_pgtap, need_tool
from tests.support.pgtap import run_files, tap

FAULTY = {
    "too few": (tap("SELECT pass('a');", plan=2), "the plan is for 2, but 1 ran"),
    "too many": (tap("SELECT pass('a');", "SELECT pass('b');", plan=1), "for 1, but 2 ran"),
    "no finish": ("BEGIN; SELECT * FROM no_plan(); SELECT pass('a'); ROLLBACK;", "no plan"),
    "no output": ("BEGIN;\nDO $$ BEGIN END $$;\nROLLBACK;\n", "no plan and no assertion"),
    "an error": (tap("SELECT pass('a');", "SELECT 1 / 0;", plan=1), "division by zero"),
    "hidden": (tap("DO $$ BEGIN PERFORM fail('a'); END $$;", plan=1), "for 1, but 0 ran"),
    "muted": (tap("\\o /dev/null", "SELECT fail('a');", "\\o", plan=1), "for 1, but 0 ran"),
    "quits": (tap("SELECT pass('a');", "\\q", "SELECT pass('b');", plan=2), "for 2, but 1 ran"),
    "two plans": ("\\echo 1..1\n\\echo ok 1\n\\echo 1..1\n", "more than one plan"),
    "plan between": ("\\echo ok 1\n\\echo 1..2\n\\echo ok 2\n", "before or after all"),
    "out of order": ("\\echo 1..2\n\\echo ok 2\n\\echo ok 1\n", "has the number 2"),
    "bails out": ("\\echo 1..1\n\\echo ok 1\n\\echo Bail out! no data\n", "bailed out: no data"),
}
SUBTESTS = """
    BEGIN;
    CREATE SCHEMA tests;
    CREATE FUNCTION tests.test_good() RETURNS SETOF text LANGUAGE sql
        AS $$ SELECT pass('pass: one') UNION ALL SELECT pass('pass: two') $$;
    CREATE FUNCTION tests.test_bad() RETURNS SETOF text LANGUAGE sql
        AS $$ SELECT is(1, 2, 'fail: three') $$;
    CREATE FUNCTION tests.test_dies() RETURNS SETOF text LANGUAGE plpgsql
        AS $$ BEGIN RETURN NEXT pass('pass: four'); RAISE 'no stock'; END $$;
    SELECT * FROM runtests('tests'::name);
    ROLLBACK;"""


@pytest.fixture(autouse=True)
def _pgtap():
    need_pgtap()


def test_each_assertion_is_a_test_with_its_line_and_diagnostics(project):
    ran = run_files(
        project,
        tap("SELECT is(1, 1, 'pass');", "SELECT is(\n2, 3, 'fail');", "SELECT ok(true);", plan=3),
    )
    assert ran.verdicts == {"pass": "pass", "fail": "fail", "assertion 3": "pass"}
    assert [event.line for event in ran.tests] == [3, 4, 6]
    assert "have: 2; want: 3" in ran["fail"].message
    assert (ran.summary.total, ran.summary.failed, ran.summary.ok) == (3, 1, False)


def test_assertions_with_one_description_have_their_own_ids(project):
    ran = run_files(project, tap("SELECT ok(n < 3, 'small') FROM generate_series(1, 3) AS n;"))
    assert [event.action for event in ran.tests] == ["pass", "pass", "fail"]
    assert len({event.id for event in ran.tests}) == 3


@pytest.mark.parametrize(("text", "message"), FAULTY.values(), ids=FAULTY)
def test_a_faulty_file_is_never_a_pass(project, text, message):
    ran = run_files(project, text)
    assert not ran.summary.ok
    (error,) = [event for event in ran.tests if event.action == "error"]
    assert message in error.message


def test_an_error_has_its_line(project):
    ran = run_files(project, tap("SELECT pass('a');", "SELECT 1,\n  missing;"))
    assert (ran["0.sql"].action, ran["0.sql"].line) == ("error", 5)


def test_todo_and_skip_are_no_failures_and_no_passes(project):
    ran = run_files(
        project,
        tap(
            "SELECT todo('later', 2);",
            "SELECT fail('unfinished');",
            "SELECT pass('finished');",
            "SELECT skip('no data', 1);",
            "SELECT fail('a # TODO in its description');",
        ),
    )
    assert [event.action for event in ran.tests] == ["skip", "pass", "skip", "fail"]
    assert ran["unfinished"].message == "TODO later"


def test_a_plan_for_nothing_is_a_skip(project):
    ran = run_files(project, "\\echo '1..0 # SKIP needs PostGIS'\n")
    assert [(event.action, event.message) for event in ran.tests] == [("skip", "needs PostGIS")]


def test_a_bail_out_stops_the_run(project):
    ran = run_files(project, FAULTY["bails out"][0], tap("SELECT pass('later');"))
    assert "later" not in ran.verdicts
    assert ran["1.sql"].action == "skip"


def test_runtests_gives_the_assertions_of_each_function(project):
    ran = run_files(project, SUBTESTS)
    verdicts = {event.path: event.action for event in ran.tests}
    assert verdicts["tests.test_good", "pass: two"] == "pass"
    assert verdicts["tests.test_bad", "fail: three"] == "fail"
    assert verdicts["tests.test_dies",] == "fail"
    assert "no stock" in ran["tests.test_dies"].message


def test_an_ignored_error_is_a_warning_and_fails_under_strict(project):
    switches = "\\set ON_ERROR_STOP off\n\\set ON_ERROR_ROLLBACK on"
    text = tap(switches, "SELECT 1 / 0;", "SELECT pass('a');")
    ran = run_files(project, text)
    assert ran.summary.ok
    assert [warning.kind for warning in ran["a"].warnings] == ["ignored_error"]
    assert not run_files(project, text, strict=True).summary.ok


def test_the_timeout_is_for_each_statement(project):
    slow = tap("SELECT pass('a');", "SELECT pg_sleep(60);")
    ran = run_files(project, slow, tap("SELECT pass('next');"), timeout=2)
    assert (ran["0.sql"].error.type, ran["0.sql"].line) == ("timeout", 4)
    assert ran["next"].action == "pass"


def test_pg_prove_finds_fault_with_the_same_files(project, postgres):
    need_tool("pg_prove")
    from dialects.postgres.pgtap import find_pgtap

    database = postgres.new_database(find_pgtap({}).read_text())
    files = {name: text for name, (text, _) in FAULTY.items()}
    files |= {"subtests": SUBTESTS, "good": tap("SELECT todo('x', 1);", "SELECT fail();")}
    verdicts = {}
    for name, text in files.items():
        path = project.write("one.sql", text)
        theirs = subprocess.run(["pg_prove", "-d", database.uri, path], capture_output=True)
        ours = project.run(paths=("one.sql",), uri=database.uri)
        verdicts[name] = (theirs.returncode == 0, ours.summary.ok)
    assert verdicts == {name: (name == "good",) * 2 for name in files}
