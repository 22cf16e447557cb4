import pytest

from scheduler.dialect.registry import dialect_named
from scheduler.spans import Source, Span
from scheduler.suites.queries import CompiledBody, compile_query
from scheduler.suites.sql.templates import Style

POTS = """setup {
  `CREATE TABLE pots (id integer, name text)`
    on clickhouse `CREATE TABLE pots (id Int32, name String) ENGINE = Memory`
  load pots [{id: 1, name: "fern"}, {id: 2, name: "o'ivy"}, {id: 3, name: "50%"}]
}
"""


def sent(text, arguments, tool=None, dialect="postgres"):
    """The statement as it is sent, with each value in braces in place of its placeholder."""
    found = dialect_named(dialect)
    plain = compile_query(text, Span(Source("", text), 0), found, script=False)
    query = CompiledBody(plain, found, Style(tool), None).query_for(arguments)
    texts = []
    for statement, values in query.bind(arguments):
        own = statement.text
        for name, start, end in reversed(statement.placeholders):
            assert own[start:end] == f"${name}"
            own = f"{own[:start]}{{{values[name]}}}{own[end:]}"
        texts.append(own)
    return "; ".join(texts)


@pytest.mark.parametrize(
    ("text", "arguments", "expected"),
    [
        ("SELECT $2, $1, $2", {"1": "a", "2": "b"}, "SELECT {b}, {a}, {b}"),
        ("SELECT ?, '?'; SELECT ? LIMIT?", {"1": 1, "2": 2, "3": 3}, "SELECT {1}, '?'; SELECT {2} LIMIT {3}"),
        ("SELECT ?2, ?, ?1", {"1": 1, "2": 2, "3": 3}, "SELECT {2}, {3}, {1}"),
        ("SELECT doc ? ?, doc ?| ?, doc @? ?", {"1": 1, "2": 2, "3": 3}, "SELECT doc ? {1}, doc ?| {2}, doc @? {3}"),
        ("SELECT doc ?? ? AS has", {"1": 1}, "SELECT doc ? {1} AS has"),
        ("SELECT doc ? 'a' FROM t", {"1": 1}, "SELECT doc ? 'a' FROM t"),
        ("SELECT a > ? ? b : c", {"1": 1}, "SELECT a > {1} ? b : c"),
        ("SELECT %s, a %s, b %% 2, 'x%%'", {"1": 1}, "SELECT {1}, a %s, b % 2, 'x%'"),
        ("SELECT %(a)s WHERE x IN %(b)s", {"a": 1, "b": [2, 3]}, "SELECT {1} WHERE x IN ({2}, {3})"),
        ("SELECT 'x%%', $a", {"a": 1}, "SELECT 'x%%', {1}"),
        ("SELECT :n::text, a[1:n], a[:n], b::n", {"n": 1}, "SELECT {1}::text, a[1:n], a[{1}], b::n"),
        ("SELECT :n!, :n!= 2", {"n": 1}, "SELECT {1}, {1}!= 2"),
        ("SELECT :a-b, :min-age", {"a": 1, "min_age": 2}, "SELECT {1}-b, {2}"),
        ("SELECT :user.name, :'n'", {"user": {"name": 1}, "n": 2}, "SELECT {1}, {2}"),
        ("SELECT @n, @ n, @@n, a <@n, '@n'", {"n": 1}, "SELECT {1}, @ n, @@n, a <@n, '@n'"),
        ("SELECT a<@n", {"n": 1}, "SELECT a<{1}"),
        ("SELECT $n, @n", {"n": 1}, "SELECT {1}, @n"),
        ("SELECT sqlc.arg(a), SQLC.narg('a'), sqlc.embed(t), $1", {"a": 1, "1": 2}, "SELECT {1}, {1}, t.*, {2}"),
        ("SELECT x IN (sqlc.slice(a))", {"a": [1, 2]}, "SELECT x IN ({1}, {2})"),
        ("SELECT x IN (sqlc.slice(a))", {"a": []}, "SELECT x IN (NULL)"),
        ("SELECT :v*:a-b, :t:c", {"a_b": [1, 2], "c": [3]}, "SELECT {1}, {2}, ({3})"),
        ("VALUES :t*:d", {"d": [[4, 5], [6, 7]]}, "VALUES ({4}, {5}), ({6}, {7})"),
        ("SELECT x IN (:a)", {"a": [1, 2]}, "SELECT x IN ({1}, {2})"),
        ("SELECT position(:b IN :b)", {"b": "t"}, "SELECT position({t} IN {t})"),
        ("PREPARE p AS SELECT $1; SELECT $1", {"1": 1}, "PREPARE p AS SELECT $1; SELECT {1}"),
    ],
)  # fmt: skip
def test_a_spelling_is_a_placeholder_only_where_it_is_meant(text, arguments, expected):
    assert sent(text, arguments) == expected


