"""A user's own MariaDB: how it is reached, and that it is left as it was."""

import pytest

from scheduler.dialect import Statement, Target, TransactionEndedError
from scheduler.dialect.registry import dialect_named
from tests.support import wait_for
from tests.support.mysql import mariadb, running_mariadb
from tests.support.project import read_until
from tests.support.suites import ONE, twice

__all__ = ["mariadb", "running_mariadb"]

ENDLESS = "SELECT count(*) FROM seq_1_to_100000000000 WHERE crc32(seq) = 1"
RUNNING = "SELECT id FROM information_schema.processlist WHERE info LIKE 'SELECT count%'"
COUNTED = "CREATE TABLE t (id int AUTO_INCREMENT KEY, n int); INSERT INTO t (n) VALUES (1)"
SHOP = """
CREATE TABLE app (id int AUTO_INCREMENT PRIMARY KEY, n int, double_n int AS (n * 2)) AUTO_INCREMENT = 5;
CREATE TABLE log (n int);
CREATE FUNCTION total() RETURNS int RETURN (SELECT sum(app.n) FROM app.app);
CREATE VIEW z AS SELECT total() AS total, (SELECT count(*) FROM app.log) AS logged;
CREATE VIEW a AS SELECT * FROM z;
CREATE TRIGGER logs AFTER INSERT ON app.app FOR EACH ROW BEGIN INSERT INTO app.log VALUES (NEW.n); END;
INSERT INTO app (n) VALUES (1), (2), (3);
DELETE FROM app WHERE n = 3;
"""
ADDS = f"""query Add `INSERT INTO app (n) VALUES (10); SELECT a.*, (SELECT max(id) FROM app) AS id FROM a`
Add {{ {twice("adds", "id: 8  total: 13  logged: 4")} }}"""
LASTING = """
CREATE DATABASE other;
CREATE TABLE other.m (n int) ENGINE = MyISAM;
CREATE TABLE m (n int) ENGINE = MyISAM;
CREATE TABLE ar (n int) ENGINE = Aria;
CREATE TABLE mem (n int) ENGINE = MEMORY;
CREATE TABLE t (n int);
CREATE TABLE watched (n int);
CREATE SEQUENCE s;
CREATE TABLE numbered (n int DEFAULT NEXTVAL(s));
CREATE VIEW v AS SELECT n FROM m;
CREATE PROCEDURE p() BEGIN IF 1 THEN UPDATE other.m SET n = 2; END IF; END;
CREATE FUNCTION f() RETURNS int BEGIN CALL p(); RETURN 1; END;
CREATE VIEW calling AS SELECT f() AS n;
CREATE TRIGGER g AFTER INSERT ON watched FOR EACH ROW DELETE FROM v;
CREATE PROCEDURE dynamic() EXECUTE IMMEDIATE concat('DELETE FROM ', 'm');
CREATE PROCEDURE global() SET GLOBAL max_connections = 99;
INSERT INTO m VALUES (1); INSERT INTO other.m VALUES (1); INSERT INTO t VALUES (1);
"""


def suite_of(verdict, statements):
    return "\n".join(
        f'query Q{i} ```{sql}; SELECT 1 AS ok``` Q{i} {{ test "{verdict} {i}" {{ ok: 1 }} }}'
        for i, sql in enumerate(statements)
    )


def configure(project, uri, settings=""):
    project.write(
        "config.toml", f'[schedctl]\ndatabase = "d"\n[databases.d]\nuri = "{uri}"\n{settings}'
    )


@pytest.mark.parametrize(
    "flags", [{}, {"strategy": "per-test"}, {"strategy": "reset"}, {"parallel": 2}]
)
def test_rows_and_counters_are_left_as_they_were(project, mariadb, flags):
    mariadb.sql(SHOP)
    before = mariadb.dump()
    ran = project.run(ADDS.replace("Add {", "@parallel Add {"), uri=mariadb.uri, **flags)
    ran.assert_as_named()
    assert (ran.notes, mariadb.dump()) == ([], before)


