"""MySQL's values, writes and isolation, on the private server."""

import json
import sys

import pytest

from tests.support.project import ROOT
from tests.support.suites import twice

# An expression, the value that it has, and one that a careless reader would take it for.
VALUES = [
    ("12345678901234567890.123456789", "12345678901234567890.123456789", "12345678901234567890.12"),
    ("CAST(-1 AS UNSIGNED)", 2**64 - 1, -1),
    ("CAST(0.1 AS FLOAT)", "0.1", "0.10000000149011612"),
    ("CAST(1234567.5 AS FLOAT)", "1234567.5", "1234570"),
    ("JSON_OBJECT('a', 90071992547409.93)", "{a: 90071992547409.93}", "{a: 90071992547409.94}"),
    ("(SELECT flags FROM t)", 258, 513),
    ("TIME '10:00:00.5'", '"10:00:00.5"', '"10:00:00"'),
    ("TIME '-34:00:00'", '"-PT34H"', '"10:00:00"'),
    ("(SELECT never FROM t)", '"0000-00-00"', "null"),
    ("(SELECT vague FROM t)", '"2026-05-00 01:02:03"', "null"),
    ("X'00ff'", r'"\\x00ff"', r'"\\x00"'),
    ("(SELECT size FROM t)", '"m"', 2),
    ("(SELECT tags FROM t)", '"a,c"', 5),
    ("1 < 2", "true", "false"),
    ("FROM_UNIXTIME(0)", '"1970-01-01T00:00:00Z"', '"1970-01-01T00:00:00+01:00"'),
    ("'é😀'", '"é😀"', '"é?"'),
]
SCHEMA = """
CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, n int UNIQUE);
CREATE TABLE log (n int) ENGINE = MyISAM;
CREATE TABLE logged (n int);
CREATE TABLE texts (body text, FULLTEXT (body));
CREATE SEQUENCE s;
CREATE TRIGGER logs AFTER INSERT ON logged FOR EACH ROW INSERT INTO log VALUES (NEW.n);
CREATE PROCEDURE adds() INSERT INTO t (n) VALUES (9);
CREATE PROCEDURE commits() BEGIN DELETE FROM t; COMMIT; END;
CREATE PROCEDURE hides() BEGIN
  DECLARE EXIT HANDLER FOR SQLEXCEPTION SIGNAL SQLSTATE '45000';
  START TRANSACTION;
END;
CREATE PROCEDURE two() BEGIN SELECT 1 AS n; SELECT 2 AS n; END;
CREATE PROCEDURE sets() SET div_precision_increment = 1;
CREATE FUNCTION marks() RETURNS int RETURN @mark := 1;
CREATE FUNCTION locks() RETURNS int RETURN GET_LOCK('l', 0);
CREATE PROCEDURE shadows() CREATE TEMPORARY TABLE t (id int, n int);
CREATE FUNCTION state() RETURNS text
  RETURN concat_ws(' ', @mark, IS_USED_LOCK('l'), LAST_INSERT_ID(), 1 / 3, (SELECT count(*) FROM t));
INSERT INTO t (n) VALUES (1);
"""


def configure(project, settings):
    config = f'[schedctl]\ndatabase = "d"\n[databases.d]\ndialect = "mysql"\n{settings}'
    project.write("config.toml", config)


@pytest.fixture
def migrated(project):
    project.write("schema.sql", SCHEMA)
    configure(project, 'init = "schema.sql"')
    return project


def test_values_are_exact(project):
    suite = """setup `SET sql_mode = '';
        CREATE TEMPORARY TABLE t (flags bit(9), never date, vague datetime,
          size enum('s', 'm'), tags set('a', 'b', 'c'));
        INSERT INTO t VALUES (258, 0, '2026-05-00 01:02:03', 'm', 'c,a')`"""
    for i, (sql, right, wrong) in enumerate(VALUES):
        suite += f'\nquery Q{i} `SELECT {sql} AS v` Q{i} {{ test "pass {i}" {{ v: {right} }}'
        suite += f' test "fail {i}" {{ v: {wrong} }} }}'
    suite += """query Bits `SELECT flags FROM t` Bits { test "pass: a column of bits" { flags: 258 } }
        query Text `EXECUTE IMMEDIATE 'SELECT 1.5 AS n, TIME "-34:00:00.5" AS span'`
        Text { test "pass: what cannot be prepared" { n: 1.5  span: "-PT34H0.5S" } }"""
    project.run(suite, dialect="mysql").assert_as_named()


