"""Cypher: its guard, its errors, and values on their way in and out."""

from datetime import datetime, time, timedelta, timezone
from decimal import Decimal

import pytest
from msgspec.structs import replace
from neo4j import AsyncSession
from neo4j.exceptions import Neo4jError

from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    ConnectionLostError,
    Duration,
    Nanotime,
    QueryError,
    ResultTooLargeError,
    Target,
    UnsupportedError,
    ValueRefusedError,
)
from scheduler.dialect.registry import dialect_named
from tests.support import need_dialect
from tests.support.neo4j import real_neo4j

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
