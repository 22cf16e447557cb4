"""PostgreSQL as applications have it: their types, functions, URIs, poolers and limits."""

from pathlib import Path

import psycopg
import pytest

from tests.support import need, need_dialect
from tests.support.postgres import PASSWORD, PostgresServer, pgbouncer

TYPES = r"""
setup {
  `CREATE EXTENSION hstore; CREATE EXTENSION vector;
   CREATE TYPE colour AS ENUM ('red', 'a "b", c'); CREATE DOMAIN day AS date;
   CREATE TYPE point2 AS (name text, tags colour[], cost money);
   CREATE TABLE t (colours colour[], days day[], place point2, places point2[],
                   costs money[], kv hstore, v vector(2))`
  load t [{colours: [["red", null], ["a \"b\", c", "red"]], days: ["2026-05-04"],
           place: "(\"x, \"\"y\"\"\",{red},-1.5)",
           places: ["(,,)"], costs: [1000.25], kv: {a: "1", b: null}, v: [0.5, 2]}]
}
query Q `SELECT *, t AS whole FROM t`
Q {
  test "pass: arrays" { colours: [["red", null], ["a \"b\", c", "red"]]  days: ["2026-05-04T00:00:00Z"] }
  test "pass: composites" { place: {name: "x, \"y\"", tags: ["red"], cost: -1.5}  places.0.name: null  whole.v.1: 2 }
  test "pass: money, hstore and vectors" { costs: [1000.25]  kv: {a: "1", b: null}  v: [0.5, 2] }
  test "pass: as text" { days: "{2026-05-04}"  costs: ["$1,000.25"]  v: "[0.5,2]"  assert { days startsWith "{" } }
  test "pass: as text in rows" { rows [{days: "{2026-05-04}", costs: ["$1,000.25"]}] }
  test "pass: text operators" { assert { colours contains "{red,NULL}"; "" + v == "[0.5,2]" } }
  test "fail: other text" { days: "{2026-05-05}" }
  test "fail: a map does not differ from itself" { assert { kv != {a: "1", b: null} } }
}
"""


@pytest.mark.parametrize("fail_fast", [False, True], ids=["batched", "alone"])
def test_user_types_come_back_as_values_that_still_equal_their_text(project, fail_fast):
    suite = TYPES.partition('  test "fail')[0] + "}" if fail_fast else TYPES
    project.run(suite, dialect="postgres", fail_fast=fail_fast).assert_as_named()


def test_a_geometry_is_the_wkt_that_postgis_gives(project):
    need(list(Path("/usr/share/postgresql").glob("*/extension/postgis.control")), "PostGIS")
    shapes = [
        "SRID=4326;POINT(-1.25 200)",
        "POINT EMPTY",
        "LINESTRING Z (0 0 1,0.1 1 2)",
        "POLYGON((0 0,1 0,1 1,0 0),(0.5 0.1,0.6 0.1,0.6 0.2,0.5 0.1))",
        "MULTIPOLYGON(((0 0,1 0,1 1,0 0)))",
        "GEOMETRYCOLLECTION M (POINT M (1 2 3),MULTILINESTRING M ((0 0 0,1 1 1)))",
    ]
    cases = ", ".join(f'{{$g: "{shape}"}}' for shape in shapes)
    project.run(
        f"""setup `CREATE EXTENSION postgis`
        query Q `SELECT $g::geometry AS g, ST_AsText($g::geometry) AS wkt, $g::geometry::text AS hex`
        Q {{ test "pass" {{ cases [{cases}]  assert {{ g == wkt; g == hex }} }}
             test "pass: in rows" {{ $g: "POINT(1 2)"  rows [{{g: "POINT(1 2)"}}] }}
             test "fail" {{ $g: "POINT(1 2)"  assert {{ g != "POINT(1 2)" }} }} }}""",
        dialect="postgres",
    ).assert_as_named()


def test_a_value_that_load_would_change_is_refused_with_its_place(project):
    project.write("t.csv", "id,price\n1,1.25\n2,1.255\n")
    project.write("t.json", '[{"id": 1}, {"price": 2}, {"id": "x"}]')
    ran = project.run(
        """setup `CREATE TABLE t (id int, price numeric(5,2))`
        query Q `SELECT id FROM t`
        Q { test "csv" { setup load t from "t.csv"  rows [] }
            test "json" { setup load t from "t.json"  rows [] } }""",
        dialect="postgres",
    )
    assert (
        "t.csv:3: row 2, column price: numeric(5,2) would store 1.255 as 1.26" in ran["csv"].message
    )
    assert "t.json: row 3, column id: invalid input syntax" in ran["json"].message


