"""The example suites of the multi-db-query contract."""

import re

import pytest

from tests.support.project import ROOT

CONTRACT = ROOT / "plans/contract"


def ids_in(paths):
    return [found for path in paths for found in re.findall(r"\bC\d{3,4}\b", path[-1])]


@pytest.mark.parametrize("dialect", ["postgres", "clickhouse", "duckdb"])
def test_every_query_passes_as_sql(project, dialect):
    ran = project.run(paths=(str(CONTRACT / "sql"),), dialect=dialect)
    assert [(e.path, e.message) for e in ran.tests if e.action != "pass"] == []
    ids = ids_in(event.path for event in ran.tests)
    assert (len(ids), len(set(ids)), ran.summary.total) == (113, 113, 113 + 16)