def test_no_write_reaches_a_table_that_cannot_roll_back(project, mariadb):
    mariadb.sql(LASTING)
    before = mariadb.dump()
    writes = [
        *("INSERT INTO m VALUES (2)", "INSERT LOW_PRIORITY IGNORE `ar` SET n = 2"),
        *("REPLACE mem VALUES (2)", "UPDATE t JOIN m USING (n) SET m.n = 2", "UPDATE v SET n = 2"),
        "DELETE x FROM (SELECT n FROM t WHERE n) AS y JOIN m AS x",
        *("DELETE FROM other . `m`", "/*!50000 DELETE FROM m */", "INSERT INTO watched VALUES (1)"),
        *("CALL p", "SELECT f()", "SELECT * FROM calling", "SET @a = app.f()", "CALL dynamic()"),
        *("SELECT NEXT VALUE FOR s", "DO SETVAL(s, 5000)", "INSERT INTO numbered VALUES ()"),
        *("EXECUTE IMMEDIATE 'DELETE FROM m'", "EXECUTE IMMEDIATE concat('DELETE FROM ', 'm')"),
        "SET @q = 'DELETE FROM m'; PREPARE q FROM @q; EXECUTE q",
        *("BEGIN NOT ATOMIC DELETE FROM m; END", "ANALYZE DELETE FROM m", "CALL global()"),
        *("SET STATEMENT max_statement_time = 9 FOR DELETE FROM m",),
        "SET sql_mode = 'ANSI_QUOTES'; DELETE FROM \"m\"",
        "DELETE FROM mysql.time_zone",
    ]
    reads = ["SELECT * FROM v FOR UPDATE", "INSERT INTO t SELECT n FROM m"]
    reads.append("UPDATE t SET n = (SELECT max(n) FROM other.m) WHERE n IN (SELECT n FROM v)")
    ran = project.run(suite_of("error", writes), uri=mariadb.uri)
    ran.assert_as_named()
    assert [event.message for event in ran.tests if event.error.code] == []  # none was sent
    assert "app.m, which has the MyISAM engine" in ran["error 0"].message
    project.run(suite_of("pass", reads), uri=mariadb.uri).assert_as_named()
    assert mariadb.dump() == before


def test_code_that_the_account_may_not_read_is_not_trusted(project, mariadb):
    mariadb.sql(LASTING)
    mariadb.sql("CREATE OR REPLACE USER clerk@localhost")
    mariadb.sql("GRANT SELECT, INSERT, UPDATE, DELETE, EXECUTE ON app.* TO clerk@localhost")
    before = mariadb.dump()
    suite = suite_of("error", ["CALL p()", "INSERT INTO watched VALUES (1)", "DELETE FROM v"])
    project.run(suite, uri=mariadb.uri_of("clerk")).assert_as_named()
    assert mariadb.dump() == before


def test_a_scratch_database_does_not_reach_the_users(project, mariadb):
    mariadb.sql("CREATE TABLE t (n int); CREATE DATABASE other; CREATE TABLE other.t (n int)")
    before = mariadb.dump()
    statements = [
        *("INSERT INTO app.t VALUES (1)", "SELECT * FROM app.t", "DROP TABLE IF EXISTS x, other.t"),
        *("CREATE TABLE other.new (n int)", "RENAME TABLE t TO `other`.u", "TRUNCATE other.t"),
        *("ALTER TABLE t RENAME other.u", "CREATE VIEW other.v AS SELECT 1"),
        "CREATE TRIGGER g AFTER INSERT ON other.t FOR EACH ROW DO 1",
        "CREATE INDEX i ON other.t (n)",
        "CREATE VIEW v AS SELECT n FROM other.t; INSERT INTO v VALUES (1)",
        "CREATE PROCEDURE p() DROP DATABASE other; CALL p()",
        "CREATE PROCEDURE p() CREATE TABLE other.new (n int); CALL p()",
        "CREATE PROCEDURE p() EXECUTE IMMEDIATE 'DROP TABLE other.t'; CALL p()",
        "EXECUTE IMMEDIATE 'DROP TABLE other.t'",
    ]
    allowed = ["UPDATE t AS other SET other.n = 1", "CREATE TABLE u AS SELECT * FROM other.t"]
    ran = project.run(suite_of("error", statements), uri=mariadb.uri, strategy="reset")
    ran.assert_as_named()
    assert [event.message for event in ran.tests if event.error.code] == []
    project.run(suite_of("pass", allowed), uri=mariadb.uri, strategy="reset").assert_as_named()
    assert mariadb.dump() == before


