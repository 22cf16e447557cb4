"""`init` on whole projects: what it writes passes, stays as it is, and catches bugs."""

import signal

import pytest

from tests.support import need_dialect

POTS = "CREATE TABLE pots (id integer PRIMARY KEY, colour text NOT NULL, litres integer);"


def contents(project):
    files = (
        path for path in project.root.rglob("*") if path.is_file() and ".schedctl" not in path.parts
    )
    return {str(path.relative_to(project.root)): path.read_text() for path in files}


def init(project, files, *flags):
    """Whatever it writes is laid out, and passes under --strict."""
    for name, text in files.items():
        project.write(name, text)
    done = project.cli("init", *flags)
    assert done.code == 0, done
    assert project.cli("fmt", "--check").code == 0
    tested = project.cli("test", "--strict")
    assert tested.code == 0, (done, tested)
    return done


def last_line(done):
    return done.out.splitlines()[-1]


@pytest.mark.parametrize("flags", [(), ("--dialect", "duckdb")])
def test_with_no_sql_the_sample_passes(project, flags):
    need_dialect("duckdb" if flags else "sqlite")
    assert "wrote plans/sample.scaf" in init(project, {}, *flags).out


def test_it_never_overwrites(project):
    project.write("config.toml", "title = 'a site'\n")
    project.write("plans/q.scaf", "// mine\n")
    project.write("q.sql", "SELECT 1 AS n")
    project.write("r.sql", "SELECT 1 AS n")
    (project.root / "plans/r.scaf").symlink_to(project.root / "nowhere")
    before = contents(project)
    done = project.cli("init")
    after = contents(project)
    assert (done.code, {name: after[name] for name in before}) == (0, before)
    assert after.keys() - before.keys() == {"plans/q_2.scaf", "plans/r_2.scaf"}
    assert not (project.root / "nowhere").exists()


@pytest.mark.parametrize("path", ["nowhere", "."])
def test_a_path_without_sql_is_an_error_and_nothing_is_written(project, path):
    assert (project.cli("init", path).code, contents(project)) == (2, {})


def test_a_broken_migration_is_shown_at_its_line_and_nothing_is_written(project):
    project.write("schema.sql", f"{POTS}\nTHIS IS NOT SQL;")
    project.write("all.sql", "SELECT id FROM pots")
    done = project.cli("init")
    assert (done.code, "schema.sql:2" in done.err, len(contents(project))) == (2, True, 2)


SHOP = """
    CREATE TABLE ports (id integer PRIMARY KEY, name varchar(20) NOT NULL) {0};
    CREATE TABLE trips (id integer PRIMARY KEY, origin integer {1}, target integer {1}, fare integer) {0};
    CREATE VIEW dear AS SELECT id FROM trips WHERE fare > 5000;
"""


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "mysql", "duckdb", "clickhouse"])
def test_each_dialect_gets_tests_that_catch_a_wrong_column(project, dialect):
    need_dialect(dialect)
    parts = ("ENGINE = MergeTree", "") if dialect == "clickhouse" else ("", "REFERENCES ports (id)")
    queries = """
        -- name: Leaving :many
        SELECT t.id, t.fare FROM trips t JOIN ports p ON p.id = t.origin WHERE p.name = sqlc.arg(port);
        -- name: Add :exec
        INSERT INTO ports (id, name) VALUES (sqlc.arg(id), sqlc.arg(name));
    """
    files = {"db/schema.sql": SHOP.format(*parts), "db/trips.sql": queries}
    done = init(project, files, "--dialect", dialect)
    assert done.out.endswith("1 of 1 views have a test\n2 of 2 queries have a test\n"), done
    project.write("db/trips.sql", queries.replace("t.origin", "t.target"))
    assert project.cli("test").code == 1


def test_a_write_expects_its_count_and_its_table_and_a_key_gets_the_case_that_finds_nothing(
    project,
):
    init(project, {"schema.sql": POTS, "paint.sql": "UPDATE pots SET colour = ? WHERE id = ?"})
    suite = " ".join(contents(project)["plans/paint.scaf"].split())
    assert "affected 1 assert `SELECT id, colour FROM pots` rows {" in suite
    assert 'test "changes nothing for an unknown id" { $1: "colour 14" $2: 19 affected 0 }' in suite


