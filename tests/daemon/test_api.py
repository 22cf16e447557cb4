"""The daemon's routes, over its real socket and port."""

import json
import signal
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import wait_for
from tests.support.postgres import free_port
from tests.support.suites import ANY_PORT, HANGS, MIXED, ONE


@pytest.fixture
def daemon(project):
    project.write("config.toml", f"{ANY_PORT}[limits]\nqueued_runs = 2\nrequest_bytes = 100000")
    project.write("one.scaf", ONE)
    project.write("hangs.scaf", HANGS)
    return project.daemon()


def submit(daemon, path):
    response = daemon.socket("POST", "/runs", json={"paths": [path]})
    assert response.status_code == 202, response.text
    return response.json()["id"]


def metrics(daemon):
    families = text_string_to_metric_families(daemon.port("GET", "/metrics").text)
    return {
        (s.name, *(v for _, v in sorted(s.labels.items()))): s.value
        for f in families
        for s in f.samples
    }


def test_the_queue_is_bounded_and_runs_can_be_cancelled(project, daemon):
    hanging = project.cli("submit", "hangs.scaf", "--detach").out.strip()
    wait_for(lambda: metrics(daemon)["schedctl_workers_busy",] == 1)
    dropped, kept = submit(daemon, "one.scaf"), submit(daemon, "one.scaf")
    assert metrics(daemon)["schedctl_queue_depth",] == 2
    refused = daemon.socket("POST", "/runs", json={"paths": ["one.scaf"]})
    assert (refused.status_code, refused.json()["code"]) == (429, "queue_full")
    assert project.cli("submit", "one.scaf").code == 3
    for run in (dropped, hanging):
        assert project.cli("cancel", run).out == f"run {run}: interrupted\n"
    assert project.cli("show", kept).code == 0
    assert daemon.socket("DELETE", f"/runs/{kept}").status_code == 409


def test_a_stream_resumes_where_it_broke_during_and_after_the_run(daemon):
    run = submit(daemon, "hangs.scaf")
    with socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as reply:
        client.connect(daemon.status["socket"])
        client.sendall(f"GET /runs/{run}/events?after=2 HTTP/1.0\r\n\r\n".encode())
        while reply.readline().strip():
            pass
        third = reply.readline()
        assert json.loads(third)["path"] == ["Endless", "hangs"]
        daemon.socket("DELETE", f"/runs/{run}")
        live = [third, *reply]
    whole = daemon.port("GET", f"/runs/{run}/events").content.splitlines(keepends=True)
    assert whole[2:] == live
    for after in range(len(whole) + 2):
        assert daemon.port("GET", f"/runs/{run}/events?after={after}").content == b"".join(
            whole[after:]
        )


def test_a_client_that_does_not_read_stalls_nothing(project, daemon):
    cases = ", ".join(["{n: 1}"] * 5000)
    project.write("many.scaf", f'query Q `SELECT 1 AS n`\nQ {{ test "t" {{ cases [{cases}] }} }}')
    blocker, run = submit(daemon, "hangs.scaf"), submit(daemon, "many.scaf")
    with socket.socket(socket.AF_UNIX) as stalled, socket.socket(socket.AF_UNIX) as vanishing:
        for client in (stalled, vanishing):
            client.connect(daemon.status["socket"])
            client.sendall(f"GET /runs/{run}/events HTTP/1.0\r\n\r\n".encode())
        vanishing.close()
        daemon.socket("DELETE", f"/runs/{blocker}")
        wait_for(lambda: daemon.state(run) == "passed")
        assert project.cli("daemon", "stop").code == 0
    assert "Traceback" not in (project.root / ".schedctl/daemon.log").read_text()


def test_errors_have_a_code_a_message_and_a_fitting_status(project, daemon):
    project.write("bad.scaf", "Nope { }")
    for method, route, body, status, code in [
        ("POST", "/runs", b"{", 400, "bad_request"),
        ("POST", "/runs", b'{"pathz": []}', 400, "bad_request"),
        ("POST", "/runs", b'{"parallel": 0}', 400, "bad_request"),
        ("POST", "/runs", b'{"paths": ["\\u0000"]}', 400, "bad_request"),
        ("POST", "/runs", b" " * 100_001, 413, "too_large"),
        ("POST", "/runs", b'{"paths": ["bad.scaf"]}', 422, "load_error"),
        ("POST", "/runs", b'{"paths": ["one.scaf"], "run": "zzz"}', 422, "no_tests"),
        ("POST", "/runs", b'{"folder": "/", "environ": {}}', 422, "load_error"),
        ("POST", "/validate", b"", 422, "load_error"),
        ("GET", "/runs/nope", b"", 404, "not_found"),
        ("GET", "/runs/nope/events", b"", 404, "not_found"),
        ("GET", "/runs?limit=-1", b"", 400, "bad_request"),
        ("GET", "/nowhere", b"", 404, "not_found"),
    ]:
        response = daemon.socket(method, route, content=body)
        assert (response.status_code, response.json()["code"]) == (status, code), response.text
        assert response.json().keys() >= {"message", "errors"}
    assert daemon.socket("POST", "/validate").json()["errors"][0]["file"] == "bad.scaf"
    valid = daemon.socket(
        "POST", "/validate", json={"paths": ["one.scaf"], "uri": "postgres://db.invalid"}
    )
    assert valid.json() == {"ok": True, "tests": 1, "errors": [], "warnings": []}
    assert daemon.socket("GET", "/runs").json() == []


