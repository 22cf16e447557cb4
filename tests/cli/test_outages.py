"""When databases refuse, die or are shared, and when we are killed."""

import signal
from pathlib import Path

import psutil
import psycopg
import pytest

from dialects.neo4j import Neo4j
from scheduler.dialect import Target
from tests.support import need_dialect, wait_for, wait_until_gone
from tests.support.postgres import PASSWORD, free_port
from tests.support.project import read_until, starts
from tests.support.suites import ANY_PORT, HANGS, ONE


def assert_one_clear_message(project, done, code, said, secret):
    assert (done.code, done.out, done.err.count("error:")) == (code, "", 1), done
    assert said in done.err
    assert secret not in done.err + project.cli("runs", "--format", "json").out
    stored = [
        path.read_bytes() for path in (project.root / ".schedctl").glob("*.*") if path.is_file()
    ]
    assert not any(secret.encode() in data for data in stored)


@pytest.mark.parametrize("command", ["test", "submit"])
def test_a_refused_connection_and_a_wrong_password(project, postgres, command):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", ONE)
    for uri, code, said in [
        (f"postgres://u:hunter2@127.0.0.1:{free_port()}/db", 3, "Connection refused"),
        (f"bolt://u:hunter2@127.0.0.1:{free_port()}", 3, "cannot connect to neo4j"),
        (postgres.uri(password="hunter2"), 3, "password authentication failed"),
        (
            f"postgres://admin@127.0.0.1:{postgres.port}/db?password=hunter2",
            3,
            "password authentication failed",
        ),
        ("bolt://u:hunter2@127.0.0.1:port", 3, "not one that the driver can read"),
        ("postgres://u:hunter2%zz@127.0.0.1/db", 3, "not one that libpq can read"),
        ("postgres://u:hunter2/x@127.0.0.1/db", 2, "write @ as %40"),
        ("postgres://u:p@hunter2/x@127.0.0.1/db", 2, "write @ as %40"),
        ("postgres://u:p@hunter2?x@127.0.0.1/db", 2, "write @ as %40"),
        ("postgres://u:123/hunter2@127.0.0.1/db", 2, "write @ as %40"),
        ("postgres://u:hunter2@127.0.0.1/db?colour=red", 3, 'does not know: "colour"'),
    ]:
        assert_one_clear_message(project, project.cli(command, "--uri", uri), code, said, "hunter2")
    done = project.cli(command, "--urii", "postgres://u:hunter2@h")
    assert_one_clear_message(project, done, 2, "unrecognized", "hunter2")


def test_cypher_by_uri_with_the_right_and_the_wrong_password(project, warm):
    need_dialect("neo4j")
    project.write(
        "s.scaf",
        'query Q `CREATE (:A) WITH 1 AS one MATCH (a:A) RETURN count(a) AS n`\nQ { test "t" { n: 1 } }',
    )
    with warm[0].wrap_async_context_manager(Neo4j().embedded(Target())) as server:
        assert [project.cli("test", "--uri", server.uri).code for _ in range(2)] == [0, 0]
        done = project.cli("test", "--uri", server.uri, "--strategy", "reset")
        assert (done.code, "creates no databases" in done.err) == (2, True)
        done = project.cli("test", "--uri", server.uri.replace("root:", "root:hunter2"))
        assert_one_clear_message(project, done, 3, "Authentication failed", "hunter2")


def test_a_killed_connection_is_one_error_and_the_next_test_connects_anew(project, postgres):
    project.write(
        "a.scaf",
        HANGS.replace(
            "WITH RECURSIVE", "SELECT pg_terminate_backend(pg_backend_pid()); WITH RECURSIVE"
        ),
    )
    project.write("b.scaf", ONE)
    done = project.cli(
        "test", "--uri", postgres.new_database().uri, "--format", "json", "--retries", "2"
    )
    assert (done.code, done.verdicts) == (
        1,
        {"before": "pass", "hangs": "error", "after": "pass", "is one": "pass"},
    )


def test_a_server_that_dies_mid_run_gives_one_error(project, own_postgres):
    database = own_postgres.new_database()
    project.write("s.scaf", f"setup `CREATE TABLE t ()`\nteardown `DROP TABLE t`\n{HANGS}")
    process = project.start("test", "--uri", database.uri)
    wait_for(lambda: database.running("RECURSIVE"))
    own_postgres.stop()
    done = project.finish(process)
    assert (done.code, done.out.count("ERROR")) == (1, 1), done
    assert "the connection was lost" in done.out
    assert PASSWORD not in done.out + done.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("dialect", ["postgres", "neo4j"])
