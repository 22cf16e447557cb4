"""The example suites of the multi-db-query contract."""

import re

import pytest

from tests.support.project import ROOT

CONTRACT = ROOT / "plans/contract"


def ids_in(paths):
    return [found for path in paths for found in re.findall(r"\bC\d{3,4}\b", path[-1])]


@pytest.mark.parametrize("dialect", ["postgres", "clickhouse", "duckdb", "mysql"])
def test_every_query_passes_as_sql(project, dialect):
    ran = project.run(paths=(str(CONTRACT / "sql"),), dialect=dialect)
    assert [(e.path, e.message) for e in ran.tests if e.action != "pass"] == []
    ids = ids_in(event.path for event in ran.tests)
    assert (len(ids), len(set(ids)), ran.summary.total) == (113, 113, 113 + 16)


def test_the_http_suite_has_every_id_and_says_what_each_needs(project):
    loaded = project.load(paths=(str(CONTRACT / "http"),))
    tests = [test for suite in loaded.suites for test in suite.ids]
    ids = ids_in(test.path for test in tests)
    assert (len(tests), len(ids), len(set(ids)), loaded.warnings) == (627, 627, 401, ())
    needs = {"no-database", "postgres", "clickhouse", "trino", "redis"}
    untagged = [test for test in tests if needs.isdisjoint(test.directives.tags)]
    assert len(untagged) == 21
    assert untagged == [test for test in tests if test.directives.skip]
    assert {s.database.name for s in project.load(paths=(str(CONTRACT),)).suites}.isdisjoint(
        {"http"}
    )
