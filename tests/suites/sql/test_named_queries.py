import pytest

from scheduler.dialect.registry import dialect_named
from scheduler.spans import Source
from scheduler.suites.sql.named_queries import named_queries

TWO = "-- name: get-one^\nSELECT 1 AS n;\n\n-- name: get_two\nSELECT 2 AS n;\n"


def names(text):
    return [q.name for q in named_queries(Source("", text), dialect_named("postgres").syntax)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-- name: A :one\nSELECT 1;\n/* name: B :many */\nSELECT 2;", ["A", "B"]),
        ("-- name: a-b^\nSELECT 1\n--name:c(x, y)<!\nSELECT 2\n-- name: d*!\nSELECT 3", ["a_b", "c", "d"]),
        ("-- :name a-b :? :1\n-- name: doc\nSELECT 1\n-- :name- c\nSELECT 2", ["a_b", "c"]),
        ("/* @name A */ SELECT 1; /*\n  @name B\n*/\nSELECT 2;", ["A", "B"]),
        ("-- name: A :one\n-- name: title\nSELECT 1;", ["A"]),
        ("-- Name: pots; Type: TABLE\nCREATE TABLE pots ();\n-- name: two words\n", []),
        ("SELECT '\n-- name: A :one\n', $$\n-- name: b\n$$; /*\n-- name: c\n*/", []),
    ],
)  # fmt: skip
def test_markers_are_found_in_comments_only(text, expected):
    assert names(text) == expected


def test_import_and_from_take_one_query_each(project):
    project.write("db/q.sql", TWO)
    project.run(
        """import "db/q.sql"
        import all "db/*.sql"
        query GETTWO from "db/q.sql"
        q.get_one { test "pass: imported" { rows [{n: 1}]  assert all.get_two() { n == 2 } } }
        GETTWO { test "pass: by a name in any case" { rows [{n: 2}] } }"""
    ).assert_as_named()


def test_sqlc_takes_one_statement_after_a_marker(project):
    project.write(
        "q.sql", "-- name: A :one\nSELECT 1 AS n;\nSELECT 2 AS n;\n-- name: B :one\nSELECT 3"
    )
    project.run('import "q.sql"\nq.A { test "pass" { n: 1 } }').assert_as_named()


@pytest.mark.parametrize(
    ("sql", "suite", "words"),
    [
        (TWO, 'query Q from "q.sql"\nQ { test "t" { n: 1 } }', "get_one, get_two"),
        (TWO, 'import "q.sql"\nq.getone { test "t" { n: 1 } }', "did you mean 'get_one'"),
        (TWO, 'import "q.sql"\nget_one { test "t" { n: 1 } }', "did you mean 'q.get_one'"),
        (TWO, 'import "q"', "did you mean 'q.sql'"),
        (TWO * 2, 'import "q.sql"\nq.get_one { test "t" { n: 1 } }', "q.sql:1 and q.sql:6"),
        (TWO.replace("2", ":n"), 'setup from "q.sql"', "cannot run as one: get_one, get_two"),
        (TWO + "-- name: 3 more\nDROP TABLE t;", 'import "q.sql"\nq.get_two { }', "marker cannot be read"),
        ("SELECT 1", 'import "q.sql"', "has no named query"),
    ],
)  # fmt: skip
def test_a_query_that_cannot_be_told_apart_is_a_load_error(project, sql, suite, words):
    project.write("q.sql", sql)
    (error,) = project.errors(suite)
    assert words in f"{error.message} {error.hint}"


def test_a_schema_that_names_its_steps_runs_whole_with_a_warning(project):
    project.write(
        "q.sql", "-- name: a#\nCREATE TABLE a (n int);\n-- name: b#\nCREATE TABLE b (n int);"
    )
    suite = 'setup from "q.sql"\nquery Q `SELECT * FROM a, b`\nQ { test "pass" { rows [] } }'
    project.run(suite).assert_as_named()
    assert "all of these named queries run" in project.load(suite).warnings[0].message


@pytest.mark.parametrize("body", ["SELECT * FROM :i:table", 'SELECT 1\n--~ (when x "LIMIT 1")'])
def test_a_template_is_an_error_only_for_the_query_that_is_used(project, body):
    project.write("q.sql", f"-- :name plain\nSELECT 1 AS n\n\n-- :name fancy\n{body}")
    project.run('import "q.sql"\nq.plain { test "pass" { n: 1 } }').assert_as_named()
    (error,) = project.errors('import "q.sql"\nq.fancy { test "t" { n: 1 } }')
    assert (error.file, "template engine" in error.message) == ("q.sql", True)


def test_editing_a_neighbour_changes_no_fingerprint(project):
    def prints(sql):
        project.write("q.sql", sql)
        suite = 'import "q.sql"\nq.get_two { test "t" { n: 2 } }'
        return list(project.load(suite).suites[0].fingerprints.values())

    assert prints(TWO) == prints(TWO.replace("SELECT 1", "SELECT\n 10"))
    assert prints(TWO) != prints(TWO.replace("SELECT 2", "SELECT 20"))


def test_mutate_names_the_imported_queries_that_no_suite_tests(project):
    project.write("q.sql", TWO + "-- name: idle\nSELECT 3;")
    project.write("a.scaf", 'import "q.sql"\nq.get_one { test "t" { n: 1 } }')
    project.write("b.scaf", 'query GetTwo from "q.sql"\nGetTwo { test "t" { n: 2 } }')
    untested = project.cli("mutate", "--format", "json").json["untested"]
    assert untested == [{"name": "idle", "file": "q.sql", "line": 6}]
