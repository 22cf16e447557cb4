import pytest

from tests.support import need_dialect


def contents(project):
    files = (
        path for path in project.root.rglob("*") if path.is_file() and ".schedctl" not in path.parts
    )
    return {str(path.relative_to(project.root)): path.read_text() for path in files}


@pytest.mark.parametrize("flags", [(), ("--dialect", "duckdb")])
def test_the_sample_passes_and_is_laid_out(project, flags):
    need_dialect("duckdb" if flags else "sqlite")
    assert project.cli("init", *flags).code == 0
    assert "ok: 2 passed" in project.cli("test").out
    assert project.cli("fmt", "--check").code == 0


def test_it_never_overwrites(project):
    project.write("config.toml", "title = 'a site'\n")
    project.write("plans/q.scaf", "// mine\n")
    project.write("q.sql", "SELECT 1 AS n")
    project.write("r.sql", "SELECT 1 AS n")
    (project.root / "plans/r.scaf").symlink_to(project.root / "nowhere")
    before = contents(project)
    done = project.cli("init", ".")
    assert (done.code, done.out.count("kept"), contents(project)) == (0, 3, before)


def test_sample_rows_respect_what_the_migrations_leave(project):
    need_dialect("postgres")
    files = {
        "db/migrations/1_start.up.sql": """
            BEGIN;
            CREATE TYPE mood AS ENUM ('calm', 'wild');
            CREATE TABLE Kinds (code char(2) PRIMARY KEY);
            INSERT INTO kinds VALUES ('xa'), ('xb');
            CREATE TABLE pets (
              id bigserial PRIMARY KEY, owner uuid NOT NULL, parent bigint REFERENCES pets,
              kind char(2) NOT NULL REFERENCES kinds, mood mood NOT NULL, old text, tags text[] NOT NULL,
              legs int CHECK (legs BETWEEN 2 AND 8), twice int GENERATED ALWAYS AS (legs * 2) STORED,
              born date, died date, doc jsonb, CHECK (died > born));
            COMMIT;""",
        "db/migrations/1_start.down.sql": "DROP TABLE pets;",
        "db/migrations/10_more.up.sql": """
            ALTER TABLE ONLY pets ADD CONSTRAINT fk FOREIGN KEY (owner) REFERENCES people (id);
            ALTER TABLE pets DROP COLUMN old;
            ALTER TABLE pets ADD COLUMN tag varchar(3) NOT NULL UNIQUE;
            ALTER TABLE pets RENAME COLUMN doc TO facts;""",
        "db/migrations/2_people.up.sql": "CREATE TABLE people (id uuid PRIMARY KEY, seen timestamptz DEFAULT now());",
        "db/pets/list.sql": "SELECT * FROM pets WHERE born >= $from AND born < $to ORDER BY id LIMIT $n",
        "db/people/list.sql": "SELECT * FROM people WHERE id = ANY($ids)",
        "db/people/add.sql": "INSERT INTO people (id) VALUES ($id) RETURNING id",
        "db/people/old-style.sql": "SELECT * FROM people WHERE id = $1",
    }
    for name, text in files.items():
        project.write(name, text)
    assert project.cli("init", "db").code == 0
    done = project.cli("test", "--update")
    assert "ok: 0 passed, 3 updated, 1 skipped" in done.out, done
    assert project.cli("test").code == 0


SCHEMAS = {
    "sqlite": """
        CREATE TABLE p (x integer, y text, PRIMARY KEY (x, y));
        CREATE TABLE k (code text PRIMARY KEY);
        CREATE TABLE t (
          id integer PRIMARY KEY, share real CHECK (share > 0 AND share < 1), data blob, x integer, y text,
          e integer CHECK (e IN (-1, -2)), code text REFERENCES k (code), FOREIGN KEY (x, y) REFERENCES p) STRICT;
        CREATE TABLE IF NOT EXISTS t (other integer);
        ALTER TABLE k RENAME COLUMN code TO name;""",
    "postgres": """
        CREATE DOMAIN public.positive AS integer CHECK (VALUE > 0);
        CREATE TABLE public.t (id integer NOT NULL PRIMARY KEY, n public.positive, role character varying(9),
          CONSTRAINT c CHECK (((role)::text = ANY ((ARRAY['a'::character varying, 'b'::character varying])::text[]))));
        ALTER TABLE public.t ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (START WITH 1);""",
}


@pytest.mark.parametrize("dialect", SCHEMAS)
def test_awkward_schemas_and_queries(project, dialect):
    need_dialect(dialect)
    project.write("schema.sql", SCHEMAS[dialect])
    project.write("add.sql", "INSERT INTO t DEFAULT VALUES RETURNING id")
    project.write("seed_count.sql", "SELECT count(*) AS n FROM t WHERE id < 1e300")
    project.write("commits.sql", "BEGIN; DELETE FROM t; COMMIT")
    assert "commits.sql controls transactions" in project.cli("init", ".", "--dialect", dialect).err
    done = project.cli("test", "--update")
    assert (
        "ok: 0 passed, 2 updated" in done.out,
        "| 4  |" in contents(project)["plans/add.scaf"],
    ) == (True, True), done


def test_a_table_that_cannot_be_read_is_named(project):
    project.write("schema.sql", "CREATE TABLE odd (n UNSIGNED BIG INT); CREATE TABLE t (n int)")
    project.write("q.sql", "SELECT n FROM t WHERE n > 1e999999999")
    assert "no sample rows could be made for odd\n" in project.cli("init", ".").err


@pytest.mark.parametrize("path", ["nowhere", "."])
def test_a_path_without_sql_is_an_error_and_nothing_is_written(project, path):
    assert (project.cli("init", path).code, contents(project)) == (2, {})
