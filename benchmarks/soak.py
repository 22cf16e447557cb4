"""2,000 runs from 8 clients that hang up at random, with a database restart half way."""

import json
import random
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from benchmarks import workload
from benchmarks.measure import scratch_project
from tests.support import wait_for
from tests.support.suites import ANY_PORT

RUNS = 2000
CLIENTS = 8
TESTS = 20
_FLAT_MB = 10


def soak(postgres, _):
    database = postgres.new_database(workload.TABLE)
    with scratch_project() as project:
        project.write("config.toml", f"{ANY_PORT}keep_runs = {RUNS}")
        project.write("suite.scaf", workload.scaf(workload.cases(TESTS, wrong=False)))
        daemon = project.daemon()
        submitted = []
        lock = threading.Lock()

        def client(seed, count):
            chance = random.Random(seed)
            transport = httpx.HTTPTransport(uds=daemon.status["socket"])
            with httpx.Client(
                transport=transport, base_url="http://localhost", timeout=120, trust_env=False
            ) as http:
                for _ in range(count):
                    run = (
                        http.post("/runs", json={"uri": database.uri})
                        .raise_for_status()
                        .json()["id"]
                    )
                    with lock:
                        submitted.append(run)
                        if len(submitted) == RUNS * 5 // 8:
                            postgres.stop()
                            postgres.start()
                    with http.stream("GET", f"/runs/{run}/events") as stream:
                        if chance.random() < 0.7:
                            assert json.loads(list(stream.iter_lines())[-1])["run_id"] == run

        print(
            "\n## Soak\n\n| After runs | Daemon MB | File descriptors | Connections |\n|---|---|---|---|"
        )
        samples = []
        for quarter in range(4):
            with ThreadPoolExecutor(CLIENTS) as pool:
                shares = [len(range(number, RUNS // 4, CLIENTS)) for number in range(CLIENTS)]
                list(pool.map(client, range(quarter * CLIENTS, (quarter + 1) * CLIENTS), shares))
            wait_for(
                lambda: (
                    not (status := daemon.socket("GET", "/status").json())["run"]
                    and not status["queued"]
                )
            )
            ((sessions,),) = postgres.sql(
                f"SELECT count(*) FROM pg_stat_activity WHERE datname = '{database.name}'"
            )
            samples.append(
                (daemon.process.memory_info().rss / 2**20, daemon.process.num_fds(), sessions)
            )
            print("| {:,} | {:.0f} | {} | {} |".format(len(submitted), *samples[-1]), flush=True)

        stored = project.cli("runs", "--format", "json", "--limit", str(RUNS)).json
        print(f"\nStored: {dict(Counter(run['state'] for run in stored))}")
        growth = [last - first for first, last in zip(samples[0], samples[-1], strict=True)]
        if sorted(run["id"] for run in stored if "total" in run) != sorted(submitted):
            sys.exit("a run was lost")
        if growth[0] > _FLAT_MB or growth[1] > 2 or growth[2] > 0 or stored[0]["passed"] != TESTS:
            sys.exit("the daemon has grown, or has not recovered")
