"""Runs the benchmarks on a PostgreSQL of their own, and prints Markdown."""

import argparse
import shutil
import subprocess
from pathlib import Path

from benchmarks import editor, other_formats, projects, workloads
from benchmarks.chart import bar_chart
from benchmarks.cypher import cypher
from benchmarks.measure import machine
from benchmarks.mutation import mutation
from benchmarks.peers import peers
from benchmarks.soak import soak
from benchmarks.watch import watch
from tests.support.postgres import PostgresServer

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        peers,
        other_formats.pgtap,
        other_formats.sqllogictest,
        workloads.startup,
        workloads.scale,
        projects.files,
        editor.keystroke,
        projects.latency,
        projects.writes,
        projects.needs,
        watch,
        workloads.others,
        workloads.strategies,
        workloads.workers,
        cypher,
        workloads.rows,
        mutation,
        soak,
    )
}


def system_postgres():
    """The system's binaries, if it has a server: pgTAP is not among the wheel's extensions."""
    if shutil.which("pg_config"):
        folder = Path(subprocess.check_output(["pg_config", "--bindir"], text=True).strip())
        return folder if (folder / "initdb").exists() else None
    return None


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "only", nargs="*", metavar="NAME", help=f"default: all of {', '.join(BENCHMARKS)}"
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw `peers` here, as SVG")
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - set(BENCHMARKS):
        parser.error(f"no benchmark named {unknown.pop()}")
    with PostgresServer(system_postgres()) as postgres:
        print(f"{machine()}, PostgreSQL {postgres.sql('SHOW server_version')[0][0]}")
        for name in arguments.only or BENCHMARKS:
            timings = BENCHMARKS[name](postgres, arguments.rounds)
            if name == "peers" and arguments.chart:
                arguments.chart.write_text(
                    bar_chart("10,000 tests on PostgreSQL, whole process", timings)
                )


main()