def test_parameters_are_bound_by_the_server(project):
    project.run(
        r"""query Echo `SELECT $v AS v`
        query Sent `SELECT info, $v FROM information_schema.processlist WHERE id = CONNECTION_ID()`
        query Page `SELECT seq FROM seq_1_to_9 WHERE seq > ? ORDER BY seq LIMIT ?`
        query Variable `SET @n = $n; SELECT @n + @m AS n, @unset AS unset`
        query Forgotten `SELECT ?`
        Echo {
          test "pass" { cases [{$v: 18446744073709551615}, {$v: 0.1234567890123456789012345}, {$v: "a\0b"}]
                        assert { v == $v } }
          test "pass: a map is JSON" { $v: {a: [1.50]}  v.a: [1.5] }
          test "error: too many digits" { $v: 0.12345678901234567890123456789012345678901  fails matching "" }
        }
        Sent { test "pass: not pasted in" { $v: "secret"  assert { !(info contains "secret") } } }
        Page { test "pass: by position" { $1: 3  $2: 1  rows [{seq: 4}] } }
        Variable { test "pass: only what is given is a parameter" { $n: 1  $m: 2  n: 3  unset: null } }
        Forgotten { test "error: no value" { fails matching "" } }""",
        dialect="mysql",
    ).assert_as_named()


def test_affected_counts_the_rows_that_a_write_matches(migrated):
    migrated.run(
        """query Same `UPDATE t SET n = n`
        query Returning `DELETE FROM t RETURNING n`
        query Counted `UPDATE t SET n = 5; SELECT ROW_COUNT() AS n`
        query Call `CALL adds()`
        query Two `CALL two()`
        query Twice `INSERT INTO t (n) VALUES (1)`
        Same { test "pass: same" { affected 1 } test "fail: a write is no empty result" { rows [] } }
        Returning { test "pass: returning" { affected 1  n: 1 } }
        Counted { test "pass: nothing of ours comes between" { n: 1 } }
        Call { test "error: not known" { affected 0 } test "error: nor taken for nothing" { rows [] } }
        Two { test "pass: the last result" { rows [{n: 2}] } }
        query Typo `SELEC n FROM stock`
        Typo { test "fail: the echo of a query is no message" { fails matching "stock" } }
        Twice { test "pass: code" { fails with "1062" } }"""
    ).assert_as_named()


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset"])
def test_each_test_gets_the_same_ids_and_finds_no_earlier_write(migrated, strategy):
    migrated.run(
        f"""setup `INSERT INTO t (n) VALUES (2)`
        query Clash `INSERT INTO t (n) VALUES (1)`
        query Far `UPDATE t SET id = 900 WHERE id = 1`
        query Add `CALL adds(); SELECT max(id) AS id FROM t`
        query Log `INSERT INTO logged VALUES (1); SELECT count(*) AS n FROM log`
        query Next `SELECT NEXTVAL(s) AS n`
        Clash {{ test "pass: a failed insert" {{ fails with "1062" }} }}
        Far {{ test "pass: an id of its own" {{ affected 1 }} }}
        Add {{ {twice("id", "id: 3")} }}
        Log {{ {twice("MyISAM", "n: 1")} }}
        Next {{ {twice("sequence", "n: 1")} }}""",
        strategy=strategy,
    ).assert_as_named()


