"""schedctl alone: other workloads, other databases, and how it grows."""

import gc
import sys
from decimal import Decimal

from benchmarks import workload
from benchmarks.measure import (
    Contender,
    Timing,
    race,
    report,
    schedctl,
    scratch_project,
    seconds_of,
)
from scheduler.checks.rows import RowSet, compare_rows
from scheduler.checks.values import CompareOptions
from scheduler.cli import GC_THRESHOLD
from scheduler.dialect import Result
from tests.support.project import COMMAND


def _many(query, count, body, top=""):
    tests = "".join(f'test "{number}" {{ {body(number)} }}\n' for number in range(count))
    return f"{top}\nquery Q `{query}`\nQ {{\n{tests}}}"


def startup(postgres, rounds):
    uri = postgres.new_database(workload.TABLE).uri
    with scratch_project() as project:
        project.write("suite.scaf", workload.scaf(workload.cases(2, wrong=False)[:1]))
        project.write("embedded.scaf", _many("SELECT 1 AS n", 1, lambda _: "n: 1"))
        contenders = [
            Contender("python -c pass", [sys.executable, "-c", "pass"]),
            Contender("schedctl --version", [COMMAND, "--version"]),
            schedctl("warm submit, PostgreSQL", "submit", "suite.scaf", "--uri", uri, passed=1),
            schedctl("test, PostgreSQL", "test", "suite.scaf", "--uri", uri, passed=1),
            schedctl("test, embedded SQLite", "test", "embedded.scaf", passed=1),
            schedctl(
                "test, embedded PostgreSQL",
                "test",
                "embedded.scaf",
                "--dialect",
                "postgres",
                passed=1,
            ),
        ]
        report("One test", race(contenders, project.root, rounds * 4), "python -c pass")


def scale(postgres, rounds):
    uri = postgres.new_database(f"{workload.TABLE}; ANALYZE").uri
    with scratch_project() as project:
        contenders = []
        for count in (10_000, 100_000):
            project.write(f"{count}.scaf", workload.scaf(workload.cases(count)))
            arguments = ("test", f"{count}.scaf", "--uri", uri)
            contenders.append(schedctl(f"{count:,} tests", *arguments, passed=count - 1, failed=1))
        report("Ten times the tests", race(contenders, project.root, rounds), "10,000 tests")


def others(postgres, rounds):
    uri = postgres.new_database().uri
    count = 10_000
    table = "setup `CREATE TABLE notes (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n int)`"
    insert = "INSERT INTO notes (n) VALUES ($n) RETURNING id, n"
    with scratch_project() as project:
        project.write(
            "usual.scaf",
            workload.scaf(workload.cases(count), f"setup `{workload.TABLE}; ANALYZE accounts`"),
        )
        project.write(
            "identity.scaf", _many(insert, count, lambda n: f"$n: {n}  n: {n}  id: 1", table)
        )
        usual = {"passed": count - 1, "failed": 1}
        contenders = [
            schedctl("PostgreSQL", "test", "usual.scaf", "--uri", uri, **usual),
            schedctl(
                "PostgreSQL, identity inserts", "test", "identity.scaf", "--uri", uri, passed=count
            ),
            schedctl("SQLite", "test", "usual.scaf", **usual),
            schedctl("SQLite, warm submit", "submit", "usual.scaf", **usual),
        ]
        report(
            f"{count:,} tests whose suite makes its own table",
            race(contenders, project.root, rounds),
            "PostgreSQL",
        )


def strategies(postgres, rounds):
    uri = postgres.new_database().uri
    count = 100
    with scratch_project() as project:
        project.write(
            "suite.scaf",
            workload.scaf(workload.cases(count, wrong=False), f"setup `{workload.TABLE}`"),
        )
        project.write(
            "none.scaf",
            (project.root / "suite.scaf").read_text() + "teardown `DROP TABLE accounts`",
        )
        contenders = [
            schedctl(
                name,
                "test",
                "none.scaf" if name == "none" else "suite.scaf",
                "--uri",
                uri,
                "--strategy",
                name,
                passed=count,
            )
            for name in ("savepoint", "per-test", "reset", "shared", "none")
        ]
        report(
            f"{count} tests on a setup of 10,000 rows",
            race(contenders, project.root, rounds),
            "savepoint",
        )


def workers(postgres, rounds):
    uri = postgres.new_database().uri
    count = 200
    with scratch_project() as project:
        project.write(
            "suite.scaf",
            _many("SELECT 1 AS n, pg_sleep(0.025)", count, lambda _: "n: 1", "@parallel"),
        )
        contenders = [
            schedctl(f"--parallel {n}", "test", "--uri", uri, "--parallel", n, passed=count)
            for n in (1, 2)
        ]
        report(
            f"{count} tests of 25 ms each", race(contenders, project.root, rounds), "--parallel 1"
        )


def rows(_, rounds):
    def compare(count, shift):
        expected = [(i, f"name {i}", Decimal(i) / 4) for i in range(count)]
        order = [i * 7919 % count + shift * count for i in range(count)]
        actual = Result(list("abc"), [(i, f"name {i}", Decimal(i) / 4) for i in order])
        found = []
        seconds = seconds_of(
            lambda: found.extend(
                compare_rows(RowSet(tuple("abc"), expected), actual, CompareOptions())[0]
            )
        )
        assert len(found) == 2 * count * shift
        return seconds

    gc.set_threshold(*GC_THRESHOLD)
    for shift, title in enumerate(("all equal", "all different")):
        timings = {f"{count:,} rows": Timing([]) for count in (10_000, 100_000)}
        for _ in range(rounds):
            for count in (10_000, 100_000):
                timings[f"{count:,} rows"].seconds.append(compare(count, shift))
        report(f"Comparing rows in any order, {title}", timings, "10,000 rows")
