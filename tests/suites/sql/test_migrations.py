import json

import pytest

from scheduler.suites.model import Call


def say(word):
    return f"SELECT '{word}';\n"


def goose(word):
    return f"-- +goose Up\n{say(word)}-- +goose Down\n{say('un' + word)}"


def dbmate(word):
    return f"-- migrate:up\n{say(word)}-- migrate:down\n{say('un' + word)}"


def named_after_themselves(*names):
    return {name: say(name) for name in names}


def said(project, files, path="m", kind="setup"):
    for name, text in files.items():
        project.write(f"m/{name}", text)
    root = project.load(f'{kind} from "{path}"').suites[0].suite.root
    calls = [step for step in getattr(root, kind).steps if isinstance(step, Call)]
    return [s.text.split("'")[1] for call in calls for s in call.query.statements]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"10_b.sql": goose("b"), "2_a.sql": goose("a"), "notes.sql": say("x")}, "a b"),
        ({"10_b.sql": dbmate("b"), "2_a.sql": dbmate("a") + dbmate("c")}, "b a c"),
        ({"1_a.sql": "-- +goose Down\nSELECT 'x';\n--  +goose  up\nSELECT 'a';"}, "a"),
        (
            {"1_a.sql": "-- +migrate Up\n-- +migrate StatementBegin\nSELECT 'a'\n"
                        "-- +migrate StatementEnd\nSELECT 'b';\n-- +migrate Down\nSELECT 'x"},
            "a b",
        ),
        ({"1_a.sql": "SELECT 'a';\n---- create above / drop below ----\nSELECT 'x';"}, "a"),
        ({"1_a.sql": "SELECT 'a', '\n-- +goose Down\n';\nSELECT 'b';"}, "a b"),
        (named_after_themselves("10.up.sql", "10.down.sql", "2.up.sql"), "2.up.sql 10.up.sql"),
        (
            named_after_themselves("2020-02-01_b/up.sql", "20200101_a/up.sql", "20200101_a/down.sql", "x.sql"),
            "20200101_a/up.sql 2020-02-01_b/up.sql",
        ),
        (
            named_after_themselves("V10__d.sql", "sub/V2__c.sql", "V1_1__b.sql", "V1__a.sql", "R__r.sql", "U1__a.sql"),
            "V1__a.sql V1_1__b.sql sub/V2__c.sql V10__d.sql R__r.sql",
        ),
        (
            named_after_themselves("V1__a.sql", "B2__b.sql", "V2__b.sql", "V3__c.sql", "afterMigrate.sql", "x.sql"),
            "B2__b.sql V3__c.sql afterMigrate.sql",
        ),
        (named_after_themselves("2_b/migration.sql", "1_a/migration.sql"), "1_a/migration.sql 2_b/migration.sql"),
        (
            {"0_a.sql": say("a"), "1_b.sql": "SELECT 'b'\n--> statement-breakpoint\nSELECT 'c'", "2_x.sql": say("x"),
             "meta/_journal.json": json.dumps({"entries": [{"tag": "1_b"}, {"tag": "0_a"}]})},
            "b c a",
        ),
        (named_after_themselves("1_a.sql", "1_a.rollback.sql"), "1_a.sql"),
        (named_after_themselves("1.do.a.sql", "1.undo.a.sql"), "1.do.a.sql"),
        (named_after_themselves("1_a_up.sql", "1_a_down.sql", "2_scale_down.sql"), "1_a_up.sql 2_scale_down.sql"),
        ({"1-a.up.sql": "SELECT 'a'\n--;;\nSELECT 'b'", "1-a.down.sql": say("x")}, "a b"),
        (named_after_themselves("views.sql", "1_tables.sql"), "1_tables.sql views.sql"),
    ],
)  # fmt: skip
def test_a_folder_runs_as_its_tool_would_run_it(project, files, expected):
    assert said(project, files) == expected.split()


def test_a_glob_keeps_the_files_that_belong_to_no_tool(project):
    files = named_after_themselves("0_first.sql", "V1.1__b.sql", "V1__a.sql", "zz_seed.sql")
    assert said(project, files, "m/*.sql") == [
        "0_first.sql",
        "V1__a.sql",
        "V1.1__b.sql",
        "zz_seed.sql",
    ]


