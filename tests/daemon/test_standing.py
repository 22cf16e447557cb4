"""`daemon status`, the metrics and the page's data all say how the whole project stands now."""

import sqlite3
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import need_dialect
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


def test_a_test_that_was_blocked_has_not_run_once_its_blocker_passes(project, daemon):
    tests = 'Q { test "good" { n: 1 }  test "bad" { n: 2 } }'
    project.write("a.scaf", f"query Q `SELECT 1 AS n`\nsetup `SELECT * FROM t`\n{tests}")
    flags = "--uri", "sqlite:///app.db"
    with closing(sqlite3.connect(project.root / "app.db")) as database:
        database.execute("CREATE TABLE other (n)")
        project.cli("test", *flags)
        assert standing(project, daemon) == ("failed", 1, 0, 0)
        database.execute("CREATE TABLE t (n)")
    project.cli("test", "--run", "good", *flags)
    assert standing(project, daemon) == ("unrun", 2, 0, 1)
    assert "0 passed, 1 failed" in project.cli("test", "--changed", *flags).out


def test_files_that_the_latest_runs_dialect_left_out_still_count(project, daemon):
    need_dialect("duckdb")
    project.write("b.scaf", f'@dialects("sqlite")\n{WRONG}')
    assert project.cli("test", "--dialect", "duckdb").code == 0
    assert standing(project, daemon) == ("unrun", 1, 0, 1)
    project.write("b.scaf", '@dialects("sqlite")\nNope { test "t" { n: 1 } }')
    assert standing(project, daemon)[0] == "invalid"


@pytest.mark.parametrize(
    ("flags", "name", "text"),
    [
        (("--dialect", "duckdb"), "a.scaf", ONE.replace('test "', 'test "renamed ')),
        (("--dialect", "duckdb"), "a.scaf", f'@dialects("sqlite")\n{ONE}'),
        (("--database", "other"), "config.toml", ANY_PORT),
    ],
    ids=["renamed", "narrowed", "no such database"],
)
def test_a_failure_elsewhere_goes_once_no_run_could_have_it(project, daemon, flags, name, text):
    need_dialect("duckdb")
    if "other" in flags:
        project.write("config.toml", f'{ANY_PORT}[databases.other]\ndialect = "duckdb"')
    project.write("a.scaf", WRONG)
    project.cli("test", *flags)
    project.write("a.scaf", ONE)
    project.cli("test")
    assert standing(project, daemon) == ("failed", 2, 1, 0)
    project.write(name, text)
    project.cli("test")
    assert standing(project, daemon) == ("passed", 2, 0, 0)


def test_a_failed_service_counts_while_a_suite_uses_it(project, daemon):
    service = '[services.api]\ncommand = ["false"]\nhealth = { command = ["false"] }'
    project.write("config.toml", ANY_PORT + service)
    project.write("a.scaf", f'@services("api")\n{ONE}')
    project.cli("test")
    assert standing(project, daemon)[0] == "failed"
    project.write("a.scaf", ONE)
    project.cli("test")
    assert standing(project, daemon) == ("passed", 2, 0, 0)


def test_a_service_suite_that_is_no_longer_listed_is_no_part_of_the_project(project, daemon):
    listing = "tests:\n  suites:\n    - {name: good, id: good, file: good.yaml}\n"
    project.write("e2e.yaml", listing + "    - {name: bad, id: bad, file: bad.yaml}\n")
    for name, command in (("good", "true"), ("bad", "false")):
        case = f"{{name: c, exec: {{command: '{command}'}}, expect: {{exitCode: 0}}}}"
        project.write(f"{name}.yaml", f"name: {name}\ncases: [{case}]")
    done = project.cli("test")
    assert standing(project, daemon) == ("failed", 3, 1, 0), done
    project.write("e2e.yaml", listing)
    assert standing(project, daemon) == ("passed", 3, 0, 0)


def test_an_updated_test_has_yet_to_pass(project, daemon):
    project.write("a.scaf", WRONG)
    project.cli("test", "--update")
    assert standing(project, daemon) == ("unrun", 1, 0, 1)
    assert "ok: 1 passed" in project.cli("test", "--failed").out
    assert standing(project, daemon) == ("passed", 2, 0, 0)


def test_the_config_and_environment_are_those_of_the_latest_run(project, daemon):
    project.cli("submit", env={"SCAF_URI": "sqlite:///missing/app.db"})
    project.cli("test")
    assert standing(project, daemon) == ("passed", 2, 0, 0)
    project.write("ci.toml", '[schedctl]\ntimeout = "9s"')
    project.cli("test", "--config", "ci.toml")
    assert standing(project, daemon) == ("passed", 2, 0, 0)
