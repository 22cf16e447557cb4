"""Services start in order, block only their dependents, and never outlive a run."""

import signal
import socket

import pytest

from tests.support import wait_for
from tests.support.project import read_until, starts
from tests.support.services import children_in, journal, service_table, sh, write_e2e
from tests.support.suites import ANY_PORT, ONE

PING = """@dialects("http") @services("api")
query Get `GET /$path`
Get { test "pass: answers" { $path: "a"  status: 200 } }"""


def test_services_start_after_their_dependencies_and_stop_in_reverse(project):
    tables = [("api", "queue"), ("queue", "store"), ("store",), ("unused",)]
    project.write("config.toml", ANY_PORT + "".join(service_table(project, *t) for t in tables))
    project.run(PING).assert_as_named()
    assert journal(project) == [
        *("start store", "start queue", "start api"),
        *("stop api", "stop queue", "stop store"),
    ]
    assert not children_in(project)


def test_independent_services_start_side_by_side(project):
    table = """[services.{0}]
        command = ["sh", "-c", "touch {0}; sleep 600"]
        health = {{ command = ["test", "-e", "{1}"], timeout = "10s" }}
        """
    project.write("config.toml", ANY_PORT + table.format("a", "b") + table.format("b", "a"))
    assert project.run(f'@services("a", "b")\n{ONE}').summary.passed == 1


@pytest.mark.parametrize(
    ("script", "why"), [("exit 3", "exited with 3"), ("sleep 600", "not healthy within")]
)
def test_a_sick_service_shows_its_log_and_blocks_only_its_dependents(project, script, why):
    project.write(
        "config.toml",
        f"""{ANY_PORT}{service_table(project, "api", "sick")}[services.sick]
        command = ["sh", "-c", "echo no licence; {script}"]
        health = {{ command = ["false"], timeout = "1s" }}""",
    )
    ran = project.run(
        """query One `SELECT 1 AS n`
        One { @services("api") test "skip" { n: 1 }  test "pass" { n: 1 } }"""
    )
    ran.assert_as_named()
    (broken,) = ran.broken
    assert (why in broken.message, broken.diagnostics["output"]) == (True, "no licence")
    assert (ran["skip"].blocked_by, ran.summary.ok, journal(project)) == (broken.id, False, [])
    assert not children_in(project)


def test_a_taken_port_is_an_error_and_not_a_healthy_service(project):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        project.write("config.toml", ANY_PORT + service_table(project, "api", port=port))
        assert f"port {port} is already in use" in project.run(PING).broken[0].message


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([("api", "b"), ("b", "api")], "in a cycle"),
        ([("api", "gone")], "no such service"),
        ([("apu",)], "no service named 'api'"),
    ],
)
def test_a_wrong_graph_is_a_load_error(project, tables, message):
    project.write("config.toml", ANY_PORT + "".join(service_table(project, *t) for t in tables))
    assert message in project.errors(PING)[0].message


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_child_outlives_a_run_that_is_cut_short(project, number):
    write_e2e(
        project, ("hangs", sh("timeout 600 sh -c 'touch begun; exec sleep 600'; true")), echo=True
    )
    process = project.start("test", "--format", "json")
    read_until(process, starts("hangs"))
    wait_for((project.root / "begun").exists)
    assert len(children_in(project)) == 3
    process.send_signal(number)
    if number == signal.SIGINT:
        assert (project.finish(process).code, children_in(project)) == (130, [])
    wait_for(lambda: not children_in(project))


def test_the_daemon_keeps_a_service_until_its_source_changes(project):
    project.write("config.toml", f'{ANY_PORT}{service_table(project, "api")}watch = ["*.py"]')
    project.write("suite.scaf", PING)
    runs = [project.cli("submit") for _ in range(2)]
    assert ([done.code for done in runs], journal(project)) == ([0, 0], ["start api"])
    with (project.root / "echo.py").open("a") as source:
        source.write("# edited\n")
    assert project.cli("submit").code == 0
    project.cli("daemon", "stop")
    assert (journal(project), children_in(project)) == (["start api", "stop api"] * 2, [])


def test_a_service_whose_sources_are_unknown_is_restarted_with_its_dependents(project):
    tables = service_table(project, "store") + service_table(project, "api", "store")
    project.write("config.toml", f'{ANY_PORT}{tables}watch = ["*.py"]')
    project.write("suite.scaf", PING)
    runs = [project.cli("submit") for _ in range(2)]
    assert [(done.code, "store was restarted" in done.err) for done in runs] == [
        (0, False),
        (0, True),
    ]
    started = ["start store", "start api"]
    assert journal(project) == [*started, "stop api", "stop store", *started]


def test_watch_mode_does_not_stand_green_on_a_service_that_failed(project):
    project.write("config.toml", f'{ANY_PORT}[services.api]\ncommand = ["false"]')
    for name in "ab":
        project.write(f"{name}.scaf", f'@services("api")\n{ONE}')
    process = project.start("watch", "--format", "json")
    standing = read_until(process, lambda event: "standing" in event)[-1]["standing"]
    assert (standing["ok"], standing["setup_errors"], standing["skipped"]) == (False, 1, 2)


def test_the_plan_has_the_services(project):
    project.write("config.toml", ANY_PORT + service_table(project, "api"))
    project.write("suite.scaf", PING)
    start, test, stop = project.cli("plan", "--format", "json").json["nodes"]
    assert (start["id"], test["deps"]) == ("services:config.toml::api#setup", [start["id"]])
    assert stop["deps"] == [start["id"], test["id"]]
    assert "cluster" in project.errors(cluster="tcp://127.0.0.1:1")[0].message


def test_the_port_of_a_base_url_must_be_free_too(project):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        service = {"command": ["sleep", "600"], "healthcheck": {"command": ["true"]}}
        service["vars"] = {"base_url": f"http://127.0.0.1:{taken.getsockname()[1]}"}
        write_e2e(project, ("skip", sh("true")), top={"service": service})
        assert "already in use" in project.run().broken[0].message


def test_a_service_that_dies_during_the_run_fails_it(project):
    service = {"command": ["sh", "-c", "until [ -e die ]; do sleep 0.01; done; exit $CODE"]}
    service["env"] = {"CODE": "{{env.WANTED}}"}
    write_e2e(project, ("pass", sh("touch die; sleep 1")), top={"service": service})
    done = project.cli("test", env={"WANTED": "3"})
    assert (done.code, "exited with 3 during the run" in done.out) == (1, True)


@pytest.mark.parametrize(("watch", "code"), [("", 0), ('watch = ["*.py"]', 4)])
def test_changed_runs_the_tests_of_a_service_whose_sources_are_unknown(project, watch, code):
    project.write("config.toml", ANY_PORT + service_table(project, "api") + watch)
    project.write("suite.scaf", PING)
    assert [project.cli("test", "--changed").code for _ in range(2)] == [0, code]
