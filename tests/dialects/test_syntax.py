import pytest

from dialects.neo4j.syntax import returned_names
from scheduler.dialect import SplitError, Statement
from scheduler.dialect.registry import dialect_named


def split(dialect, body, *, script=True):
    return dialect_named(dialect).syntax.split(body, script=script)


@pytest.mark.parametrize(
    ("dialect", "statements"),
    [
        (
            "sqlite",
            [
                "SELECT 'a;''b', \"c;\", `d;`, [e;]",
                "SELECT 1 /* ; /* */ + 1",
                "SELECT 2 -- ;\n + 1",
            ],
        ),
        (
            "sqlite",
            [
                "CREATE TEMP TRIGGER g AFTER INSERT ON t BEGIN SELECT CASE 1 WHEN 1 THEN 2 END; SELECT 1; END",
                "SELECT 3",
            ],
        ),
        (
            "postgres",
            [
                "SELECT E'a\\';', 'b\\'",
                "SELECT $$;$$, $t$ $$; $t$",
                "SELECT 1 /* /* ; */ ; */ + a$b$",
                "SELECT 4",
            ],
        ),
        (
            "postgres",
            [
                "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END",
                "SELECT 1",
            ],
        ),
        (
            "postgres",
            [
                "CREATE RULE r AS ON INSERT TO t DO (SELECT 1; SELECT 2)",
                "CREATE PROCEDURE p() BEGIN ATOMIC END",
                "SELECT 1",
            ],
        ),
        ("neo4j", ["RETURN 'a\\';', `b;` // ;\n, 1", "MATCH (a)--(b) RETURN a"]),
    ],
)
def test_statements_split_by_the_dialects_own_rules(dialect, statements):
    assert [s.text for s in split(dialect, ";\n".join(statements) + ";; ")] == statements


@pytest.mark.parametrize(
    "statements",
    [
        [
            "MATCH (n) DETACH DELETE n",
            "CREATE (a)\nCREATE (b)\nCREATE (a)-[:R]->(b)",
            "MATCH (x) SET x.a = 1",
            "OPTIONAL MATCH (y) RETURN y",
        ],
        [
            "CREATE (a)\nWITH a\nMATCH (b)\nMERGE (a)-[:R]->(b)\nON MATCH SET b.delete = 1\nCREATE (:Delete)"
        ],
        ["MATCH (a)-[r]-(b)\nDELETE r,\na\nRETURN b"],
        ["CALL {\nMATCH (n) DELETE n\nCREATE (m)\n}\nRETURN 1"],
        ["CREATE INDEX i FOR (n:A)\nON (n.x)", "CREATE (:A)"],
    ],
)
def test_a_cypher_script_needs_no_semicolons_but_a_query_is_left_whole(statements):
    body = "\n".join(statements)
    assert [s.text for s in split("neo4j", body)] == statements
    assert [s.text for s in split("neo4j", body, script=False)] == [body]


def test_only_named_parameters_outside_quotes_are_parameters():
    (statement,) = split(
        "postgres", "SELECT $a::int, $1, '$b', \"$c\", $q$ $d $q$, x$e, $größe ? '%s' -- $f"
    )
    assert [placeholder.name for placeholder in statement.placeholders] == ["a", "größe"]


@pytest.mark.parametrize(
    ("dialect", "text", "effects"),
    [
        ("postgres", "abort", {"transaction"}),
        ("postgres", "PREPARE transaction AS SELECT 1", {"session"}),
        ("postgres", "SELECT set_config('app.user', $u, true)", {"session"}),
        ("postgres", "SET LOCAL app.user = 1", {"session"}),
        ("postgres", "SELECT set_config('search_path', 'a', true), 'commit'", set()),
        ("postgres", "GRANT admin TO app", {"server"}),
        ("postgres", "GRANT SELECT ON t TO app", set()),
        ("postgres", "ALTER SYSTEM SET fsync = off", {"server"}),
        ("sqlite", "PRAGMA table_info(t)", set()),
        ("sqlite", "ATTACH ':memory:' AS other", {"session"}),
        ("sqlite", "ATTACH 'real.db' AS other", {"session", "server"}),
        ("postgres", "DO $$ BEGIN create  role r; END $$", {"server"}),
        ("neo4j", "CREATE TEXT INDEX i FOR (n:A) ON (n.x)", {"permanent"}),
        ("neo4j", "CREATE index = (:A)-[:R]->(:B)", set()),
        ("neo4j", "CALL { CREATE () } IN 2 CONCURRENT TRANSACTIONS", {"permanent"}),
        ("neo4j", "RETURN [t IN transactions | t]", set()),
    ],
)
def test_effects_beyond_a_rollback_are_recognised(dialect, text, effects):
    assert split(dialect, text)[0].effects == effects


@pytest.mark.parametrize("line", ["\\i other.sql", "\\connect other", "COPY t FROM stdin"])
def test_what_only_psql_can_do_is_refused_not_dropped(line):
    with pytest.raises(SplitError) as raised:
        split("postgres", f"SELECT 1;\n{line};")
    assert raised.value.offset == 10


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            "MATCH (n) RETURN DISTINCT n.a, f(n, 1) AS `b c`, n.limit ORDER BY n.a, n.b",
            ["n.a", "b c", "n.limit"],
        ),
        ("CALL { RETURN 1 AS inner } RETURN inner AS skip LIMIT 0", ["skip"]),
        ("CALL { RETURN 1 AS inner } CREATE ()", []),
    ],
)
def test_the_columns_of_a_cypher_query_are_read_from_its_return(text, names):
    assert returned_names(Statement(text)) == names
