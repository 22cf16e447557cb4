import pytest

from scheduler.dialect.registry import dialect_named
from scheduler.spans import Source, Span, spliced
from scheduler.suites.queries import compile_query
from scheduler.workflows.mutation.operators import changes_to
from scheduler.workflows.sql_parsing import grammar_of
from tests.support import need_dialect
from tests.support.project import ROOT

TABLE = "setup `CREATE TABLE t (n integer); INSERT INTO t VALUES (1), (2), (3)`\n"


def mutants(sql, kind):
    dialect = dialect_named("postgres")
    query = compile_query(sql, Span(Source("", sql), 0), dialect, script=False)
    found = changes_to(query, grammar_of(dialect))
    return {spliced(sql, [change.edit]) for change in found if kind in (change.kind, None)}


@pytest.mark.parametrize(
    ("kind", "frame", "original", "expected"),
    [
        ("boundary", "SELECT $a %s $b", "<", ["<="]),
        (
            "boundary",
            "SELECT %s",
            "a + 1 BETWEEN 1 AND $b",
            ["a + 1 > 1 AND a + 1 <= $b", "a + 1 >= 1 AND a + 1 < $b"],
        ),
        ("comparison", "UPDATE t SET a = 1, b = 2 WHERE c %s 3", "=", ["<>"]),
        ("comparison", "SELECT a %s NULL", "is", ["is not"]),
        ("comparison", "SELECT a %s (1)", "NOT IN", ["IN"]),
        ("comparison", "SELECT a >> 1 AS offset WHERE offset %s 1", "=", ["<>"]),
        (
            "comparison",
            "SELECT sum(a) OVER (ROWS BETWEEN 1 PRECEDING AND CURRENT ROW), rows %s 1 AND 2",
            "BETWEEN",
            ["NOT BETWEEN"],
        ),
        ("assignment", "UPDATE t SET %s WHERE c", "a = 1, b = f(2, 3)", ["b = f(2, 3)", "a = 1"]),
        ("assignment", "UPDATE t SET a = %s RETURNING a", "$a + 1", ["a"]),
        ("logic", "SELECT a BETWEEN 1 AND 2 %s b", "AND", ["OR"]),
        ("predicate", "SELECT 1 WHERE %s LIMIT 1", "a OR b AND c", ["b AND c", "a OR c", "a OR b"]),
        ("predicate", "SELECT 1 FROM a JOIN b ON %s LEFT JOIN c USING (x)", "left(x, 1)", ["TRUE"]),
        ("join", "SELECT 1 FROM a %s b ON x CROSS JOIN c", "left outer join", ["join"]),
        ("join", "SELECT 1 FROM a %s b ON x", "JOIN", ["LEFT JOIN"]),
        ("aggregate", "SELECT %s", "min(a)", ["max(a)"]),
        ("aggregate", "SELECT count(%s)", "a.b", ["*"]),
        ("distinct", "SELECT %sa IS DISTINCT FROM b", "DISTINCT ON (a) ", [""]),
        ("distinct", "SELECT 1 %s SELECT 2", "UNION", ["UNION ALL"]),
        (
            "order",
            "SELECT 1 ORDER BY %s NULLS LAST LIMIT 1",
            "f(a, b), c DESC",
            ["f(a, b) DESC, c DESC", "f(a, b), c ASC"],
        ),
        ("limit", "SELECT 1 LIMIT %s OFFSET 2", "$n", ["($n + 1)", "($n - 1)"]),
        ("limit", "SELECT 1 FETCH FIRST %s ROWS ONLY", "3", ["4", "2"]),
        (
            "case",
            "SELECT CASE %sEND",
            "WHEN a THEN 1 ELSE 2 ",
            ["WHEN NULL THEN 1 ELSE 2 ", "WHEN a THEN 1 "],
        ),
    ],
)
def test_each_kind_of_change(kind, frame, original, expected):
    assert mutants(frame % original, kind) == {frame % text for text in expected}


def test_strings_comments_names_and_definitions_are_left_alone():
    sql = """CREATE TABLE t (n int CHECK (n > 0));
        SELECT 'a < b AND c', "or", t.limit, $$ x = 1 $$ /* ORDER BY a */ -- LIMIT 1"""
    assert mutants(sql, None) == set()


