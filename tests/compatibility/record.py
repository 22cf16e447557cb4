"""Records what one release stores, for the tests of every later release to open.

    python -m tests.compatibility.record tests/compatibility/releases/VERSION /path/to/its/schedctl

The folder must already have the `project/` to run. What is recorded is never edited afterwards.
"""

import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

# A run's request names the folder that it ran in, which is swapped for this one.
NEUTRAL_FOLDER = "/project"
LISTINGS = (("runs",), ("flaky",), ("slowest",), ("timings",), ("baseline", "list"))


def record(release, command, project):
    def output(*arguments):
        done = subprocess.run([command, *arguments], cwd=project, capture_output=True, text=True)
        assert done.returncode in (0, 1), done.stderr
        return done.stdout

    shutil.copytree(release / "project", project)
    stored = release / "stored"
    stored.mkdir()
    output("test")
    output("baseline", "capture", "--run", "^Pots")
    (stored / "baseline.jsonl").write_text(output("baseline", "export"))
    (stored / "timings.json").write_text(output("timings"))
    shutil.copy(stored / "timings.json", project)
    for number in (1, 2):
        flags = ("--shard", f"{number}/2", "--timings", "timings.json", "--format", "json")
        (stored / f"shard-{number}.jsonl").write_text(output("test", *flags))
    output("test")

    printed = {" ".join(words): output(*words, "--format", "json") for words in LISTINGS}
    for run in json.loads(printed["runs"]):
        printed[f"show {run['id']}"] = output("show", run["id"], "--format", "json")
    (stored / "printed.json").write_text(json.dumps(printed, indent=1) + "\n")

    with closing(sqlite3.connect(project / ".schedctl/history.db", isolation_level=None)) as store:
        swap = (str(project), NEUTRAL_FOLDER)
        store.execute("UPDATE runs SET request = replace(request, ?, ?)", swap)
        store.execute("VACUUM INTO ?", (str(stored / "history.db"),))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(Path(sys.argv[1]).resolve(), sys.argv[2], Path(folder).resolve() / "project")
