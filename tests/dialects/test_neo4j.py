"""Real Neo4j: as a server of the user's, and as a private one."""

import shutil
import signal
from pathlib import Path
from typing import ClassVar

import psutil
import pytest

from dialects.neo4j import Neo4j
from dialects.neo4j.errors import CypherError
from scheduler.dialect import Statement, Target
from scheduler.testing import FidelityContract, Phrases
from tests.support import wait_for, wait_until_gone
from tests.support.neo4j import SERVER, VERSION, config_with, need_neo4j, plain_session, real_neo4j
from tests.support.postgres import free_port
from tests.support.project import ROOT, read_until, starts

ENDLESS = "UNWIND range(1, 100000) AS a UNWIND range(1, 100000) AS b RETURN count(a + b)"
PRIVATE = f'server = "{SERVER}"'
UNIQUE = "CREATE CONSTRAINT one FOR (t:T) REQUIRE t.id IS UNIQUE"
VIOLATED = 'fails with "Neo.ClientError.Schema.ConstraintValidationFailed"'
RUNNING = "SHOW TRANSACTIONS YIELD transactionId, currentQuery WHERE currentQuery STARTS WITH 'UNW'"


@pytest.fixture(scope="module")
def running(warm):
    with real_neo4j(warm[0]) as target:
        yield target


@pytest.fixture
def theirs(warm, running):
    """A session of the owner of an empty server, which runs know only by its URI."""
    with (
        warm[0].wrap_async_context_manager(Neo4j().scratch(running, copy=False)),
        plain_session(running.uri) as session,
    ):
        yield session


@pytest.fixture
def private(project):
    need_neo4j()
    project.write("config.toml", config_with(PRIVATE))
    return project


class TestPrivateServer(FidelityContract):
    name = "neo4j"
    writes = ("CREATE (:t {n: 2})", "MATCH (t:t) SET t.n = t.n + 1 RETURN t.n", "MERGE (:t {n: 9})")
    column_types: ClassVar = {
        kind: kind for kind in ("integer", "decimal", "text", "integers", "date", "timestamp")
    }
    create_typed = ""
    read_typed = "MATCH (n:{table}) RETURN n.v"
    phrases = Phrases(
        f"bolt://127.0.0.1:{free_port()}",
        "UNWIND range(3000, 0, -1) AS i RETURN 1 / i",
        ENDLESS,
        running="SHOW TRANSACTIONS YIELD currentQuery",
        echo="RETURN $v AS v",
        create="RETURN 1",
        insert="CREATE (:t {n: $n})",
        read="MATCH (t:t) RETURN t.n AS n ORDER BY n",
    )

    @pytest.fixture
    def server(self, running):
        return running


class TestRoutedUri(TestPrivateServer):
    phrases = TestPrivateServer.phrases._replace(
        unreachable=f"neo4j://127.0.0.1:{free_port()}", clear="MATCH (n) DETACH DELETE n"
    )

    @pytest.fixture
    def server(self, running):
        return Target(uri=running.uri.replace("bolt:", "neo4j:"))


def test_the_social_plan_passes_by_uri_and_leaves_nothing(project, running, theirs):
    shutil.copy(ROOT / "plans/social/follows.cypher.scaf", project.root)
    ran = project.run(uri=running.uri)
    assert (ran.summary.ok, ran.summary.passed) == (True, 5)
    assert [note for note in ran.notes if "names of properties" not in note] == []
    assert theirs.run("MATCH (n) RETURN n").values() == []


@pytest.mark.parametrize("scheme", ["bolt:", "neo4j:"])
@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [("//neo4j:", "//other:hunter2", "unauthorized"), ("/neo4j\n", "/missing", "missing")],
)
def test_a_wrong_login_or_database_is_unreachable(project, running, scheme, right, wrong, said):
    uri = f"{running.uri}\n".replace(right, wrong).replace("bolt:", scheme).strip()
    summary = project.run('query Q `RETURN 1 AS n` Q { test "t" { n: 1 } }', uri=uri).summary
    assert (summary.outcome, said in summary.message) == ("unreachable", True), summary
    assert "hunter2" not in summary.message


@pytest.mark.parametrize("setting", ['strategy = "reset"', 'init = ["m.cypher"]'])
def test_a_users_server_is_never_reset_or_migrated(project, running, theirs, setting):
    theirs.run("CREATE (:Theirs)").consume()
    project.write("m.cypher", UNIQUE)
    project.write("config.toml", config_with(PRIVATE, f'uri = "{running.uri}"', setting))
    summary = project.run('query Q `CREATE (:A)` Q { test "t" { affected 1 } }').summary
    assert (summary.outcome, 'server = "neo4j"' in summary.hint) == ("invalid", True)
    assert theirs.run("MATCH (n) RETURN labels(n)").value() == [["Theirs"]]
    assert theirs.run("SHOW CONSTRAINTS").values() == []