@pytest.mark.parametrize("strategy", ["savepoint", "per-test"])
def test_nothing_of_a_session_reaches_the_next_test(migrated, strategy):
    changes = [
        *("SET @mark = 1", "SELECT 1 INTO @mark", "SELECT marks()", "SELECT locks()"),
        *("DO GET_LOCK('l', 0)", "DO LAST_INSERT_ID(7)", "CALL adds()", "CALL shadows()"),
        *("SET div_precision_increment = 1", "CALL sets()", "CREATE TEMPORARY TABLE t (n int)"),
    ]
    suite = "query State `SELECT state() AS state, 1 / 3 AS third`"
    for i, change in enumerate(changes):
        suite += f'\nquery Q{i} `{change}; SELECT 1 AS n` Q{i} {{ test "pass {i}" {{ n: 1 }} }}'
        suite += f' State {{ test "pass after {i}" {{ state: "0 0.3333 1"  third: 0.3333 }} }}'
    migrated.run(suite, strategy=strategy).assert_as_named()


@pytest.mark.parametrize("strategy", ["savepoint", "per-test"])
def test_a_setup_that_commits_runs_once_and_is_the_same_for_each_test(project, strategy):
    project.write(
        "dump.sql",
        """/*!40014 SET @OLD_UNIQUE_CHECKS=@@UNIQUE_CHECKS, UNIQUE_CHECKS=0 */;
        CREATE TABLE t (id int AUTO_INCREMENT KEY, made text DEFAULT uuid());
        LOCK TABLES t WRITE; INSERT INTO t VALUES (); UNLOCK TABLES;
        /*!40014 SET UNIQUE_CHECKS=@OLD_UNIQUE_CHECKS */;""",
    )
    ran = project.run(
        f"""setup from "dump.sql"
        query Add `INSERT INTO t VALUES (); SELECT @@identity AS id, made FROM t WHERE id = 1`
        query Last `SELECT @@identity AS id`
        Add {{ {twice("adds", "id: 2")} test "fail: a" {{ made: 0 }} test "fail: b" {{ made: 0 }} }}
        Last {{ test "pass: the id of the setup" {{ id: 1 }} }}""",
        dialect="mysql",
        strategy=strategy,
    )
    ran.assert_as_named()
    assert ran["fail: a"].rows == ran["fail: b"].rows != []


def test_a_temporary_table_of_a_setup_is_the_same_for_each_test(project):
    project.run(
        f"""setup `CREATE TEMPORARY TABLE m (id int AUTO_INCREMENT KEY) ENGINE = MEMORY`
        query Add `INSERT INTO m VALUES (); SELECT max(id) AS id FROM m`
        Add {{ {twice("adds", "id: 1")} }}""",
        dialect="mysql",
    ).assert_as_named()


def test_what_a_transaction_would_falsify_is_an_error_even_under_fails(migrated):
    ran = migrated.run(
        """query Commits `CALL commits()`
        query Hides `CALL hides()`
        query Search `INSERT INTO texts VALUES ('needle'); SELECT * FROM texts WHERE MATCH (body) AGAINST ('needle')`
        query Count `SELECT count(*) AS n FROM t`
        Commits { test "error: commits" { fails matching "" } }
        Hides { test "error: hides" { fails matching "" } }
        Search { test "error: not yet in the index" { rows [] } }
        Count { test "pass" { n: 1 } }"""
    )
    ran.assert_as_named()
    assert "would commit" in ran["error: commits"].message