def test_the_same_project_gets_the_same_files(project):
    need_dialect("postgres")
    files = {
        "schema.sql": """CREATE TABLE pots (
            id uuid PRIMARY KEY DEFAULT gen_random_uuid(), made timestamptz DEFAULT now(),
            day date DEFAULT current_date + 30, n integer CHECK (n % 7 = 0 OR n < 3));
            INSERT INTO pots DEFAULT VALUES""",
        "add.sql": "INSERT INTO pots (n) VALUES ($1) RETURNING *",
        "ages.sql": "SELECT n, extract(year FROM now()) - extract(year FROM made) AS age FROM pots WHERE n < 3",
        "one.sql": "SELECT id FROM pots WHERE n IS NOT NULL ORDER BY random() LIMIT 1",
    }
    for folder in "ab":
        for name, text in files.items():
            project.write(f"{folder}/{name}", text)
        assert last_line(project.cli("init", cwd=folder)) == "3 of 3 queries have a test"
    written = contents(project)
    assert all(written[f"b{name[1:]}"] == text for name, text in written.items())
    assert "{id: any, made: any, day: any, n: " in written["a/plans/add.scaf"]
    assert "| any" in written["a/plans/ages.scaf"] or "age: any" in written["a/plans/ages.scaf"]
    assert "rows [{id: any}]" in written["a/plans/one.scaf"]
    assert project.cli("test", "--strict", cwd="a").code == 0


def test_a_second_run_adds_only_the_new_query_and_uses_the_rows_as_they_were_edited(project):
    get = "-- name: Get :one\nSELECT colour FROM pots WHERE id = ?;\n"
    init(project, {"schema.sql": POTS, "pots.sql": get})
    project.write(
        "plans/rows/pots.scaf", 'setup {\n  load pots [{id: 12, colour: "red", litres: 7}]\n}\n'
    )
    assert project.cli("test", "--update").code == 0
    project.write("pots.sql", f"{get}-- name: Total :one\nSELECT sum(litres) AS total FROM pots;")
    before = contents(project)
    assert last_line(init(project, {})) == "2 of 2 queries have a test (1 new)"
    after = contents(project)
    added = after.pop("plans/pots_2.scaf")
    assert (after, "{total: 7}" in added, "Get" in added) == (before, True, False)
    assert last_line(init(project, {})) == "2 of 2 queries have a test (0 new)"


def test_a_new_migration_is_picked_up(project):
    files = {"migrations/01_pots/migration.sql": POTS, "q/all.sql": "SELECT colour FROM pots"}
    init(project, files, "migrations", "q")
    project.write("migrations/02_rename/migration.sql", "ALTER TABLE pots RENAME colour TO hue")
    assert project.cli("test").code == 1


def test_migrations_that_no_transaction_takes_go_into_init(project):
    need_dialect("postgres")
    files = {
        "migrations/1.sql": POTS,
        "migrations/2.sql": "CREATE INDEX CONCURRENTLY ON pots (colour)",
        "all.sql": "SELECT id FROM pots",
    }
    init(project, files)
    assert 'init = ["migrations"]' in contents(project)["config.toml"]


def test_a_supabase_project_gets_a_stand_in_that_says_so(project):
    need_dialect("postgres")
    policy = """CREATE TABLE pots (id serial PRIMARY KEY, owner uuid NOT NULL REFERENCES auth.users);
        CREATE POLICY own ON pots TO authenticated USING (owner = auth.uid())"""
    done = init(
        project, {"supabase/migrations/1_pots.sql": policy, "all.sql": "SELECT id FROM pots"}
    )
    assert last_line(done) == "1 of 1 queries have a test"
    assert contents(project)["plans/supabase-stand-in.sql"].startswith("-- A STAND-IN")


def test_each_query_without_a_test_has_its_reason_and_a_bad_table_costs_only_its_own(project):
    queries = """
        -- name: fine
        SELECT id FROM pots;
        -- name: misspelt
        SELECT color FROM pots;
        -- name: stuck
        SELECT n FROM never;
        -- name: commits
        BEGIN; DELETE FROM pots; COMMIT;
        -- name: sorted
        SELECT id FROM pots ORDER BY %order%;
    """
    never = "CREATE TABLE never (n integer NOT NULL CHECK (n <> n))"
    done = init(project, {"schema.sql": POTS + never, "q.sql": queries})
    report = done.out[done.out.index("Likely bugs") :].splitlines()
    assert report[1] == "  misspelt (q.sql:4): no such column: color"
    assert report[4:7] == [
        "  stuck (q.sql:6): no rows could be made for never",
        "  commits (q.sql:8): it controls transactions",
        "  sorted (q.sql:10): it is a template, in which the application fills in %order%",
    ]
    assert ("so read them" in done.out, report[-1]) == (True, "1 of 5 queries have a test")


def test_a_file_may_hold_both_a_table_and_its_queries(project):
    text = f"{POTS}\n-- name: Get :one\nSELECT colour FROM pots WHERE id = ?;"
    assert last_line(init(project, {"pots.sql": text})) == "1 of 1 queries have a test"
    project.write("pots.sql", text.replace("colour text", "hue text"))
    assert project.cli("test").code == 1