def test_a_kill_in_mid_run_leaves_a_users_server_as_it_was(project, running, theirs):
    theirs.run("CREATE (:Theirs {n: 1})").consume()
    setup = "setup `MATCH (t:Theirs) SET t.n = 2 CREATE (t)-[:R]->(:Ours)`"
    project.write("s.scaf", f'{setup} query Q `{ENDLESS}` Q {{ test "hangs" {{ n: 1 }} }}')
    process = project.start("test", "--dialect", "neo4j", env={"SCAF_URI": running.uri})
    wait_for(lambda: theirs.run(RUNNING).values())
    process.kill()
    wait_for(lambda: not theirs.run(RUNNING).values(), "the server to end the query")
    # This write would wait for any lock that was left.
    assert theirs.run("MATCH (n) SET n.seen = true RETURN n.n").value() == [1]


@pytest.mark.parametrize("strategy", ["per-test", "none"])
def test_a_timeout_ends_the_query_on_the_server(project, running, theirs, strategy):
    suite = f'query Q `{ENDLESS}` Q {{ @timeout("500ms") test "t" {{ fails matching "." }} }}'
    assert "timed out" in project.run(suite, uri=running.uri, strategy=strategy)["t"].message
    assert theirs.run(RUNNING).values() == []


@pytest.mark.parametrize(
    "stop",
    [
        "TERMINATE TRANSACTIONS $id",
        "CALL dbms.listConnections() YIELD connectionId AS id, userAgent WHERE userAgent ="
        " 'schedctl' CALL dbms.killConnection(id) YIELD message RETURN message",
    ],
    ids=["query", "connection"],
)
def test_what_the_server_stops_is_an_error_and_the_next_test_runs(project, running, theirs, stop):
    project.write(
        "s.cypher.scaf",
        f"""
        setup `CREATE (:A)`
        query Endless `{ENDLESS}`
        query Count `MATCH (a:A) RETURN count(a) AS n`
        Endless {{ test "stopped" {{ fails matching "." }} }}
        Count {{ test "next" {{ n: 1 }} }}
        """,
    )
    process = project.start("test", "--format", "json", env={"SCAF_URI": running.uri})
    (found,) = wait_for(lambda: theirs.run(RUNNING).value())
    theirs.run(stop, id=found).consume()
    assert project.finish(process).verdicts == {"stopped": "error", "next": "pass"}


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("CALL db.createLabel('Left')", "db.createlabel may change"),
        ("CYPHER runtime=slotted CREATE INDEX FOR (a:Left) ON a.x", "a schema change"),
        ("CREATE (:A); SHOW USERS", "cannot run in a test's transaction"),
    ],
)
def test_what_a_transaction_cannot_hold_does_not_satisfy_fails(project, running, query, said):
    suite = f'query Q `{query}` Q {{ test "t" {{ fails matching "." }} }}'
    event = project.run(suite, uri=running.uri)["t"]
    assert (event.action, said in event.message) == ("error", True), event


def test_a_procedures_writes_are_not_counted_as_none(project, running, theirs):
    project.run(
        """
        setup `CREATE (:A)`
        query Set `MATCH (a:A) CALL db.create.setNodeVectorProperty(a, 'v', [1.0])`
        query Read `CALL db.labels() YIELD label MATCH (n:Missing) SET n.label = label`
        Set { test "error: affected" { affected 0 }  test "error: rows" { rows [] } }
        Read { test "pass: a procedure that reads" { affected 0 } }
        """,
        uri=running.uri,
    ).assert_as_named()


@pytest.mark.parametrize("is_committed", [True, False])
def test_deleting_a_connected_node_fails_as_at_commit(project, running, theirs, is_committed):
    graph = "CREATE (:A)-[:R]->(:B), (:C)"
    if is_committed:
        theirs.run(graph).consume()
    project.run(
        f"""
        setup `{"RETURN 1" if is_committed else graph}`
        query Delete `MATCH (n) WHERE $label IN labels(n) DELETE n`
        query Both `MATCH (a:A)-[r]->() DELETE a, r`
        Delete {{
          test "error: connected" {{ $label: "A"  affected 1 }}
          test "pass: expected" {{ $label: "B"  {VIOLATED} }}
          test "pass: alone" {{ $label: "C"  affected 1 }}
        }}
        Both {{ test "pass: with its relationship" {{ affected 2 }} }}
        """,
        uri=running.uri,
    ).assert_as_named()


