"""A failure comes with its cause, and with no secret."""

import json
import shlex
import shutil
from urllib.parse import quote

import psycopg
import pytest

from scheduler.engine.diagnostics.redaction import redacted, secrets_in
from tests.support.postgres import free_port
from tests.support.project import ROOT
from tests.support.services import service_table, write_e2e
from tests.support.suites import ANY_PORT

SECRETS = {"API_KEY": "key-from-the-environment", "CUSTOMER": "read-by-a-template"}


def test_a_failure_shows_the_exchange_and_the_log_but_no_secret(project):
    headers = {"Authorization": "Bearer written-in-the-suite", "X-Who": "{{env.CUSTOMER}}"}
    step = {
        "request": {"path": "/500", "headers": headers},
        "expect": {"status": 200, "body": {"path": "/500", "headers": {}}},
        "retry": {"maxAttempts": 2, "delay": 1},
    }
    write_e2e(project, ("breaks", step), echo=True)
    shown = project.cli("test", env=SECRETS)
    stored = project.cli("show", "last", "--format", "json")
    (event,) = [event for event in stored.events if event["action"] == "fail"]
    found = event["diagnostics"]
    assert event["message"] == "status: expected 200, got 500 (and 1 more)"
    assert (found["request"]["headers"]["authorization"], found["response"]["status"]) == (
        "***",
        500,
    )
    assert [check["passed"] for check in found["assertions"]] == [False, True, False]
    assert (len(event["attempts"]), found["services"][0]["healthy"]) == (2, True)
    assert all(part in shown.out for part in ("/500", "echo: healthy", "authorized by ***"))
    state = b"".join(path.read_bytes() for path in project.root.glob(".schedctl/history*"))
    for secret in (*SECRETS.values(), "written-in-the-suite", "c00kie-crumbs"):
        assert secret not in shown.out + stored.out + state.decode("latin-1")


def test_a_parameter_stays_in_its_place_in_a_request(project):
    project.write("config.toml", ANY_PORT + service_table(project, "api"))
    ran = project.run(
        r"""@dialects("http") @services("api")
        query Post `POST /a/$path?q=$path
          Authorization: Bearer $token

          {"v": $value, "kept": "$value"}`
        Post {
          test "pass" {
            $path: "../x y"  $token: "t"  $value: "\"}\n"
            body.path: "/a/..%2Fx%20y?q=..%2Fx%20y"  body.sent: {v: "\"}\n", kept: "$value"}
          }
          test "error" { $path: 1  $token: "t\r\nX-Evil: 1"  $value: 1  status: 200 }
          test "fail" { $path: 1  $token: "a-written-token"  $value: 1  status: 201 }
        }"""
    )
    ran.assert_as_named()
    assert ran["fail"].params["token"] == "***"
    assert "a-written-token" not in repr(ran.events)
    assert "c00kie-crumbs" not in repr(ran.events)


def test_a_base_url_at_which_nothing_answers_is_unreachable(project):
    suite = 'query Get `GET /`\nGet { test "t" { status: 200 } }'
    assert (
        project.run(suite, uri=f"http://127.0.0.1:{free_port()}").summary.outcome == "unreachable"
    )


@pytest.mark.parametrize("strategy", ["savepoint", "per-test"])
def test_a_timeout_names_who_held_the_lock(project, postgres, strategy):
    database = postgres.new_database("CREATE TABLE t AS SELECT 1 AS n")
    with psycopg.connect(database.uri, application_name="nightly") as holder:
        holder.execute("UPDATE t SET n = 2")
        ran = project.run(
            """@timeout("1s")
            query Set `UPDATE t SET n = 3 WHERE n = $n RETURNING n`
            Set { test "error" { $n: 1  n: 3 }  test "pass" { $n: 0  rows [] } }""",
            uri=database.uri,
            strategy=strategy,
        )
        pid = holder.info.backend_pid
    ran.assert_as_named()
    assert ran["error"].diagnostics["locks"] == [
        {"pid": pid, "user": "admin", "application": "nightly", "state": "idle in transaction"}
    ]
    assert f"session {pid}" in ran["error"].hint


def test_the_example_service_passes_both_ways_and_both_catch_a_bug(project):
    shutil.copytree(ROOT / "plans/tickets", project.root, dirs_exist_ok=True)
    e2e, app = project.root / "e2e.yaml", project.root / "app.py"
    for port in ("18610", "18611"):
        e2e.write_text(e2e.read_text().replace(port, str(free_port())))
    assert project.run().summary.passed == 6
    app.write_text(app.read_text().replace("1250", "1200"))
    failed = {event.suite for event in project.run().tests if event.action == "fail"}
    assert failed == {"api.http.scaf", "tests/selling.yaml"}


def test_an_error_in_a_condition_does_not_hide_the_mismatch_that_caused_it(project):
    ran = project.run('query Q `SELECT 0 AS n`\nQ { test "t" { n: 1  assert { 1 / n == 1 } } }')
    assert ran["t"].error.message.endswith("before that, n: expected 1, got 0")


def test_a_token_from_an_earlier_step_is_kept_out_of_a_later_log(project):
    login = {"request": {"path": "/", "headers": {"Authorization": "Bearer from-the-setup"}}}
    plain = {"request": {"path": "/"}, "expect": {"status": 500}}
    write_e2e(project, ("fail", plain), setup=[login, {"request": {"path": "/"}}], echo=True)
    assert "authorized by ***" in project.run()["fail"].diagnostics["services"][0]["logs"]


@pytest.mark.parametrize(
    "name", ["APIKEY", "DBPASS", "SSH_PASSPHRASE", "AUTHORIZATION", "A_SECRET"]
)
def test_a_secret_is_hidden_in_any_encoding(name):
    secret = "/a'b\" LEAK"
    forms = [secret, json.dumps(secret), shlex.quote(secret), quote(secret), quote(secret, "'")]
    secrets = secrets_in(
        {name: secret, "PIN_TOKEN": "98765", "PWD": "kept", "GIT_AUTHOR_NAME": "kept"}
    )
    *hidden, number, word = redacted([*forms, 98765, "kept"], secrets)
    assert ("LEAK" in "".join(hidden), number, word) == (False, "***", "kept")


def test_the_exchange_that_is_shown_is_the_one_that_failed(project):
    project.write("config.toml", ANY_PORT + service_table(project, "api"))
    ran = project.run(
        """@dialects("http") @services("api")
        query Get `GET /$path`
        Get { test "t" { $path: 500  status: 200  assert Get($path: "later") { status == 200 } } }"""
    )
    assert ran["t"].diagnostics["response"]["status"] == 500
