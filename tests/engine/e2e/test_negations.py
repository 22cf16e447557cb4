"""A check that something is not there must be able to fail, or say that it proves little."""

import json
import os

import anyio

from dialects.http.connection import HttpConnection
from scheduler.dialect import Target
from scheduler.engine.e2e.attempt import ActionAttempt
from scheduler.engine.e2e.steps import StepRunner
from scheduler.engine.queries.executor import StepExecutor
from scheduler.engine.services.host import ServiceHost
from tests.support.postgres import free_port
from tests.support.services import sh, write_e2e

DATA = {
    "tags": ["a", "b"],
    "text": "a b",
    "pairs": [[1, 2], [3, 4]],
    "none": [],
    "flag": True,
    "user": {"name": "x", "boss": None},
    "people": [{"role": "admin"}, {"role": "guest", "home": {}}],
}


def on_data(pattern):
    return {"file": {"path": "data.json", "json": pattern}}


def test_a_list_under_not_contains_means_each_of_its_items(project):
    project.write("data.json", json.dumps(DATA))
    write_e2e(
        project,
        ("fail both", on_data({"tags": {"notContains": ["a", "b"]}})),
        ("fail one", on_data({"tags": {"notContains": ["x", "b"]}})),
        ("fail variable", on_data({"tags": {"notContains": "{{banned}}"}})),
        ("fail text", on_data({"text": {"notContains": ["x", "b"]}})),
        ("fail maps", on_data({"people": {"notContains": [{"role": "x"}, {"role": "admin"}]}})),
        ("fail misspelt key", on_data({"people": {"notContains": [{"rol": "admin"}]}})),
        ("fail pair", on_data({"pairs": {"notContains": [1, 2]}})),
        ("fail pairs", on_data({"pairs": {"notContains": [[9, 9], [1, 2]]}})),
        ("fail not contains", on_data({"tags": {"not": {"contains": ["b", "a"]}}})),
        ("fail contains some", on_data({"tags": {"contains": ["a", "x"]}})),
        ("pass neither", on_data({"tags": {"notContains": ["x", "y"]}})),
        ("pass text", on_data({"text": {"notContains": ["x", "y"], "contains": ["a", "b"]}})),
        ("pass pair", on_data({"pairs": {"notContains": [2, 1], "contains": [1, 2]}})),
        variables={"banned": ["x", "a"]},
    )
    project.run().assert_as_named()


def test_a_mistyped_template_under_a_negation_is_an_error(project):
    project.write("data.json", json.dumps(DATA | {"raw": "{{$kept}}"}))
    get = {"request": {"path": "/"}}
    write_e2e(
        project,
        ("error dollar", on_data({"tags": {"notContains": "{{$old}}"}})),
        ("error filter", on_data({"text": {"not": "{{old | lower}}"}})),
        ("error unclosed", on_data({"text": {"not": {"in": ["{{old}"]}}})),
        ("error nested", on_data({"people": {"every": {"role": {"not": "x{{ old() }}"}}}})),
        ("error key", on_data({"user": {"{{$old}}": {"exists": False}}})),
        ("error by way of a variable", on_data({"tags": {"notContains": "{{alias}}"}})),
        ("error output", sh("echo a", expect={"output": {"notContains": "{{$old}}"}})),
        ("error file", {"file": {"path": "{{$old}}.txt", "exists": False}}),
        ("error process", {"process": {"name": "{{$old}}", "running": False}}),
        ("error expr", get | {"expect": {"expr": "body.path != '{{$old}}'"}}),
        ("error any", get | {"expect": {"any": [{"path": {"not": "{{$old}}"}}]}}),
        ("error url", {"request": {"path": "/404?{{$old}}"}, "expect": {"status": 404}}),
        ("pass expected as text", on_data({"raw": "{{$kept}}"}) | {"save": {"raw": "raw"}}),
        ("pass saved text", on_data({"tags": {"notContains": "{{raw}}"}})),
        ("pass braces", on_data({"text": {"notContains": "{{", "not": {"matches": "{{.*}}"}}})),
        ("pass command", sh("echo '{{.State}}'", expect={"output": {"notContains": "x"}})),
        echo=True,
        variables={"old": "a", "alias": "{{$old}}"},
    )
    (ran := project.run()).assert_as_named()
    assert all("is not a variable" in e.message for e in ran.tests if e.action == "error")


def warnings_of(project, *cases):
    """By name, the kinds of warning that each case passes with."""
    port = free_port()
    write_e2e(project, *cases, top={"mocks": {"m": {"port": port}}})
    (bound,) = project.load().suites

    async def run_all():
        host = ServiceHost(keeps_up=False)
        connection = HttpConnection(Target(uri=f"http://127.0.0.1:{port}"))
        runner = StepRunner(bound.suite, host, os.environ)
        executor = StepExecutor(connection, bound.database.dialect, in_transaction=False)
        found = {}
        try:
            await host.start(bound.suite.services["m"], {})
            for test in bound.ids:
                attempt = ActionAttempt(test.call, runner, executor)
                outcome = await attempt.run(keep_transaction=False)
                found[test.path[-1]] = [warning.kind for warning in outcome.warnings]
        finally:
            await connection.close()
            await host.close()
        return found

    return anyio.run(run_all)


def test_a_pass_that_proves_little_has_a_warning(project):
    project.write("data.json", json.dumps(DATA))
    absent = {"exists": False}
    get = {"request": {"path": "/"}}
    steps = {
        "missing_parent": [
            on_data({"usr": {"password": absent}}),
            on_data({"usr.password": absent}),
            on_data({"usr": {"password": {"not": {"exists": True}}}}),
            on_data({"user.boss.name": absent}),
            on_data({"none[0].id": absent}),
            on_data({"people": {"every": {"hom.key": absent}}}),
            {"file": {"path": "gone/file", "exists": False}},
        ],
        "checks_nothing": [get, get | {"expect": {"all": [{"headers": {}}]}}],
        "never_equal": [
            get | {"expect": {"expr": "status != '404'"}},
            on_data({"flag": {"not": "true"}}),
            on_data({"tags": {"notContains": 1}}),
        ],
        "no_row": [on_data({"none": {"every": {"gt": 0}}})],
        "": [
            get | {"save": {"why": "error"}},
            on_data({"usr": absent, "user": {"password": absent, "boss": absent}}),
            on_data({"user.password": absent, "none.0": absent}),
            on_data({"people": {"every": {"home.key": absent}}}),
            on_data({"flag": {"not": False}, "user.boss": {"not": "x"}}),
            {"file": {"path": "gone", "exists": False}},
        ],
    }
    cases = {f"{kind} {n}": step for kind, each in steps.items() for n, step in enumerate(each)}
    assert warnings_of(project, *cases.items()) == {name: name.split()[:-1] for name in cases}