def test_a_result_past_a_limit_is_stopped_and_spares_the_next_test(project):
    configure(project, "[limits]\nrows = 100\nresult_bytes = 100000")
    ran = project.run(
        """query Long `SELECT seq FROM seq_1_to_100000000000`
        query Wide `SELECT repeat('x', 60000) FROM seq_1_to_2`
        query One `SELECT 1 AS n`
        Long { test "error: rows" { fails matching "" } }
        Wide { test "error: bytes" { fails matching "" } }
        One { test "pass" { n: 1 } }"""
    )
    ran.assert_as_named()
    assert "100 rows" in ran["error: rows"].message
    assert "100,000 bytes" in ran["error: bytes"].message


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *(("decimal(5,2)", "1.005"), ("tinyint", "300"), ("int", "1.5"), ("float", "0.123456789")),
        *(("varchar(2)", '"ab "'), ("char(3)", '"a "'), ("enum('a')", '"A"'), ("text", "7")),
        *(("set('a','b')", '"b,a"'), ("binary(2)", r'"\\x00"'), ("text charset latin1", '"😀"')),
        *(("datetime", '"2026-01-01T00:00:00.5"'), ("time", '"01:00:00.5"'), ("year", "26")),
        ("int AUTO_INCREMENT KEY", "null"),
    ],
)
def test_load_refuses_what_a_column_would_change_whatever_the_mode(project, column, value):
    ran = project.run(
        f"""setup {{ `SET sql_mode = ''; CREATE TEMPORARY TABLE t (v {column})` load t [{{v: {value}}}] }}
        query Q `SELECT 1 AS n` Q {{ test "t" {{ n: 1 }} }}""",
        dialect="mysql",
    )
    assert "row 1, column v" in ran.broken[0].message


def test_load_keeps_what_it_accepts(project):
    row = r"""{id: 0, at: "2026-05-04T14:00:00+02:00", span: "-PT34H", raw: "\\x00ff", tags: "a,b", doc: {a: [1]}}"""
    project.run(
        f"""setup {{
          `CREATE TEMPORARY TABLE t (id int AUTO_INCREMENT KEY, at timestamp, span time,
            raw blob, tags set('a','b'), doc json)`
          load t [{row}]
        }}
        query Q `SELECT * FROM t` query Mode `SELECT @@sql_mode = @@global.sql_mode AS same`
        Q {{ test "pass" {{ rows [{row}] }} }} Mode {{ test "pass: mode" {{ same: true }} }}""",
        dialect="mysql",
    ).assert_as_named()


def test_a_migrate_command_reaches_the_private_server_and_root_does_not(project):
    project.write(
        "migrate.py",
        """import asyncio, os, asyncmy

        async def main():
            where = {"host": os.environ["MYSQL_HOST"], "port": int(os.environ["MYSQL_PORT"])}
            try:
                await asyncmy.connect(user="root", **where)
            except asyncmy.errors.OperationalError:
                login = {key: os.environ[f"MYSQL_{key.upper()}"] for key in ("user", "password", "database")}
                connection = await asyncmy.connect(**where, **login)
                await connection.query("CREATE TABLE t AS SELECT 1 AS n; CREATE VIEW v AS SELECT n FROM t")
                await connection.commit()

        asyncio.run(main())""".replace("\n        ", "\n"),
    )
    configure(project, f'migrate = ["{sys.executable}", "migrate.py"]')
    project.run('query Q `SELECT n FROM v` Q { test "pass" { n: 1 } }').assert_as_named()


def test_a_column_that_a_scenario_adds_holds_what_later_operations_write(project):
    def update(order, tier, share):
        values = {"tier": tier, "share": share}
        assignments = [{"column": name, "expression": sql} for name, sql in values.items()]
        return {"order": order, "type": "update", "parameters": {"assignments": assignments}}

    table = {"name": "t", "columns": [{"name": "id", "type": "integer"}]}
    scenario = {
        "name": "pass",
        "periods": [
            {
                "identifier": "2026-01",
                "level": "month",
                "start_date": "2026-01-01",
                "end_date": "2026-01-31",
            }
        ],
        "input": {"dataset": {"main_table": table}, "data": {"t": {"rows": [{"id": 1}]}}},
        "project": {"operations": [update(1, "'tin'", "0.5"), update(2, "tier || 'sel'", "0.125")]},
        "expected_output": {"data": {"rows": [{"id": 1, "tier": "tinsel", "share": 0.125}]}},
    }
    project.write("s.scenario.yaml", json.dumps(scenario))
    project.run(dialect="mysql").assert_as_named()


def test_the_example_scenario_passes(project):
    assert project.run(paths=(str(ROOT / "plans/finance"),), dialect="mysql").summary.passed == 1
