"""What the MySQL dialect makes of statements and URIs, before any server is asked."""

import pytest

from dialects.mysql.uris import address_of
from scheduler.dialect import SplitError, Target, UnreachableError
from scheduler.dialect.registry import dialect_named, without_driver
from scheduler.errors import mask_passwords


def split(body, *, script=True):
    return dialect_named("mysql").syntax.split(body, script=script)


@pytest.mark.parametrize(
    "statement",
    [
        r"""SELECT 'a\';', "b\";", `c``;`, 1--1, 2*/* ; */3 # ;""" + "\n, 4",
        "/*!50003 CREATE*/ /*!50017 DEFINER=`a`@`%`*/ /*!50003 TRIGGER g BEFORE INSERT ON t FOR EACH ROW DO 1 */",
        "CREATE TABLE t (\ndelimiter text, begin date, end date)",
        "CREATE FUNCTION f() RETURNS text CHARACTER SET utf8mb4 RETURN IF(1, CASE WHEN 1 THEN 2 END, 3)",
        "CREATE PROCEDURE p() BEGIN END",
        "CREATE PROCEDURE p(begin date) l: BEGIN SELECT begin, end FROM t; BEGIN DO 1; END; END l",
        "CREATE DEFINER = a@b.c PROCEDURE p() BEGIN DECLARE EXIT HANDLER FOR 1062, SQLSTATE '23000' BEGIN DO 1; END;"
        " CASE 1 WHEN 1 THEN DO 1; END CASE; REPEAT DO 1; UNTIL 1 END REPEAT; END",
        "CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW IF (1) THEN IF 2 THEN DO IF(1, 2, 3); END IF; END IF",
        "CREATE PROCEDURE IF NOT EXISTS p() WHILE 0 DO DO 1; END WHILE",
        "BEGIN NOT ATOMIC DO 1; END",
        "BEGIN",
    ],
)
def test_a_statement_ends_where_the_server_would_end_it(statement):
    assert [each.text for each in split(f"DO 0; {statement}; DO 2")] == ["DO 0", statement, "DO 2"]


def test_delimiter_lines_are_followed_and_not_sent():
    body = "DELIMITER $$\nDO 0; CREATE PROCEDURE p() BEGIN DO '$$'; END$$\ndelimiter ;\nDO $a;"
    statements = split(body)
    assert [each.text for each in statements] == [
        *("DO 0", "CREATE PROCEDURE p() BEGIN DO '$$'; END", "DO $a")
    ]
    assert [len(each.placeholders) for each in statements] == [0, 0, 1]


def test_a_long_insert_keeps_its_parameters_and_its_end():
    rows = ",".join(["(1,'a;),(',NULL)"] * 3000)
    first, second = split(f"INSERT INTO t VALUES {rows},($v),(2); DO 1")
    assert ([name for name, _, _ in first.placeholders], second.text) == (["v"], "DO 1")


def test_a_command_of_the_client_is_refused():
    with pytest.raises(SplitError):
        split("source other.sql;")


@pytest.mark.parametrize(
    ("effects", "statements"),
    [
        (
            "",
            "SELECT @@sql_mode, TRUNCATE(1, 0); CALL p(); UPDATE t SET global = 1; ANALYZE SELECT 1",
        ),
        ("transaction", "START TRANSACTION; XA END 'a'; SET a = 1, @@session.autocommit = 0"),
        ("permanent", "ALTER TABLE t DROP user; TRUNCATE t; LOCK TABLES t READ; ANALYZE TABLE t"),
        ("permanent", "/*!40000 DROP TABLE t */; CREATE PROCEDURE p() SET GLOBAL a = @b"),
        (
            "session",
            "CREATE TEMPORARY TABLE t (n int); SELECT @a; SET NAMES utf8; DO GET_LOCK(1, 1)",
        ),
        ("permanent server", "CREATE USER u; DROP SCHEMA s; SET @@global.a = 1; FLUSH LOGS"),
        (
            "permanent server",
            "SELECT 1 INTO OUTFILE 'f'; CREATE TABLE t (n int) ENGINE = FEDERATED",
        ),
        ("permanent server", "CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO DELETE FROM t"),
        ("server session", "USE app"),
    ],
)
def test_effects(effects, statements):
    assert {" ".join(sorted(each.effects)) for each in split(statements, script=False)} == {effects}


@pytest.mark.parametrize(
    ("options", "mode"),
    [
        *(("", "preferred"), ("ssl-mode=DISABLED", "disabled"), ("tls=skip-verify", "required")),
        *(("sslMode=VERIFY_CA", "verify_ca"), ("ssl_ca=ca.pem", "verify_ca")),
        ("useSSL=true&verifyServerCertificate=false", "required"),
        ('ssl={"rejectUnauthorized":true}', "verify_identity"),
        ("ssl_verify_identity=true&ssl-mode=required", "verify_identity"),
    ],
)
def test_the_strongest_wish_for_tls_holds(options, mode):
    assert address_of(Target(uri=f"mysql://h/d?{options}")).tls == mode


@pytest.mark.parametrize(
    "options",
    ["tls=custom", "sslTimeout=1", "ssl=false&ssl-ca=a", "enabledTLSProtocols=TLSv1.3", "x=1"],
)
def test_an_option_that_cannot_be_honoured_is_refused(options):
    with pytest.raises(UnreachableError):
        address_of(Target(uri=f"mysql://h/d?{options}"))


@pytest.mark.parametrize(
    "text",
    [
        'uri = "ann:s3c r@/et@tcp(h:1)/d"',
        "ann:s3cret@unix(/s)/d",
        "ann:s3cret@/d",
        "MYSQL_PWD=s3cret",
    ],
)
def test_passwords_are_masked(text):
    assert "s3c" not in mask_passwords(text)


@pytest.mark.parametrize(
    ("written", "uri"),
    [
        ("ann:p@ss@/d?tls=true", "mysql://ann:p%40ss@localhost/d?tls=true"),
        ("postgresql+psycopg://u:p@/d", "postgresql://u:p@/d"),
        ("a@/b.db", "a@/b.db"),
    ],
)
def test_only_an_address_of_gos_driver_is_taken_for_one(written, uri):
    assert without_driver(written) == uri


@pytest.mark.parametrize(
    ("script", "needs_its_connection"),
    [
        ("SET @OLD_MODE = @@sql_mode, sql_mode = ''; USE app; SET sql_mode = @OLD_MODE", False),
        ("SET foreign_key_checks = 0; DROP TABLE t; SET foreign_key_checks = 1", False),
        ("SET @OLD_MODE = @@sql_mode, sql_mode = ''", True),
        ("SET @first = 1", True),
    ],
)
def test_a_script_that_puts_its_settings_back_leaves_nothing_on_the_session(
    script, needs_its_connection
):
    assert any("session" in each.effects for each in split(script)) == needs_its_connection
