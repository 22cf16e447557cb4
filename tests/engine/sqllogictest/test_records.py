"""The verdicts of sqllogictest records, in both forms and on every SQL dialect."""

import hashlib
import sqlite3
from contextlib import closing

import pytest

DIALECTS = ["sqlite", "postgres", "duckdb", "mysql", "clickhouse"]


def run(project, *records, name="a.slt", **options):
    project.write(name, "\n\n".join(records) + "\n")
    return project.run(paths=(name,), **options)


def actions(ran):
    return [event.action for event in ran.tests]


def query(head, sql, *lines):
    return "\n".join([f"query {head}", sql, "----", *lines])


def table(dialect):
    engine = " ENGINE = Memory" if dialect == "clickhouse" else ""
    return f"statement ok\nCREATE TABLE t (n integer, s varchar(9)){engine}"


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("a.slt", ["1  a", "2\tb"], ["1 a", "2 c"]),
        ("a.test", ["1", "a", "2", "b"], ["1", "a", "2", "c"]),
    ],
)
def test_both_forms_run_on_every_dialect(project, dialect, name, right, wrong):
    ran = run(
        project,
        table(dialect),
        "statement ok\nINSERT INTO t VALUES (2, 'b'), (1, 'a')",
        query("IT rowsort", "SELECT n, s FROM t", *wrong),
        query("IT rowsort", "SELECT n, s FROM t", *right),
        "statement error\nSELECT missing FROM t",
        "statement error\nSELECT n FROM t",
        "statement ok\nSELECT missing FROM t",
        name=name,
        dialect=dialect,
    )
    assert actions(ran) == ["pass", "pass", "fail", "pass", "pass", "fail", "error"]
    assert ran.tests[2].line == 7
    assert ran.tests[2].diffs


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_file_has_a_fresh_database(project, dialect):
    for name in "abc":
        project.write(f"t/{name}.slt", table(dialect))
    for _ in range(2):
        assert actions(project.run(paths=("t",), dialect=dialect)) == ["pass"] * 3


@pytest.mark.parametrize(
    ("types", "sql", "lines"),
    [
        ("III", "SELECT 2.9, '12abc', 'abc'", ["2", "12", "0"]),
        ("RRR", "SELECT 1, 0.0625, '1.5x'", ["1.000", "0.063", "1.500"]),
        ("TTTT", "SELECT NULL, '', 'é' || char(9), 1.0", ["NULL", "(empty)", "@@@", "1.0"]),
        ("I rowsort", "SELECT 9 UNION ALL SELECT 10", ["10", "9"]),
        ("II valuesort", "SELECT 4, 1 UNION ALL SELECT 3, 2", ["1", "2", "3", "4"]),
    ],
)
def test_sqlites_form_renders_and_sorts_by_its_own_rules(project, types, sql, lines):
    records = query(types, sql, *lines), query(types, sql, *reversed(lines))
    assert actions(run(project, *records, name="a.test")) == ["pass", "fail"]


def test_a_hash_stands_for_the_values_and_their_count(project):
    digest = hashlib.md5(b"1\n2\n").hexdigest()
    ran = run(
        project,
        query("II", "SELECT 1, 2", f"2 values hashing to {digest}"),
        query("II", "SELECT 1, 3", f"2 values hashing to {digest}"),
        query("II", "SELECT 1, 2", f"3 values hashing to {digest}"),
        name="a.test",
    )
    assert actions(ran) == ["pass", "fail", "fail"]


def test_queries_with_one_label_must_agree(project):
    records = [query("I nosort same", f"SELECT {n}", str(n)) for n in (1, 1, 2)]
    assert actions(run(project, *records, name="a.test")) == ["pass", "pass", "fail"]


def test_no_results_means_no_rows_and_the_types_give_the_width(project):
    records = "query I\nSELECT 1", query("I", "SELECT 1, 2", "1", "2"), "query I\nSELECT 1 WHERE 0"
    assert actions(run(project, *records, name="a.test")) == ["fail", "fail", "pass"]


