"""Mutants that need the catalogue: of columns, views and policies."""

import pytest

from tests.support import need_dialect

TRIPS = "CREATE TABLE trips (id integer, origin varchar(9), target varchar(9), fare integer)"


def mutate(project, suite, *flags):
    project.write("s.scaf", suite)
    done = project.cli("mutate", "--format", "json", *flags)
    assert done.code == 0, done
    return done.json


def survivors(found):
    return {each["sql"] for query in found["queries"] for each in query["survivors"]}


def test_columns_of_one_type_are_swapped_and_equal_values_hide_that(project):
    suite = f"""query Q `SELECT origin FROM trips WHERE fare IS NOT NULL`
        query Add `INSERT INTO trips (origin, fare, target) VALUES ('a', 1, 'a')`
        setup `{TRIPS}; INSERT INTO trips VALUES (NULL, 'a', 'a', 1), (NULL, 'b', 'b', NULL)`
        Q {{ test "t" {{ rows [{{origin: "a"}}] }} }}
        Add {{ test "t" {{ affected 1 }} }}"""
    assert survivors(mutate(project, suite)) == {
        "SELECT target AS origin FROM trips WHERE fare IS NOT NULL",
        "INSERT INTO trips (target, fare, origin) VALUES ('a', 1, 'a')",
    }


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb", "mysql"])
def test_a_view_is_mutated_at_its_latest_definition(project, dialect):
    need_dialect(dialect)
    project.write(
        "schema.sql",
        """CREATE TABLE pots (id integer, litres decimal(4, 1));
        CREATE VIEW big AS SELECT id FROM pots WHERE litres > 99;
        DROP VIEW big;
        CREATE VIEW big AS SELECT id FROM pots WHERE litres > 10;
        CREATE VIEW idle AS SELECT id FROM pots WHERE litres > 1;""",
    )
    suite = """query Q `SELECT id FROM big`
        setup { from "schema.sql"  load pots [{id: 1, litres: 50}, {id: 2, litres: 5}] }
        Q { test "t" { rows [{id: 1}] } }"""
    (_, view) = mutate(project, suite, "--dialect", dialect)["queries"]
    (survivor,) = view["survivors"]
    assert (view["name"], view["caught"]) == ("view big", 2)
    assert (survivor["file"], survivor["line"], survivor["kind"]) == ("schema.sql", 4, "boundary")


POLICIES = """
    CREATE ROLE visitor;
    CREATE TABLE pots (id integer, shown boolean);
    GRANT ALL ON pots TO visitor;
    ALTER TABLE pots ENABLE ROW LEVEL SECURITY;
    CREATE POLICY seen ON pots FOR SELECT USING (shown AND id > 0);
    CREATE POLICY gone ON pots FOR DELETE USING (id < 0);
    CREATE FUNCTION one() RETURNS integer LANGUAGE sql AS 'SELECT 1';
    INSERT INTO pots VALUES (1, true), (2, false), (-1, true);"""


def test_a_policy_is_mutated_for_tests_with_a_role_and_the_rest_is_named(project):
    need_dialect("postgres")
    suite = f"query Q `SELECT count(*) * one() AS n FROM pots`\nsetup `{POLICIES}`\nQ {{ %s }}"
    found = mutate(project, suite % '@role("visitor") test "t" { n: 1 }', "--dialect", "postgres")
    (_, policy) = found["queries"]
    assert (policy["name"], policy["caught"]) == ("policy seen on pots", 3)
    assert {each["kind"] for each in policy["survivors"]} == {"boundary", "comparison"}
    assert [each["name"] for each in found["not_mutated"]] == ["function one"]
    as_owner = mutate(project, suite % 'test "t" { n: 3 }', "--dialect", "postgres")
    assert {each["name"] for each in as_owner["not_mutated"]} == {
        "function one",
        "policy seen on pots",
    }


def test_a_view_that_its_text_no_longer_makes_earns_no_catch(project):
    suite = """query Q `SELECT * FROM big`
        setup `CREATE TABLE pots (id integer, litres integer); INSERT INTO pots VALUES (1, 50);
          CREATE VIEW big AS SELECT id FROM pots WHERE litres > 10;
          ALTER TABLE pots RENAME litres TO size; ALTER TABLE pots ADD litres integer`
        Q { test "t" { rows [{id: 1}] } }"""
    found = mutate(project, suite)
    assert (found["caught"], found["not_mutated"][0]["name"]) == (0, "view big")
