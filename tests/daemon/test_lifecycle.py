"""Starting, replacing, stopping and killing the daemon."""

import os
import shutil
import signal
import socket
import stat
from pathlib import Path

import psutil
import pytest

from tests.support import need_dialect, wait_for, wait_until_gone
from tests.support.postgres import PASSWORD
from tests.support.project import ROOT, Daemon, read_until, starts
from tests.support.suites import ANY_PORT, HANGS, ONE


@pytest.fixture(autouse=True)
def suites(project):
    project.write("config.toml", ANY_PORT)
    project.write("one.scaf", ONE)
    project.write("hangs.scaf", HANGS)


def running(project, **keywords):
    return Daemon(project.cli("daemon", "status", "--format", "json", **keywords).json)


def states(project):
    return [run["state"] for run in reversed(project.cli("runs", "--format", "json").json)]


def test_submits_that_race_get_one_daemon_on_a_private_socket(project):
    assert project.cli("daemon", "status").code == 3
    results = [project.finish(p) for p in [project.start("submit", "one.scaf") for _ in range(4)]]
    assert [done.code for done in results] == [0] * 4, results
    daemon = running(project)
    assert (project.root / ".schedctl/daemon.log").read_text().count(" is at ") == 1
    assert stat.S_IMODE(Path(daemon.status["socket"]).stat().st_mode) == 0o600
    assert "already running" in project.cli("daemon", "run").err
    assert project.cli("daemon", "stop").code == 0
    wait_until_gone([daemon.process])
    assert not Path(daemon.status["socket"]).exists()


def test_it_works_in_a_deep_folder_with_no_config_beside_a_package_of_our_name(project):
    deep = "/".join(["a long folder name"] * 8)
    (project.root / "config.toml").unlink()
    project.write(f"{deep}/suite.scaf", ONE)
    project.write(f"{deep}/scheduler/__init__.py", "raise SystemExit('the user has one too')")
    assert project.cli("submit", "suite.scaf", cwd=deep).code == 0
    daemon = running(project, cwd=deep)
    shutil.rmtree(project.root / deep)
    wait_until_gone([daemon.process])


def test_a_taken_default_port_gives_way_to_a_free_one_but_a_chosen_one_does_not(project):
    project.write("config.toml", "[schedctl]")
    project.write("other/config.toml", "[schedctl]")
    first = project.daemon()
    done = project.cli("daemon", "start", cwd="other")
    assert "port 9470 is taken" in done.err
    assert running(project, cwd="other").status["url"] != first.status["url"]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        project.write(
            "third/config.toml",
            f'[schedctl]\n[daemon]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"',
        )
        done = project.cli("daemon", "start", cwd="third")
    assert (done.code, "already in use" in done.err) == (3, True)


def test_a_daemon_of_another_version_is_replaced(project):
    older = project.root / ".older"
    for package in ("scheduler", "dialects"):
        shutil.copytree(ROOT / package, older / package)
    (older / "scheduler/version.py").write_text('VERSION = "0.0.1"')
    old = project.daemon(env={"PYTHONPATH": str(older)})
    assert old.status["version"] == "0.0.1"
    assert project.cli("submit", "one.scaf").code == 0
    assert running(project).status["version"] != "0.0.1"
    wait_until_gone([old.process])


def test_only_a_daemon_that_started_by_itself_exits_when_idle(project):
    project.write("config.toml", f'{ANY_PORT}idle_exit = "500ms"')
    project.write("kept/config.toml", f'{ANY_PORT}idle_exit = "1ms"')
    project.cli("daemon", "start", cwd="kept")
    assert project.cli("submit", "one.scaf").code == 0
    wait_for(lambda: project.cli("daemon", "status").code == 3)
    assert project.cli("daemon", "status", cwd="kept").code == 0
    assert project.cli("submit", "one.scaf").code == 0


def test_sigterm_cleans_up_and_leaves_the_queue_to_the_next_daemon(project, postgres):
    database = postgres.new_database()
    project.write(
        "hangs.scaf",
        f'@strategy("none")\nsetup `CREATE TABLE t ()`\nteardown `DROP TABLE t`\n{HANGS}',
    )
    daemon = project.daemon()
    client = project.start("submit", "hangs.scaf", "--uri", database.uri, "--format", "json")
    read_until(client, starts("hangs"))
    project.cli("submit", "one.scaf", "--detach")
    daemon.process.terminate()
    assert project.finish(client).code == 130
    wait_until_gone([daemon.process])
    assert database.sql("SELECT to_regclass('t')") == [(None,)]
    assert states(project) == ["interrupted", "queued"]
    project.daemon()
    assert project.cli("show", "last").code == 0


