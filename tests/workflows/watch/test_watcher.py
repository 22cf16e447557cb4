"""After any sequence of edits, the watcher holds what a cold run would find."""

import shutil

from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.config.options import Options
from scheduler.config.project import find_project
from scheduler.errors import LoadError
from scheduler.store.history import new_run_id
from scheduler.workflows.watch.watcher import Watcher
from scheduler.workflows.workspace import Workspace
from tests.support.suites import padding

CHOICES = {
    "rows": ["1", "2", "nonsense"],
    "data": ["n\n0\n", "n\n1\n"],
    "seed": ["", "INSERT INTO seeds VALUES (1)", "INSERT INTO seeds VALUES (2)", "nonsense"],
    "query": ["sum(n)", "count(*)", "(SELECT sum(n) FROM seeds)"],
    "config": ["", 'timeout = "9s"', "typo = 1"],
    **{f"{file} exists": [True, False] for file in "ab"},
    **{
        f"{file} top": ["", "// note", '@strategy("shared")', '@strategy("per-test")', "broken {"]
        for file in "ab"
    },
    **{
        f"{file} group": ["", "setup `DELETE FROM t`", "teardown `nonsense`", "setup `nonsense`"]
        for file in "ab"
    },
    **{
        f"{file} x": ["n: 1", "n: 2", "setup `INSERT INTO t VALUES (1)` n: 2", None]
        for file in "ab"
    },
    **{f"{file} y": ["", "@skip", '@needs("Q/g")'] for file in "ab"},
}
edits = st.sampled_from([(key, choice) for key, choices in CHOICES.items() for choice in choices])


def write(project, state):
    project.write("config.toml", f"[schedctl]\n{state['config']}")
    project.write(
        "lib.scaf",
        f'setup {{ from "schema.sql" `CREATE TABLE t AS SELECT {state["rows"]} AS n` load t from "d.csv" }}',
    )
    project.write("schema.sql", f"{padding()} CREATE TABLE seeds (n integer); {state['seed']}")
    project.write("d.csv", state["data"])
    project.write("q.sql", f"SELECT {state['query']} AS n FROM t")
    for file in "ab":
        shutil.rmtree(project.root / file, ignore_errors=True)
        x = f'test "x" {{ {state[f"{file} x"]} }}' if state[f"{file} x"] else ""
        if state[f"{file} exists"]:
            project.write(
                f"{file}/s.scaf",
                f"""{state[f"{file} top"]}
                import "../lib"
                query Q from "../q.sql"
                setup lib
                Q {{ group "g" {{ {state[f"{file} group"]} {x} }} {state[f"{file} y"]} test "y" {{ n: 2 }} }}""",
            )


class Seen:
    last = None

    def begin(self, cause):
        pass

    async def problems(self, problems):
        if errors := [problem for problem in problems if not problem.warning]:
            self.last = errors

    async def standing(self, standing, failing, *, ran):
        self.last = standing, {event.id for event in failing}


@settings(max_examples=40)
@given(saves=st.lists(st.lists(edits, min_size=1, max_size=3), min_size=2, max_size=6))
def test_the_watchers_state_equals_a_cold_runs(project, warm, saves):
    portal, seen = warm[0], Seen()
    state = {key: choices[0] for key, choices in CHOICES.items()}
    write(project, state)
    with portal.wrap_async_context_manager(portal.call(_workspace, project)) as workspace:

        async def execute(loaded, plan, handler):
            await workspace.run(loaded, plan, handler, run_id=new_run_id(), source="watch")

        watcher = portal.call(Watcher, workspace, Options(folder=str(project.root)), execute, seen)
        for save in [[], *saves]:
            write(project, state := state | dict(save))
            portal.call(watcher.round)
            try:
                cold = project.run(reuses_setups=False)
            except LoadError as error:
                assert seen.last == [problem for problem in error.problems if not problem.warning]
                continue
            standing, failing = seen.last
            latest = {
                e.id: (e.action, e.message) for e in watcher.latest.values() if e.kind == "test"
            }
            assert latest == {e.id: (e.action, e.message) for e in cold.tests}
            assert failing == {
                e.id for e in cold.tests + cold.broken if e.action in ("fail", "error")
            }
            for count in ("total", "passed", "failed", "skipped", "errors", "setup_errors"):
                assert getattr(standing, count) == getattr(cold.summary, count)


async def _workspace(project):
    return Workspace(find_project(str(project.root)))
