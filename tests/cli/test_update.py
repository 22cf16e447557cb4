"""`--update` changes what failed and nothing else, and exits with 0 only if all would now pass."""

import textwrap
from datetime import UTC, datetime

import psycopg
import pytest

from tests.support import need_dialect, wait_for
from tests.support.suites import ANY_PORT

PETS = """query Q `SELECT * FROM (SELECT 1 AS id, 'ant' AS name UNION ALL SELECT 2, 'bee') ORDER BY id`
Q { test "t" {
  %s
} }
"""


def update(project, text, *flags, name="s.scaf"):
    path = project.write(name, text)
    done = project.cli("test", "--update", *flags)
    if done.code == 0:
        assert project.cli("test", *flags).code == 0
    return done, path.read_text()


REWRITES = {
    "columns": ("id :0x9 , name:'ant' // as it was", "id :1 , name:'ant' // as it was"),
    "cells of a list": ("rows [ {name:'bee',id:7},{id:1} ]", "rows [ {name:'bee',id:2},{id:1} ]"),
    "cells of a table": (
        'rows {|id|name    |\n|1|"wasp"  |\n|2|"bee"|}',
        'rows {|id|name    |\n|1|"ant"   |\n|2|"bee"|}',
    ),
    "a first table": (
        "rows []",
        'rows {\n    | id | name  |\n    | 1  | "ant" |\n    | 2  | "bee" |\n  }',
    ),
    "comments in a value": (
        "id: [ // a\n1, // b\n] name: 'ant'",
        "id: 1 // a\n  // b\n   name: 'ant'",
    ),
    "a further row": ("rows [{id: 2}]", "rows [\n    {id: 2},\n    {id: 1},\n  ]"),
    "a subset": ("rows subset [{id: 2, name: 'b'}]", 'rows subset [{id: 2, name: "bee"}]'),
    "comments follow their rows": (
        "rows ordered { // head\n| id |\n// two\n| 0x2 | // 2\n| 3 | // gone\n| 1 |\n}",
        "rows ordered { // head\n    | id  |\n    | 1   |\n    // two\n    | 0x2 | // 2\n    // gone\n  }",
    ),
    "cases": (
        "cases {\n| case | id  |\n| 'a'  | 100 |\n| 'b'  | 1   |\n} name: 'x'",
        "cases {\n| case | id  |\n| 'a'  | 1   |\n| 'b'  | 1   |\n} name: \"ant\"",
    ),
    "cases in a list": ("cases [{id: 5}, {name: null}]", 'cases [{id: 1}, {name: "ant"}]'),
}


@pytest.mark.parametrize("name", REWRITES)
def test_only_what_failed_is_rewritten(project, name):
    before, after = REWRITES[name]
    done, text = update(project, PETS % before)
    assert (done.code, text) == (0, PETS % after), done


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("nmae: 'ant'", "no column 'nmae'"),
        ("id: 5  assert `nonsense` { true }", "it erred"),
        ("assert { id == 5 }", "an assert is false"),
        ('fails with "X"', "`fails` is not rewritten"),
        ('rows from "r.csv"', "in a data file"),
        ('cases from "r.csv"', "in a data file"),
    ],
)
def test_what_cannot_be_rewritten_is_named(project, body, why):
    data = project.write("r.csv", "id\n9\n")
    done, text = update(project, PETS % body)
    assert (done.code, text, data.read_text()) == (1, PETS % body, "id\n9\n")
    assert "not updated: Q/t" in done.err
    assert why in done.err


def test_an_expectation_is_not_weakened_to_nothing_or_bent_to_one_case(project):
    suite = """\
        query Q `SELECT $n AS n WHERE $n > 0`
        Q {
          test "empty" { $n: 0  rows subset [{n: 1}] }
          test "shared" { n: 1  cases [{$n: 1}, {$n: 2}] }
          @needs("Q/empty") test "blocked" { $n: 1  n: 1 }
        }"""
    done, text = update(project, suite)
    assert (done.code, text) == (1, textwrap.dedent(suite))
    assert all(why in done.err for why in ("would check nothing", "disagree", "it did not run"))


def test_databases_must_agree(project):
    need_dialect("postgres")
    suite = """\
        @dialects("sqlite", "postgres")
        query Same `SELECT 1 = 1 AS yes`
        query Split `SELECT 1 AS a, 1 AS b` on postgres `SELECT 1 AS a, 2 AS b`
        Same { test "agreed" { yes: %s } }
        Split { test "split" { a: 0  b: 1 } }"""
    done, text = update(project, suite % "null")
    assert (done.code, text) == (1, textwrap.dedent(suite % "true"))
    assert "Split/split (s.scaf:5 on postgres): the databases disagree" in done.err
    # SQLite passes, and so is not selected; its opinion still counts.
    assert project.cli("test", "--update", "--failed").code == 1
    assert (project.root / "s.scaf").read_text() == text


