"""The scheduler's promises, over random trees, failures and worker counts."""

import anyio
import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.engine.databases.pool import Pool
from scheduler.events import VERDICTS, Event
from scheduler.workflows.launch import runner_for
from tests.support.fake import Fake, Log
from tests.support.project import Ran

pytestmark = pytest.mark.usefixtures("plugins")

pauses = st.integers(0, 4)
scripts = st.none() | st.tuples(st.sampled_from(["ok", "ok", "ok", "error"]), pauses)
results = st.sampled_from(["ok"] * 6 + ["wrong", "error", "skip"])
tests = st.fixed_dictionaries(
    {"result": results, "pauses": pauses, "needs": st.none() | st.integers(0, 99)}
)
trees = st.recursive(
    tests,
    lambda children: st.fixed_dictionaries(
        {
            "setup": scripts,
            "teardown": scripts,
            "parallel": st.booleans(),
            "children": st.lists(children, min_size=1, max_size=4),
        }
    ),
    max_leaves=10,
)
files = st.lists(st.lists(trees, min_size=1, max_size=3), min_size=1, max_size=3)
strategies = st.sampled_from(["savepoint", "per-test", "reset", "shared", "none"])


class Writer:
    """Writes trees as suites, and notes what each test stands on. Needs go either way in a file."""

    def __init__(self, project, forest):
        self.count, self.chain, self.result, self.needs, self.scripts = 0, {}, {}, {}, {}
        for number, children in enumerate(forest):
            self.paths, self.wishes = {}, {}
            text = "".join(self.node(child, "Q", []) for child in children)
            ranked = sorted(self.paths, key=lambda name: int(name[1:]) * 7 % 11)
            for rank, name in enumerate(ranked):
                if rank and self.wishes[name] is not None:
                    self.needs[name] = ranked[self.wishes[name] % rank]
                    text = text.replace(
                        f'test "{name}"', f'@needs("{self.paths[self.needs[name]]}") test "{name}"'
                    )
            project.write(f"{number}.scaf", f"query Q `query q ok 0`\nQ {{\n{text}}}")

    def node(self, tree, path, chain):
        self.count += 1
        name = f"n{self.count}"
        if "children" not in tree:
            self.chain[name], self.result[name] = chain, tree["result"]
            self.paths[name], self.wishes[name] = f"{path}/{name}", tree["needs"]
            body = f'assert `test {name} {tree["result"]} {tree["pauses"]}` {{ result == "ok" }}'
            return f'{"@skip " * (tree["result"] == "skip")}test "{name}" {{ {body} }}\n'
        self.scripts[name] = tree
        own = "".join(
            f"{word} `{word} {name} {tree[word][0]} {tree[word][1]}`\n"
            for word in ("setup", "teardown")
            if tree[word]
        )
        inside = "".join(
            self.node(child, f"{path}/{name}", [*chain, name]) for child in tree["children"]
        )
        return f'{"@parallel " * tree["parallel"]}group "{name}" {{\n{own}{inside}}}\n'

    def setups(self, test):
        return [name for name in self.chain[test] if self.scripts[name]["setup"]]

    def verdict(self, test):
        is_blocked = any(self.scripts[name]["setup"][0] == "error" for name in self.setups(test))
        if is_blocked or (test in self.needs and self.verdict(self.needs[test]) != "pass"):
            return "skip"
        return {"ok": "pass", "wrong": "fail"}.get(self.result[test], self.result[test])


def run(project, forest, stop_after=None, **options):
    for old in project.root.glob("*.scaf"):
        old.unlink()
    writer, events, Fake.log = Writer(project, forest), [], Log()
    loaded = project.load(dialect="fake", **options)
    plan = loaded.plan()

    async def main():
        def handle(event):
            events.append(event)
            if len(events) == stop_after:
                scope.cancel()

        with anyio.fail_after(30):
            async with Pool() as pool:
                with anyio.CancelScope() as scope:
                    await runner_for(loaded, plan, handle, pool, "run").run()

    anyio.run(main)
    return writer, plan, Ran(events), Fake.log


def assert_orderly(writer, plan, ran, log, workers):
    index = {node.id: node.index for node in plan.nodes}
    graph = networkx.DiGraph(plan.graph.edges())
    graph.add_nodes_from(index.values())
    ended = set()
    for event in (e for e in ran.events if isinstance(e, Event) and e.kind):
        assert index[event.id] not in ended, "a node ended twice, or started after its end"
        assert networkx.ancestors(graph, index[event.id]) <= ended
        if event.action in VERDICTS:
            ended.add(index[event.id])
    assert len(ended) == len(plan.nodes)
    summary = ran.summary
    assert (
        summary.passed + summary.failed + summary.errors + summary.skipped
        == summary.total
        == len(writer.result)
    )
    assert log.peak <= workers
    assert log.open == 0
    sent = [name for _, kind, name, _, _ in log.sent if kind == "test"]
    assert len(sent) == len(set(sent))


