"""A real Dask cluster of two workers on loopback, which cannot see the project's folder."""

import signal
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support import need, wait_for
from tests.support.postgres import PASSWORD, free_port
from tests.support.project import ROOT, read_until
from tests.support.suites import HANGS, ONE


class Cluster:
    def __init__(self, folder):
        self.folder, port = folder, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.scheduler = self._start("scheduler", "--port", str(port), *private)
        self.workers = [
            self._start("worker", self.address, "--nthreads", "1", "--no-nanny", *private)
            for _ in range(2)
        ]

    def _start(self, *arguments):
        with (self.folder / "log").open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments], cwd=self.folder, stdout=log, stderr=log
            )

    @property
    def log(self):
        return (self.folder / "log").read_text()


@pytest.fixture
def cluster(tmp_path_factory):
    need(find_spec("distributed"), "distributed")
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        wait_for(lambda: cluster.log.count("Registered to") == 2, "the workers")
        yield cluster
    finally:
        for process in (*cluster.workers, cluster.scheduler):
            process.kill()
            process.wait()


def ends(done):
    found = [
        (e["id"], e["action"], e.get("fingerprint"), e.get("blocked_by"))
        for e in done.events
        if "elapsed" in e and "id" in e
    ]
    return done.code, sorted(found)


def test_a_cluster_gives_the_local_runs_verdicts_and_they_are_stored(project, cluster):
    project.write("odd.scaf", (ROOT / "tests/reports/recorded.scaf").read_bytes())
    project.write(
        "needs.scaf",
        'query Q `SELECT 1 AS n`\nQ { @needs("Q/b") test "a" { n: 1 } test "b" { n: 2 } }',
    )
    arguments = ("test", ".", str(ROOT / "plans/shop"), "--format", "json")
    local, remote = project.cli(*arguments), project.cli(*arguments, "--cluster", cluster.address)
    assert (ends(remote), remote.err) == (ends(local), "")
    assert project.cli("show", "--format", "json").out == remote.out
    stopped = project.cli(*arguments, "--cluster", cluster.address, "--fail-fast")
    assert (stopped.code, stopped.events[-1]["total"]) == (1, local.events[-1]["total"])


def test_a_killed_workers_tests_run_elsewhere_each_part_in_its_own_database(
    project, cluster, postgres
):
    database = postgres.new_database()
    tests = "".join(
        f'test "{i}" {{ n: {i % 5}  assert {{ db != "{database.name}" }} }}' for i in range(16)
    )
    project.write(
        "s.scaf",
        f"query Q `SELECT 0 AS n, current_database() AS db, pg_sleep(0.2)`\nQ {{ {tests} }}",
    )
    process = project.start(
        "test", "--uri", database.uri, "--format", "json", "--cluster", cluster.address
    )
    wait_for(lambda: database.running("pg_sleep") == 2)
    cluster.workers[0].kill()
    done = project.finish(process)
    assert done.verdicts == {str(i): "fail" if i % 5 else "pass" for i in range(16)}, done
    assert (done.code, done.events[-1]["total"]) == (1, 16)
    assert PASSWORD not in cluster.log + done.out + done.err


def test_an_interrupt_reaches_the_workers_and_they_clean_up(project, cluster, postgres):
    database = postgres.new_database()
    project.write(
        "s.scaf", f'@strategy("none")\nsetup `CREATE TABLE t ()`\nteardown `DROP TABLE t`\n{HANGS}'
    )
    process = project.start(
        "test", "--uri", database.uri, "--format", "json", "--cluster", cluster.address
    )
    read_until(process, lambda event: event.get("path") == ["Endless", "hangs"])
    process.send_signal(signal.SIGINT)
    summary = read_until(process, lambda event: event["action"] == "summary")[-1]
    assert (process.wait(), summary["passed"], summary["skipped"]) == (130, 1, 2)
    assert database.sql("SELECT to_regclass('t')") == [(None,)]


def test_what_cannot_be_reached_is_one_clear_error(project, cluster):
    project.write("s.scaf", ONE)
    refused = f"postgres://u:hunter2@127.0.0.1:{free_port()}/db"
    for flags, said in [
        (["--cluster", cluster.address, "--uri", refused], "cannot connect to postgres"),
        (["--cluster", "nonsense://"], "cannot use the cluster"),
    ]:
        done = project.cli("test", *flags)
        assert (done.code, done.out, done.err.count("error:"), said in done.err) == (
            3,
            "",
            1,
            True,
        ), done
        assert "hunter2" not in done.err + cluster.log


def test_a_scheduler_that_dies_ends_the_run_with_every_test_counted(project, cluster):
    project.write("s.scaf", HANGS)
    process = project.start("test", "--format", "json", "--cluster", cluster.address)
    read_until(process, lambda event: event.get("path") == ["Endless", "hangs"])
    cluster.scheduler.kill()
    summary = read_until(process, lambda event: event["action"] == "summary")[-1]
    assert (project.finish(process).code, summary["total"], summary["ok"]) == (3, 3, False)
