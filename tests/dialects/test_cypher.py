"""Cypher: its guard, its errors, and values on their way in and out."""

from datetime import datetime, time, timedelta, timezone
from decimal import Decimal

import pytest
from msgspec.structs import replace
from neo4j import AsyncSession
from neo4j.exceptions import Neo4jError

from dialects.neo4j.pipeline import Pipeline
from dialects.neo4j.syntax import only_reads
from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    ConnectionLostError,
    Duration,
    Nanotime,
    QueryError,
    ResultTooLargeError,
    Statement,
    Target,
    UnsupportedError,
    ValueRefusedError,
)
from scheduler.dialect.registry import dialect_named
from scheduler.planning.setups.statements import read_statement
from tests.support import need_dialect
from tests.support.neo4j import config_with, real_neo4j

DIALECT = dialect_named("neo4j")
EAST = timezone(timedelta(hours=2))


class Session:
    """A connection that a synchronous test can use."""

    def __init__(self, portal, connection):
        self.portal = portal
        self.connection = connection

    def run(self, text, **parameters):
        (statement,) = DIALECT.syntax.split(text)
        return self.portal.call(self.connection.execute, statement, parameters).rows

    def load(self, rows):
        self.portal.call(self.connection.load, ["T"], ["v"], rows)


@pytest.fixture(scope="module", params=["ArcadeDB", "Neo4j"])
def server(warm, request):
    if request.param == "Neo4j":
        starting = real_neo4j(warm[0])
    else:
        need_dialect("neo4j")
        starting = warm[0].wrap_async_context_manager(DIALECT.embedded(Target()))
    with starting as target:
        yield target


@pytest.fixture
def db(warm, server):
    portal = warm[0]
    connection = portal.call(DIALECT.connect, replace(server, max_bytes=100_000))
    session = Session(portal, connection)
    session.run("MATCH (n) DETACH DELETE n")
    yield session
    portal.call(connection.close)


@pytest.mark.parametrize(
    "statement",
    [
        "CALL apoc.periodic.iterate('a', 'b', {})",
        "CALL apoc.cypher.runMany('CREATE ();', {})",
        "MATCH (n) CALL apoc.nodes.delete(n, 10) YIELD value RETURN value",
        "CALL apoc.import.json('f')",
        "CALL apoc.refactor.extractNode([r], ['A'], 'OUT', 'IN')",
        "CALL apoc.refactor.cloneSubgraph([a], [], $config)",
        "CALL apoc.search.node({A: 'x'}, '=', 'a')",
        "CALL db.stats.collect('QUERIES')",
        r"CALL `\u0061poc`.periodic.iterate('a', 'b', {})",
        "CALL `apoc`.`import`.csv([], [], {})",
        "CALL `apoc.refactor.rename.label`('A', 'B')",
        "CALL apoc.schema.assert({}, {})",
        "CALL apoc.trigger.add('t', 'RETURN 1', {})",
        "CALL { CALL apoc.not.yet.written() }",
        "CALL apoc.cypher.doIt($text, {})",
        "CALL apoc.do.when(true, 'CALL apoc.nodes.delete([], 1)', '', {})",
        "CALL apoc.do.case([true, 'CREATE ()', false, 'CA' + 'LL x()'], '', {})",
    ],
)
def test_a_procedure_that_may_commit_is_permanent(statement):
    assert DIALECT.syntax.split(statement)[0].effects == {"permanent"}


@pytest.mark.parametrize(
    "statement",
    [
        "RETURN apoc.coll.sum([1]), apoc.nodes.connected(a, b), 'CALL apoc.import.json'",
        "CALL apoc.merge.node(['A'], {id: 1})",
        "CALL apoc.path.expand(n, '', '', 1, 2)",
        "CALL apoc.refactor.mergeNodes([a, b])",
        "CALL apoc.do.when(f(a, b), 'CREATE (n) RETURN n', '', {a: 1})",
        "CALL apoc.do.case([a, 'CREATE ()', b, 'RETURN 1'], '', {})",
        "CALL db.labels()",
    ],
)
def test_functions_and_contained_procedures_are_allowed(statement):
    assert not DIALECT.syntax.split(statement)[0].effects