SETTERS = """
CREATE FUNCTION log_in() RETURNS text LANGUAGE sql RETURN set_config('app.who', 'x', true);
CREATE FUNCTION remember(k text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.' || k, 'x', true) $$;
CREATE FUNCTION greet() RETURNS text LANGUAGE sql AS $$ SELECT remember('who') $$;
CREATE FUNCTION on_insert() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN SET LOCAL app.who = 'x'; RETURN NEW; END $$;
CREATE TABLE t (n int); CREATE TRIGGER t BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION on_insert()"""


@pytest.mark.parametrize("strategy", ["savepoint", "per-test"])
@pytest.mark.parametrize(
    "call",
    ["SELECT log_in()", "SELECT remember('who')", "SELECT greet()", "INSERT INTO t VALUES (1)"],
)
def test_a_variable_that_a_function_sets_is_gone_for_the_next_test(
    project, postgres, call, strategy
):
    project.run(
        f"""query Who `SELECT current_setting('app.who', true) AS who`
        Who {{ test "pass: before" {{ who: null }}
               test "pass: during" {{ setup `{call}`  who: "x" }}
               test "pass: after" {{ who: null }}
               test "pass: and after that" {{ who: null }} }}""",
        uri=postgres.new_database(SETTERS).uri,
        strategy=strategy,
    ).assert_as_named()


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "none"])
def test_behind_pgbouncer_our_settings_reach_our_tests_and_no_other_client(
    project, postgres, strategy
):
    database = postgres.new_database("CREATE TABLE t (n int)")
    postgres.sql(f"ALTER DATABASE {database.name} SET extra_float_digits = 0")
    with pgbouncer(database) as uri:
        ran = project.run(
            """query Sum `SELECT 0.1::float8 + $b AS n`
            Sum { test "fail: it is not 0.3" { $b: 0.2  n: 0.3 }
                  test "pass" { cases [{$b: 0}, {$b: 0.0}, {$b: 0.00}, {$b: 0.000}]  n: 0.1 } }""",
            uri=f"{uri}?pgbouncer=true&schema=public",
            strategy=strategy,
            parallel=2,
        )
        with psycopg.connect(uri, autocommit=True) as other:
            changed = other.execute("SELECT name FROM pg_settings WHERE source = 'session'")
            tracked = {
                "application_name",
                "client_encoding",
            }  # which the pooler sets for each client
            assert {name for (name,) in changed} <= tracked
    ran.assert_as_named()


def test_behind_pgbouncer_a_session_that_a_test_has_changed_is_not_handed_on(project, postgres):
    with pgbouncer(postgres.new_database(SETTERS)) as uri:
        project.run(
            """query In `PREPARE p AS SELECT 1; SELECT log_in() AS who`
            In { test "pass" { who: "x" } }""",
            uri=uri,
        ).assert_as_named()
        with psycopg.connect(uri, autocommit=True) as other:
            left = "SELECT current_setting('app.who', true), count(*) FROM pg_prepared_statements"
            assert other.execute(left).fetchone() == (None, 0)


def test_there_are_only_as_many_workers_as_can_connect(project):
    need_dialect("postgres")
    for number in range(12):
        project.write(
            f"{number}.scaf", 'query Q `SELECT pg_sleep(0.1), 1 AS n`\nQ { test "pass" { n: 1 } }'
        )
    with PostgresServer(settings=["--max_connections=12"]) as server:
        ran = project.run(uri=server.new_database().uri, parallel=12)
    ran.assert_as_named()
    assert any("has free connections for only" in note for note in ran.notes)
    assert len({event.worker for event in ran.events if event.worker}) > 1


def expecting(query, **columns):
    checks = "  ".join(f'{name}: "{value}"' for name, value in columns.items())
    return f'query Q `{query}`\nQ {{ test "pass" {{ {checks} }} }}'


