import resource
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from scheduler.store import sqlite
from scheduler.store.schema import APPLICATION_ID, MIGRATIONS
from tests.support.project import read_until, starts
from tests.support.suites import ANY_PORT, HANGS, MIXED, ONE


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
        return await sqlite.SqliteFile.open(tmp_path / "history.db", lambda: None)

    first = await open_with()
    await first.read(
        "INSERT INTO runs (id, source, state, created, request) VALUES ('kept', 'test', 'queued', '', '')"
    )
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


@pytest.mark.parametrize("first", ["submit", "test"])
@pytest.mark.parametrize("is_moved", [True, False])
def test_a_daemon_follows_a_history_that_is_moved_or_deleted(project, first, is_moved):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", ONE)
    project.cli("submit")
    if is_moved:
        store(project).rename(project.root / "old.db")
    else:
        store(project).unlink()
    for command in (first, "submit"):
        done = project.cli(command)
        assert (done.code, done.err) == (0, "")
    assert len(project.cli("runs", "--format", "json").json) == 2
    if is_moved:
        with closing(sqlite3.connect(project.root / "old.db")) as old:
            assert old.execute("SELECT state FROM runs").fetchall() == [("passed",)]


def test_a_run_whose_history_goes_says_that_it_was_not_saved(project):
    project.write("s.scaf", HANGS)
    process = project.start("test", "--format", "json")
    read_until(process, starts("hangs"))
    shutil.rmtree(project.root / ".schedctl")
    process.send_signal(signal.SIGINT)
    assert "this run was not saved" in project.finish(process).err


def test_runs_past_the_size_are_pruned_but_by_default_not_in_an_upgraded_history(project):
    def kept_after_a_run():
        sql(project, "UPDATE runs SET size = 150 * 1024 * 1024")
        project.cli("test")
        return len(project.cli("runs", "--format", "json").json)

    project.write("s.scaf", ONE)
    project.cli("test")
    assert [kept_after_a_run() for _ in range(2)] == [2, 2]
    store(project).unlink()
    with closing(sqlite3.connect(store(project), isolation_level=None)) as old:
        for statement in (each for migration in MIGRATIONS[:3] for each in migration):
            old.execute(statement)
        old.executescript(
            f"""PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 3;
            INSERT INTO runs VALUES (1, 'a', 'submit', 'queued', '', '{{"options":{{}}}}', NULL, NULL)"""
        )
    project.cli("cancel", "a")
    assert [kept_after_a_run() for _ in range(3)] == [2, 3, 4]
    project.write("config.toml", "[schedctl]\n[daemon]\nkeep_bytes = 1")
    assert kept_after_a_run() == 1


def test_flaky_and_slowest_look_back_only_so_far(project):
    project.write("s.scaf", ONE)
    for _ in range(7):
        project.cli("test")
    sql(project, "UPDATE results SET flaky = 1")

    def runs_seen():
        return [project.cli(c, "--format", "json").json[0]["runs"] for c in ("flaky", "slowest")]

    assert runs_seen() == [7, 7]
    sql(project, "UPDATE runs SET size = 10 * 1024 * 1024")
    assert runs_seen() == [5, 5]
