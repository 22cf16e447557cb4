"""`schedctl baseline`, as real processes."""

import hashlib
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.support import wait_for
from tests.support.postgres import PASSWORD
from tests.support.project import ROOT
from tests.support.suites import ENDLESS, ONE

SUITE = """
setup `CREATE TABLE t (id integer, name text, price numeric);
       INSERT INTO t VALUES (1, 'a', 1.50), (2, 'b', 20), (10, NULL, 3)`
query Any `SELECT *, random() AS luck FROM t ORDER BY id`
query Sorted `SELECT id, 0 AS zero FROM t ORDER BY id`
Any { test "any order" { rows subset [{id: 1}] }  @skip test "off" { id: 1 } }
Sorted { test "in order" { rows ordered subset [{zero: 0}] }  test "wrong" { id: 99 } }
"""


def baseline(project, *arguments, **keywords):
    return project.cli("baseline", *arguments, "--profile", "p", **keywords)


def states(project):
    return [
        (s["state"], s["reason_code"])
        for s in reversed(baseline(project, "list", "--format", "json").json)
    ]


def statuses(project, *flags, **keywords):
    done = baseline(project, "compare", "--format", "json", *flags, **keywords)
    found = {test["id"].rpartition("/")[2]: test["status"] for test in done.json["tests"]}
    assert done.code == (set(found.values()) != {"same"})
    return {name: status for name, status in found.items() if status != "same"}


@pytest.fixture
def captured(project):
    project.write("config.toml", "[schedctl]")
    project.write("suites/s.scaf", SUITE)
    project.write("other/elsewhere.scaf", ONE)
    done = baseline(project, "capture", "s.scaf", "--ignore", "LUCK", cwd="suites")
    assert (done.code, "1 failed" in done.out, "is complete: 3 tests" in done.out) == (
        0,
        True,
        True,
    ), done
    return project


def test_compare_finds_what_no_expectation_names(captured):
    assert statuses(captured, cwd="other") == {}
    for old, new, expected in [
        ("'b', 20", "'b', 21", {"any order": "changed"}),
        ("1.50", "1.5", {}),
        ("ORDER BY id`", "ORDER BY id DESC`", {"in order": "changed"}),
        ("0 AS zero", "0 AS zero, 1 AS more", {"in order": "changed", "wrong": "changed"}),
        ("*, random()", "nonsense, random()", {"any order": "changed"}),
        ('"wrong"', '"renamed"', {"renamed": "new", "wrong": "gone"}),
    ]:
        captured.write("suites/s.scaf", SUITE.replace(old, new))
        assert statuses(captured) == expected, new
    captured.write("suites/s.scaf", SUITE.replace("'b', 20", "'b', 21"))
    assert '- was | 2  | "b"  | 20 *' in baseline(captured, "compare").out
    assert statuses(captured, "--ignore", "price") == {}


def test_a_profile_compares_on_another_database_and_stores_no_password(captured, postgres):
    uri = postgres.new_database().uri
    assert statuses(captured, "--uri", uri) == {}
    assert baseline(captured, "capture", "--uri", uri).code == 0
    assert "not stored" in baseline(captured, "compare").err
    assert statuses(captured, "--dialect", "sqlite") == {}
    assert PASSWORD.encode() not in (captured.root / ".schedctl/history.db").read_bytes()
    assert "127.0.0.1" not in baseline(captured, "export").out


def test_a_graphs_labels_and_an_expected_errors_code_are_recorded(project):
    suite = """query Q `CREATE (n:%s {a: 1}) RETURN n, 1 / $by`
        Q { test "n" { $by: 1  n.a: 1 }  test "e" { $by: 0  fails matching "" } }"""
    project.write("g.cypher.scaf", suite % "A")
    baseline(project, "capture")
    assert "ArithmeticError" in baseline(project, "export").out
    project.write("g.cypher.scaf", suite % "B")
    assert statuses(project) == {"n": "changed"}


def test_only_the_latest_complete_snapshot_can_be_compared_with(captured):
    for old, new, flags, code in [
        ("id, 0", "nonsense, 0", [], 1),
        ("Sorted {", "Sorted { setup `nonsense`", [], 1),
        ("", "", ["--uri", "sqlite:///absent.db"], 3),
    ]:
        captured.write("suites/s.scaf", SUITE.replace(old, new))
        assert baseline(captured, "capture", *flags).code == code
    assert "the latest capture is incomplete" in baseline(captured, "compare").err
    assert baseline(captured, "capture").code == 0
    assert states(captured) == [
        ("superseded", "count"),
        ("incomplete", "test_error"),
        ("incomplete", "test_blocked"),
        ("incomplete", "not_run"),
        ("complete", "count"),
    ]
    *_, erred, first = baseline(captured, "list", "--format", "json").json
    for snapshot, said in [(first, "superseded"), (erred, "incomplete: Sorted/in order erred")]:
        done = baseline(captured, "compare", "--snapshot", snapshot["id"])
        assert (done.code, said in done.err) == (2, True), done
    assert (
        baseline(captured, "export", "--snapshot", first["id"]).out
        == baseline(captured, "export").out
    )


