import json
import sys
from pathlib import Path

import pytest

from dialects.postgres import servers
from tests.support import need, need_dialect
from tests.support.postgres import PASSWORD
from tests.support.suites import ANY_PORT

ALEMBIC = [str(Path(sys.executable).with_name("alembic")), "upgrade", "head"]
ENVIRONMENT = """
    import os, pathlib, sqlalchemy
    from alembic import context

    with pathlib.Path("runs").open("a") as runs:
        runs.write(".")
    url = os.environ["DATABASE_URL"].replace("postgresql://", "postgresql+psycopg://")
    with sqlalchemy.create_engine(url).begin() as connection:
        context.configure(connection=connection)
        context.run_migrations()
"""
REVISION = """
    import sqlalchemy
    from alembic import op

    revision, down_revision = "a", None

    def upgrade():
        pots = op.create_table("pots", sqlalchemy.Column("size", sqlalchemy.Integer))
        op.bulk_insert(pots, [{"size": 1}])
"""
SUITE = 'query Q `SELECT size FROM pots`\nQ { test "t" { rows [{size: 1}] } }'


def configure(project, **settings):
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    project.write(
        "config.toml", ANY_PORT.replace("]\n", ']\ndatabase = "d"\n', 1) + f"[databases.d]\n{lines}"
    )
    project.write("s.scaf", SUITE)


def with_alembic(project, **settings):
    project.write("alembic.ini", "[alembic]\nscript_location = m\n")
    project.write("m/env.py", ENVIRONMENT)
    project.write("m/versions/a.py", REVISION)
    configure(project, migrate=ALEMBIC, **settings)
    return lambda: len((project.root / "runs").read_text())


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_alembic_runs_again_only_when_a_watched_file_changes(project, dialect):
    need_dialect(dialect)
    runs = with_alembic(project, dialect=dialect, watch=["m"])
    assert [project.cli("submit").code for _ in range(2)] == [0, 0]
    assert (runs(), project.cli("submit", "--changed").code) == (1, 4)
    project.write("m/versions/a.py", REVISION.replace(": 1", ": 22"))
    assert (project.cli("submit", "--changed").code, runs()) == (1, 2)


def test_with_no_watch_it_runs_every_time_and_no_test_counts_as_unchanged(project):
    runs = with_alembic(project, dialect="sqlite")
    assert [project.cli("submit", "--changed").code for _ in range(2)] == [0, 0]
    assert runs() == 2


def test_the_users_own_database_is_out_of_its_reach(project, postgres):
    database = postgres.new_database()
    before = postgres.databases()
    with_alembic(project, uri="${DATABASE_URL}")
    assert project.cli("test", env={"DATABASE_URL": database.uri}).code == 0
    script = (
        "import os, sys, psycopg\n"
        "for uri in [*sys.argv[1:], os.environ['OTHER'], os.environ['DIRECT'], '']:\n"
        "    psycopg.connect(uri, autocommit=True).execute('CREATE TABLE IF NOT EXISTS pots AS SELECT 1 AS size')"
    )
    configure(
        project,
        uri="${OTHER}",
        migrate=[sys.executable, "-c", script, "${DATABASE_URL}", "${OTHER}"],
    )
    environment = {"DATABASE_URL": database.uri, "OTHER": database.uri, "PGDATABASE": database.name}
    environment["DIRECT"] = f"{database.uri}?application_name=spelt_another_way"
    assert project.cli("test", env=environment).code == 0
    assert database.sql("SELECT * FROM pg_tables WHERE schemaname = 'public'") == []
    assert postgres.databases() == before


@pytest.mark.parametrize(
    "command",
    ["REVOKE CONNECT ON DATABASE {0} FROM PUBLIC", "GRANT pg_read_all_data TO CURRENT_USER"],
)
def test_init_may_not_change_the_server_from_a_do_block(project, postgres, command):
    database = postgres.new_database()
    project.write("m/1.sql", f"DO $$ BEGIN {command.format(database.name)}; END $$")
    configure(project, uri=database.uri, init=["m"])
    done = project.cli("test")
    assert (done.code, "this would change the server" in done.err) == (2, True), done