def test_every_type_is_written_so_that_it_reads_back(project):
    need_dialect("postgres")
    query = r"""SELECT 1e40::numeric + 0.10 AS big, 0.1::float8 + 0.2 AS f, 'NaN'::float8 AS nan,
        E'a"\\\n\u00a0😀' AS "odd name", '\x00ff'::bytea AS b, timestamptz '2026-01-02 03:04:05.6Z' AS t,
        interval '1 month 2 s' AS i, '{"a b": [null, 1.50]}'::jsonb AS j, ARRAY[date '2026-01-02'] AS d"""
    done, text = update(
        project, f'query Q `{query}`\nQ {{ test "t" {{ rows [] }} }}', "--dialect", "postgres"
    )
    assert done.code == 0, done
    assert "0.30000000000000004" in text
    assert '{"a b": [null, 1.50]}' in text


@pytest.mark.parametrize(
    ("codec", "written"), [("utf-16", "é日"), ("utf-8-sig", "é日"), ("cp1252", "é\\u65e5")]
)
def test_no_other_byte_changes(project, codec, written):
    def saved(value):
        text = f'// café\r\nquery Q `SELECT char(233, 26085) AS s`\n\tQ {{\r\ntest "t" {{ s:\t"{value}" }} }}'
        return text.encode(codec)

    real = project.write("real/file", saved("x"))
    real.chmod(0o640)
    (project.root / "s.scaf").symlink_to(real)
    assert project.cli("test", "--update").code == 0
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == (saved(written), 0o640)
    assert [path.name for path in real.parent.iterdir()] == ["file"]


@pytest.mark.parametrize("changed", ["s.scaf", "q.sql"])
def test_a_file_that_changed_during_the_run_is_left_alone(project, postgres, changed):
    database = postgres.new_database()
    project.write("q.sql", "SELECT 1 AS n FROM pg_advisory_xact_lock(77)")
    suite = project.write("s.scaf", 'query Q from "q.sql"\nQ { test "t" { n: 2 } }')
    with psycopg.connect(database.uri, autocommit=True) as holder:
        holder.execute("SELECT pg_advisory_lock(77)")
        process = project.start("test", "--update", "--uri", database.uri)
        wait_for(lambda: holder.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchall())
        project.write(changed, (project.root / changed).read_text() + "\n")
    done = project.finish(process)
    assert (done.code, "n: 2" in suite.read_text()) == (1, True)
    assert "changed during the run" in done.err


def test_submit_updates_too_and_the_history_keeps_the_failure(project):
    project.write("config.toml", ANY_PORT)
    path = project.write("s.scaf", PETS % "id: 5")
    done = project.cli("submit", "--update", "--format", "json")
    assert (done.code, done.verdicts, path.read_text()) == (0, {"t": "fail"}, PETS % "id: 1")
    assert done.events[-1]["updated"] == ["sqlite:s.scaf::Q/t"]
    project.write("s.scaf", PETS % "id: 5")
    assert project.cli("submit", "--failed").code == 1


VARYING = {
    "postgres": "gen_random_uuid() AS id, now() AS at, current_date AS day,"
    " json_build_object('n', 1, 'r', random()) AS doc",
    "sqlite": "random() AS id, datetime('now', '+1 year') AS at, date('now') AS day, strftime('%s', 'now') AS doc",
}


@pytest.mark.parametrize("dialect", VARYING)
def test_what_varies_is_written_as_any(project, dialect):
    need_dialect(dialect)
    suite = f"""query Q `SELECT {VARYING[dialect]}, '2020-01-01' AS fixed`
        Q {{ test "rows" {{ rows [] }}  test "column" {{ id: 1 }} }}"""
    done, text = update(project, suite, "--dialect", dialect)
    doc = "{n: 1, r: any}" if dialect == "postgres" else "any"
    assert f'| any | any | any | {doc} | "2020-01-01" |' in " ".join(text.split())
    assert (done.code, "{ id: any }" in text) == (0, True)


def test_a_date_that_the_test_gives_is_not_taken_for_the_clock(project):
    today = datetime.now(UTC).date()
    suite = f'query Q `SELECT $day AS day, date() AS now`\nQ {{ test "t" {{ $day: "{today}"  day: 1 }} }}'
    assert f' day: "{today}" }}' in update(project, suite)[1]


def test_a_test_that_is_not_isolated_is_not_run_twice(project, postgres):
    database = postgres.new_database("CREATE TABLE t (n integer)")
    suite = (
        '@strategy("none")\nquery Q `INSERT INTO t VALUES (1) RETURNING n`\nQ { test "t" { n: 2 } }'
    )
    project.write("s.scaf", suite)
    assert project.cli("test", "--update", "--uri", database.uri).code == 0
    assert database.sql("SELECT count(*) FROM t") == [(1,)]


def test_a_value_that_is_worked_out_from_the_clock_is_any_unless_the_rows_are_too(project):
    suite = """query Q `SELECT date('now', '+30 days') AS due, julianday(date()) - julianday(made) AS days FROM t`
        setup `CREATE TABLE t AS SELECT %s AS made`
        Q { test "t" { due: 0  days: 0 } }"""
    assert "due: any  days: any" in update(project, suite % "'2020-01-01'")[1]
    assert "due: any  days: 3" in update(project, suite % "date('now', '-3 days')")[1]
