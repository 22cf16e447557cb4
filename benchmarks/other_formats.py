"""pgTAP and sqllogictest files, through schedctl and through their own runners."""

import shutil

from benchmarks import workload
from benchmarks.measure import Contender, race, report, schedctl, scratch_project
from tests.support.postgres import PASSWORD

RECORDS = 10_000
RECORD_FILES = 10
ASSERTIONS = 1000
ASSERTION_FILES = 100


def sqllogictest(postgres, rounds):
    """Both make a database for each file, which the Rust runner does when it is given `-j`."""
    database = postgres.new_database()
    with scratch_project() as project:
        for number, cases in enumerate(_parts(workload.cases(RECORDS), RECORD_FILES)):
            project.write(f"slt/part{number}.slt", _records(cases))
        counts = {"passed": RECORDS + 2 * RECORD_FILES - 1, "failed": 1}
        contenders = _ours("slt", database.uri, **counts)
        if shutil.which("sqllogictest"):
            login = ["-h", "127.0.0.1", "-p", postgres.port, "-u", "admin", "-w", PASSWORD]
            contenders.insert(
                0,
                Contender(
                    "sqllogictest-bin",
                    ["sqllogictest", *login, "-d", database.name, "-j", 1, "slt/*.slt"],
                    lambda code, out: code == 1 and out.count("[OK]") == RECORD_FILES - 1,
                ),
            )
        else:
            print("sqllogictest-bin is left out: it is not installed")
        timings = race(contenders, project.root, rounds)
    report(f"{RECORDS:,} sqllogictest records on PostgreSQL", timings, contenders[0].name)


def pgtap(postgres, rounds):
    if not (shutil.which("pg_prove") and workload.offers_pgtap(postgres)):
        print("pgTAP is left out: it or pg_prove is not installed")
        return
    database = postgres.new_database(f"{workload.TABLE}; ANALYZE; CREATE EXTENSION pgtap")
    with scratch_project() as project:
        for number, cases in enumerate(_parts(workload.cases(ASSERTIONS), ASSERTION_FILES)):
            project.write(f"tap/part{number}.sql", workload.pgtap(cases))
        theirs = Contender(
            "pg_prove",
            ["pg_prove", "--dbname", database.uri, "--ext", ".sql", "tap"],
            lambda code, out: f"Tests={ASSERTIONS}," in out and out.count("Failed: 1)") == 1,
        )
        ours = _ours("tap", database.uri, passed=ASSERTIONS - 1, failed=1)
        timings = race([theirs, *ours], project.root, rounds)
    report(f"{ASSERTIONS:,} pgTAP assertions in {ASSERTION_FILES} files", timings, "pg_prove")


def _ours(folder, uri, **counts):
    return [
        schedctl("schedctl test", "test", folder, "--uri", uri, **counts),
        schedctl("warm schedctl submit", "submit", folder, "--uri", uri, **counts),
    ]


def _parts(cases, count):
    """Each has reads and updates, and the wrong case is the last of its part."""
    wrong = workload.planted(len(cases))
    parts = [cases[start::count] for start in range(count)]
    # The Rust runner stops a file at its first failure, and would be spared the rest.
    return [sorted(part, key=lambda case: case.number == wrong) for part in parts]


def _records(cases):
    """No two cases have the same row, so nothing needs to be rolled back."""
    records = [f"statement ok\n{statement}\n" for statement in workload.TABLE.split(";\n")]
    records += (f"query I\n{case.sql}\n----\n{case.balance}\n" for case in cases)
    return "\n".join(records)