def test_a_change_to_the_server_that_a_function_hides_is_reported(project, postgres):
    database = postgres.new_database()
    project.write(
        "m/1.sql",
        f"""CREATE TABLE pots AS SELECT 1 AS size;
        CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql
          AS $$ BEGIN ALTER DATABASE {database.name} SET work_mem = '9MB'; END $$;
        SELECT f()""",
    )
    configure(project, uri=database.uri, init=["m"])
    done = project.cli("test")
    assert f"changed the database {database.name} on its server" in done.out + done.err


def test_a_failure_shows_the_output_without_the_password(project, postgres):
    script = "import sys; print('no such revision', sys.argv[1]); sys.exit(3)"
    configure(
        project, uri=postgres.new_database().uri, migrate=[sys.executable, "-c", script, "{uri}"]
    )
    done = project.cli("test")
    assert (done.code, "exited with 3" in done.err, "no such revision" in done.err) == (
        2,
        True,
        True,
    )
    assert PASSWORD not in done.out + done.err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"migrate": ["true"]}, "made no table in the scratch database"),
        ({"migrate": ["no-such-program"]}, "cannot run no-such-program"),
        ({"migrate": "alembic upgrade head"}, "runs with no shell"),
        ({"migrate": ["true"], "watch": ["typo/*.py"]}, "no file matches"),
        ({"watch": ["*.scaf"]}, "goes with `migrate`"),
        ({"server": "system"}, "sqlite has no server named"),
    ],
)
def test_a_setting_that_cannot_work_says_why(project, settings, words):
    configure(project, dialect="sqlite", **settings)
    done = project.cli("test")
    assert (done.code, words in done.err) == (2, True), done


def test_a_command_reaches_a_duckdb_scratch_database(project):
    need_dialect("duckdb")
    script = "import sys, duckdb; duckdb.connect(sys.argv[1][10:]).execute('CREATE TABLE pots AS SELECT 1 size')"
    configure(project, dialect="duckdb", migrate=[sys.executable, "-c", script, "{uri}"])
    assert project.cli("test").code == 0


def test_a_role_that_the_command_made_is_gone_before_it_runs_again(project):
    need_dialect("postgres")
    sql = "CREATE ROLE keeper; CREATE TABLE pots AS SELECT 1 AS size"
    script = f"import psycopg; psycopg.connect(autocommit=True).execute({sql!r})"
    configure(project, dialect="postgres", migrate=[sys.executable, "-c", script])
    assert [project.cli("submit").code for _ in range(2)] == [0, 0]


def test_a_suite_that_needs_pgcrypto_gets_this_machines_server_and_no_other_does(project):
    need(servers.choose("", ["pgcrypto"], {})[0], "PostgreSQL with pgcrypto")
    project.write(
        "a.scaf",
        """setup `CREATE EXTENSION pgcrypto; CREATE EXTENSION IF NOT EXISTS "uuid-ossp"`
        query Q `SELECT length(digest('x', 'md5')) AS n, uuid_generate_v4() AS id, upper('é') AS e`
        Q { test "pass: system" { n: 16  id: any  e: "É" } }""",
    )
    project.write(
        "b.scaf",
        'setup `CREATE EXTENSION vector`\nquery Q `SELECT 1 AS n`\nQ { test "pass: wheel" { n: 1 } }',
    )
    ran = project.run(dialect="postgres")
    ran.assert_as_named()
    assert [note.partition(",")[0] for note in ran.notes] == [
        "the embedded PostgreSQL lacks pgcrypto and uuid-ossp"
    ]
    configure(project, dialect="postgres", server="system")
    ran = project.run(
        "query Q `SELECT * FROM pg_available_extensions WHERE name = 'pgcrypto'`\n"
        'Q { test "t" { name: any } }'
    )
    assert (ran.summary.ok, ran.notes) == (True, [])


def test_an_extension_that_no_server_has_says_what_to_install(project):
    ran = project.run(
        'setup `CREATE EXTENSION nowhere`\nquery Q `SELECT 1`\nQ { test "t" { rows [] } }',
        dialect="postgres",
    )
    assert ran.broken[0].hint == servers.INSTALL_HINT
