"""Runs tests for the editor, through the project's daemon."""

import re
from collections.abc import Sequence
from pathlib import Path

from scheduler.config.project import Project
from scheduler.daemon.client import Client
from scheduler.events import Event, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.reports.problems import why_incomplete
from scheduler.reports.terminal import closing_line
from scheduler.text import unicode_environment

# The names of the server's commands. Each takes a file's URI, and the path of a test or block in it.
RUN = "schedctl.run"
UPDATE = "schedctl.update"


def pattern_for(path: Sequence[str], suites: Sequence[BoundSuite]) -> str | None:
    """The `--run` of a test, its cases, or all that is in a block. The test "a" is not "a/b"."""
    if not path:
        return None
    tests = (test for bound in suites for test in bound.ids)
    own = {"/".join(test.path) for test in tests if tuple(path) in (test.path, test.cases_path)}
    if own:
        return rf"\A(?:{'|'.join(map(re.escape, sorted(own)))})\Z"
    return rf"\A{re.escape('/'.join(path))}/"


def run_tests(
    project: Project, file: Path, pattern: str | None, *, update: bool
) -> tuple[bool, str]:
    """Wait for the run. Returns whether it is ok, and what to tell the user."""
    client = Client(project)
    request = {
        "folder": str(project.root),
        "environ": unicode_environment(),
        "paths": [str(file)],
        "run": pattern,
        "update": update,
    }
    *events, summary = client.events(client.call_current("POST", "/runs", request)["id"])
    assert isinstance(summary, Summary)
    messages = (e.message for e in events if isinstance(e, Event) and e.action == "output")
    notes = [message for message in messages if not message.startswith("waiting for ")]
    if summary.ok and summary.updated:
        # A failure stands until its test has passed.
        is_ok, verdict = run_tests(project, file, pattern, update=False)
        return is_ok, "\n".join([*notes, verdict])
    lines = [closing_line(summary) if summary.total else "", why_incomplete(summary), *notes]
    return summary.ok, "\n".join(filter(None, lines))
