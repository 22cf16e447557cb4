import resource
import signal
import sqlite3
from contextlib import closing

import pytest

from scheduler.store import sqlite
from scheduler.store.schema import MIGRATIONS
from tests.support.suites import ANY_PORT, MIXED, ONE


def store(project):
    return project.root / ".schedctl/history.db"


def sql(project, text):
    with closing(sqlite3.connect(store(project), isolation_level=None)) as connection:
        return connection.execute(text).fetchall()


def test_the_store_is_versioned_in_wal_mode_and_out_of_git(project):
    project.write("s.scaf", ONE)
    runs = [project.start("test") for _ in range(4)]
    assert [(done.code, done.err) for done in map(project.finish, runs)] == [(0, "")] * 4
    assert sql(project, "SELECT * FROM pragma_user_version, pragma_journal_mode") == [
        (len(MIGRATIONS), "wal")
    ]
    assert sql(project, "SELECT count(*) FROM results") == [(4,)]
    assert (project.root / ".schedctl/.gitignore").read_text() == "*\n"


@pytest.mark.anyio
async def test_a_migration_keeps_what_was_stored_and_is_all_or_nothing(tmp_path, monkeypatch):
    async def open_with(*later):
        monkeypatch.setattr(sqlite, "MIGRATIONS", (*MIGRATIONS, *later))
        return await sqlite.SqliteFile.open(tmp_path / "history.db")

    first = await open_with()
    await first.read("INSERT INTO runs VALUES (1, 'kept', 'test', 'queued', '', '', NULL, NULL)")
    await first.close()
    with pytest.raises(sqlite.StoreError):
        await open_with(("ALTER TABLE runs ADD note", "nonsense"))
    second = await open_with(("ALTER TABLE runs ADD note",))
    assert await second.read("SELECT id, note FROM runs") == [("kept", None)]
    await second.close()


@pytest.mark.parametrize("fault", ["damaged", "newer version", "some other SQLite file"])
def test_a_store_that_cannot_be_used_is_explained_and_left_alone(project, fault):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", ONE)
    project.cli("test")
    if fault == "damaged":
        store(project).write_bytes(b"not a database" * 100)
    else:
        sql(
            project,
            "PRAGMA user_version = 99" if fault == "newer version" else "PRAGMA application_id = 1",
        )
    before = store(project).read_bytes()
    for command, code in (("test", 0), ("runs", 3), ("submit", 3)):
        done = project.cli(command)
        assert (done.code, fault in done.err) == (code, True), done
    assert store(project).read_bytes() == before


def test_a_full_disk_costs_the_run_its_place_in_history_and_nothing_else(project):
    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    project.write("s.scaf", ONE)
    project.cli("test")
    cases = ", ".join(["{n: 1}"] * 3000)
    project.write("s.scaf", f'query Q `SELECT 1 AS n`\nQ {{ test "t" {{ cases [{cases}] }} }}')
    done = project.cli("test", preexec_fn=fill_disk)
    assert (done.code, "3,000 passed" in done.out) == (0, True)
    assert "this run was not saved" in done.err
    assert "disk is not full" in done.err
    assert [run["state"] for run in project.cli("runs", "--format", "json").json] == [
        "interrupted",
        "passed",
    ]


def test_old_runs_are_pruned_but_the_latest_verdicts_stay(project):
    project.write("config.toml", "[schedctl]\n[daemon]\nkeep_runs = 2")
    project.write("s.scaf", MIXED)
    ids = [
        project.cli("test", "--format", "json", "--run", name).events[-1]["run_id"]
        for name in ("wrong", "right", "right")
    ]
    assert [run["id"] for run in project.cli("runs", "--format", "json").json] == ids[:0:-1]
    assert sql(
        project, "SELECT count(DISTINCT run) FROM events UNION ALL SELECT count(*) FROM results"
    ) == [(2,), (2,)]
    assert project.cli("test", "--failed", "--format", "json").verdicts == {"wrong": "fail"}


def test_flaky_is_a_late_pass_or_another_verdict_for_the_same_test_and_slowest_is_sorted(
    project, postgres
):
    uri = postgres.new_database("CREATE SEQUENCE a; CREATE SEQUENCE b").uri
    suite = """query Next `SELECT nextval($s) %% 2 AS odd, pg_sleep($nap)`
        Next {
          test "flips" { $s: "a"  $nap: 0  odd: 1 }
          @retry(2, delay: "0ms") test "late" { $s: "b"  $nap: 0  odd: 0 }
          test "mended" { $s: "a"  $nap: 0.05  assert Next($s: "a", $nap: 0) { %s } }
        }"""
    for condition in ("false", "true"):
        project.write("s.scaf", suite % condition)
        project.cli("test", "--uri", uri)
    flaky = project.cli("flaky", "--format", "json").json
    assert [(t["name"], t["passed_on_retry"], t["changed_verdict"]) for t in flaky] == [
        ("Next/late", 2, 0),
        ("Next/flips", 0, 1),
    ]
    slowest = project.cli("slowest", "--format", "json").json
    assert sorted(slowest, key=lambda test: -test["mean_seconds"]) == slowest
    assert {test["name"]: test["runs"] for test in slowest} == {
        "Next/flips": 2,
        "Next/late": 2,
        "Next/mended": 1,
    }
    assert "Next/late" in project.cli("flaky").out
    assert len(project.cli("slowest", "--limit", "1").out.splitlines()) == 2