def test_after_kill_9_nothing_finished_is_lost_and_nothing_unfinished_has_passed(project, postgres):
    need_dialect("postgres")
    finished = project.cli("submit", "one.scaf", "--format", "json")
    daemon = running(project)
    client = project.start("submit", "hangs.scaf", "--dialect", "postgres", "--format", "json")
    read_until(client, starts("hangs"))
    project.cli("submit", "one.scaf", "--detach")
    project.cli("submit", "one.scaf", "--detach", "--uri", postgres.uri())
    servers = daemon.process.children(recursive=True)
    assert any("postgres" in process.name() for process in servers)
    daemon.kill()
    done = project.finish(client)
    assert (done.code, "went away" in done.err) == (3, True)
    wait_until_gone(servers)
    assert states(project) == ["passed", "interrupted", "queued", "queued"]
    assert (
        project.cli("show", finished.events[-1]["run_id"], "--format", "json").out == finished.out
    )

    assert project.cli("submit", "one.scaf").code == 0, "the stale socket is replaced"
    assert states(project) == ["passed", "interrupted", "passed", "invalid", "passed"]
    runs = project.cli("runs", "--format", "json").json
    assert "not stored" in project.cli("show", runs[1]["id"]).err
    assert project.cli("show", runs[3]["id"]).code == 130


def test_a_queued_run_is_not_resumed_on_another_database(project):
    project.write(
        "config.toml",
        ANY_PORT.replace("]\n", ']\ndatabase = "db"\n', 1)
        + '[databases.db]\nuri = "sqlite:///${DB}"',
    )
    project.write("a.db", b"")
    project.write("b.db", b"")
    for name in ("hangs.scaf", "one.scaf"):
        project.cli("submit", name, "--detach", env={"DB": "a.db"})
    running(project).kill()
    project.daemon(env={"DB": "b.db"})
    assert project.cli("show", "last").code == 2


def test_embedded_servers_and_connections_stay_warm_and_come_back(project, own_postgres):
    project.write("who.scaf", 'query Q `SELECT pg_backend_pid() AS pid`\nQ { test "t" { pid: 0 } }')

    def backend(*flags):
        done = project.cli("submit", "who.scaf", "--format", "json", *flags)
        assert done.verdicts == {"t": "fail"}, done
        return done.events[-2]["rows"][0]["pid"]

    first = backend("--uri", own_postgres.uri())
    assert backend("--uri", own_postgres.uri()) == first
    own_postgres.stop()
    assert project.cli("submit", "who.scaf", "--uri", own_postgres.uri()).code == 3
    own_postgres.start()
    assert backend("--uri", own_postgres.uri()) != first
    own_postgres.stop()
    own_postgres.start()
    backend("--uri", own_postgres.uri())

    first = backend("--dialect", "postgres")
    assert backend("--dialect", "postgres") == first
    server = psutil.Process(first).parent()
    server.send_signal(signal.SIGQUIT)
    wait_until_gone([server])
    assert backend("--dialect", "postgres") != first


def test_each_submit_brings_its_own_environment(project, postgres):
    uri = f"postgres://admin@127.0.0.1:{postgres.port}/postgres"
    project.daemon(env={"PGPASSWORD": PASSWORD})
    assert project.cli("submit", "one.scaf", "--uri", uri).code == 3
    assert project.cli("submit", "one.scaf", "--uri", uri, env={"PGPASSWORD": PASSWORD}).code == 0
    assert project.cli("submit", "one.scaf", "--uri", uri, env={"PGPASSWORD": "wrong"}).code == 3


def test_a_same_sized_edit_with_the_old_time_is_still_seen(project):
    assert project.cli("submit", "one.scaf").code == 0
    before = (project.root / "one.scaf").stat()
    os.utime(
        project.write("one.scaf", ONE.replace("n: 1", "n: 2")),
        ns=(before.st_atime_ns, before.st_mtime_ns),
    )
    assert project.cli("submit", "one.scaf").code == 1


def test_with_watch_it_runs_what_changes(project):
    (project.root / "hangs.scaf").unlink()
    process = project.start("daemon", "run", "--watch")
    wait_for(lambda: states(project) == ["passed"])
    project.write("two.scaf", ONE.replace("n: 1", "n: 2"))
    wait_for(lambda: states(project) == ["passed", "failed"])
    assert project.cli("runs", "--format", "json").json[0]["total"] == 1
    process.send_signal(signal.SIGINT)
    done = project.finish(process)
    assert (done.code, "watching: 1 passed, 1 failed" in done.err) == (0, True), done