def test_each_package_of_sqlc_gets_its_own_dialect_and_folder(project):
    need_dialect("postgres")
    files = {
        "sqlc.yaml": """
            version: "2"
            sql:
              - {engine: postgresql, schema: a/schema.sql, queries: a/q.sql}
              - {engine: sqlite, schema: b/schema.sql, queries: [b/q.sql]}""",
        "a/schema.sql": POTS,
        "a/q.sql": "-- name: Get :one\nSELECT colour::text FROM pots WHERE id = $1;",
        "b/schema.sql": POTS,
        "b/q.sql": "-- name: Get :one\nSELECT iif(1, colour, 2) AS c FROM pots WHERE id = ?;",
    }
    assert last_line(init(project, files)) == "2 of 2 queries have a test"
    assert {"plans/a/q.scaf", "plans/b/q.sqlite.scaf"} <= contents(project).keys()


def test_it_leaves_the_users_database_alone(project, postgres):
    database = postgres.new_database("CREATE SEQUENCE seen")
    config = f'[schedctl]\ndatabase = "mine"\n[databases.mine]\nuri = "{database.uri}"'
    project.write("config.toml", config)
    project.write("schema.sql", f"{POTS} CREATE SEQUENCE IF NOT EXISTS seen")
    project.write("next.sql", "SELECT nextval('seen') AS n FROM pots")
    done = project.cli("init")
    assert last_line(done) == "1 of 1 queries have a test"
    assert 'add init = ["schema.sql"] under [databases.mine]' in done.err
    assert database.sql("SELECT is_called, to_regclass('pots') FROM seen") == [(False, None)]


def test_cypher_queries_get_tests_from_the_seeds_or_from_their_own_patterns(project):
    need_dialect("neo4j")
    files = {
        "graph/seed.cypher": "CREATE (:Pot {colour: 'red', litres: 3});",
        "graph/by_colour.cypher": "MATCH (p:Pot {colour: $colour}) RETURN p.litres AS litres",
        "graph/friends.cypher": "MATCH (a:User {id: $id})-[:KNOWS]-(b:User) WHERE b.age > 30 RETURN b.name AS name",
    }
    assert last_line(init(project, files)) == "2 of 2 queries have a test"
    assert "rows [{litres: 3}]" in contents(project)["plans/by_colour.scaf"]


def test_a_query_whose_name_is_like_anothers_is_still_new(project):
    first = "-- name: get_pot\nSELECT id FROM pots;\n"
    init(project, {"schema.sql": POTS, "q.sql": first})
    done = init(project, {"q.sql": f"{first}-- name: GetPot\nSELECT colour FROM pots;"})
    assert last_line(done) == "2 of 2 queries have a test (1 new)"


def test_in_a_subfolder_with_no_migrations_it_says_where_to_run_it(project):
    project.write(".git/HEAD", "")
    project.write("src/sql/all.sql", "SELECT id FROM pots")
    done = project.cli("init", cwd="src/sql")
    assert (done.code, "run it in ../.." in done.err, len(contents(project))) == (2, True, 2)


def test_drizzles_breakpoints_end_statements_on_mysql_too(project):
    need_dialect("mysql")
    migration = f"{POTS}--> statement-breakpoint\nCREATE INDEX i ON pots (litres);"
    init(
        project,
        {"drizzle/0000_a.sql": migration, "q.sql": "SELECT id FROM pots"},
        "--dialect",
        "mysql",
    )


def test_a_file_that_cannot_be_read_stops_a_schema_and_is_named_beside_the_count(project):
    project.write("r.sql", "SELECT '\0'")
    done = init(project, {"migrations/1.sql": POTS, "q.sql": "SELECT id FROM pots"})
    assert "Not counted: 1 file that could not be read" in done.out
    project.write("new/migrations/1.sql", POTS)
    project.write("new/migrations/2.sql", "ALTER TABLE pots ADD n text DEFAULT '\0'")
    project.write("new/config.toml", "[schedctl]")
    done = project.cli("init", cwd="new")
    assert (done.code, "migrations/2.sql:1" in done.err) == (2, True)


def test_ctrl_c_leaves_nothing_written(project):
    project.write("schema.sql", POTS)
    project.write(
        "slow.sql",
        "WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up) SELECT max(n) FROM up",
    )
    process = project.start("init")
    while "searching" not in (line := process.stderr.readline()):
        assert line
    process.send_signal(signal.SIGINT)
    assert (project.finish(process).code, len(contents(project))) == (130, 2)