@pytest.mark.parametrize(
    ("statement", "effects"),
    [
        ("CYPHER 25 runtime=slotted CREATE INDEX FOR (a:A) ON a.x", {"permanent"}),
        ("USE neo4j DROP CONSTRAINT one", {"permanent"}),
        ("ALTER CURRENT GRAPH TYPE SET {}", {"permanent"}),
        ("CALL () { CREATE () } IN $n + 1 CONCURRENT TRANSACTIONS", {"permanent"}),
        ("ALTER CURRENT USER SET PASSWORD FROM 'a' TO 'b'", {"permanent", "server"}),
        ("RENAME USER a TO b", {"permanent", "server"}),
        ("STOP DATABASE neo4j", {"permanent", "server"}),
        ("TERMINATE TRANSACTIONS 'neo4j-transaction-1'", {"permanent", "server"}),
        (r"CYPHER 25 CREATE (:A {text: '\u0041'})", set()),
        ("USE neo4j MATCH (a) CREATE index = (a)-[:R]->()", set()),
    ],
)
def test_commands_are_known_in_each_of_their_spellings(statement, effects):
    assert DIALECT.syntax.split(statement)[0].effects == effects


@pytest.mark.parametrize(
    ("following", "count"),
    [
        ("CREATE (b)-[:R]->(a)", 1),
        ("MERGE (:Log {name: a.name})", 1),
        ("WITH a MATCH (a)--(c) DELETE c", 1),
        ("WITH * RETURN 1", 1),
        ("CREATE (a:New), (a)-[:R]->(b:New)", 2),
        ("CREATE (:New {a: 1})", 2),
        ("CREATE (A)", 2),
        ("MATCH (a) DETACH DELETE a", 2),
        ("CREATE (r)", 2),
        ("UNWIND [1] AS a CREATE (:New {id: a})", 2),
    ],
)
def test_a_script_goes_on_after_a_delete_if_it_uses_an_earlier_variable(following, count):
    script = f"MATCH (a:A)-[r]->(b)\nDELETE r\n{following}"
    assert len(DIALECT.syntax.split(script, script=True)) == count


def test_a_procedure_that_may_commit_is_refused_in_a_transaction(db):
    db.portal.call(db.connection.begin)
    with pytest.raises(UnsupportedError, match="a query that commits"):
        db.run("CALL apoc.cypher.runMany('CREATE ();', {})")


@pytest.mark.parametrize(
    "query",
    [
        "RETURN 'needle' frm x",
        "CREATE INDEX i 'needle'",
        "CREATE (:T {`@rid`: 'needle', map: {a: [{}]}})",
    ],
)
def test_an_errors_message_does_not_repeat_the_query(db, query):
    with pytest.raises(QueryError) as raised:
        db.run(query)
    assert "needle" not in str(raised.value)


def test_a_value_that_the_driver_cannot_read_is_not_a_lost_connection(db):
    with pytest.raises(UnsupportedError, match="cannot read a value"):
        db.run("RETURN date('+10000-01-01')")
    assert db.run("RETURN 1") == [[1]]


@pytest.mark.parametrize(
    ("missing", "error"), [("USE", QueryError), ("RETURN", ConnectionLostError)]
)
def test_a_missing_database_is_a_lost_connection_only_if_it_is_ours(
    db, monkeypatch, missing, error
):
    # ArcadeDB has no such error, so Neo4j's is put in the way of the queries that would get it.
    class NotFoundError(Neo4jError):
        code = "Neo.ClientError.Database.DatabaseNotFound"
        message = "Graph not found"

    run = AsyncSession.run

    async def refusing(session, query, *arguments):
        if missing in str(query):
            raise NotFoundError
        return await run(session, query, *arguments)

    monkeypatch.setattr(AsyncSession, "run", refusing)
    with pytest.raises(error):
        db.run("USE other RETURN 1")


@pytest.mark.parametrize("fraction", ["123456789", "999999999", "000000500", "000001500"])
@pytest.mark.parametrize(
    ("function", "form"),
    [
        ("localtime", "23:59:59.{}"),
        ("time", "23:59:59.{}+02:00"),
        ("localdatetime", "2024-12-31T23:59:59.{}"),
        ("datetime", "2024-12-31T23:59:59.{}+02:00"),
        ("duration", "PT1.{}S"),
    ],
)
def test_times_are_exact_to_the_nanosecond(db, function, form, fraction):
    text = form.format(fraction)
    ((value,),) = db.run(f"RETURN {function}('{text}')")
    assert equal(value, text, CompareOptions())
    assert db.run("RETURN $v", v=value) == [[value]]


@pytest.mark.parametrize("literal", ["1.5e1", "1e0", "1.0", "1e30"])
def test_a_parameter_behaves_as_its_literal(db, literal):
    query = "RETURN $v / 2, toString($v)"
    assert db.run(query, v=Decimal(literal)) == db.run(query.replace("$v", literal))


@pytest.mark.parametrize("form", ["{}", "[{}]", "{{on: {}}}"])
def test_a_value_that_the_driver_cannot_read_is_an_error_at_any_depth(db, form):
    with pytest.raises(UnsupportedError, match="cannot read"):
        db.run("RETURN " + form.format("date({year: 20000})"))


