"""psql's commands and variables, and the lexing that decides where they are."""

import pytest

from tests.support import need_pgtap
from tests.support.pgtap import run_files, tap

CASES = {
    "variables": r"""
        \set name 'O''Neil\\'
        \set column 'a"b'
        \set n 1 2
        SELECT is(:'name', E'O''Neil\\'::text, 'pass: literal');
        SELECT is(:"column", 12, 'pass: identifier') FROM (SELECT :n AS "a""b") AS t;
        \unset n
        SELECT ok(:{?name} AND NOT :{?n}, 'pass: is set');""",
    "what is no variable": r"""
        \set int oops
        \set a oops
        SELECT is('1'::int, 1, 'pass: cast');
        SELECT is(':a' || $x$:a; \echo not ok$x$, ':' || 'a:' || 'a; \echo not ok', 'pass: quoted');
        /* :a; /* \! ls */ */ SELECT pass('pass: commented'); -- \q""",
    "gset": r"""
        SELECT 7 AS n, NULL AS gone \gset row_
        SELECT ok(:row_n = 7 AND NOT :{?row_gone}, 'pass');""",
    "gexec": r"""
        SELECT format('SELECT pass(%L)', 'pass: ' || n) FROM generate_series(1, 2) AS n \gexec""",
    "if": r"""
        SELECT false AS old, true AS new \gset
        \if :old
          \! ls
          SELECT fail('if');
        \elif :new
          SELECT pass('pass: elif');
        \else
          SELECT fail('else');
        \endif""",
    "copy": r"""
        CREATE TABLE t (a int, b text);
        COPY t FROM stdin;
        1	x; :y
        2	\N
        \.
        SELECT results_eq('TABLE t', $$VALUES (1, 'x; :y'), (2, NULL)$$, 'pass');""",
    "a body with semicolons": r"""
        CREATE FUNCTION two() RETURNS int LANGUAGE sql
        BEGIN ATOMIC SELECT 1; SELECT CASE WHEN true THEN 2 END; END;
        SELECT is(two(), 2, 'pass');""",
    "savepoints": r"""
        CREATE TABLE t (n int);
        SAVEPOINT s;
        INSERT INTO t VALUES (1);
        ROLLBACK TO s;
        PREPARE q AS TABLE t;
        SELECT is_empty('q', 'pass');""",
}


@pytest.fixture(autouse=True)
def _pgtap():
    need_pgtap()


@pytest.mark.parametrize("body", CASES.values(), ids=CASES)
def test_it_does_what_psql_does(project, body):
    run_files(project, tap(body.replace("\n        ", "\n"))).assert_as_named()


def test_an_include_starts_at_the_working_folder_or_with_ir_at_the_files(project):
    project.write("t/parts/begin.sql", "BEGIN;\nSELECT plan(2);\n\\ir more.sql\n")
    project.write("t/parts/more.sql", "\n\n\nSELECT fail('fail: included');\n")
    ran = run_files(project, "\n\\i t/parts/begin.sql\nSELECT pass('pass: own');\nROLLBACK;\n")
    ran.assert_as_named()
    failed = ran["fail: included"]
    assert (failed.suite, failed.line, failed.location) == ("t/0.sql", 2, "t/parts/more.sql:4")


def test_the_config_gives_variables_and_its_secrets_are_not_shown(project):
    project.write(
        "config.toml",
        """[schedctl]
        [pgtap.variables]
        tenant = "acme"
        login = "${APP_PASSWORD}"
        api_token = "t0ken-t0ken"
        """,
    )
    project.write(
        "t/0.sql",
        tap(
            "SELECT is(:'tenant', 'acme'::text, 'pass');",
            "SELECT is(:'login', :'api_token'::text, 'fail for ' || :'login');",
            "SELECT :'login'::int;",
        ),
    )
    done = project.cli("test", "t", "--format", "json", env={"APP_PASSWORD": "hunter2-hunter2"})
    assert list(done.verdicts.values()) == ["pass", "fail", "error"]
    stored = b"".join(path.read_bytes() for path in project.root.glob(".schedctl/history.db*"))
    for secret in ("hunter2", "t0ken"):
        assert secret not in done.out + done.err
        assert secret.encode() not in stored
