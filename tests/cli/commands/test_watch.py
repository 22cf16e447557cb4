"""`schedctl watch` as a real process, with real saves."""

import os
import pty
import re
import shutil
import signal
import subprocess
import termios

import psycopg
import pytest

from tests.support import wait_for
from tests.support.project import read_until, starts
from tests.support.suites import ANY_PORT, ENDLESS, HANGS, ONE
from tests.support.terminal import Terminal


def suite(**expected):
    tests = "".join(f'  test "{name}" {{ n: {n} }}\n' for name, n in expected.items())
    return f"query Q `SELECT 1 AS n`\nQ {{\n{tests}}}\n"


class Watch:
    def __init__(self, project, *flags, **popen):
        self.project = project
        self.process = project.start(
            "watch", "--format", "json", *flags, **{"stdin": subprocess.PIPE} | popen
        )

    def save(self, name, text):
        """By rename, as most editors do."""
        path = self.project.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        self.project.write(".swap", text).rename(path)

    def press(self, keys):
        self.process.stdin.write(keys)
        self.process.stdin.flush()

    def until(self, **standing):
        """The tests that ran before the project came to stand so."""
        events = read_until(
            self.process, lambda e: "standing" in e and standing.items() <= e["standing"].items()
        )
        return [e["path"][-1] for e in events if e["action"] == "run" and e["kind"] == "test"]

    def until_broken(self):
        read_until(self.process, lambda event: "nothing runs" in event.get("message", ""))


def test_a_day_of_edits(project):
    project.write("app/config.toml", "[schedctl]")
    project.write("app/a.scaf", suite(a1=1, a2=1))
    project.write("outside/lib.scaf", "query Q `SELECT 1 AS n`")
    watch = Watch(project, cwd="app")
    assert watch.until(total=2, ok=True) == ["a1", "a2"]

    watch.save("app/a.scaf", suite(a1=1, a2=2))
    assert watch.until(passed=1, failed=1, ok=False) == ["a2"]
    watch.save("app/a.scaf", "// a comment\n" + suite(a1=1, a2=2))
    assert watch.until(passed=1, failed=1) == []

    watch.save("app/new/deep/b.scaf", 'import "../../../outside/lib"\nlib.Q { test "b" { n: 1 } }')
    assert watch.until(total=3, passed=2) == ["b"]
    watch.save("outside/lib.scaf", "query Q `SELECT 5 AS n`")
    assert watch.until(failed=2) == ["b"]

    watch.save("app/config.toml", '[schedctl]\ntimeout = "9s"')
    assert watch.until(failed=2) == ["a2", "a1", "b"], "all of them, each file's failures first"

    watch.save("app/a.scaf", "Q { broken")
    watch.until_broken()
    watch.save("app/a.scaf", suite(a1=1))
    assert watch.until(total=2, failed=1) == []

    shutil.rmtree(project.root / "app/new")
    assert watch.until(total=1, ok=True) == []
    watch.save("app/new/deep/b.scaf", suite(b=1))
    assert watch.until(total=2, ok=True) == ["b"]

    watch.press("q")
    assert watch.process.wait() == 0
    assert "a.scaf:1:" in watch.process.stderr.read()


def test_a_branch_switch_is_followed_through_hundreds_of_files(project):
    for number in range(300):
        project.write(f"{number % 10}/{number}.scaf", suite(t=1))
    watch = Watch(project)
    watch.until(passed=300)
    for folder in range(10):
        shutil.rmtree(project.root / str(folder))
    for number in range(100, 450):
        project.write(f"{number % 10}/{number}.scaf", suite(t=1 + number % 2))
    watch.until(total=350, passed=175, failed=175)
    watch.save("3/103.scaf", suite(t=1))
    assert watch.until(total=350, passed=176) == ["t"]


