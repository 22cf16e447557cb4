import networkx
import pytest

from tests.support.suites import ONE

TREE = """
query Q `SELECT 1 AS n`
setup `SELECT 'file'`
Q {
  group "set up" {
    setup `SELECT 'group'`
    @tags("slow") test "a" { n: 1 }
  }
  group "torn down" {
    teardown `SELECT 'bye'`
    @needs("Q/set up") test "b" { n: 1 }
  }
  group "plain" { @tags("db") test "c" { n: 1 } }
  group "idle" { setup `SELECT 'never'`  @skip test "d" { n: 1 } }
}
"""


def short(node):
    return node.id.partition("::")[2]


def test_the_dag_has_a_node_for_each_setup_test_and_cleanup(project):
    plan = project.plan(TREE)
    assert networkx.is_directed_acyclic_graph(networkx.DiGraph(plan.graph.edges()))
    assert {
        short(node): [short(dep) for dep in plan.dependencies(node)] for node in plan.nodes
    } == {
        "#setup": [],
        "Q/set up#setup": ["#setup"],
        "Q/set up/a": ["Q/set up#setup"],
        "Q/set up#cleanup": ["Q/set up#setup", "Q/set up/a"],
        "Q/torn down/b": ["#setup", "Q/set up/a"],
        "Q/torn down#cleanup": ["Q/torn down/b"],
        "Q/plain/c": ["#setup"],
        "Q/idle/d": [],
        "#cleanup": ["#setup", "Q/set up#cleanup", "Q/torn down#cleanup", "Q/plain/c", "Q/idle/d"],
    }


@pytest.mark.parametrize(
    ("options", "nodes"),
    [
        ({"run": "plain/c$"}, ["#setup", "Q/plain/c"]),
        ({"run": "/b"}, ["#setup", "Q/set up#setup", "Q/set up/a", "Q/torn down/b"]),
        ({"tags": ("db", "slow"), "skip_tags": ("slow",)}, ["#setup", "Q/plain/c"]),
        ({"run": "idle"}, ["Q/idle/d"]),
    ],
)
def test_a_selection_takes_only_the_setups_and_needs_of_what_it_selects(project, options, nodes):
    assert [short(n) for n in project.plan(TREE, **options).nodes if n.kind != "cleanup"] == nodes


def test_ids_stay_apart_whatever_the_names(project):
    plan = project.plan("""
        query Q `SELECT 1 AS n`
        Q { setup `SELECT 1` test "a/b" { n: 1 } group "a" { setup `SELECT 1` test "b" { n: 1 } } }
        Q { setup `SELECT 2` test "a#setup" { n: 1 } }
        """)
    assert len(plan.ids) == len(plan.nodes) == 9
    assert plan.nodes[1].id == r"sqlite:suite.scaf::Q/a\/b"


def test_a_seed_gives_one_order_and_another_seed_another(project):
    suite = (
        "query Q `SELECT 1 AS n` Q {" + " ".join(f'test "{i}" {{ n: 1 }}' for i in range(20)) + "}"
    )
    first, again, other = ([n.id for n in project.plan(suite, shuffle=s).nodes] for s in (1, 1, 2))
    assert first == again != other
    assert sorted(first) == sorted(other)


CONFIG = """
[schedctl]
database = "main"
[databases.main]
dialect = "sqlite"
[databases.pg]
uri = "postgres://db.invalid/app"
"""


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ({}, {"any": ["main"], "graph": ["neo4j"], "two": ["pg", "main"]}),
        ({"dialect": "postgres"}, {"any": ["pg"], "two": ["pg"]}),
        ({"dialect": "cypher"}, {"any": ["neo4j"], "graph": ["neo4j"]}),
        ({"databases": ("main", "pg")}, {"any": ["main", "pg"], "two": ["main", "pg"]}),
        ({"uri": "bolt://db.invalid"}, {"any": ["neo4j"], "graph": ["neo4j"]}),
    ],
)
def test_flags_narrow_a_file_that_names_its_dialects_and_never_force_it(project, options, chosen):
    project.write("config.toml", CONFIG)
    project.write("any.scaf", ONE)
    project.write("graph.cypher.scaf", ONE)
    project.write("two.scaf", f'@dialects("postgres", "sqlite")\n{ONE}')
    found = {}
    for suite in project.load(**options).suites:
        found.setdefault(suite.suite.name.partition(".")[0], []).append(suite.database.name)
    assert found == chosen