def test_cypher_has_no_other_style():
    assert sent("MATCH (:n) RETURN 1", {"n": 1}, dialect="neo4j") == "MATCH (:n) RETURN 1"


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb", "clickhouse"])
def test_every_style_is_bound_on_every_dialect(project, dialect):
    project.write(
        "q.sql",
        """
        /* @name Pairs
           @param pairs -> ((id, name!)...) */
        SELECT id FROM pots WHERE (id, name) IN (:pairs) on_sqlite;
        /* @name Some @param ids -> (...) */
        SELECT id FROM pots WHERE id IN :ids!;
        """.replace("(:pairs) on_sqlite", "(VALUES :pairs)" if dialect == "sqlite" else "(:pairs)"),
    )
    project.run(
        f"""import "q.sql"
        {POTS}
        query Marks `SELECT id FROM pots WHERE name = ? AND id > ?`
        query At `SELECT name FROM pots WHERE id = @id`
        query Percent `SELECT id FROM pots WHERE name = '50%%' AND id = %s`
        Marks {{ test "pass: marks" {{ $1: "o'ivy"  $2: 0  rows [{{id: 2}}] }} }}
        At {{ test "fail: not an absolute value" {{ $id: 2  name: "fern" }} }}
        Percent {{ test "pass: percent" {{ $1: 3  id: 3 }} }}
        q.Some {{ test "pass: spread" {{ $ids: [1, 3]  rows [{{id: 1}}, {{id: 3}}] }} }}
        q.Pairs {{
          test "pass: maps" {{ $pairs: [{{id: 1, name: "fern"}}, {{name: "x", id: 2}}]  rows [{{id: 1}}] }}
        }}""",
        dialect=dialect,
    ).assert_as_named()


def test_a_marker_makes_every_placeholder_of_its_tool_required(project):
    project.write("q.sql", "-- name: Q :one\nSELECT 1 WHERE 1 = @a AND 2 = @b;")
    (error,) = project.errors('import "q.sql"\nq.Q { test "t" { $a: 1  rows [] } }')
    assert error.message == "no value is given for $b"


def test_an_at_sign_that_is_left_as_an_operator_gets_a_warning(project):
    loaded = project.load('query Q `SELECT 1 WHERE id = @id`\nQ { test "t" { rows [] } }')
    assert [(w.line, w.message.split()[0]) for w in loaded.warnings] == [(1, "@id")]


def test_a_value_of_the_wrong_shape_is_a_load_error(project):
    (error,) = project.errors('query Q `SELECT :v*:ids`\nQ { test "t" { $ids: 1  rows [] } }')
    assert (error.line, error.message) == (
        2,
        "the query spreads $ids, which is a number and not a list",
    )


def test_an_error_is_placed_on_its_own_line_of_the_query_file(project):
    project.write(
        "q.sql", "-- name: A :one\nSELECT 1;\n-- name: B :one\nSELECT ?, ?, ?,\n  x,\n  1;"
    )
    ran = project.run(
        'import "q.sql"\nq.B { test "t" { $1: 1  $2: 1  $3: 1  n: 1 } }', dialect="postgres"
    )
    assert (ran["t"].location, ran["t"].query) == ("q.sql:5", "SELECT ?, ?, ?,\n  x,\n  1")
    assert ran["t"].params == {"1": 1, "2": 1, "3": 1}


def test_a_mutant_that_drops_a_bare_placeholder_keeps_the_others_values(project):
    project.write(
        "s.scaf",
        f"""{POTS} query Q `SELECT id FROM pots WHERE name <> ? AND id BETWEEN ? AND ?`
        Q {{ test "t" {{ $1: "moss"  $2: 2  $3: 2  rows [{{id: 2}}] }} }}""",
    )
    (query,) = project.cli("mutate", "--format", "json").json["queries"]
    assert query["rejected"] == 0
    assert [s["sql"] for s in query["survivors"]] == [
        "SELECT id FROM pots WHERE id BETWEEN ? AND ?"
    ]