def test_a_property_name_that_stays_on_a_users_server_is_told_of(project, running, theirs):
    suite = 'query Q `CREATE (:T {never_seen_before: 1})` Q { test "pass" { affected 1 } }'
    first, second = (project.run(suite, uri=running.uri).notes for _ in range(2))
    assert "names of properties" in first[0]
    assert second == []


def test_fails_takes_a_gql_status(project, running):
    project.run(
        """
        query Q `RETURN date('never')`
        Q {
          test "pass: its own" { fails with "22007" }
          test "pass: that of its cause" { fails with "22N36" }
          test "fail: another" { fails with "22012" }
        }
        """,
        uri=running.uri,
    ).assert_as_named()


def test_an_error_has_its_gql_status_and_its_place_in_characters(warm, running):
    portal = warm[0]
    connection = portal.call(Neo4j().connect, running)
    query = "RETURN '😀😀', toUpper(1)"
    with pytest.raises(CypherError) as raised:
        portal.call(connection.execute, Statement(query), {})
    portal.call(connection.close)
    assert "22G03" in raised.value.other_codes
    assert raised.value.position == query.index("1")


def passed_back(expression, expected, preamble=""):
    return f"""
    query Q `{preamble} RETURN {expression} AS v`
    query Same `{preamble} RETURN $v = {expression} AS same`
    Q {{ test "pass" {{ v: {expected}  assert Same($v: v) {{ same }} }} }}
    """


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("point({x: 1, y: 2.5})", "{srid: 7203, x: 1, y: 2.5}"),
        ("[point({longitude: 1, latitude: 2, height: 3})]", "[{srid: 4979, x: 1, y: 2, z: 3}]"),
        ("duration('PT36H')", '"PT36H"'),
        ("duration('P1M2DT-0.5S')", '"P1M2DT-0.5S"'),
        ("datetime('2024-10-27T02:30+01:00[Europe/Oslo]')", '"2024-10-27T01:30Z"'),
        ("datetime('2024-10-27T02:30+02:00[Europe/Oslo]')", '"2024-10-27T00:30Z"'),
    ],
)
def test_a_value_goes_back_as_a_parameter_unchanged(project, running, expression, expected):
    project.run(passed_back(expression, expected), uri=running.uri).assert_as_named()


@pytest.mark.skipif(VERSION.startswith("5."), reason="Neo4j 5 has no Cypher 25")
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("vector([0.1, 2], 2, FLOAT32)", "[0.1, 2]"),
        ("vector([1, -2], 2, INTEGER8)", "[1, -2]"),
        (f"uuid('{'0' * 8}-0000-4000-8000-{'1' * 12}')", f'"{"0" * 12}40008000{"1" * 12}"'),
    ],
)
def test_so_do_the_types_of_cypher_25(project, running, expression, expected):
    suite = passed_back(expression, expected, "CYPHER 25")
    project.run(suite, uri=running.uri).assert_as_named()


def test_the_server_listens_on_loopback_alone_and_reports_to_nobody(running, theirs):
    folder = running.notes["folder"]
    family = psutil.Process().children(recursive=True)
    (java,) = [each for each in family if f"--home-dir={folder}" in each.cmdline()]
    assert {each.laddr.ip.removeprefix("::ffff:") for each in java.net_connections()} == {
        "127.0.0.1"
    }
    reporting = "SHOW SETTINGS YIELD name, value WHERE name =~ '.*(usage_report|fleet).*enabled'"
    assert set(theirs.run(reporting).value("value")) == {"false"}


def test_the_example_in_the_manual_passes(private):
    page = (ROOT / "docs/reference/cypher.md").read_text()
    summary = private.run(page.partition("```cypher\n")[2].partition("```")[0]).summary
    assert (summary.ok, summary.passed) == (True, 2)


def test_an_index_is_ready_as_soon_as_it_is_made(private):
    private.run(
        """
        @strategy("reset")
        setup `UNWIND range(1, 20000) AS id CREATE (:T {id: id}); CREATE INDEX i FOR (t:T) ON t.id`
        query Q `SHOW INDEXES YIELD name, state WHERE name = 'i'`
        Q { test "pass" { state: "ONLINE" } }
        """
    ).assert_as_named()