def test_conditions_and_halt_show_as_skips(project):
    wrong = query("I", "SELECT 1", "2")
    ran = run(
        project,
        f"skipif sqlite # not here\n{wrong}",
        f"onlyif postgresql\n{wrong}",
        "onlyif mysql\nhalt",
        f"onlyif sqlite\n{wrong}",
        "halt",
        wrong,
        name="a.test",
    )
    assert actions(ran) == ["skip", "skip", "fail", "skip"]


def test_the_rust_form_checks_counts_and_errors(project):
    ran = run(
        project,
        table("postgres"),
        "statement count 2\nINSERT INTO t VALUES (1), (2)",
        "statement count 1\nDELETE FROM t",
        "query error division by z.ro\nSELECT 1 / 0",
        "query error overflow\nSELECT 1 / 0",
        "statement error (22012)\nSELECT 1 / 0",
        "statement error (22003)\nSELECT 1 / 0",
        "statement error\nSELECT 1 / 0\n----\ndb error: ERROR: division by zero\n",
        "statement error\nSELECT 1 / 0\n----\ndivision\n",
        query("TTT", "SELECT true, 1.50, ''", "t 1.50 (empty)"),
        dialect="postgres",
    )
    assert actions(ran) == ["pass", *["pass", "fail"] * 4, "pass"]


def test_connections_includes_and_retries(project):
    project.write("parts/table.slt.part", table("postgres"))
    ran = run(
        project,
        "include parts/*.part",
        "statement ok\nBEGIN; INSERT INTO t VALUES (1)",
        "connection other\n" + query("I", "SELECT count(*) FROM t", "0"),
        query("I", "SELECT count(*) FROM t", "1"),
        "statement ok\nCREATE SEQUENCE s",
        query("I retry 3 backoff 1ms", "SELECT nextval('s')", "3"),
        query("I retry 2 backoff 1ms", "SELECT nextval('s')", "6"),
        dialect="postgres",
    )
    assert actions(ran) == [*["pass"] * 6, "fail"]


@pytest.mark.parametrize(
    ("dialect", "endless"),
    [
        ("postgres", "SELECT pg_sleep(60)"),
        ("sqlite", "WITH r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r"),
    ],
)
def test_a_timeout_is_no_expected_error_and_ends_the_file(project, dialect, endless):
    records = "statement ok\nSELECT 1", f"statement error\n{endless}", "statement ok\nSELECT 2"
    ran = run(project, *records, dialect=dialect, timeout=1)
    assert actions(ran) == ["pass", "error", "skip"]


def test_the_users_postgres_is_copied_and_left_alone(project, postgres):
    database = postgres.new_database("CREATE TABLE t (n int); INSERT INTO t VALUES (1)")
    before = postgres.databases()
    for name in "abc":
        project.write(f"t/{name}.slt", "statement count 1\nDELETE FROM t\n")
    assert actions(project.run(paths=("t",), uri=database.uri)) == ["pass"] * 3
    assert database.sql("TABLE t") == [(1,)]
    assert postgres.databases() == before


def test_the_users_sqlite_is_left_alone_even_by_attach(project):
    with closing(sqlite3.connect(path := project.root / "app.db")) as database:
        database.executescript("CREATE TABLE t (n); INSERT INTO t VALUES (1)")
    before = path.read_bytes()
    project.write("a.slt", "statement count 1\nDELETE FROM t\n")
    assert project.cli("test", "a.slt", "--uri", "sqlite:///app.db").code == 0
    attaches = f"statement ok\nATTACH '{path}' AS own\n\nstatement ok\nDELETE FROM own.t\n"
    project.write("a.slt", attaches)
    assert project.cli("test", "a.slt", "--uri", "sqlite:///app.db").code != 0
    assert path.read_bytes() == before
