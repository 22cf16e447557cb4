"""How `init` classes files, and what it calls the migrations."""

import pytest

from scheduler.config.project import find_project
from scheduler.config.settings import Config
from scheduler.errors import Problems
from scheduler.suites.files import Files
from scheduler.workflows.scaffold.survey import Survey

TABLE = "CREATE TABLE pots (id integer);"
INDEX = "CREATE INDEX i ON pots (id);"
QUERY = "SELECT id FROM pots"


def survey(project, files):
    for name, text in files.items():
        project.write(name, text)
    config = Config(find_project(str(project.root)), {})
    return Survey([], Files(config, Problems()), project.root / "plans", None, None)


LAYOUTS = {
    "golang-migrate": (
        {"db/m/1_a.up.sql": TABLE, "db/m/1_a.down.sql": "DROP TABLE pots"},
        ["db/m"],
    ),
    "goose": ({"m/1_a.sql": f"-- +goose Up\n{TABLE}\n-- +goose Down\nDROP TABLE pots;"}, ["m"]),
    "prisma": ({"p/m/1_a/migration.sql": TABLE, "p/m/2_b/migration.sql": INDEX}, ["p/m"]),
    "diesel": ({"m/2020-01_a/up.sql": TABLE, "m/2020-01_a/down.sql": "DROP TABLE pots"}, ["m"]),
    "flyway": ({"db/V1__a.sql": TABLE, "db/R__i.sql": INDEX}, ["db"]),
    "a drop among versions": (
        {"migrations/1.sql": TABLE, "migrations/2.sql": "DROP TABLE pots"},
        ["migrations"],
    ),
    "an empty version": (
        {"migrations/1.sql": TABLE, "migrations/2.sql": "-- later"},
        ["migrations"],
    ),
    "beside queries": (
        {"sql/1_a.sql": TABLE, "sql/2_b.sql": INDEX, "sql/all.sql": QUERY},
        ["sql/[0-9]*.sql"],
    ),
    "a dump beside them": (
        {"db/migrations/1.sql": TABLE, "db/schema.sql": TABLE},
        ["db/migrations"],
    ),
    "seeds last": (
        {"a/seed.sql": "INSERT INTO pots VALUES (1)", "schema.sql": TABLE},
        ["schema.sql", "a"],
    ),
    "a drop script": (
        {"sql/drop.sql": "DROP TABLE pots", "sql/schema.sql": TABLE},
        ["sql/schema.sql"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_migrations_are_named_as_widely_as_they_can_be(project, layout):
    files, expected = LAYOUTS[layout]
    (package,) = survey(project, files).packages
    assert [each.path_from(project.root) for each in package.migrations] == expected


def test_drop_scripts_and_pgtap_files_are_left_out_with_a_reason(project):
    files = {
        "schema.sql": TABLE,
        "reset.sql": "BEGIN; DROP TABLE IF EXISTS pots; COMMIT;",
        "t/pots.sql": "BEGIN; CREATE EXTENSION pgtap; SELECT plan(1); SELECT * FROM finish(); ROLLBACK;",
        "clear.sql": "DELETE FROM pots",
        "vendor/other.sql": "CREATE TABLE theirs (n integer)",
    }
    found = survey(project, files)
    assert {path.name: why for path, why in found.left_out.items()} == {
        "reset.sql": "it only drops or empties things",
        "pots.sql": "it is a pgTAP test",
    }
    (package,) = found.packages
    assert ([file.path.name for file in package.query_files], len(package.migrations)) == (
        ["clear.sql"],
        1,
    )


@pytest.mark.parametrize(
    ("name", "text", "dialect"),
    [
        ("s.sql", "CREATE TABLE `t` (id int AUTO_INCREMENT, made datetime DEFAULT NOW())", "mysql"),
        ("s.sql", "CREATE TABLE t (id serial)", "postgres"),
        ("s.sql", "CREATE TABLE t (serial text) -- not jsonb", "sqlite"),
        ("s.sql", "CREATE TABLE t (n UInt8) ENGINE = MergeTree ORDER BY n", "clickhouse"),
        ("db/mysql/s.sql", TABLE, "mysql"),
        ("seed.cypher", "CREATE (:Pot)", "neo4j"),
    ],
)
def test_the_dialect_is_told_by_the_path_or_the_text(project, name, text, dialect):
    assert [each.dialect.name for each in survey(project, {name: text}).packages] == [dialect]


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("SELECT 1 FROM t WHERE a = ? AND b = ?", ("1", "2")),
        ("SELECT 1 FROM t WHERE a = :a AND b = ':b'", ("a",)),
        ("SELECT 1 FROM t WHERE doc::jsonb ? 'key'", ()),
        ("SELECT 1 FROM t WHERE a = %(a)s", ("a",)),
    ],
)
def test_a_file_without_markers_has_the_parameters_that_can_be_nothing_else(
    project, text, parameters
):
    (package,) = survey(project, {"q.sql": text}).packages
    assert package.query_files[0].queries[0].query.parameters == parameters


def test_a_broken_sqlc_config_is_passed_over_with_a_note(project):
    found = survey(project, {"sqlc.json": '{"sql": 3}', "schema.sql": TABLE})
    assert (len(found.packages), "sqlc.json is passed over" in found.notes[0]) == (1, True)