@pytest.mark.parametrize("strategy", ["per-test", "reset"])
def test_init_holds_for_every_test_and_workers_take_turns(private, strategy):
    private.write("config.toml", config_with(PRIVATE, 'init = ["m"]'))
    private.write("m/1.cypher", f"{UNIQUE};\nCREATE (:T {{id: 1}});")
    for name in "ab":
        private.write(
            f"{name}.scaf",
            f"""
            @parallel
            query Add `CREATE (:T {{id: $id}})`
            Add {{
              test "pass: new" {{ affected 1  cases [{{$id: 2}}, {{$id: 2.0}}] }}
              test "pass: taken" {{ $id: 1  {VIOLATED} }}
            }}
            """,
        )
    ran = private.run(strategy=strategy, parallel=3)
    ran.assert_as_named()
    assert ran.notes == ["graph runs on one worker: its server has one database"]


def test_a_bad_migration_stops_the_run_at_its_place(private):
    private.write("config.toml", config_with(PRIVATE, 'init = ["m.cypher"]'))
    private.write("m.cypher", "CREATE (:T);\nCREATE (:T) RETURN nope")
    summary = private.run('query Q `RETURN 1 AS n` Q { test "t" { n: 1 } }').summary
    assert (summary.outcome, summary.message.split()[0]) == ("invalid", "m.cypher:2:")


def test_two_databases_that_name_one_server_do_not_share_it(private):
    other = f'[databases.other]\ndialect = "neo4j"\n{PRIVATE}\ninit = ["m.cypher"]'
    private.write("config.toml", config_with(PRIVATE, 'init = ["m.cypher"]') + other)
    private.write("m.cypher", "CREATE (:T)")
    suite = 'query Q `CREATE (:T) RETURN count { (:T) } AS n` Q { test "pass" { n: 2 } }'
    ran = private.run(suite, databases=("graph", "other"), strategy="none", parallel=2)
    assert [event.action for event in ran.tests] == ["pass", "pass"]


# This is the last on the warm servers, since a migration that makes a user has them stopped.
def test_reset_undoes_data_schema_and_users_and_restores_what_was_dropped(private):
    state = """
        assert `SHOW INDEXES YIELD type` rows [{type: "LOOKUP"}, {type: "LOOKUP"}]
        assert `SHOW USERS YIELD user` rows [{user: "neo4j"}, {user: "ann"}]
    """
    lookup = "index_343aff4e" if VERSION.startswith("5.") else "index_1b9dcc97"
    private.write("config.toml", config_with(PRIVATE, 'init = ["user.cypher"]'))
    private.write("user.cypher", "CREATE USER ann SET PASSWORD 'only-for-tests'")
    ran = private.run(
        f"""
        @strategy("reset")
        query Change ```{UNIQUE}; CREATE TEXT INDEX `a``b` FOR (t:T) ON t.name; DROP INDEX {lookup};
          UNWIND [1, 2, 2] AS id CALL (id) {{ CREATE (:T {{id: id}}) }} IN TRANSACTIONS OF 1 ROW```
        query Count `MATCH (n) RETURN count(n) AS n`
        Change {{
          test "pass: once" {{ {VIOLATED}  assert Count() {{ n == 2 }} }}
          test "pass: twice" {{ {VIOLATED}  assert Count() {{ n == 2 }} }}
        }}
        Count {{ test "pass: as new" {{ n: 0  {state} }} }}
        """
    )
    ran.assert_as_named()
    assert ran.notes == []


def test_a_server_from_neo4j_home_writes_nothing_there_and_dies_with_its_owner(project, running):
    home = project.root / "né o:4j"
    (home / "plugins").mkdir(parents=True)
    shutil.copytree(need_neo4j().jars, home / "lib")
    before = {path: path.stat().st_mtime_ns for path in [home, *home.rglob("*")]}
    project.write("config.toml", config_with('server = "neo4j"'))
    project.write("data/é.csv", "id\n7\n")
    project.write(
        "s.scaf",
        f"""
        query Csv `LOAD CSV WITH HEADERS FROM 'file:///data/%C3%A9.csv' AS row RETURN row.id AS id`
        query Endless `{ENDLESS}`
        Csv {{ test "reads the project's files" {{ id: "7" }} }}
        Endless {{ test "hangs" {{ n: 1 }} }}
        """,
    )
    environ = {"NEO4J_HOME": str(home), "XDG_CACHE_HOME": str(project.root / "cache")}
    process = project.start("test", "--format", "json", env=environ)
    events = read_until(process, starts("hangs"))
    assert [event["path"][-1] for event in events if event["action"] == "pass"] == [
        "reads the project's files"
    ]
    family = psutil.Process(process.pid).children(recursive=True)
    folder = Path(family[1].cwd())
    process.send_signal(signal.SIGKILL)
    wait_until_gone(family)
    assert not folder.exists()
    assert not (project.root / "cache").exists()
    assert {path: path.stat().st_mtime_ns for path in [home, *home.rglob("*")]} == before
