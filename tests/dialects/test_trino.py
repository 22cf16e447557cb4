"""Trino, as far as it needs no server: its guard, its URIs, and replies that are not Trino's."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.util import find_spec

import anyio
import pytest

from dialects.trino.address import address_of
from scheduler.dialect import DatabaseError, QueryError, Statement, Target, UnreachableError
from scheduler.dialect.registry import dialect_named
from tests.support import need
from tests.support.postgres import free_port

DIALECT = dialect_named("trino")


@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO app.t VALUES (1)",
        'INSERT INTO "hive"."app"."t" SELECT 1',
        "DELETE FROM app . t",
        "UPDATE app.t SET n = 1",
        "MERGE INTO app.t USING u ON true WHEN MATCHED THEN DELETE",
        "DROP TABLE IF EXISTS app.t",
        "DROP TABLE t -- a carriage return ends this\r.u",
        "DROP TABLE $name",
        "DROP TABLE t NEW WORDS",
        "ALTER TABLE t RENAME TO app.t",
        "ALTER TABLE t EXECUTE add_files(location => 's3://b')",
        "ALTER TABLE t SET PROPERTIES data_location = 's3://b'",
        "COMMENT ON COLUMN app.t.n IS 'c'",
        "CREATE TABLE t (n int) WITH (format = 'ORC', external_location = 's3://b')",
        "CREATE TABLE t WITH (partitioning = ARRAY['a', 'b'], \"location\" = 'x') AS SELECT 1 n",
        "CREATE TABLE t (LIKE app.t INCLUDING PROPERTIES)",
        "CREATE SCHEMA app",
        "CREATE FUNCTION f() RETURNS int RETURN 1",
        "CALL system.flush_metadata_cache()",
        "GRANT SELECT ON t TO u",
        "USE app",
        "SET SESSION AUTHORIZATION admin",
        "EXPLAIN ANALYZE VERBOSE INSERT INTO app.t VALUES (1)",
        "PREPARE p FROM DELETE FROM app.t",
        "EXECUTE IMMEDIATE 'DELETE FROM app.t'",
        "SELECT * FROM TABLE(pg.system.query(query => 'DELETE FROM t RETURNING n'))",
        "INSERT INTO t SELECT * FROM TABLE(\"pg\".system.sequence('x'))",
        "EXPLAIN",
    ],
)
def test_the_guard_refuses_what_it_does_not_know(statement):
    assert "server" in DIALECT.syntax.split(statement)[0].effects


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT * FROM hive.app.t",
        "INSERT INTO t SELECT * FROM hive.app.t",
        "CREATE TABLE t (d date) WITH (format = 'ORC', partitioning = ARRAY['day(d)', 'x'])",
        "MERGE INTO t AS a USING app.u b ON a.n = b.n WHEN MATCHED THEN DELETE",
        "UPDATE t SET n = (SELECT max(n) FROM app.u)",
        'DELETE FROM "a.b" WHERE n = $n',
        "CREATE MATERIALIZED VIEW v AS SELECT 1 AS n",
    ],
)
def test_the_guard_allows_reads_from_anywhere_and_writes_to_its_own_tables(statement):
    assert not DIALECT.syntax.split(statement)[0].effects


def test_a_suite_that_writes_elsewhere_does_not_load(project):
    suite = 'query Q `DELETE FROM app.t` Q { test "t" { affected 1 } }'
    (error,) = project.errors(suite, uri="trino://me@127.0.0.1/memory")
    assert "reaches past its own database" in error.message


@pytest.mark.parametrize(
    ("uri", "expected"),
    [
        ("trino://me@h/Hive/App", (8080, False, "me", "", "hive", "app")),
        ("trino://me%40x:p%2F@h/c", (443, True, "me@x", "p/", "c", "")),
        ("trino://me:p@h:8080/c/s", (8080, True, "me", "p", "c", "s")),
        ("trino://me@h:443/c/s", (443, True, "me", "", "c", "s")),
        ("trino://h:8443/c/s?user=me&password=a+b&SSL=true", (8443, True, "me", "a+b", "c", "s")),
    ],
)
def test_a_uri_is_read_as_trinos_clients_write_it(uri, expected):
    at = address_of(Target(uri=uri))
    assert (at.port, at.is_secure, at.user, at.password, at.catalog, at.schema) == expected


@pytest.mark.parametrize(
    ("uri", "said"),
    [
        ("", "no embedded server"),
        ("trino://h/c", "no user"),
        ("trino://me@h", "no catalog"),
        ("trino://me@h:x/c", "port"),
        ("trino://me:sesame@h/c?SSL=false", "only over TLS"),
        ("trino://me@h/c?http_scheme=http&password=sesame", "only over TLS"),
        ("trino://me@h/c?SSL=maybe", "unclear"),
        ("trino://me@h/c?verify=false", "no file"),
        ("trino://me@h/c?access_token=sesame", "unknown option"),
    ],
)
def test_a_bad_uri_is_refused_with_a_hint(uri, said):
    with pytest.raises(UnreachableError, match=said) as raised:
        address_of(Target(uri=uri))
    assert raised.value.hint
    assert "sesame" not in f"{raised.value} {raised.value.hint}"


@pytest.fixture
def reply_with():
    """Sends a query to a server on loopback that answers with this body."""
    need(find_spec("trino"), "trino")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response_only(200)
            self.end_headers()
            self.wfile.write(self.server.body.encode())

    async def send():
        uri = f"trino://me@127.0.0.1:{server.server_port}/c"
        connection = await DIALECT.connect(Target(uri=uri, owned=True))
        try:
            await connection.execute(Statement("SELECT 1"), {})
        finally:
            await connection.close()

    def reply_with(body):
        server.body = body
        anyio.run(send)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield reply_with
        server.shutdown()


def failure(kind, name):
    return json.dumps({"error": {"errorType": kind, "errorName": name, "message": "no"}})


@pytest.mark.parametrize(
    ("body", "is_the_querys"),
    [
        (failure("USER_ERROR", "DIVISION_BY_ZERO"), True),
        (failure("USER_ERROR", "ADMINISTRATIVELY_KILLED"), False),
        (failure("INSUFFICIENT_RESOURCES", "CLUSTER_OUT_OF_MEMORY"), False),
        (failure("EXTERNAL", "HIVE_METASTORE_ERROR"), False),
        ("<html>", False),
        ("{}", False),
        ("[]", False),
    ],
)
def test_only_a_fault_of_the_query_can_be_expected_by_a_test(reply_with, body, is_the_querys):
    with pytest.raises(DatabaseError) as raised:
        reply_with(body)
    assert isinstance(raised.value, QueryError) == is_the_querys


def test_a_server_that_is_not_there_is_named_without_its_password(project):
    need(find_spec("trino"), "trino")
    project.write("s.scaf", 'query Q `SELECT 1 AS n` Q { test "t" { n: 1 } }')
    done = project.cli(
        "test", "--uri", f"jdbc:trino://127.0.0.1:{free_port()}/c?user=u&password=sesame"
    )
    assert "cannot connect" in done.out + done.err
    assert "sesame" not in done.out + done.err
