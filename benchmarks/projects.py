"""Workloads with the shape of real projects: many files on one schema, and tests that write."""

import statistics
import time

from benchmarks.latency import delayed
from benchmarks.measure import race, report, schedctl, scratch_project, with_earlier
from tests.support.project import read_until
from tests.support.suites import ANY_PORT

FILES = 100
TESTS = 5
TABLES = 60
WRITES = 200


def _schema():
    """About the size of the pagila sample database's, with triggers, indexes, keys and views."""
    statements = [
        "CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql"
        " AS $$ BEGIN NEW.changed = now(); RETURN NEW; END $$"
    ]
    for n in range(TABLES):
        statements += [
            f"CREATE TABLE t{n} (id serial PRIMARY KEY, parent integer REFERENCES t{n // 2},"
            " name text NOT NULL, price numeric(7, 2), changed timestamptz NOT NULL DEFAULT now())",
            f"CREATE INDEX ON t{n} (name)",
            f"CREATE INDEX ON t{n} (parent)",
            f"CREATE TRIGGER touch BEFORE UPDATE ON t{n} FOR EACH ROW EXECUTE FUNCTION touch()",
            f"CREATE VIEW v{n} AS SELECT t.name, p.name AS parent"
            f" FROM t{n} t LEFT JOIN t{n // 2} p ON p.id = t.parent",
        ]
    return ";\n".join(statements)


def _file(number, first_id=1):
    table = f"t{number % TABLES}"
    rows = ", ".join(f"('row {number}.{n}')" for n in range(TESTS))
    tests = "".join(
        f'  test "{n}" {{ $name: "row {number}.{n}"  id: {n + 1 if n else first_id} }}\n'
        for n in range(TESTS)
    )
    return (
        f"query Find `SELECT id FROM {table} WHERE name = $name`\n"
        f'setup {{ from "../schema.sql"  `INSERT INTO {table} (name) VALUES {rows}` }}\n'
        f"Find {{\n{tests}}}\n"
    )


def _write_files(project):
    config = ANY_PORT.replace("[schedctl]", '[schedctl]\ndatabase = "pg"')
    project.write("config.toml", f'{config}[databases.pg]\ndialect = "postgres"\n')
    project.write("schema.sql", _schema())
    for number in range(FILES):
        project.write(f"suites/{number}.scaf", _file(number))


def files(_, rounds):
    with scratch_project() as project:
        _write_files(project)
        contenders = [
            schedctl("one file, cold", "test", "suites/1.scaf", passed=TESTS),
            schedctl(f"{FILES} files, cold", "test", passed=FILES * TESTS),
            schedctl("one file, warm submit", "submit", "suites/1.scaf", passed=TESTS),
        ]
        with with_earlier(contenders, project) as contenders:
            timings = race(contenders, project.root, rounds)
        report(
            "Files that begin with one schema, on embedded PostgreSQL", timings, "one file, cold"
        )
        times = _save_to_verdict(project, rounds * 4)
        print(f"\nFrom a save in watch to its verdict: {statistics.median(times) * 1000:.0f} ms.")


def _save_to_verdict(project, saves):
    process = project.start("watch", "--format", "json")
    assert read_until(process, lambda event: "standing" in event)[-1]["standing"]["ok"]
    times = []
    for number in range(saves):
        time.sleep(0.2)  # a person's pause; it is not measured
        started = time.perf_counter()
        project.write(f"suites/{number}.scaf", _file(number, first_id=-1))
        read_until(process, lambda event: event["action"] == "fail")
        times.append(time.perf_counter() - started)
        read_until(process, lambda event: "standing" in event)
    return times


def latency(postgres, rounds):
    database = postgres.new_database()
    with scratch_project() as project, delayed(postgres.port, 0.005) as port:
        _write_files(project)
        distant = database.uri.replace(f":{postgres.port}/", f":{port}/")
        contenders = [
            schedctl("on loopback", "test", "--uri", database.uri, passed=FILES * TESTS),
            schedctl("5 ms away", "test", "--uri", distant, passed=FILES * TESTS),
        ]
        timings = race(contenders, project.root, rounds)
        report(f"The {FILES} files on a user's PostgreSQL, cold", timings, "on loopback")


def _inserts(dialect):
    """ClickHouse has no RETURNING, and so is asked for the row afterwards."""
    table = "(id integer, name text)"
    query = "INSERT INTO t3 VALUES ($id, 'b') RETURNING id"
    if dialect == "clickhouse":
        table += " ENGINE = MergeTree ORDER BY id"
        query = "INSERT INTO t3 VALUES ($id, 'b'); SELECT id FROM t3"
    setup = "".join(f"CREATE TABLE t{n} {table};\n" for n in range(20))
    tests = "".join(f'test "{n}" {{ $id: {n}  rows [{{id: {n}}}] }}\n' for n in range(WRITES))
    return f"query Add `{query}`\nsetup `{setup}`\nAdd {{\n{tests}}}"


def writes(_, rounds):
    with scratch_project() as project:
        contenders = []
        for dialect in ("postgres", "duckdb", "clickhouse"):
            project.write(name := f"inserts.{dialect}.scaf", _inserts(dialect))
            contenders.append(schedctl(dialect, "submit", name, passed=WRITES))
        with with_earlier(contenders, project) as contenders:
            timings = race(contenders, project.root, rounds)
        report(f"{WRITES} tests that each insert a row, on 20 tables, warm", timings, "postgres")


def needs(_, rounds):
    def group(name, count):
        tests = "".join(f'test "{n}" {{ n: 1 }}\n' for n in range(count))
        return f'group "{name}" {{\n{tests}}}\n'

    with scratch_project() as project:
        contenders = []
        for count in (2000, 5000, 20_000):
            groups = f'{group("a", count)}@needs("Q/a") {group("b", count)}'
            project.write(name := f"{count}.scaf", f"query Q `SELECT 1 AS n`\nQ {{\n{groups}}}")
            contenders.append(schedctl(f"{count:,} each", "test", name, passed=2 * count))
        report("A group that needs another", race(contenders, project.root, rounds), "2,000 each")