def mutate(project, suite, *flags):
    project.write("s.scaf", suite)
    return project.cli("mutate", "--format", "json", *flags)


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb"])
def test_a_survivor_has_its_place_and_a_boundary_test_catches_it(project, dialect):
    need_dialect(dialect)
    project.write("q.sql", "-- é\nSELECT n\nFROM t WHERE n > $least")
    suite = f'query Q from "q.sql"\n{TABLE}Q {{ test "far" {{ $least: 0  rows [{{n: 1}}, {{n: 2}}, {{n: 3}}] }} %s }}'
    weak = mutate(project, suite % "", "--dialect", dialect, "--min-score", "0.5")
    (query,) = weak.json["queries"]
    assert (weak.code, query["score"], query["caught"], query["survived"]) == (1, 33.3, 1, 2)
    assert query["survivors"][1] | {"sql": ""} == {
        "file": "q.sql",
        "line": 3,
        "column": 16,
        "kind": "boundary",
        "sql": "",
        "diff": "-FROM t WHERE n > $least\n+FROM t WHERE n >= $least",
    }
    edge = 'group "g" { setup `SELECT 1`  test "edge" { $least: 2  rows [{n: 3}] } }'
    strong = mutate(project, suite % edge, "--dialect", dialect, "--min-score", "100")
    assert (strong.code, strong.json["score"]) == (0, 100)


@pytest.mark.parametrize("expectation", ["rows [{n: 1}]", 'fails matching "malformed"'])
def test_a_rejected_mutant_is_not_caught(project, expectation):
    # Only `count(*)` may have a window, and an empty text is not JSON.
    value = "1" if "rows" in expectation else "json('')"
    suite = (
        f'query Q `SELECT count(*) OVER () * {value} AS n`\nQ {{ test "t" {{ {expectation} }} }}'
    )
    found = mutate(project, suite, "--min-score", "1%")
    assert (found.code, found.json["rejected"], found.json["caught"], found.json["score"]) == (
        1,
        1,
        0,
        None,
    )


def test_a_column_that_is_only_renamed_catches_nothing(project):
    found = mutate(project, 'query Q `SELECT max(1)`\nQ { test "t" { "max(1)": 1 } }').json
    assert (found["caught"], found["survived"]) == (0, 1)


def test_a_mutant_that_hangs_times_out_once(project):
    query = "WITH RECURSIVE up(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM up WHERE i < 3) SELECT max(i) AS n FROM up"
    cases = ", ".join(["{n: 3}"] * 500)
    found = mutate(project, f'query Q `{query}`\nQ {{ test "t" {{ cases [{cases}] }} }}').json
    assert (found["timed_out"], found["caught"]) == (1, 3)


def test_setups_are_built_once_and_the_database_is_left_as_it_was(project, postgres):
    database = postgres.new_database(
        "CREATE SEQUENCE built; CREATE TABLE t AS SELECT generate_series(1, 3) AS n"
    )
    suite = """query Q `DELETE FROM t WHERE n > 1 AND n < 3 RETURNING n`
        setup `SELECT nextval('built')`
        Q { test "a" { n: 2 }  test "b" { rows [{n: 2}] } }"""
    assert mutate(project, suite, "--uri", database.uri).json["caught"] == 7
    # Once for the unchanged tests, and once for all the mutants.
    assert database.sql("SELECT last_value, (SELECT count(*) FROM t) FROM built") == [(2, 3)]


def test_it_lists_what_nothing_tests(project):
    suite = """query Q `SELECT 1 AS a, 2 AS b, 3 AS c, 4 AS d, 5 AS e, 6 AS f`
        query Helper `SELECT $x AS f`  query Idle `SELECT 1`  query PutOff `SELECT 2`
        Q {
          test "one" { A: 1  assert { rows[0].c == 3 }  assert Helper($x: d) { f == 4 } }
          test "two" { rows [{b: 2}] }
        }
        PutOff { @skip test "t" { n: 1 } }"""
    found = mutate(project, suite).json
    assert found["queries"][0]["unchecked_columns"] == ["e", "f"]
    assert [query["name"] for query in found["untested"]] == ["Idle", "PutOff"]


@pytest.mark.parametrize(
    ("top", "n", "code", "why"),
    [
        ("", 2, 1, "must pass"),
        ('@strategy("shared")', 1, 2, "not isolated"),
        ('@strategy("none")', 1, 2, "not isolated"),
    ],
)
def test_it_refuses(project, top, n, code, why):
    done = mutate(
        project, f'{top}\nquery Q `SELECT 1 AS n WHERE 1 < 2`\nQ {{ test "t" {{ n: {n} }} }}'
    )
    assert (done.code, done.out, why in done.err) == (code, "", True)


def test_the_shop_misses_only_joins_that_mean_the_same_and_columns_that_never_tie(project):
    found = project.cli("mutate", str(ROOT / "plans/shop"), "--format", "json").json
    # Foreign keys give every line its order and product, so a left join finds no more.
    kinds = [each["kind"] for query in found["queries"] for each in query["survivors"]]
    assert sorted(kinds) == ["column"] * 3 + ["join"] * 2
    assert not any(query["unchecked_columns"] for query in found["queries"])