def test_an_embedded_server_and_its_folder_do_not_outlive_the_run(project, dialect, number):
    need_dialect(dialect)
    endless = "UNWIND range(1, 99999) AS a UNWIND range(1, 99999) AS b RETURN count(a + b)"
    query = endless if dialect == "neo4j" else "SELECT pg_sleep(600)"
    project.write("s.scaf", f'query Q `{query}`\nQ {{ test "hangs" {{ n: 1 }} }}')
    process = project.start("test", "--dialect", dialect, "--format", "json")
    read_until(process, starts("hangs"))
    family = psutil.Process(process.pid).children(recursive=True)
    folder = Path(family[1].cwd().removesuffix("/data"))
    assert "schedctl-" in folder.name
    process.send_signal(number)
    assert project.finish(process).code == {signal.SIGINT: 130, signal.SIGKILL: -9}[number]
    wait_until_gone(family)
    assert not folder.exists()
    (stored,) = project.cli("runs", "--format", "json").json
    assert (stored["state"], stored["ok"]) == ("interrupted", False)


ACCOUNTS = "CREATE TABLE accounts (id int PRIMARY KEY); INSERT INTO accounts VALUES (1)"
WRITERS = """@parallel
query Add `INSERT INTO accounts VALUES (2); DELETE FROM accounts WHERE id = 1;
           SELECT pg_sleep($nap), count(*) AS n, current_database() AS db FROM accounts`
setup `CREATE TABLE same_name ()`
Add { test "t" { n: 1  cases [{$nap: NAP}, {$nap: NAP}, {$nap: NAP}, {$nap: NAP}] } }
"""


def test_after_kill_9_the_users_tables_are_unchanged_and_the_next_run_sweeps_only_our_clones(
    project, postgres
):
    database = postgres.new_database(ACCOUNTS)
    postgres.sql("CREATE DATABASE schedctl_0123456789abcdef")
    before = postgres.databases()
    project.write("slow.scaf", WRITERS.replace("NAP", "600"))
    project.write("one.scaf", ONE)
    process = project.start(
        "test", "slow.scaf", "--uri", database.uri, "--parallel", "3", "--timeout", "10m"
    )
    wait_for(lambda: database.running("pg_sleep") == 3)
    assert project.cli("test", "one.scaf", "--uri", database.uri).code == 0
    assert len(postgres.databases() - before) == 4, "a live run's clones are not swept"
    process.kill()
    wait_for(lambda: not database.running("pg_sleep"), "the server to notice")
    assert project.cli("test", "one.scaf", "--uri", database.uri).code == 0
    assert postgres.databases() == before
    assert database.sql("SELECT id, to_regclass('same_name') FROM accounts") == [(1, None)]


@pytest.mark.parametrize("workers", ["1", "2"])
def test_two_runs_at_once_do_not_disturb_each_other(project, postgres, workers):
    database = postgres.new_database(ACCOUNTS)
    postgres.sql(f"ALTER DATABASE {database.name} SET lock_timeout = '50ms'")
    before = postgres.databases()
    project.write("s.scaf", WRITERS.replace("NAP", "0.2"))
    processes = [
        project.start("test", "--uri", database.uri, "--parallel", workers) for _ in range(2)
    ]
    results = [project.finish(process) for process in processes]
    assert [done.code for done in results] == [0, 0], results
    assert postgres.databases() == before


def test_a_copy_has_the_settings_of_its_original(project, postgres):
    database = postgres.new_database("CREATE SCHEMA app; CREATE TABLE app.t ()")
    postgres.sql(f"ALTER DATABASE {database.name} SET search_path = app, public")
    suite = f"""@parallel query Q `SELECT count(*) AS n, current_database() AS db FROM t`
        Q {{ test "pass" {{ n: 0  assert {{ db != "{database.name}" }} }} }}"""
    project.run(suite, uri=database.uri, parallel=2).assert_as_named()


@pytest.mark.parametrize("obstacle", ["permission denied", "other sessions", "copy_bytes"])
def test_where_a_database_cannot_be_copied_one_worker_runs_and_says_why(
    project, postgres, obstacle
):
    database = postgres.new_database(
        f"{ACCOUNTS}; GRANT ALL ON accounts TO public; GRANT ALL ON SCHEMA public TO public"
    )
    uri = database.uri
    project.write(
        "config.toml", "[schedctl]\n" + "[limits]\ncopy_bytes = 1000" * (obstacle == "copy_bytes")
    )
    if obstacle == "permission denied":
        postgres.sql(f"CREATE ROLE plain LOGIN PASSWORD '{PASSWORD}'")
        uri = postgres.uri(database.name, "plain")
    suite = WRITERS.replace("NAP", "0").replace("n: 1", f'n: 1  db: "{database.name}"')
    with psycopg.connect(database.uri if obstacle == "other sessions" else postgres.uri()):
        ran = project.run(suite, uri=uri, parallel=3)
    assert (ran.summary.passed, ran.summary.ok) == (4, True)
    (note,) = ran.notes
    assert "runs on one worker" in note
    assert obstacle in note
