"""Each database's own types, read and bound exactly."""

import subprocess


def test_postgres_values(project):
    project.run(
        r"""
        query V `SELECT 0.1::float4 AS small, 'NaN'::numeric AS nan, '\x00ff'::bytea AS raw,
          interval '1 year 2 mons -3 days 04:05:06.7' AS span, interval '1 month' AS month,
          'infinity'::date AS never, '10:00+02'::timetz AS clock, int4range(1, 5) AS range,
          '{"n": 123456789012345678901234567890.5}'::json AS doc, ARRAY[[1.10], [2]] AS grid,
          current_setting('TimeZone') AS zone, repeat('9', 5000)::numeric AS vast`
        V {
          test "pass" {
            small: 0.1  nan: "NaN"  raw: "\\x00ff"  span: "P1Y2M-3DT4H5M6.7S"  never: "infinity"
            clock: "08:00Z"  range: "[1,5)"  doc.n: 123456789012345678901234567890.5
            grid: [[1.1], [2]]  zone: "UTC"
          }
          test "fail: a month is not 30 days" { month: "P30D" }
          test "fail: JSON numbers are exact" { doc.n: 123456789012345678901234567890.6 }
          test "fail: a vast number can be reported" { vast: 1 }
        }
        """,
        dialect="postgres",
    ).assert_as_named()


def test_postgres_parameters_are_typed_as_literals_would_be(project):
    project.run(
        r"""
        query Sum `SELECT $a * $a AS square, $big + 1 AS next, $day > DATE '2026-01-01' AS later`
        query Optional `SELECT count(*) AS n FROM t WHERE $id IS NULL OR id = $id`
        query Lists `INSERT INTO t VALUES (2, $words, $words2) RETURNING tags, doc, id = ANY($ids) AS listed`
        query Unnest `SELECT sum(x) AS total, $map ->> 'k' AS k FROM unnest($xs) AS x`
        query Operators `SELECT '{"a": 1}'::jsonb ? $key AS has, 7 % $n AS rest`
        query Mixed `SELECT $1, $a`
        query Echo `SELECT $v AS v`
        setup `CREATE TABLE t (id int, tags text[], doc jsonb); INSERT INTO t VALUES (1)`
        Sum { test "pass: sums" { $a: 300  $big: 99999999999999999999  $day: "2026-02-01"
                                  square: 90000  next: 100000000000000000000  later: true } }
        Optional { test "pass" { cases [{$id: null, n: 1}, {$id: 5, n: 0}] } }
        Lists { test "pass: lists" {
          $words: ["a,b", "\"", null, "NULL"]  $words2: ["a", 1.50]  $ids: [2]
          tags: ["a,b", "\"", null, "NULL"]  doc: ["a", 1.5]  listed: true } }
        Unnest { test "pass: no context" { $xs: [1, 2.5]  $map: {k: "v"}  total: 3.5  k: "v" } }
        Operators { test "pass: operators" { $key: "a"  $n: 4  has: true  rest: 3 } }
        Mixed { test "error: $1 is not $a" { $a: 1  fails matching "" } }
        Echo { test "error: a zero character" { $v: "a\0b"  v: "a" } }
        """,
        dialect="postgres",
    ).assert_as_named()


def test_a_schema_dump_works_as_a_setup(project, postgres):
    database = postgres.new_database("""
        CREATE ROLE dump_owner; CREATE SCHEMA audit;
        CREATE TABLE notes (id serial PRIMARY KEY, body text NOT NULL);
        CREATE TABLE audit.log (note integer REFERENCES notes);
        CREATE FUNCTION audit.noted() RETURNS trigger LANGUAGE plpgsql
          AS $$ BEGIN INSERT INTO audit.log VALUES (new.id); RETURN new; END $$;
        CREATE TRIGGER noted AFTER INSERT ON notes FOR EACH ROW EXECUTE FUNCTION audit.noted();
        ALTER TABLE notes OWNER TO dump_owner; GRANT SELECT ON audit.log TO dump_owner""")
    dump = subprocess.check_output([postgres.binaries / "pg_dump", "--schema-only", database.uri])
    assert b"\n\\restrict" in dump
    project.write("schema.sql", dump)
    project.run(
        """
        query Add `INSERT INTO notes (body) VALUES ('x') RETURNING id, current_setting('row_security') AS rls`
        setup from "schema.sql"
        Add { test "pass" { id: 1  rls: "on"  assert `SELECT * FROM audit.log` { note == 1 } } }
        """,
        dialect="postgres",
    ).assert_as_named()


def test_sqlite_values(project):
    project.run(
        """
        query Echo `SELECT $v AS v`
        query Json `SELECT json_extract($doc, '$.a[1]') AS second`
        Echo {
          test "pass: booleans" { $v: true  v: true  assert { v == 1 } }
          test "fail: 2 is not true" { $v: 2  v: true }
          test "fail: big, off by one" { $v: 9007199254740993  v: 9007199254740992 }
          test "error: too big is not rounded" { $v: 9223372036854775808  v: 9223372036854775808 }
        }
        query Doc `SELECT '{"yes": true, "one": 1, "text": "[1]", "all": [1]}' AS j, 1 AS done`
        Doc {
          test "pass: JSON" { j.yes: true  j.one: 1  rows [{j.yes: true, done: true}]
                              assert { j.yes == true && done == true } }
          test "fail: its true is not 1" { j.yes: 1 }
          test "fail: its 1 is not true" { rows [{j.one: true, done: true}] }
          test "fail: nor in a condition" { assert { j.one == true || any(j.all, # == true) } }
          test "fail: its text is text" { j.text.0: 1 }
          @tolerance(1) test "fail: a count has no tolerance" { assert { len(rows) == 2 } }
        }
        Json { test "pass: maps go as JSON" { $doc: {a: [1, 2.5]}  second: 2.5 } }
        """
    ).assert_as_named()


def test_cypher_values(project):
    ran = project.run(
        """
        query V `
          CREATE p = (a:B:A {born: date("2020-02-29")})-[r:R {type: "own"}]->(:C)
          RETURN p, a, r, datetime("2026-01-01T10:00:00.123456789+02:00") AS at, duration("P1MT2S") AS span`
        query None `MATCH (n:Nothing) RETURN n.name`
        V {
          test "pass" {
            a.labels: ["B", "A"]  a: {born: "2020-02-29"}  r.type: "own"  p.nodes.1.labels: ["C"]
            at: "2026-01-01T08:00:00.123456789Z"  span: "P1MT2S"
            assert { len(p.relationships) == 1 && a.elementId != null }
          }
          test "fail: by a nanosecond" { at: "2026-01-01T08:00:00.123456788Z" }
        }
        None {
          test "pass: no rows" { n.name: null }
          test "fail: no such column" { n.nmae: null }
        }
        """,
        dialect="neo4j",
    )
    ran.assert_as_named()
    assert "ArcadeDB, not Neo4j" in ran.notes[0]
