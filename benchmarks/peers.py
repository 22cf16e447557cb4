"""10,000 tests through schedctl and through what people use today."""

import shutil
import sys

import psutil

from benchmarks import workload
from benchmarks.measure import Contender, race, report, schedctl, scratch_project, with_earlier
from tests.support.project import ROOT

COUNT = 10_000


def peers(postgres, rounds):
    database = postgres.new_database(f"{workload.TABLE}; ANALYZE")
    tests = workload.cases(COUNT)
    uri = database.uri
    wrong = workload.planted(COUNT)
    with scratch_project() as project:
        project.write("suite.scaf", workload.scaf(tests))
        project.write("bare.sql", workload.psql(tests))
        project.write("tap.sql", workload.pgtap(tests))
        project.write("test_cases.py", workload.pytest_module(tests, uri))
        contenders = [
            Contender(
                "psql",
                [
                    postgres.binaries / "psql",
                    "-X",
                    "-At",
                    "-v",
                    "ON_ERROR_STOP=1",
                    "-f",
                    "bare.sql",
                    uri,
                ],
                lambda code, out: code == 0 and out.count("ROLLBACK") == COUNT + 1,
            ),
            schedctl("schedctl test", "test", "--uri", uri, passed=COUNT - 1, failed=1),
            schedctl("warm schedctl submit", "submit", "--uri", uri, passed=COUNT - 1, failed=1),
            Contender(
                "raw pipeline",
                [sys.executable, "-m", "benchmarks.floor", uri, COUNT],
                lambda code, out: out == f"case {wrong} failed\n",
                ROOT,
            ),
            Contender(
                "pytest",
                [
                    sys.executable,
                    "-m",
                    "pytest",
                    "-q",
                    "-p",
                    "no:cacheprovider",
                    "--disable-plugin-autoload",
                ],
                lambda code, out: f"1 failed, {COUNT - 1} passed" in out and f"[{wrong}-" in out,
            ),
        ]
        if shutil.which("pg_prove") and workload.offers_pgtap(postgres):
            database.sql("CREATE EXTENSION pgtap")
            contenders.append(
                Contender(
                    "pg_prove with pgTAP",
                    ["pg_prove", "--dbname", uri, "tap.sql"],
                    lambda code, out: f"Failed 1/{COUNT} " in out and f'"case {wrong}"' in out,
                )
            )
        else:
            print("pgTAP is left out: it or pg_prove is not installed")
        with with_earlier(contenders, project) as contenders:
            timings = race(contenders, project.root, rounds)
        report(f"{COUNT:,} tests on PostgreSQL", timings, "psql")
        daemon = psutil.Process(project.daemon().status["pid"])
        print(f"\nThe daemon then holds {daemon.memory_info().rss / 2**20:.0f} MB.")
    return timings