def test_the_port_only_reads_and_only_for_a_loopback_host(daemon):
    run = submit(daemon, "hangs.scaf")
    for method, route in [
        ("POST", "/runs"),
        ("DELETE", f"/runs/{run}"),
        ("POST", "/reload"),
        ("POST", "/validate"),
        ("POST", "/shutdown"),
    ]:
        assert daemon.port(method, route).status_code in (404, 405)
    for host, status in [
        ("localhost:1", 200),
        ("[::1]:1", 200),
        ("evil.example", 403),
        ("127.0.0.1.evil.example", 403),
    ]:
        assert daemon.port("GET", "/runs", headers={"host": host}).status_code == status


def test_listening_beyond_loopback_needs_a_token_which_is_then_demanded(project):
    project.write("config.toml", '[schedctl]\n[daemon]\nlisten = "0.0.0.0:0"')
    done = project.cli("daemon", "start")
    assert (done.code, "needs a token" in done.err) == (2, True)
    project.write("config.toml", ANY_PORT + 'token = "${TOKEN}"')
    daemon = project.daemon(env={"TOKEN": "s3cret-token"})
    for header, status in [
        ("Bearer s3cret-token", 200),
        ("Bearer s3cret", 401),
        ("s3cret-token", 401),
        ("", 401),
    ]:
        assert (
            daemon.port("GET", "/metrics", headers={"authorization": header}).status_code == status
        )
    assert "s3cret" not in str(daemon.status) + (project.root / ".schedctl/daemon.log").read_text()


def test_reload_takes_a_good_config_and_keeps_the_old_for_a_bad_one(project, daemon):
    def databases():
        return daemon.port("GET", "/health").json()["databases"]

    down = f'[databases.down]\nuri = "postgres://u:hunter2@127.0.0.1:{free_port()}/x"\n'
    project.write("config.toml", f'{ANY_PORT}[databases.up]\ndialect = "sqlite"\n{down}')
    assert list(databases()) == ["sqlite"]
    daemon.process.send_signal(signal.SIGHUP)
    health = wait_for(lambda: "up" in (found := databases()) and found)
    assert (health["up"]["healthy"], health["up"]["latency_ms"] >= 0, health["up"]["error"]) == (
        True,
        True,
        None,
    )
    assert (health["down"]["healthy"], "refused" in health["down"]["error"]) == (False, True)
    assert "hunter2" not in str(health)
    assert metrics(daemon)["schedctl_database_up", "down"] == 0

    project.write("config.toml", f"{ANY_PORT}keep_run = 1")
    done = project.cli("daemon", "reload")
    assert (done.code, "config.toml:4:1" in done.err) == (2, True)
    assert list(databases()) == ["down", "up"]
    assert project.cli("show", submit(daemon, "one.scaf")).code == 0
    assert project.cli("submit", "one.scaf").code == 2, "as `test` would"


def test_metrics_count_runs_and_the_last_result_survives_a_restart(project, daemon):
    project.write("mixed.scaf", MIXED)
    project.cli("submit", "mixed.scaf", "one.scaf", "--retries", "1")
    project.cli("submit", "one.scaf")
    before = metrics(daemon)
    assert (
        before.items()
        >= {
            ("schedctl_tests_total", "sqlite", "pass", "one.scaf"): 2,
            ("schedctl_tests_total", "sqlite", "fail", "mixed.scaf"): 1,
            ("schedctl_tests_total", "sqlite", "skip", "mixed.scaf"): 1,
            ("schedctl_runs_total", "passed"): 1,
            ("schedctl_runs_total", "failed"): 1,
            ("schedctl_test_duration_seconds_count",): 4,
            ("schedctl_run_duration_seconds_count",): 2,
            ("schedctl_retries_total",): 1,
            ("schedctl_flaky_total",): 0,
            ("schedctl_suite_failing", "sqlite", "mixed.scaf"): 1,
            ("schedctl_suite_failing", "sqlite", "one.scaf"): 0,
        }.items()
    )
    daemon.kill()
    daemon = project.daemon()
    for gauge in [
        ("schedctl_last_run_timestamp_seconds",),
        ("schedctl_suite_failing", "sqlite", "mixed.scaf"),
    ]:
        assert metrics(daemon)[gauge] == before[gauge] > 0
    project.write("mixed.scaf", MIXED.replace('test "wrong" { $x: 1  x: 2 }', ""))
    project.cli("test", "mixed.scaf")
    assert metrics(daemon)["schedctl_suite_failing", "sqlite", "mixed.scaf"] == 0
