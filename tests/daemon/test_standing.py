"""`daemon status`, the metrics and the page's data all say how the whole project stands now."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.suites import ANY_PORT, ONE

WRONG = ONE.replace("n: 1", "n: 2")
SCRAPE = {"x-prometheus-scrape-timeout-seconds": "10"}


@pytest.fixture
def daemon(project):
    project.write("config.toml", ANY_PORT)
    project.write("a.scaf", ONE)
    project.write("b.scaf", ONE)
    return project.daemon()


def metric(daemon, name, headers=None, **labels):
    text = daemon.port("GET", "/metrics", headers=headers).text
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    wanted = [
        s for s in samples if s.name == f"schedctl_{name}" and labels.items() <= s.labels.items()
    ]
    assert wanted, text
    return sum(sample.value for sample in wanted)


def standing(project, daemon):
    told = project.cli("daemon", "status", "--format", "json").json["standing"]
    assert daemon.port("GET", "/ui/standing").json()["state"] == told["state"]
    assert metric(daemon, "project_ok") == told["ok"] == (told["state"] == "passed")
    assert metric(daemon, "load_errors") == len(told["load_errors"])
    assert metric(daemon, "project_tests", status="fail") == told["failed"]
    return told["state"], told["passed"], told["failed"], told["unrun"]


def test_it_passes_only_while_every_file_loads_and_every_test_has_passed(project, daemon):
    assert standing(project, daemon) == ("unrun", 0, 0, 2)
    project.cli("test")
    assert standing(project, daemon) == ("passed", 2, 0, 0)
    project.write("a.scaf", WRONG)
    assert standing(project, daemon) == ("unrun", 1, 0, 1)
    project.cli("test", "a.scaf")
    project.cli("submit", "b.scaf")
    assert standing(project, daemon) == ("failed", 1, 1, 0)
    assert "a.scaf:2: n: expected 2, got 1" in project.cli("daemon", "status").out
    project.write("b.scaf", "oops {")
    assert standing(project, daemon)[0] == "invalid"
    assert "b.scaf:1:1: error" in project.cli("daemon", "status").out
    project.write("b.scaf", f"// only a comment\n{ONE}")
    (project.root / "a.scaf").unlink()
    assert standing(project, daemon) == ("passed", 1, 0, 0)
    project.write("config.toml", ANY_PORT + "typo = 1")
    assert daemon.port("GET", "/ui/standing").json()["state"] == "invalid"


def test_the_flags_of_the_latest_run_count_and_other_failures_stand(project, daemon, postgres):
    project.cli("test", "--uri", postgres.uri(), "--timeout", "9s")
    assert standing(project, daemon) == ("passed", 2, 0, 0)
    project.write("a.scaf", "query Q `SELECT typeof(1) AS t`\nQ { test 'x' { t: 'integer' } }")
    project.cli("test", "--uri", postgres.uri())
    assert project.cli("test").code == 0
    assert standing(project, daemon)[:2] == ("failed", 2)
    assert metric(daemon, "suite_failing", suite="a.scaf", database="postgres") == 1
    assert metric(daemon, "suite_failing", suite="b.scaf", database="postgres") == 0


def test_a_file_that_was_run_by_name_is_part_of_the_project(project, daemon):
    project.write("c.slt", "query I\nSELECT 1\n----\n1\n\nquery I\nSELECT 2\n----\n3\n")
    project.cli("test", "c.slt")
    project.cli("test")
    assert standing(project, daemon) == ("failed", 3, 1, 0)
    project.write("c.slt", "nonsense")
    assert standing(project, daemon)[0] == "invalid"


def test_a_failed_teardown_is_no_pass(project, daemon):
    project.write("a.scaf", f"{ONE} teardown `nonsense`")
    project.cli("test")
    assert standing(project, daemon) == ("failed", 2, 0, 0)


def test_every_stored_run_is_counted_once(project, daemon):
    project.cli("test")
    project.cli("submit")
    assert [metric(daemon, "tests_total", status="pass") for _ in range(2)] == [4, 4]
    project.cli("daemon", "stop")
    project.cli("test", "a.scaf")
    daemon = project.daemon()
    assert metric(daemon, "runs_total") == metric(daemon, "test_duration_seconds_count") == 1


def test_prometheus_first_sees_each_series_at_zero(project, daemon):
    project.cli("test")
    assert [metric(daemon, "tests_total", SCRAPE) for _ in range(2)] == [0, 2]
    project.write("c.scaf", ONE)
    project.cli("test")
    assert [metric(daemon, "tests_total", SCRAPE) for _ in range(2)] == [4, 5]
