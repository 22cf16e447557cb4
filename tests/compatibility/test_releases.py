"""What each release stored opens whole today, and what was written against it still runs.

Every folder in releases/ is tested. CONTRIBUTING.md says how to add one.
"""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, project):
    shutil.copytree(request.param / "project", project.root, dirs_exist_ok=True)
    return request.param


@pytest.fixture
def printed(release, project):
    """Puts the release's history in the project. Gives what the release printed from it."""
    project.write(".schedctl/history.db", (release / "stored/history.db").read_bytes())
    return json.loads((release / "stored/printed.json").read_text())


def documents(text):
    """One JSON document, or one on each line."""
    try:
        return [json.loads(text, parse_float=Decimal)]
    except ValueError:
        return [json.loads(line, parse_float=Decimal) for line in text.splitlines()]


def narrowed(now, then):
    """`now`, without the keys that later releases have added."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: narrowed(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(narrowed, now, then))
    return now


def verdicts(events):
    ends = [e for e in events if e.get("kind") == "test" and e["action"] != "run"]
    return {event["id"].partition(":")[2]: event["action"] for event in ends}


def stored_verdicts(release):
    shards = sorted((release / "stored").glob("shard-*.jsonl"))
    return verdicts(event for shard in shards for event in documents(shard.read_text()))


def test_the_history_gives_all_that_it_gave(project, printed):
    for command, output in printed.items():
        then = documents(output)
        now = documents(project.cli(*command.split(), "--format", "json").out)
        assert narrowed(now, then) == then, command


def test_the_history_goes_on(project, printed):
    assert project.cli("show", "last", "--html", "run.html").code == 1
    assert "Pots" in (project.root / "run.html").read_text()
    again = project.cli("test", "--failed", "--format", "json")
    assert set(again.verdicts) == {"fails", "fails twice", "errs", "is blocked"}
    runs = project.cli("runs", "--format", "json").json
    assert len(runs) == len(json.loads(printed["runs"])) + 1


def test_a_stored_baseline_compares_and_exports_as_it_did(project, release, printed):
    compared = project.cli("baseline", "compare")
    assert (compared.code, "3 same" in compared.out) == (0, True), compared
    assert project.cli("baseline", "export").out == (release / "stored/baseline.jsonl").read_text()


def test_an_exported_baseline_imports_complete(project, release):
    assert project.cli("baseline", "import", str(release / "stored/baseline.jsonl")).code == 0
    assert "3 same" in project.cli("baseline", "compare").out
    suite = project.root / "pots.scaf"
    suite.write_text(suite.read_text().replace("price: 2.5", "price: 2.6"))
    assert project.cli("baseline", "compare").code == 1


def test_shard_outputs_merge(project, release):
    shards = sorted(map(str, (release / "stored").glob("shard-*.jsonl")))
    merged = project.cli("merge", *shards, "--format", "json")
    assert (merged.code, verdicts(merged.events)) == (1, stored_verdicts(release))


def test_timings_divide_the_tests_and_each_gets_its_old_verdict(project, release):
    flags = ("--timings", str(release / "stored/timings.json"), "--format", "json")
    shards = [project.cli("test", "--shard", f"{number}/2", *flags) for number in (1, 2)]
    assert all(shard.verdicts and "warning" not in shard.err for shard in shards)
    assert verdicts(shards[0].events + shards[1].events) == stored_verdicts(release)


def python(project, release, *arguments):
    environment = os.environ | {"PYTHONPATH": str(release), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=project.root,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_program_written_against_it_runs(project, release):
    assert python(project, release, str(release / "program.py"))


@pytest.mark.parametrize("strategy", ["savepoint", "per-test", "reset"])
def test_a_dialect_written_against_it_gives_the_same_verdicts(project, release, strategy):
    flags = ("--dialect", "outside", "--strategy", strategy, "--format", "json")
    done = project.cli("test", *flags, env={"PYTHONPATH": str(release)})
    assert verdicts(done.events) == stored_verdicts(release)


def test_that_dialect_still_passes_the_contract(project, release):
    shutil.copy(release / "outside_contract.py", project.root)
    output = python(project, release, "-m", "pytest", "-q", "outside_contract.py")
    assert " passed" in output
    assert "skipped" not in output


def test_nothing_stored_names_the_machine_that_made_it(release, tmp_path):
    contents = [path.read_bytes() for path in (release / "stored").iterdir()]
    with closing(sqlite3.connect(shutil.copy(release / "stored/history.db", tmp_path))) as store:
        packed = store.execute("SELECT lines FROM events UNION ALL SELECT outline FROM runs")
        contents += [zlib.decompress(blob) for (blob,) in packed if blob]
    for content in contents:
        assert not re.search(rb"/(tmp|home|root|work|Users|var|private)/", content)