@pytest.mark.parametrize(
    ("spelling", "schema", "zone"),
    [
        ("postgresql+psycopg://{login}@{place}", "public", "UTC"),
        ("jdbc:postgresql://{place}?user=admin&password={password}&currentSchema=app&ssl=false", "app", "UTC"),
        ("postgres://{login}@{place}?schema=app&connection_limit=5", "app", "UTC"),
        ("postgres://{login}@{place}?options=-c%20timezone%3DAsia/Tokyo", "public", "Asia/Tokyo"),
        ("postgres://{login}@{place}?TimeZone=Asia/Tokyo&application_name=a@b", "public", "Asia/Tokyo"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("strategy", ["savepoint", "reset"])
def test_a_uri_works_as_an_application_writes_it(
    project, postgres, spelling, schema, zone, strategy
):
    database = postgres.new_database("CREATE SCHEMA app")
    postgres.sql(f"ALTER DATABASE {database.name} SET timezone = 'Europe/Oslo'")
    place = f"127.0.0.1:{postgres.port}/{database.name}"
    uri = spelling.format(login=f"admin:{PASSWORD}", password=PASSWORD, place=place)
    query = "SELECT current_schema() AS schema, current_setting('TimeZone') AS zone"
    suite = expecting(query, schema=schema, zone=zone)
    project.run(suite, uri=uri, strategy=strategy).assert_as_named()


def test_a_copy_keeps_the_options_of_a_service_file(project, postgres):
    database = postgres.new_database()
    service = f"[app]\nhost=127.0.0.1\nport={postgres.port}\nuser=admin\npassword={PASSWORD}\noptions=-c work_mem=9MB\n"
    environment = {"PGSERVICEFILE": str(project.write("services.conf", service))}
    project.write("s.scaf", expecting("SHOW work_mem", work_mem="9MB"))
    uri = f"postgres:///{database.name}?service=app"
    assert project.cli("test", "--uri", uri, "--strategy", "reset", env=environment).code == 0


def test_init_starts_from_the_encoding_and_collation_of_the_users_database(project, postgres):
    postgres.sql("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LC_COLLATE 'POSIX'")
    postgres.sql("CREATE DATABASE wide TEMPLATE template0 LOCALE_PROVIDER builtin LOCALE 'C.UTF-8'")
    project.write("m/1.sql", "CREATE TABLE t (n int)")
    for name, size, upper in [("latin", 1, "é"), ("wide", 2, "É")]:
        project.write(
            "config.toml",
            f'[schedctl]\ndatabase = "d"\n[databases.d]\nuri = "{postgres.uri(name)}"\ninit = ["m"]',
        )
        query = "SELECT octet_length('é')::text AS size, upper('é')"
        project.run(expecting(query, size=size, upper=upper)).assert_as_named()


def test_a_roles_idle_timeout_does_not_end_the_wait_for_a_retry(project, postgres):
    database = postgres.new_database()
    postgres.sql(f"ALTER DATABASE {database.name} SET idle_in_transaction_session_timeout = 100")
    ran = project.run(
        'query Q `SELECT 1 AS n`\nQ { @retry(2, delay: "400ms") test "t" { n: 2 } }',
        uri=database.uri,
    )
    assert [attempt.action for attempt in ran["t"].attempts] == ["fail", "fail"]


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset", "shared"])
def test_a_lost_connection_costs_one_test_where_tests_are_isolated(project, strategy):
    ran = project.run(
        """setup `CREATE TABLE t AS SELECT 1 AS n`
        query Q `SELECT n, CASE WHEN $drop THEN pg_terminate_backend(pg_backend_pid()) END, pg_sleep(0.05) FROM t`
        Q { test "t" { cases [{$drop: false}, {$drop: true}, {$drop: false}, {$drop: false}]  n: 1 } }""",
        dialect="postgres",
        strategy=strategy,
    )
    rest = "skip" if strategy == "shared" else "pass"
    assert [event.action for event in ran.tests] == ["pass", "error", rest, rest]


@pytest.mark.parametrize("fail_fast", [False, True], ids=["batched", "alone"])
def test_a_result_past_the_limit_in_bytes_is_refused(project, fail_fast):
    project.write("config.toml", "[schedctl]\n[limits]\nresult_bytes = 100_000")
    ran = project.run(
        """query Q `SELECT repeat('x', 1000) FROM generate_series(1, $n)`
        Q { test "pass" { $n: 90  assert { len(rows) == 90 } }  test "error" { $n: 5000  rows [] } }""",
        dialect="postgres",
        fail_fast=fail_fast,
    )
    ran.assert_as_named()
    assert "result_bytes" in ran["error"].hint
