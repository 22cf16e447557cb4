"""From saving one edited test to its verdict, in a project of 10,000 tests in 100 files."""

import statistics
import time

from benchmarks import workload
from benchmarks.measure import scratch_project
from tests.support.project import read_until

FILES = 100
TESTS = 100


def watch(postgres, rounds):
    print("\n## Save to verdict\n\n| Database | Median ms | Slowest ms |\n|---|---|---|")
    uri = postgres.new_database(workload.TABLE).uri
    for name, flags, setup in [
        ("PostgreSQL", ["--uri", uri], ""),
        ("SQLite, with a setup", [], f"setup `{workload.TABLE}`"),
    ]:
        times = _latencies(flags, setup, rounds * 6)
        print(
            f"| {name} | {statistics.median(times) * 1000:.0f} | {max(times) * 1000:.0f} |",
            flush=True,
        )


def _latencies(flags, setup, saves):
    everything = workload.cases(FILES * TESTS, wrong=False)
    with scratch_project() as project:
        for number in range(FILES):
            project.write(f"suites/{number}.scaf", workload.scaf(everything[number::FILES], setup))
        process = project.start("watch", "--format", "json", *flags)
        assert (
            read_until(process, lambda event: "standing" in event)[-1]["standing"]["passed"]
            == FILES * TESTS
        )
        times = []
        for number in range(saves):
            time.sleep(0.2)  # a person's pause; it is not measured
            first, *rest = everything[number % FILES :: FILES]
            text = workload.scaf([first._replace(balance=-number - 1), *rest], setup)
            started = time.perf_counter()
            project.write(f"suites/{number % FILES}.scaf", text)
            read_until(process, lambda event: event["action"] == "fail")
            times.append(time.perf_counter() - started)
            assert read_until(process, lambda event: event["action"] == "summary")[-1]["total"] == 1
        return times