def test_a_parameter_may_be_large(db):
    assert db.run("RETURN size($v)", v="x" * 20_000_000) == [[20_000_000]]


@pytest.mark.parametrize(
    "value",
    [
        Decimal("0.1"),
        [1, 2**63 - 1],
        time(1, 2, 3, 4, EAST),
        Nanotime(time(23, 59, 59, 999999), 999),
        Nanotime(datetime(2024, 1, 2, 3, 4, 5, 6, EAST), 7),
        Duration(1, Decimal("-1.000000001")),
    ],
)
def test_what_load_accepts_equals_itself(db, value):
    db.load([[value]])
    assert equal(db.run("MATCH (t:T) RETURN t.v"), [[value]], CompareOptions())


@pytest.mark.parametrize(
    "value",
    [
        2**63,
        Decimal("1e999"),
        [Decimal("1e-999")],
        "\ud800",
        {"x": 1.0, "y": 2.0, "crs": "cartesian"},
        Duration(0, Decimal("1e-10")),
    ],
    ids=ascii,
)
def test_load_refuses_what_it_would_change(db, value):
    with pytest.raises(ValueRefusedError) as raised:
        db.load([[1], [value]])
    assert (raised.value.row, raised.value.column) == (1, "v")
    assert not db.run("MATCH (t:T) RETURN t")


@pytest.mark.parametrize("returned", ["t.v", "t", "collect({node: t})"])
def test_a_result_has_a_limit_in_bytes(db, returned):
    db.load([["x" * 10_000]] * 11)
    with pytest.raises(ResultTooLargeError):
        db.run(f"MATCH (t:T) RETURN {returned}")
    assert db.run(f"MATCH (t:T) WITH t LIMIT 9 RETURN {returned}")


ENDLESS = "UNWIND range(1, $n) AS a UNWIND range(1, $n) AS b RETURN sum(a + b) > 0 AS v"
NEIGHBOURS = """
query Divide `MATCH (t:T) RETURN 6 / $n * t.v AS v`
query Endless `ENDLESS`
query Many `UNWIND range(1, $n) AS v RETURN v`
query Echo `RETURN $n AS v`
query Far `RETURN date({year: $n}) AS v`
query Nodes `MATCH (t:T) WHERE t.v = $n RETURN t`
query Write `MATCH (t:T) SET t.v = t.v + $n RETURN t.v AS v`
setup `CREATE (:T {v: 1})`
""".replace("ENDLESS", ENDLESS)
# For each query: a test that passes, and one that is to go between two such.
ODD_ONES = {
    "Divide": ("$n: 2  v: 3", "$n: 0  v: 3"),
    "Endless": ("$n: 2  v: true", "$n: 100000  v: true"),
    "Many": ("$n: 2  rows [{v: 1}, {v: 2}]", "$n: 5000  v: 1"),
    "Echo": ('$n: "a"  v: "a"', f"$n: {2**63}  v: 1"),
    "Far": ('$n: 2020  v: "2020-01-01"', "$n: 20000  v: 1"),
    "Nodes": ("$n: 1  t.v: 1  assert Divide($n: 3) { v == 2 }", "$n: 2  t.v: 1"),
    "Write": ("$n: 1  v: 2", "$n: 2  v: 2"),
}


@pytest.fixture
def batched(monkeypatch):
    """The texts that have been sent without waiting."""
    texts = []
    add = Pipeline.add

    def recorded(self, text, values):
        texts.append(text)
        add(self, text, values)

    monkeypatch.setattr(Pipeline, "add", recorded)
    return texts


def endings(ran):
    return [(e.id, e.action, e.message, e.rows) for e in ran.tests]


def test_a_test_that_goes_wrong_in_a_batch_ends_as_it_would_alone_and_so_do_its_neighbours(
    project, server, db, batched, monkeypatch
):
    project.write("config.toml", "[schedctl]\n[limits]\nrows = 100")
    suite = f'@timeout("2s")\n{NEIGHBOURS}'
    for query, (usual, odd) in ODD_ONES.items():
        bodies = {"pass 1": usual, "pass 2": usual, "odd": odd, "pass 3": usual}
        tests = [f'test "{name}" {{ {body} }}' for name, body in bodies.items()]
        suite += f"{query} {{ {' '.join(tests)} }}\n"
    together = project.run(suite, uri=server.uri)
    assert [e.action == "pass" for e in together.tests] == [True, True, False, True] * len(ODD_ONES)
    assert len({text.partition("\n")[0] for text in batched}) == len(ODD_ONES) - 1
    assert not [row for row in db.run("SHOW TRANSACTIONS YIELD currentQuery") if "UNW" in str(row)]
    monkeypatch.setattr("dialects.neo4j.connection.FITS_DRIVER", False)
    assert endings(project.run(suite, uri=server.uri)) == endings(together)