def test_an_empty_selection_is_neither_captured_nor_compared(captured):
    captured.write("empty/s.scaf", "")
    for selection in (["--run", "Typo"], ["--tag", "typo"], ["--run", "off"], ["empty"]):
        for action in ("capture", "compare"):
            done = baseline(captured, action, *selection)
            assert (done.code, "no test was selected" in done.err) == (4, True), done
    assert states(captured) == [("complete", "count")]
    captured.write("suites/s.scaf", "")
    assert set(statuses(captured).values()) == {"gone"}


def test_an_old_export_of_no_tests_opens_and_never_compares_as_same(project):
    header = {"format": "schedctl-baseline", "version": 1, "profile": "p", "expected_items": 0}
    ending = {"state": "complete", "items": 0, "hash": hashlib.sha256().hexdigest()}
    project.write("empty.jsonl", f"{json.dumps(header)}\n{json.dumps(ending)}\n")
    assert "no profile" in baseline(project, "compare").err
    assert baseline(project, "import", "empty.jsonl").code == 0
    assert states(project) == [("complete", "empty")]
    done = baseline(project, "compare", "--format", "json")
    assert (done.code, done.json["ok"]) == (4, False)
    project.write("s.scaf", ONE)
    assert statuses(project) == {"is one": "new"}


def test_only_what_is_selected_is_compared(project):
    suite = """@dialects("sqlite", "duckdb") query Q `SELECT 1 AS n`
        Q { @tags("x") test "a" { n: 1 }  test "b" { n: 1 }  test "c" { n: 1 } }"""
    project.write("one/s.scaf", suite)
    other = project.write("two/s.scaf", ONE)
    baseline(project, "capture")
    for flags in (["--run", "Q/a"], ["--tag", "x"], ["one"], ["--dialect", "sqlite"]):
        assert statuses(project, *flags) == {}, flags
    project.write("one/s.scaf", suite.replace('test "b" { n: 1 }', "@skip"))
    other.unlink()
    assert statuses(project, "--run", "Q/a") == {}
    assert statuses(project, "--run", "Q/[ab]") == {"b": "gone"}
    assert statuses(project, "one") == {"b": "gone", "c": "gone"}
    assert statuses(project, "two") == {"is one": "gone"}


BREAKABLE = """
setup `CREATE TABLE t (id integer); INSERT INTO t VALUES (1), (2); CREATE VIEW v AS SELECT 1 AS n`
query All `SELECT id FROM t ORDER BY id`
All {
  test "first row" { id: 1 }
  test "by assert" { assert `SELECT n FROM v` { n == 1 } }
  test "always wrong" { id: 9 }
}
"""


def test_a_test_that_passed_at_capture_and_fails_now_has_changed(project):
    project.write("s.scaf", BREAKABLE)
    baseline(project, "capture")
    whole = baseline(project, "export").out
    project.write("s.scaf", BREAKABLE.replace("BY id", "BY id DESC").replace("1 AS n", "2 AS n"))
    assert "it passed at capture, and fails now" in baseline(project, "compare").out
    project.write("edited.jsonl", whole.replace('"passed":true', '"passed":false'))
    assert baseline(project, "import", "edited.jsonl").code == 1
    project.write("whole.jsonl", whole)
    assert baseline(project, "import", "whole.jsonl").code == 0
    assert statuses(project) == {"first row": "changed", "by assert": "changed"}


def test_a_snapshot_with_no_verdicts_has_those_of_its_run_or_says_that_it_cannot_tell(project):
    release = ROOT / "tests/compatibility/releases/0.1.0"
    shutil.copytree(release / "project", project.root, dirs_exist_ok=True)
    project.write(".schedctl/history.db", (release / "stored/history.db").read_bytes())
    suite = project.root / "pots.scaf"
    suite.write_text(suite.read_text().replace('ordered [{name: "fern"}]', "ordered []"))
    assert "2 same, 1 changed" in project.cli("baseline", "compare").out
    project.cli("baseline", "import", str(release / "stored/baseline.jsonl"))
    assert project.cli("baseline", "compare").out.count("too old to say") == 2


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, "cancelled"), (signal.SIGKILL, "crashed")]
)
def test_a_capture_that_is_stopped_while_it_runs_is_incomplete(captured, number, code):
    captured.write(
        "suites/s.scaf", f'{SUITE}query Endless `{ENDLESS}`\nEndless {{ test "hangs" {{ n: 1 }} }}'
    )
    process = captured.start("baseline", "capture", "--profile", "p")
    wait_for(lambda: states(captured)[-1][0] == "building")
    building = baseline(captured, "list", "--format", "json").json[0]["id"]
    assert "still building" in baseline(captured, "compare", "--snapshot", building).err
    process.send_signal(number)
    assert captured.finish(process).code in (130, -9)
    assert states(captured) == [("complete", "count"), ("incomplete", code)]