def test_a_new_migration_in_a_glob_and_a_save_during_a_run_are_not_missed(project, postgres):
    database = postgres.new_database()
    project.write("m/1.sql", "CREATE TABLE t ()")
    project.write("one.scaf", ONE)
    project.write(
        "wait.scaf",
        """query Q `SELECT pg_advisory_xact_lock(1), count(*) AS n FROM t`
        Q { setup from "m/*.sql"  test "waits" { n: 0 } }""",
    )
    with psycopg.connect(database.uri) as blocker:
        blocker.execute("SELECT pg_advisory_xact_lock(1)")
        watch = Watch(project, "--uri", database.uri)
        read_until(watch.process, starts("waits"))
        watch.save("one.scaf", ONE.replace("n: 1", "n: 2"))
    assert watch.until(passed=1, failed=1) == ["is one"]
    watch.save("m/2.sql", "INSERT INTO t DEFAULT VALUES")
    assert watch.until(failed=2) == ["waits"]
    busy = (
        f"SELECT state FROM pg_stat_activity WHERE datname = '{database.name}' AND state <> 'idle'"
    )
    assert postgres.sql(busy) == [], "no transaction is open between runs"
    watch.process.send_signal(signal.SIGINT)
    assert watch.process.wait() == 130


def test_keys_work_on_a_terminal_which_is_put_back_as_it_was(project):
    project.write("s.scaf", suite(good=1, bad=2))
    keyboard, terminal = pty.openpty()
    before = termios.tcgetattr(terminal)
    watch = Watch(project, stdin=terminal)
    watch.until(total=2)
    wait_for(lambda: termios.tcgetattr(terminal) != before)
    for keys, total, ran in [
        ("f", 2, ["bad"]),
        ("a", 2, ["bad", "good"]),
        ("/(\n/goox\x7f\n", 1, []),
        ("a", 1, ["good"]),
        ("/\n", 2, []),
    ]:
        os.write(keyboard, keys.encode())
        assert watch.until(total=total) == ran
    os.write(keyboard, b"q")
    assert watch.process.wait() == 0
    assert termios.tcgetattr(terminal) == before
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.parametrize("mended", [HANGS.replace(ENDLESS, "SELECT 1 AS n"), "oops {"])
def test_a_save_cuts_short_the_slow_round_that_it_outdates(project, mended):
    project.write("s.scaf", HANGS)
    watch = Watch(project)
    read_until(watch.process, starts("hangs"))
    watch.save("s.scaf", mended)
    if mended == "oops {":
        watch.until_broken()
    else:
        assert watch.until(total=3, ok=True) == ["hangs", "after"]


def test_the_daemons_watcher_does_so_too(project):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", HANGS)
    daemon = project.daemon("--watch")
    wait_for(lambda: daemon.socket("GET", "/status").json()["run"])
    project.write("s.scaf", HANGS.replace(ENDLESS, "SELECT 1 AS n"))
    wait_for(lambda: daemon.socket("GET", "/standing").json()["ok"])


def test_a_filter_that_is_typed_during_a_round_has_its_prompt_and_its_count(project):
    project.write("s.scaf", HANGS)
    with Terminal(project, "watch") as terminal:
        terminal.until("▸ hangs")
        terminal.type("/aft")
        prompted = terminal.until("empty for all): aft")
        assert prompted.endswith("aft") and "▸" not in prompted
        terminal.type("\n")
        assert "all 3 tests" not in terminal.until("all 1 test matching aft: 1 passed")


def test_each_round_has_its_time_and_its_cause(project):
    project.write("q.sql", "SELECT 1 AS n")
    project.write("s.scaf", 'query Q from "q.sql"\nQ { test "t" { n: 1 } }')
    with Terminal(project, "watch") as terminal:
        terminal.until("watching")
        project.write(".swap", "SELECT 2 AS n").rename(project.root / "q.sql")
        terminal.until("0 passed, 1 failed")
        terminal.type("a")
        shown = terminal.until("all tests")
    causes = re.findall(r"(?m)^──── \d\d:\d\d:\d\d (.*)────$", shown)
    assert causes == ["", "changed: q.sql ", "all tests "]