def test_auto_is_the_best_strategy_that_a_dialect_has_and_a_file_beats_the_flag(project):
    assert project.load(ONE).suites[0].strategy == "savepoint"
    assert project.load(ONE, dialect="neo4j").suites[0].strategy == "per-test"
    assert project.load(f'@strategy("reset")\n{ONE}', strategy="none").suites[0].strategy == "reset"
    (error,) = project.errors(ONE, dialect="neo4j", strategy="savepoint")
    assert "it has per-test, reset, shared, none" in error.hint


@pytest.mark.parametrize(
    "statement",
    ["COMMIT", "/* x */ end", "Begin", "ROLLBACK TO a", "RELEASE a", "PREPARE TRANSACTION 'x'"],
)
@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset", "shared"])
def test_transaction_control_is_refused_wherever_it_is_written(project, statement, strategy):
    project.write("q.sql", f"SELECT 1;\n{statement};")
    suite = f'query Q from "q.sql"\nteardown `{statement}`\nQ {{ test "t" {{ assert `{statement}` {{ }} }} }}'
    errors = project.errors(suite, dialect="postgres", strategy=strategy)
    assert [(e.file, e.line) for e in errors] == [
        ("q.sql", 2),
        ("suite.scaf", 2),
        ("suite.scaf", 3),
    ]
    assert '@strategy("none")' in errors[0].hint
    assert project.load(suite, dialect="postgres", strategy="none").suites


def many_needing_many(count, first="n: 1"):
    def tests(name):
        return " ".join(f'test "{name} {number}" {{ n: 1 }}' for number in range(count))

    return f"""query Q `SELECT 1 AS n`
        Q {{ @needs("Q/a") group "b" {{ {tests("waits")} }}
            group "a" {{ test "first" {{ {first} }} {tests("needed")} }} }}"""


def test_the_edges_of_a_needed_block_grow_with_the_tests_and_not_with_their_pairs(project):
    plan = project.plan(many_needing_many(200))
    assert len(list(plan.graph.edges())) == 401
    assert len(plan.outline.links) == 1
    nodes = {node["id"]: node for node in project.cli("plan", "--format", "json").json["nodes"]}
    (join,) = nodes["sqlite:suite.scaf::Q/b/waits 7"]["deps"]
    assert (nodes[join]["kind"], len(nodes[join]["deps"])) == ("join", 201)


@pytest.mark.parametrize(("first", "verdict"), [("n: 1", "pass"), ("n: 2", "skip")])
def test_those_behind_a_join_wait_for_the_block_and_name_the_test_that_failed(
    project, first, verdict
):
    ran = project.run(many_needing_many(20, first))
    assert [event.path[1] for event in ran.tests] == ["a"] * 21 + ["b"] * 20
    assert {event.action for event in ran.tests[21:]} == {verdict}
    assert {event.blocked_by for event in ran.tests[21:]} == {
        "" if verdict == "pass" else ran["first"].id
    }


def test_too_many_tests_are_refused_before_they_are_parsed(project):
    project.write("config.toml", "[schedctl]\n[limits]\ntests = 4")
    tests = 'test "a" { n: 1 } test "b" { n: 1 } test "c" { n: 1 }'
    project.write("a.scaf", f"query Q `SELECT 1 AS n` Q {{ {tests} }} // {tests}\nsetup `{tests}`")
    assert len(project.load().suites) == 1
    project.write("b.scaf", f"this does not parse {tests}")
    (error,) = project.errors()
    assert "more than 4 tests" in error.message