@pytest.mark.parametrize("arguments", [["app"], ["--databases", "app", "--add-drop-database"]])
def test_a_dump_runs_in_a_scratch_database(project, mariadb, arguments):
    mariadb.sql(SHOP.replace("CREATE TRIGGER", "CREATE DEFINER = root@localhost TRIGGER"))
    if arguments == ["app"]:  # such a dump does not say which database it is of
        mariadb.sql(
            "CREATE OR REPLACE FUNCTION total() RETURNS int RETURN (SELECT sum(n) FROM app)"
        )
        mariadb.sql(
            "CREATE OR REPLACE TRIGGER logs AFTER INSERT ON app FOR EACH ROW INSERT log SET n = 1"
        )
    dump = mariadb.dump("--no-autocommit", *arguments)
    project.write("dump.sql", dump.replace("`root`@`localhost`", "`gone`@`%`"))
    mariadb.sql("DELETE FROM app")
    before = mariadb.dump()
    configure(project, mariadb.uri, 'init = "dump.sql"')
    project.run(ADDS).assert_as_named()
    assert mariadb.dump() == before


def test_a_timeout_ends_the_query_on_the_server(project, mariadb):
    suite = f'query Q `{ENDLESS}` Q {{ @timeout("200ms") test "error" {{ rows [] }} }}'
    project.run(suite, uri=mariadb.uri).assert_as_named()
    assert mariadb.sql(RUNNING) == []


def test_a_lost_connection_is_one_error_and_leaves_no_mark(project, mariadb):
    mariadb.sql(COUNTED)
    before = mariadb.dump()
    project.write(
        "s.scaf",
        f"""query Hangs `INSERT INTO t (n) VALUES (2); {ENDLESS}` Hangs {{ test "lost" {{ fails matching "" }} }}
        query Add `INSERT INTO t (n) VALUES (2) RETURNING id` Add {{ test "next" {{ id: 2 }} }}""",
    )
    run = project.start("test", "--uri", mariadb.uri, "--format", "json")
    ((session,),) = wait_for(lambda: mariadb.sql(RUNNING))
    mariadb.sql(f"KILL {session}")
    assert project.finish(run).verdicts == {"lost": "error", "next": "pass"}
    assert mariadb.dump() == before


def start_hanging(project, mariadb, *flags):
    project.write(
        "hangs.scaf",
        f"""setup `DELETE FROM t; INSERT INTO t VALUES (900, 2)`
        query Q `INSERT INTO t (n) VALUES (3); {ENDLESS}` Q {{ @timeout("10m") test "hangs" {{ rows [] }} }}""",
    )
    run = project.start("test", "hangs.scaf", "--uri", mariadb.uri, *flags)
    wait_for(lambda: mariadb.sql(RUNNING))
    return run


def test_a_killed_run_leaves_rows_counters_and_locks_as_they_were(project, mariadb):
    mariadb.sql(COUNTED)
    before = mariadb.dump()
    start_hanging(project, mariadb).kill()
    wait_for(lambda: not mariadb.sql(RUNNING) and mariadb.dump() == before, "the cleanup")


def test_the_next_run_drops_the_scratch_databases_of_a_killed_one(project, mariadb):
    mariadb.sql(COUNTED)
    mariadb.sql("CREATE DATABASE schedctl_0123456789abcdef01234567")  # it only looks like ours
    before = mariadb.dump()
    run = start_hanging(project, mariadb, "--strategy", "reset")
    in_use = mariadb.databases()
    project.run(ONE, uri=mariadb.uri)
    assert mariadb.databases() == in_use
    run.kill()
    run.wait()
    project.run(ONE, uri=mariadb.uri)
    assert (mariadb.dump(), mariadb.sql(RUNNING)) == (before, [])


def test_two_runs_take_turns(project, mariadb):
    mariadb.sql(COUNTED)
    first = start_hanging(project, mariadb)
    project.write("one.scaf", ONE)
    second = project.start("test", "one.scaf", "--uri", mariadb.uri, "--format", "json")
    read_until(second, lambda event: "another run" in event.get("message", ""))
    first.terminate()
    assert project.finish(second).code == 0


def test_a_counter_that_another_session_has_drawn_from_is_not_set_back(warm, mariadb):
    mariadb.sql("CREATE TABLE t (id int AUTO_INCREMENT KEY)")
    call = warm[0].call
    connection = call(dialect_named("mysql").connect, Target(uri=mariadb.uri))
    call(connection.begin)
    call(connection.execute, Statement("INSERT INTO t VALUES ()"), {})
    mariadb.sql("INSERT INTO t VALUES (); DELETE FROM t WHERE id = 2")
    call(connection.close)
    assert "app.t has advanced" in connection.take_warnings()[0]
    assert mariadb.sql("INSERT INTO t VALUES () RETURNING id") == [(3,)]


