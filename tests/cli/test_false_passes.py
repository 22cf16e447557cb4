"""Runs that must not look better, or worse, than they are."""

import json

import pytest

from tests.support.suites import ANY_PORT, ONE


@pytest.mark.parametrize("command", ["test", "submit"])
def test_changed_ends_with_how_the_whole_project_stands(project, command):
    project.write("config.toml", ANY_PORT)
    project.write("red.scaf", 'query Q `SELECT 1 AS n`\nQ { test "t" { n: 2 } }')
    assert project.cli(command).code == 1
    project.write("green.scaf", ONE)
    done = project.cli(command, "--changed")
    assert done.out.endswith("all 2 tests: 1 passed, 1 failed\n")
    assert "ok:" not in done.out
    assert "all 2 tests: 1 passed, 1 failed" in project.cli(command, "--changed").err


def test_json_is_valid_where_the_output_is_not_utf8(project):
    project.write("s.scaf", 'query Q `SELECT 1 AS n`\nQ { test "é😀" { n: 1 } }')
    done = project.cli("test", "--format", "json", env={"PYTHONIOENCODING": "ascii"})
    assert json.loads(done.out.splitlines()[0])["path"] == ["Q", "é😀"]


@pytest.mark.parametrize("flag", ["--junit", "--html"])
def test_a_report_that_cannot_be_written_after_the_run_exits_with_1(project, flag):
    project.write("s.scaf", ONE)
    done = project.cli("test", flag, "/dev/full")
    assert (done.code, "1 passed" in done.out, done.err.count("cannot write")) == (1, True, 1)


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_only_the_names_of_columns_ignore_letter_case(project, dialect):
    project.run(
        """query Q `SELECT '{"userid": 1}'::jsonb AS doc` on sqlite `SELECT '{"userid": 1}' AS doc`
        Q { test "pass" { DOC.userid: 1  doc: {userid: 1}  rows [{doc: {userid: 1}}] }
            test "fail: a column" { doc.userId: 1 }
            test "fail: a row" { rows [{"doc.userId": 1}] }
            test "fail: a condition" { assert { doc.userId == 1 } } }""",
        dialect=dialect,
    ).assert_as_named()


def test_a_property_in_another_case_is_not_taken_for_null(project):
    ran = project.run(
        """query Q `CREATE (n:A {userid: 1}) RETURN n`
        Q { test "fail: as null" { n.userId: null }  test "pass" { n.other: null } }""",
        dialect="neo4j",
    )
    ran.assert_as_named()
    assert "did you mean 'userid'" in ran["fail: as null"].message


def test_a_csv_cell_reads_the_same_as_a_parameter_and_as_an_expectation(project):
    project.write("cases.csv", "$n;same\n1.234,75;1.234,75\n2,5;2,5\n1.000.000;1.000.000\n")
    ran = project.run(
        'query Q `SELECT $n * 1 AS same`\nQ { test "pass" { cases from "cases.csv" } }'
    )
    ran.assert_as_named()
