"""Passes that prove little get a warning, and fail under --strict."""

import json

import pytest

from tests.support.project import ROOT

POTS = """
setup {
  `CREATE TABLE pots (id integer, name text, kind text, note text)`
  load pots [{id: 1, name: "fern", kind: "clay"}, {id: 2, name: "ivy", kind: "clay"}]
}
query None `SELECT * FROM pots WHERE id = 9`
query One `SELECT * FROM pots WHERE id = 1`
query Loose `SELECT *, row_number() OVER (ORDER BY id) AS n FROM (SELECT * FROM pots ORDER BY id) AS p`
query Sorted `SELECT * FROM pots ORDER BY id`
query Broken `SELECT nothing`
"""
CASES = [
    ("None", "note: null", "no_row"),
    ("None", 'assert { (name ?? "") != "x" }', "no_row"),
    ("None", "assert { all(rows, .id > 0) }", "no_row"),
    ("One", "assert None() { note == nil }", "no_row"),
    ("None", "rows []  note: null", None),
    ("None", "assert { len(rows) == 0; note == nil }", None),
    ("One", "note: null", None),
    ("One", 'assert { id != "1" }', "never_equal"),
    ("One", 'assert { id not in ["1", "2"] }', "never_equal"),
    ("One", "assert { !(name == 1) }", "never_equal"),
    ("Sorted", "assert { none(rows, .name == 0) }", "never_equal"),
    ("One", 'assert { id != 2; name != nil; id not in ["1", 2]; id == 1 || id == "one" }', None),
    ("Loose", "rows ordered [{id: 1}, {id: 2}]", "unordered"),
    ("Loose", "id: 1", "unordered"),
    ("Loose", "assert { rows[1].id == 2 }", "unordered"),
    ("One", "assert Loose() { id == 1 }", "unordered"),
    ("One", "assert Loose() rows ordered [{id: 1}, {id: 2}]", "unordered"),
    ("Loose", 'kind: "clay"  rows [{id: 2}, {id: 1}]', None),
    ("Sorted", "id: 1  rows ordered [{id: 1}, {id: 2}]", None),
    ("One", "", "checks_nothing"),
    ("One", "rows subset []  assert { 1 < 2 }", "checks_nothing"),
    ("One", "rows [{}]", "empty_row"),
    ("Broken", 'fails matching ""', "any_error"),
    ("Broken", 'fails matching ".+"', "any_error"),
    ("Broken", 'fails matching "nothing"', None),
]
SUITE = POTS + "\n".join(
    f"{query} {{ test {json.dumps(f'{query} {checks}')} {{ {checks} }} }}"
    for query, checks, _ in CASES
)
KINDS = {f"{query} {checks}": [kind] if kind else [] for query, checks, kind in CASES}


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_each_keeps_its_verdict_and_gets_one_warning(project, dialect):
    ran = project.run(SUITE, dialect=dialect)
    assert {name: [each.kind for each in ran[name].warnings] for name in KINDS} == KINDS
    assert (ran.summary.passed, ran.summary.weak) == (len(CASES), sum(map(len, KINDS.values())))


def test_under_strict_each_fails_with_the_stronger_spelling(project):
    project.write("config.toml", "[schedctl]\nstrict = true")
    ran = project.run(SUITE)
    assert ran.verdicts == {name: "fail" if kinds else "pass" for name, kinds in KINDS.items()}
    assert "rows []" in ran["None note: null"].hint


def test_a_pass_without_strict_does_not_stand_for_one_with_it(project):
    project.write("s.scaf", POTS + 'None { test "t" { note: null } }')
    assert project.cli("test").code == 0
    assert project.cli("test", "--changed", "--strict").code == 1


def test_warnings_that_are_alike_are_grouped_and_reach_every_report(project):
    tests = " ".join(f'test "t{n}" {{ }}' for n in range(1000))
    project.write("s.scaf", POTS + f"One {{ {tests} }}")
    done = project.cli("test", "--junit", "run.xml", "--html", "run.html")
    assert (done.out + done.err).count("checks nothing") == 1
    assert "and 995 more tests" in done.out
    assert "ok: 1,000 passed, 1,000 with a warning" in done.out
    for report in ("run.xml", "run.html"):
        assert (project.root / report).read_text().count(
            "warning: this test checks nothing"
        ) == 1000
    stored = project.cli("show", "last", "--format", "json").events
    assert sum("warnings" in event for event in stored) == 1000


def test_a_run_that_skipped_every_test_is_not_called_ok(project):
    project.write("s.scaf", POTS + 'One { @skip test "t" { id: 1 } }')
    done = project.cli("test")
    assert (done.code, "ok" in done.out, "every test was skipped" in done.out) == (0, False, True)
    assert project.cli("test", "--strict").code == 4


def test_update_does_not_write_the_null_of_a_missing_row(project):
    suite = project.write("s.scaf", POTS + 'None { test "t" { name: "fern" } }')
    before = suite.read_text()
    done = project.cli("test", "--update")
    assert (done.code, suite.read_text(), "no row came back" in done.err) == (1, before, True)


def test_the_example_plans_pass_under_strict(project):
    done = project.cli("test", "--strict", str(ROOT / "plans"), "--dialect", "sqlite")
    assert done.code == 0, done


def test_a_scenario_under_exact_should_name_every_column_of_its_output(project):
    scenario = """
        name: t
        periods: [{identifier: p, level: month, start_date: 2026-01-01, end_date: 2026-01-31}]
        input:
          dataset: {main_table: {name: t, columns: [{name: id, type: integer}, {name: fee, type: integer}]}}
          data: {t: {rows: [{id: 1, fee: 2}]}}
        project: {operations: [{order: 1, type: output}]}
        expected_output: {data: {rows: [{id: 1}]}}
        """
    project.write("a.scenario.yaml", scenario)
    (warning,) = project.run()["t"].warnings
    assert (warning.kind, "fee" in warning.message) == ("unnamed_column", True)
    project.write("a.scenario.yaml", scenario + "config: {match_mode: subset}")
    assert project.run()["t"].warnings == ()