def test_nothing_commits_after_a_deadlock(warm, mariadb):
    mariadb.sql("CREATE TABLE t (id int KEY, n int); INSERT INTO t SELECT seq, 0 FROM seq_1_to_9")
    before = mariadb.dump()
    portal, _ = warm
    ours, other = (
        portal.call(dialect_named("mysql").connect, Target(uri=mariadb.uri)) for _ in "ab"
    )

    def update(connection, where):
        statement = Statement(f"UPDATE t SET n = 1 WHERE {where}")
        return portal.start_task_soon(connection.execute, statement, {})

    portal.call(ours.begin)
    portal.call(other.begin)
    update(ours, "id = 1").result()
    update(other, "id > 2").result()  # the server undoes the one that has done less
    waiting = update(other, "id = 1")
    for where in ("id = 9", "id = 2"):
        with pytest.raises(TransactionEndedError):
            update(ours, where).result()
    waiting.result()
    assert portal.call(ours.rollback)
    portal.call(ours.close)
    portal.call(other.close)
    assert mariadb.dump() == before


def test_setups_that_change_the_schema_run_in_a_copy(project, mariadb):
    mariadb.sql(SHOP)
    before = mariadb.dump()
    project.run(f"setup `ALTER TABLE app ADD note text`\n{ADDS}", uri=mariadb.uri).assert_as_named()
    assert mariadb.dump() == before


def test_the_forms_that_applications_write_all_connect(project, mariadb):
    mariadb.sql(
        "CREATE OR REPLACE USER ann@'%' IDENTIFIED BY 'p@ss/é'; GRANT ALL ON app.* TO ann@'%'"
    )
    password = "p%40ss%2F%C3%A9"
    host = f"127.0.0.1:{mariadb.port}"
    for uri in [
        f"mariadb://ann:{password}@{host}/app",
        f"mysql2://ann:{password}@{host}/app?encoding=utf8mb4&pool=5&reconnect=true",
        f"mysql+pymysql://ann:{password}@localhost/app?unix_socket={mariadb.socket}&charset=utf8",
        f"jdbc:mysql://{host}/app?user=ann&password={password}&useSSL=false&serverTimezone=UTC",
        f"ann:p@ss/é@tcp({host})/app?parseTime=true&tls=preferred",
        f"ann:p@ss/é@unix({mariadb.socket})/app",
        f"mysql://ann:{password}@tcp({host})/app?multiStatements=true",
    ]:
        suite = 'query Q `SELECT DATABASE() AS d` Q { test "pass" { d: "app" } }'
        project.run(suite, uri=uri).assert_as_named()
    for option in ("ssl-mode=REQUIRED", "tls=true", "useSSL=true", "sslaccept=strict"):
        ran = project.run(ONE, uri=f"mysql://ann:{password}@{host}/app?{option}")
        assert "asks for TLS" in ran.summary.message


def test_a_counter_that_cannot_be_set_back_is_told_of_once(project, mariadb):
    mariadb.sql(f"{COUNTED}; CREATE OR REPLACE USER clerk@localhost")
    mariadb.sql("GRANT SELECT, INSERT ON app.* TO clerk@localhost")
    suite = f"query Add `INSERT INTO t (n) VALUES (2)` Add {{ {twice('adds', 'affected 1')} }}"
    ran = project.run(suite, uri=mariadb.uri_of("clerk"))
    ran.assert_as_named()
    (note,) = ran.notes
    assert "app.t has advanced, and cannot be set back" in note


def test_under_shared_the_files_setup_may_change_the_schema(project, mariadb):
    before = mariadb.dump()
    suite = f"""@strategy("shared")
        query Add `INSERT INTO t (n) VALUES (2); SELECT count(*) AS n FROM t`
        setup {{ `{COUNTED}` `INSERT INTO t (n) VALUES (1)` }}
        Add {{ test "pass: first" {{ n: 3 }}
              test "error" {{ setup `nonsense` n: 4 }} test "pass: second" {{ n: 4 }} }}"""
    project.run(suite, uri=mariadb.uri).assert_as_named()
    assert mariadb.dump() == before
    for _ in range(2):
        project.run(suite, dialect="mysql").assert_as_named()