def test_no_test_sees_a_write_that_was_taken_for_a_read(project, server, db, batched, monkeypatch):
    monkeypatch.setattr("dialects.neo4j.connection.only_reads", lambda statement: True)
    tests = " ".join(f'test "pass {n}" {{ $n: 1  v: 2 }}' for n in range(4))
    project.run(f"{NEIGHBOURS} Write {{ {tests} }}", uri=server.uri).assert_as_named()
    assert batched
    assert not db.run("MATCH (n) RETURN n")


def test_large_parameters_and_results_do_not_hold_each_other_up(project, server, db, batched):
    large = f'$n: "{"x" * 500_000}"  assert {{ len(v) == 500000 }}'
    bodies = [large] * 30 + [f"$n: {n}  v: {n}" for n in range(120)]
    tests = " ".join(f'test "pass {n}" {{ {body} }}' for n, body in enumerate(bodies))
    project.run(f"{NEIGHBOURS} Echo {{ {tests} }}", uri=server.uri).assert_as_named()
    assert len(batched) == len(bodies)


@pytest.mark.parametrize(
    ("text", "is_read"),
    [
        ("MATCH (a)-[:R]->(b) WHERE a.v = 'CREATE' RETURN count(b.v)", True),
        ("CALL { MATCH (a) RETURN a } RETURN a", True),
        ("MATCH (a) CALL (a) { SET a.v = 1 } RETURN a", False),
        ("MATCH (a) DETACH DELETE a", False),
        ("MATCH (a) CALL mine YIELD v RETURN v", False),
        ("RETURN my.function(1)", False),
        ("SHOW TRANSACTIONS", False),
    ],
)
def test_only_what_is_known_to_read_is_batched(text, is_read):
    assert only_reads(Statement(text)) is is_read


def test_a_setup_stays_in_the_transaction_however_many_tests_it_has(project):
    """ArcadeDB would let a duplicate of a committed node pass."""
    project.write("config.toml", config_with('init = ["m.cypher"]'))
    project.write("m.cypher", "CREATE CONSTRAINT one FOR (t:T) REQUIRE t.id IS UNIQUE")
    refused = 'fails with "Neo.ClientError.Schema.ConstraintValidationFailed"'
    tests = " ".join(f'test "pass {n}" {{ $id: {n}  {refused} }}' for n in range(1, 6))
    setup = "setup `UNWIND range(1, 9) AS id CREATE (:T {id: id})`"
    project.run(f"query Q `CREATE (:T {{id: $id}})` {setup} Q {{ {tests} }}").assert_as_named()


@pytest.mark.parametrize(
    ("text", "can_age"),
    [
        ("CREATE TEXT INDEX names FOR (t:T) ON (t.name)", False),
        ("""CREATE (:T {on: date('2020-01-02'), at: time("10:00Z")})""", False),
        ("UNWIND range(1, 3) AS i CALL { WITH i CREATE (:T {i: i}) }", False),
        ("CREATE (:T {at: datetime(), n: timestamp()})", True),
        ("CREATE (index {id: randomUUID()})", True),
        ("CREATE index = (:T {n: rand()})", True),
        ("WITH {timezone: 'UTC'} AS zone CREATE (:T {at: datetime(zone)})", True),
        ("MATCH (t:T) CALL my.clock YIELD at SET t.at = at", True),
        ("CREATE (:T {n: my.count()})", True),
        ("WITH 1 AS n LOAD CSV FROM 'file:///a' AS row CREATE (:T)", True),
    ],
)
def test_a_migration_that_may_differ_tomorrow_is_not_kept(text, can_age):
    reading = read_statement(Statement(text), DIALECT.syntax)
    assert reading.kind == ("unknown" if can_age else "inert")


@pytest.mark.parametrize(("nodes", "is_warned"), [("CREATE (:T {id: 1})", True), ("", False)])
def test_arcadedb_warns_that_it_cannot_see_a_duplicate_of_a_committed_node(
    project, nodes, is_warned
):
    project.write("config.toml", config_with('init = ["m.cypher"]'))
    project.write("m.cypher", f"CREATE CONSTRAINT one FOR (t:T) REQUIRE t.id IS UNIQUE; {nodes}")
    ran = project.run('query Q `CREATE (:T {id: 1})` Q { test "t" { affected 1 } }')
    assert any("unique constraint" in note for note in ran.notes) is is_warned