@pytest.mark.parametrize(
    ("files", "path", "expected"),
    [
        ({"1_a.sql": goose("a"), "2_b.sql": goose("b")}, "m", "unb una"),
        (named_after_themselves("1.up.sql", "1.down.sql", "2.up.sql", "2.down.sql"), "m", "2.down.sql 1.down.sql"),
        (named_after_themselves("1.down.sql", "2.down.sql"), "m/*.down.sql", "1.down.sql 2.down.sql"),
        (named_after_themselves("1.sql", "1.rollback.sql", "2.sql", "2.rollback.sql"), "m",
         "2.rollback.sql 1.rollback.sql"),
        ({"1-a.up.sql": say("x"), "1-a.down.sql": "SELECT 'a'\n--;;\nSELECT 'b'"}, "m", "a b"),
        (named_after_themselves("1.sql", "2.sql"), "m/*.sql", "1.sql 2.sql"),
    ],
)  # fmt: skip
def test_a_teardown_undoes_migrations_from_the_last(project, files, path, expected):
    assert said(project, files, path, "teardown") == expected.split()


def test_a_glob_keeps_the_versions_that_a_baseline_stands_for(project):
    files = named_after_themselves("B1__a.sql", "V1__a.sql")
    assert said(project, files, "m/*.sql") == ["B1__a.sql", "V1__a.sql"]


def test_a_numbered_file_among_folders_gets_a_warning(project):
    project.write("m/1_a.sql", say("a"))
    project.write("m/2_b/up.sql", say("b"))
    (warning,) = project.load('setup from "m"').warnings
    assert warning.message.startswith("m/1_a.sql is not run")


def test_a_migration_as_a_query_gets_a_warning(project):
    project.write("m/1_a.sql", goose("a"))
    (warning,) = project.load('query Q from "m/1_a.sql"\nQ { test "t" { rows [] } }').warnings
    assert "its Down part runs too" in warning.message


def test_a_glob_of_nothing_but_down_files_takes_them(project):
    assert said(project, named_after_themselves("1.down.sql"), "m/*.sql") == ["1.down.sql"]


@pytest.mark.parametrize(
    "text",
    [
        "-- +goose Up\n-- +goose ENVSUB ON\nSELECT '${OWNER}';",
        "\n\nSELECT '{{ .owner }}';\n---- create above / drop below ----\n",
    ],
)
def test_what_only_the_tool_can_fill_in_is_refused(project, text):
    project.write("m/1_a.sql", text)
    (error,) = project.errors('setup from "m"')
    assert (error.line, "migrate = " in error.hint) == (3, True)


def test_a_migration_in_code_gets_a_warning(project):
    project.write("m/1_a.sql", goose("a"))
    project.write("m/2_b.go", "package m")
    (warning,) = project.load('setup from "m"').warnings
    assert warning.message == "m/2_b.go is a migration in code, and is not run"


def test_an_empty_folder_is_an_error(project):
    project.write("m/default/1_a/up.sql", say("a"))
    assert "m/default/1_a/up.sql" in project.errors('setup from "m"')[0].hint


def test_a_daemon_picks_up_a_new_migration(project):
    project.write("m/1_a/up.sql", "CREATE TABLE t (n int)")
    project.write("s.scaf", 'setup from "m"\nquery Q `SELECT * FROM t`\nQ { test "t" { rows [] } }')
    project.write("config.toml", '[schedctl]\n[daemon]\nlisten = "127.0.0.1:0"')
    assert project.cli("submit").code == 0
    project.write("m/2_b/up.sql", "INSERT INTO t VALUES (1)")
    assert project.cli("submit").code == 1


def test_init_runs_a_file_in_a_transaction_if_its_tool_would(project):
    project.write("m/1_a.sql", "-- +goose Up\nCREATE TABLE t (n int);\nLOCK TABLE t;")
    project.write("m/2_b.sql", "-- +goose Up\nCREATE INDEX CONCURRENTLY ON t (n);\nSELECT 1;")
    project.write(
        "config.toml",
        '[schedctl]\ndatabase = "d"\n[databases.d]\ndialect = "postgres"\ninit = ["m"]',
    )
    project.run('query Q `SELECT * FROM t`\nQ { test "pass" { rows [] } }').assert_as_named()


def test_a_dump_with_rows_is_a_setup(project):
    project.write(
        "dump.sql",
        "CREATE TABLE t (a text, b text);\nCOPY t (a, b) FROM stdin;\n"
        "it's; $x\t\\N\n-- +goose Down\t/* \\t\n\\.\n\nCOPY t FROM stdin;\n\\.\nINSERT INTO t VALUES ('z');\n",
    )
    project.run(
        """setup from "dump.sql"
        query Q `SELECT * FROM t`
        Q { test "pass" { rows [{a: "it's; $x", b: null}, {a: "-- +goose Down", b: "/* \\t"}, {a: "z"}] } }""",
        dialect="postgres",
    ).assert_as_named()