def assert_cleaned_up(writer, log, strategy):
    if strategy in ("savepoint", "per-test", "shared"):
        assert not any(log.databases.values()), "a transaction was left open"
    for name, tree in writer.scripts.items():
        if not (tree["setup"] and tree["teardown"]):
            continue
        mine = [(id(db), kind, result) for db, kind, sent, result, _ in log.sent if sent == name]
        set_up = {
            db
            for db, kind, result in mine
            if kind == "setup" and (result == "ok" or strategy == "none")
        }
        torn_down = {db for db, kind, _ in mine if kind == "teardown"}
        if strategy == "reset":  # each replay has a database of its own
            assert bool(set_up) == bool(torn_down)
        else:
            assert set_up <= torn_down


@settings(max_examples=250)
@given(
    forest=files, workers=st.integers(1, 4), strategy=strategies, seed=st.none() | st.integers(0, 9)
)
def test_every_test_ends_once_in_order_and_only_dependents_are_skipped(
    project, forest, workers, strategy, seed
):
    writer, plan, ran, log = run(project, forest, parallel=workers, strategy=strategy, shuffle=seed)
    assert_orderly(writer, plan, ran, log, workers)
    assert_cleaned_up(writer, log, strategy)
    assert ran.verdicts == {test: writer.verdict(test) for test in writer.result}
    assert len({event.id for event in ran.broken}) == ran.summary.setup_errors
    for position, (_, kind, name, _, state) in enumerate(log.sent):
        if kind == "test" and strategy not in ("shared", "none"):
            assert state == [*(f"setup {block}" for block in writer.setups(name)), "query q"]
        if kind == "teardown":
            inner = {
                b
                for chain in writer.chain.values()
                if name in chain
                for b in chain[chain.index(name) + 1 :]
            }
            left = {b for b in inner if f"setup {b}" in state and writer.scripts[b]["teardown"]}
            done = {sent for _, k, sent, _, _ in log.sent[:position] if k == "teardown"}
            assert left <= done, "an outer teardown ran before an inner one"


@settings(max_examples=200)
@given(
    forest=files,
    workers=st.integers(1, 3),
    strategy=strategies,
    stop=st.none() | st.integers(1, 25),
)
def test_a_run_that_is_cut_short_still_ends_every_test_and_cleans_up(
    project, forest, workers, strategy, stop
):
    writer, plan, ran, log = run(
        project, forest, stop, parallel=workers, strategy=strategy, fail_fast=stop is None
    )
    assert_orderly(writer, plan, ran, log, workers)
    assert_cleaned_up(writer, log, strategy)
    assert all(action in (writer.verdict(test), "skip") for test, action in ran.verdicts.items())
    if ran.summary.ok:
        assert ran.verdicts == {test: writer.verdict(test) for test in writer.result}
    if stop is None and workers == 1:
        assert ran.summary.failed + ran.summary.errors <= 1


def flat(count, result="ok", *, parallel):
    test = {"result": result, "pauses": 50, "needs": None}
    return [{"setup": None, "teardown": None, "parallel": parallel, "children": [test] * count}]


@pytest.mark.parametrize(
    ("forest", "strategy", "peak"),
    [
        ([flat(9, parallel=True)], "savepoint", 3),
        ([flat(9, parallel=False)], "savepoint", 1),
        ([flat(9, parallel=True)], "shared", 1),
        ([flat(3, parallel=False)] * 2, "savepoint", 2),
    ],
)
def test_files_run_side_by_side_and_tests_do_when_they_may(project, forest, strategy, peak):
    assert run(project, forest, parallel=3, strategy=strategy)[3].peak == peak


def test_each_test_gets_a_new_connection_after_one_is_lost(project):
    _, _, ran, _ = run(project, [flat(3, "lost", parallel=False), flat(2, parallel=False)])
    assert [event.action for event in ran.tests] == ["error", "error", "error", "pass", "pass"]


def test_a_dialect_needs_only_connect_execute_and_close(project):
    suite = 'query Q `query q ok 0`\nQ { test "pass" { result: "ok" } }'
    assert "it has none;" in project.errors(suite, dialect="minimal")[0].hint
    project.run(suite, dialect="minimal", strategy="none").assert_as_named()


def test_a_broken_plugin_is_an_error_only_for_those_who_name_it(project):
    suite = 'query Q `RETURN 1`\nQ { test "t" { n: 1 } }'
    assert project.load(suite, dialect="cypher").suites
    assert "cannot be loaded" in project.errors(suite, dialect="broken")[0].message
