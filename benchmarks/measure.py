"""Times whole processes side by side."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from tests.support.project import COMMAND, Project
from tests.support.suites import ANY_PORT


@dataclass
class Contender:
    """`check` gets the exit code and the output, and says whether the work was really done."""

    name: str
    command: list
    check: Callable[[int, str], bool] = lambda code, output: code == 0
    folder: Path | None = None


@dataclass
class Timing:
    seconds: list
    peak_mb: float = 0

    @property
    def median(self):
        return statistics.median(self.seconds)

    def against(self, other):
        """The median of the ratios within each round, which a drifting machine affects least."""
        return statistics.median(a / b for a, b in zip(self.seconds, other.seconds, strict=True))


# A child's peak memory starts at its parent's, so the parent must be small.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
took = time.perf_counter() - started
os.write(int(sys.argv[1]), f"{took} {usage.ru_maxrss} {os.waitstatus_to_exitcode(status)}".encode())
"""


def run_once(contender, folder):
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as figures:
        command = [
            sys.executable,
            "-S",
            "-c",
            _LAUNCHER,
            str(figures.fileno()),
            *map(str, contender.command),
        ]
        subprocess.run(
            command,
            cwd=contender.folder or folder,
            stdout=output,
            stderr=output,
            pass_fds=[figures.fileno()],
            check=True,
        )
        output.seek(0)
        figures.seek(0)
        text = output.read().decode()
        (seconds, peak, code) = figures.read().split()
    if not contender.check(int(code), text):
        sys.exit(
            f"{contender.name} did not give the expected result (exit {int(code)}):\n{text[-2000:]}"
        )
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def race(contenders, folder, rounds):
    """One round to warm up, then `rounds`, each of which runs every contender once."""
    timings = {contender.name: Timing([]) for contender in contenders}
    for number in range(rounds + 1):
        for contender in contenders:
            seconds, peak = run_once(contender, folder)
            if number:
                timing = timings[contender.name]
                timing.seconds.append(seconds)
                timing.peak_mb = max(timing.peak_mb, peak)
    return timings


def report(title, timings, baseline):
    print(f"\n## {title}\n\n| Way | Seconds | Against {baseline} | Peak MB |\n|---|---|---|---|")
    for name, timing in timings.items():
        ratio = timing.against(timings[baseline])
        peak = f"{timing.peak_mb:.0f}" if timing.peak_mb else ""
        print(f"| {name} | {timing.median:.3f} | {ratio:.2f}x | {peak} |", flush=True)
    for name in timings:
        if earlier := timings.get(f"{name}, earlier"):
            print(
                f"\n{name}: {timings[name].against(earlier):.3f}x the time of the earlier version."
            )


def schedctl(name, *arguments, passed, failed=0, folder=None):
    """A run that must end with just these counts."""
    tally = f"{passed:,} passed, {failed} failed in" if failed else f"ok: {passed:,} passed in"
    return Contender(
        name, [COMMAND, *arguments], lambda code, out: code == bool(failed) and tally in out, folder
    )


@contextmanager
def scratch_project():
    with tempfile.TemporaryDirectory(prefix="schedctl-bench-") as folder:
        project = Project(Path(folder).resolve())
        project.write("config.toml", ANY_PORT)
        try:
            yield project
        finally:
            project.close()


@contextmanager
def with_earlier(contenders, project):
    """Adds each run of ours as the command in $EARLIER makes it, if set, in a copy of the project."""
    if not (command := os.environ.get("EARLIER")):
        yield contenders
        return
    with tempfile.TemporaryDirectory(prefix="schedctl-bench-") as folder:
        shutil.copytree(project.root, folder, dirs_exist_ok=True)
        earlier = [
            replace(
                each,
                name=f"{each.name}, earlier",
                command=[command, *each.command[1:]],
                folder=Path(folder),
            )
            for each in contenders
            if each.command[0] == COMMAND
        ]
        try:
            yield contenders + earlier
        finally:
            subprocess.run(
                [command, "daemon", "stop"], cwd=folder, capture_output=True, check=False
            )


def seconds_of(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def machine():
    return f"{os.cpu_count()} cores, {os.uname().machine}, Python {sys.version.split()[0]}"
