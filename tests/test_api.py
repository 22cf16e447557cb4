import anyio
import pytest

import scheduler
from tests.support.suites import HANGS, MIXED


def test_load_plan_and_run_with_a_handler(project):
    plan = scheduler.plan(scheduler.load(project.write("s.scaf", MIXED)), match="right|wrong")
    events = []
    summary = anyio.run(scheduler.run, plan, events.append)
    assert [event.id for event in events[:-1:2]] == plan.tests
    assert [event.action for event in events[:-1]] == ["run", "pass", "run", "fail"]
    assert (events[-1], summary.ok) == (summary, False)


def test_an_empty_plan_is_not_ok(project):
    plan = scheduler.plan(scheduler.load(project.write("s.scaf", MIXED)), tags="absent")
    assert anyio.run(scheduler.run, plan).outcome == "empty"


def test_bad_input_is_a_load_error(project):
    with pytest.raises(scheduler.LoadError) as raised:
        scheduler.load(project.write("s.scaf", "Nope { }"))
    assert raised.value.problems[0].line == 1
    with pytest.raises(scheduler.LoadError, match="strategy"):
        scheduler.load(strategy="nope")


def test_a_handler_that_raises_stops_the_run_after_its_cleanup(project, postgres):
    def handler(event):
        if event.action == "pass" and event.kind == "test":
            raise KeyError("mine")

    database = postgres.new_database()
    path = project.write(
        "s.scaf", f'@strategy("none")\nsetup `CREATE TABLE t ()`\nteardown `DROP TABLE t`\n{HANGS}'
    )
    with pytest.raises(KeyError, match="mine"):
        anyio.run(scheduler.run, scheduler.plan(scheduler.load(path, uri=database.uri)), handler)
    assert database.sql("SELECT to_regclass('t')") == [(None,)]


def test_the_public_names_all_exist():
    assert [getattr(scheduler, name).__name__ for name in scheduler.__all__] == scheduler.__all__
