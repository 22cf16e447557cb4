"""Rows are found for awkward tables, and parameters for awkward queries."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduler.workflows.search.patterns import matching
from tests.support import need_dialect

TABLES = {
    "postgres": """
        CREATE TYPE mood AS ENUM ('calm', 'wild');
        CREATE DOMAIN year AS integer CHECK (VALUE BETWEEN 1901 AND 2155);
        CREATE SCHEMA "Odd one";
        CREATE TABLE "Odd one"."user" ("Id" uuid PRIMARY KEY, "order" integer NOT NULL);
        CREATE TABLE types (
          id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, m mood NOT NULL, ms mood[] NOT NULL,
          y year NOT NULL, c char(2) NOT NULL UNIQUE, share numeric(3, 2) NOT NULL CHECK (share > 0 AND share < 1),
          span interval NOT NULL, address inet NOT NULL, during tstzrange NOT NULL, words tsvector NOT NULL,
          hash bytea NOT NULL UNIQUE CHECK (octet_length(hash) = 32), twice integer GENERATED ALWAYS AS (y * 2) STORED,
          born date NOT NULL, died date NOT NULL CHECK (died > born), code text NOT NULL CHECK (code ~ '^[A-Z]+$'));
        CREATE TABLE lids (id uuid PRIMARY KEY, owner uuid NOT NULL);
        DO $$ BEGIN ALTER TABLE lids ADD FOREIGN KEY (owner) REFERENCES "Odd one"."user"; END $$;
        CREATE TABLE mains (id serial PRIMARY KEY, is_main boolean NOT NULL);
        CREATE UNIQUE INDEX ON mains (is_main) WHERE is_main;
        CREATE TABLE fired (id integer, at timestamptz NOT NULL) PARTITION BY RANGE (at);
        CREATE TABLE fired_1 PARTITION OF fired FOR VALUES FROM ('2011-01-01') TO ('2011-02-01');
        CREATE TABLE hens (id integer PRIMARY KEY, egg integer NOT NULL);
        CREATE TABLE eggs (id integer PRIMARY KEY, hen integer NOT NULL REFERENCES hens);
        ALTER TABLE hens ADD FOREIGN KEY (egg) REFERENCES eggs;
        CREATE TABLE versions (id serial PRIMARY KEY, num text NOT NULL);
        CREATE FUNCTION check_num() RETURNS trigger LANGUAGE plpgsql AS $$
          BEGIN IF NEW.num !~ '^\\d+\\.\\d+\\.\\d+$' THEN RAISE 'not a version'; END IF; RETURN NEW; END $$;
        CREATE TRIGGER checked BEFORE INSERT ON versions FOR EACH ROW EXECUTE FUNCTION check_num();""",
    "sqlite": """
        CREATE TABLE pairs (x integer, y text, PRIMARY KEY (x, y));
        CREATE TABLE strict (
          id integer PRIMARY KEY, data blob, x integer NOT NULL, y text NOT NULL, up integer REFERENCES strict,
          e integer NOT NULL CHECK (e IN (-1, -2)), FOREIGN KEY (x, y) REFERENCES pairs) STRICT;
        CREATE TABLE sizes (n UNSIGNED BIG INT, size text NOT NULL, CHECK (size = 'big' OR size = 'small'));
        CREATE TABLE hens (id integer PRIMARY KEY, egg integer NOT NULL REFERENCES eggs (id));
        CREATE TABLE eggs (id integer PRIMARY KEY, hen integer NOT NULL REFERENCES hens (id));""",
    "duckdb": """
        CREATE TABLE shapes (id uuid PRIMARY KEY, tags varchar[] NOT NULL, place STRUCT(x integer, y varchar) NOT NULL,
          n integer NOT NULL, twice integer GENERATED ALWAYS AS (n * 2));""",
    "mysql": """
        CREATE TABLE kinds (id tinyint AUTO_INCREMENT PRIMARY KEY, kind enum('a', 'b') NOT NULL, doc json NOT NULL,
          made year NOT NULL, uid binary(16) NOT NULL, one bit(1) NOT NULL,
          flag boolean NOT NULL, n integer NOT NULL CHECK (n BETWEEN 1 AND 5));
        CREATE TABLE hens (id integer PRIMARY KEY, egg integer NOT NULL);
        CREATE TABLE eggs (id integer PRIMARY KEY, hen integer NOT NULL, FOREIGN KEY (hen) REFERENCES hens (id));
        ALTER TABLE hens ADD FOREIGN KEY (egg) REFERENCES eggs (id);""",
}


def init(project, dialect, schema, queries):
    need_dialect(dialect)
    project.write("schema.sql", schema)
    project.write("q.sql", "".join(f"-- name: q{n}\n{text};\n" for n, text in enumerate(queries)))
    done = project.cli("init", "--dialect", dialect)
    assert done.out.endswith(f"\n{len(queries)} of {len(queries)} queries have a test\n"), done
    assert project.cli("test", "--strict").code == 0
    return done


@pytest.mark.parametrize("dialect", TABLES)
def test_every_table_gets_three_rows(project, dialect):
    statements = (each.split("(")[0].strip() for each in TABLES[dialect].split(";"))
    names = [s[13:] for s in statements if s.startswith("CREATE TABLE") and "PARTITION" not in s]
    done = init(
        project, dialect, TABLES[dialect], [f"SELECT count(*) AS n FROM {name}" for name in names]
    )
    assert "no rows could be made" not in done.err
    assert (project.root / "plans/q.scaf").read_text().count("rows [{n: 3}]") == len(names)


def test_parameters_are_found_through_expressions_json_lists_and_switches(project):
    schema = """
        CREATE TYPE state AS ENUM ('new', 'open', 'shut');
        CREATE TABLE roles (id serial PRIMARY KEY, name text NOT NULL);
        CREATE TABLE users (
          id serial PRIMARY KEY, first text, last text, role_id integer NOT NULL REFERENCES roles, doc jsonb,
          hash text, tags text[], state state NOT NULL, expires timestamptz, shut_at timestamptz,
          CHECK ((state = 'shut') = (shut_at IS NOT NULL)))"""
    queries = [
        "SELECT id FROM users WHERE first || ' ' || last = :name",
        "SELECT id FROM users WHERE doc ? 'vip' AND doc -> 'plan' ->> 'name' = :plan",
        "SELECT id FROM users WHERE hash = md5(:password)",
        "SELECT id FROM users WHERE id = ANY(:ids) AND tags && :tags",
        "SELECT id FROM users WHERE role_id = 1 AND expires > now()",
        "SELECT id FROM users WHERE CASE WHEN :id > 0 THEN FALSE ELSE last LIKE :start || '-%' END",
        "SELECT role_id FROM users GROUP BY role_id HAVING count(*) > 2",
        "SELECT r.id FROM roles r LEFT JOIN users u ON u.role_id = r.id WHERE u.id IS NULL",
        "UPDATE users SET expires = now() + make_interval(secs => :ttl) WHERE state = 'shut' AND id = :id",
        "INSERT INTO roles (name) SELECT name FROM jsonb_to_recordset(:rows) AS r (name text)",
    ]
    init(project, "postgres", schema, queries)


def test_rows_that_tie_in_the_order_are_expected_in_any(project):
    schema = "CREATE TABLE pots (id integer PRIMARY KEY, litres integer)"
    init(
        project,
        "sqlite",
        schema,
        ["SELECT id FROM pots ORDER BY litres", "SELECT id, 1 AS n FROM pots ORDER BY n"],
    )
    first, second = (project.root / "plans/q.scaf").read_text().split("query q1")
    assert ("rows ordered" in first, "rows ordered" in second) == (True, False)


def test_a_time_that_is_set_to_now_must_not_keep_its_old_value(project):
    schema = "CREATE TABLE pots (id integer PRIMARY KEY, colour text, seen_at integer)"
    query = "UPDATE pots SET colour = :colour, seen_at = strftime('%s', 'now') WHERE id = :id"
    init(project, "sqlite", schema, [query])
    project.write("q.sql", "-- name: q0\nUPDATE pots SET colour = :colour WHERE id = :id")
    assert project.cli("test").code == 1


def test_what_follows_from_the_day_is_any_even_through_a_view_or_a_function(project):
    schema = """
        CREATE TABLE loans (id integer PRIMARY KEY, due date NOT NULL, fee integer NOT NULL);
        CREATE VIEW late AS SELECT id, fee * 0 AS steady, current_date - due AS days FROM loans;
        CREATE FUNCTION since(day date) RETURNS integer LANGUAGE sql AS 'SELECT current_date - day'"""
    queries = [
        "SELECT id, steady, days + 1 AS n FROM late WHERE id = :id",
        "SELECT id, since(due) AS n FROM loans WHERE id = :id",
        "SELECT id, extract(year FROM age(due)) AS n FROM loans WHERE id = :id",
        "SELECT id, extract(isodow FROM now()) = 6 AS n, due < now() AS is_late FROM loans WHERE id = :id",
    ]
    init(project, "postgres", schema, queries)
    suite = (project.root / "plans/q.scaf").read_text()
    assert [line.strip() for line in suite.splitlines() if "rows [{" in line] == [
        "rows [{id: 12, steady: 0, n: any}]",
        "rows [{id: 12, n: any}]",
        "rows [{id: 12, n: any}]",
        "rows [{id: 12, n: any, is_late: true}]",
    ]


def test_seeds_with_random_ids_are_expected_in_any_order(project):
    schema = """CREATE TABLE plans (id text PRIMARY KEY DEFAULT (hex(randomblob(8))), name text);
        INSERT INTO plans (name) VALUES ('free'), ('pro')"""
    init(project, "sqlite", schema, ["SELECT name FROM plans ORDER BY id"])
    assert "ordered" not in (project.root / "plans/q.scaf").read_text()


def test_a_query_that_asks_a_setting_for_its_user_is_given_one(project):
    schema = "CREATE TABLE users (id serial PRIMARY KEY); CREATE TABLE pots (owner integer REFERENCES users)"
    init(
        project,
        "postgres",
        schema,
        ["SELECT * FROM pots WHERE owner = current_setting('app.user', true)::int"],
    )


def test_a_result_of_nothing_but_zeros_is_pointed_out_and_one_with_no_names_is_counted(project):
    queries = [
        "SELECT count(*) AS n FROM t WHERE id > 5 AND id < 3",
        "SELECT a.id, b.id FROM t a, t b",
    ]
    done = init(project, "sqlite", "CREATE TABLE t (id integer PRIMARY KEY)", queries)
    assert "nulls and zeros was found:\n  q0\n" in done.out
    assert "len(rows) == 9" in (project.root / "plans/q.scaf").read_text()


@given(
    pattern=st.sampled_from(
        [r"^\+[0-9]{10}$", r"^[A-Z]{2}-\d{3,}$", r"^(cat|dog)s?\.[a-f]+$", r"\w+@x\.io"]
    ),
    number=st.integers(0, 999),
)
def test_a_text_is_made_up_for_a_pattern(pattern, number):
    assert re.search(pattern, matching(pattern, number))
