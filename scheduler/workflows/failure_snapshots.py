"""Saves the rows of a failed scenario, in a form that can be pasted into its `expected_output`."""

import hashlib
from contextlib import suppress
from pathlib import Path

from scheduler.config.project import Project
from scheduler.events import Event
from scheduler.events.jsonl import to_json


def with_rows_saved(event: Event, project: Project) -> Event:
    """The event, naming the file. A test that no longer fails loses its file."""
    tag = hashlib.sha256(event.id.encode()).hexdigest()[:8]
    stem = Path(event.suite).name.partition(".")[0][:100]
    path = project.state / "actual" / f"{stem}-{tag}.yaml"
    with suppress(OSError):  # as with the history, a full disk does not cost the verdict
        if event.action != "fail" or event.rows is None:
            path.unlink(missing_ok=True)
            return event
        (project.make_state() / "actual").mkdir(exist_ok=True)
        # JSON is YAML.
        rows = b"".join(b"    - " + to_json(row) for row in event.rows)
        path.write_bytes(b"data:\n  rows:" + (b"\n" + rows if rows else b" []\n"))
        return event._replace(rows=event.rows[:10], snapshot=project.name_of(path))
    return event