KILLED_AT = """
import os, sys, aiosqlite
from scheduler.cli import main
commit, left = aiosqlite.Connection.commit, int(sys.argv[1])
async def or_die(self):
    global left
    if (left := left - 1) < 0:
        os.kill(os.getpid(), 9)
    await commit(self)
aiosqlite.Connection.commit = or_die
sys.exit(main(["baseline", "capture", "--profile", "p"]))
"""


def test_kill_9_before_each_of_a_captures_commits_never_displaces_the_last_complete_snapshot(
    captured,
):
    before = baseline(captured, "export").out
    captured.write("suites/s.scaf", SUITE.replace("'b', 20", "'b', 21"))
    commits = 0
    while code := subprocess.run(
        [sys.executable, "-c", KILLED_AT, str(commits)], cwd=captured.root, capture_output=True
    ).returncode:
        assert code == -9
        assert baseline(captured, "export").out == before
        captured.cli("runs")
        commits += 1
    assert commits >= 5
    assert baseline(captured, "export").out != before
    assert {state for state, _ in states(captured)[1:-1]} == {"incomplete"}


def test_an_export_is_stable_and_a_doubtful_import_is_incomplete(captured):
    whole = baseline(captured, "export").out
    baseline(captured, "capture", "--shuffle", "5")
    assert baseline(captured, "export", "kept/p.jsonl").code == 0
    assert (captured.root / "kept/p.jsonl").read_text() == whole
    header, *middle, ending = whole.splitlines(keepends=True)
    assert [json.loads(line) for line in middle[1:4]] == [
        [1, "a", 1.5],
        [2, "b", 20],
        [10, None, 3],
    ]
    uncounted = header.replace(',"expected_items":3', "")
    for text, proof in [
        (whole.replace("\n", "\r\n").encode("utf-8-sig"), "count"),
        ("".join([uncounted, *middle, ending]), "run"),
        ("".join([header, *middle]), None),
        (whole[:-30], None),
        (whole[:25], None),
        ("".join([header, *middle[:-1], ending]), None),
        ("".join([header, *middle[4:], ending]), None),
        (whole.replace('"b"', '"c"'), None),
        (whole.replace('"expected_items":3', '"expected_items":4'), None),
        (whole.replace('"complete"', '"incomplete"'), None),
        (whole + whole, None),
    ]:
        captured.write("in.jsonl", text)
        done = baseline(captured, "import", "in.jsonl", "--format", "json")
        assert (done.code, done.json["reason_code"]) == (
            (0, proof) if proof else (1, "doubtful_import")
        ), text
    assert baseline(captured, "export").out == whole
    assert baseline(captured, "import", "config.toml").code == 2


def test_an_import_into_a_fresh_clone_remembers_the_scope(captured):
    baseline(captured, "export", "clone/p.jsonl")
    captured.write("clone/config.toml", "[schedctl]")
    captured.write("clone/suites/s.scaf", SUITE)
    captured.write("clone/more.scaf", ONE)
    assert captured.cli("baseline", "import", "p.jsonl", cwd="clone").code == 0
    assert statuses(captured, cwd="clone") == {}


def test_pruning_keeps_the_active_snapshot(captured):
    baseline(captured, "capture")
    captured.write("config.toml", "[schedctl]\n[daemon]\nkeep_runs = 1")
    captured.cli("test")
    assert states(captured) == [("complete", "count")]
    assert statuses(captured) == {}


def test_the_store_itself_keeps_the_rules(captured):
    baseline(captured, "capture")
    with closing(
        sqlite3.connect(captured.root / ".schedctl/history.db", isolation_level=None)
    ) as store:
        store.executescript("""PRAGMA foreign_keys = ON;
            INSERT INTO snapshots (id, profile, scope, created, expected_items) VALUES ('x', 'p', '', '', 2);
            INSERT INTO snapshot_tests VALUES (3, 'a'), (3, 'b'); INSERT INTO snapshot_items VALUES (3, 'a', '', '')""")
        for statement in [
            "UPDATE snapshots SET state = 'complete', completed_at = '', reason_code = 'count',"
            " hash = '' WHERE number = 3",
            "UPDATE snapshots SET expected_items = 1 WHERE number = 3",
            "UPDATE snapshots SET state = 'incomplete' WHERE number = 3",
            "UPDATE snapshots SET state = 'building', completed_at = NULL, reason_code = NULL, hash = NULL",
            "INSERT INTO snapshots VALUES (9, 'y', 'p', 'complete', '', '', '', '', NULL, 0, 'empty', NULL, '')",
            "INSERT INTO snapshot_items VALUES (3, 'a', '', '')",
            "INSERT INTO snapshot_items VALUES (3, 'unexpected', '', '')",
            "UPDATE snapshot_items SET hash = ''",
            "DELETE FROM snapshot_items WHERE snapshot = 2",
            "DELETE FROM snapshots WHERE number = 2",
            *(f"UPDATE profiles SET active = {other}" for other in (1, 3, "NULL")),
        ]:
            with pytest.raises(sqlite3.IntegrityError):
                store.execute(statement)
