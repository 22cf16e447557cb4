"""Which pgTAP and sqllogictest files a path stands for."""

import pytest

from tests.support.pgtap import tap

RECORD = "query I\nSELECT 1\n----\n1\n"
SCAF = 'query Q `SELECT 1 AS n`\nQ { test "t" { n: 1 } }'


@pytest.fixture
def files(project):
    project.write("t/a.sql", tap("\\ir end.sql", "SELECT pass();"))
    project.write("t/end.sql", "SELECT pass();")
    project.write("t/schema.sql", "CREATE TABLE plan (id int); INSERT INTO plan (id) VALUES (1);")
    project.write("t/deep/b.slt", RECORD)
    project.write("t/c.test", RECORD)
    project.write("t/other.test", "do_test select-1 { execsql {SELECT 1} } {1}")


def names(project, *paths):
    return sorted(suite.suite.name for suite in project.load(paths=paths).suites)


def test_a_folder_with_no_other_suites_gives_them(project, files):
    assert names(project, "t") == ["t/a.sql", "t/c.test", "t/deep/b.slt"]


def test_a_folder_with_other_suites_gives_only_those_and_a_warning(project, files):
    project.write("t/own.scaf", SCAF)
    assert names(project, "t") == names(project) == ["t/own.scaf"]
    done = project.cli("check", "t")
    assert done.code == 0
    assert "but is not run" in done.err


def test_a_file_or_glob_names_them_beside_other_suites(project, files):
    project.write("t/own.scaf", SCAF)
    assert names(project, "t", "t/a.sql") == ["t/a.sql", "t/own.scaf"]
    project.write("config.toml", '[schedctl]\nsuites = ["t", "t/**/*.slt"]')
    assert names(project) == ["t/deep/b.slt", "t/own.scaf"]


@pytest.mark.parametrize("path", ["t/schema.sql", "t/*.sql"])
def test_a_named_file_with_no_plan_is_not_passed_over(project, files, path):
    (error,) = project.errors(paths=(path,))
    assert "t/schema.sql" in error.message
