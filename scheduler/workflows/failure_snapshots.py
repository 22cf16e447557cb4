"""Saves the rows of a failed scenario, in a form that can be pasted into its `expected_output`."""

import hashlib
from contextlib import suppress
from pathlib import Path

from scheduler.config.project import Project
from scheduler.engine.results.observer import Observation
from scheduler.events import Event, Recording
from scheduler.events.jsonl import to_json
from scheduler.planning.plan import ExecutionPlan
from scheduler.suites.model import Test


class FailureSnapshots:
    """The observer of the tests that ask for a snapshot. `ids` has theirs."""

    def __init__(self, plan: ExecutionPlan, project: Project) -> None:
        self.ids = {node.id for node in plan.nodes if node.test and self.wants(node.test)}
        self._project = project
        self._observations: dict[str, Observation] = {}

    def wants(self, test: Test) -> bool:
        return test.saves_rows

    def observe(self, observation: Observation) -> None:
        self._observations[observation.node.id] = observation

    def save(self, event: Event) -> Event:
        """The event that ends such a test, naming the file. One that no longer fails loses its file."""
        observation = self._observations.pop(event.id, None)
        tag = hashlib.sha256(event.id.encode()).hexdigest()[:8]
        stem = Path(event.suite).name.partition(".")[0][:100]
        path = self._project.state / "actual" / f"{stem}-{tag}.yaml"
        with suppress(OSError):  # as with the history, a full disk does not cost the verdict
            if event.action != "fail" or observation is None:
                path.unlink(missing_ok=True)
                return event
            (self._project.make_state() / "actual").mkdir(exist_ok=True)
            path.write_bytes(_as_yaml(observation.recording))
            return event._replace(snapshot=self._project.name_of(path))
        return event


def _as_yaml(recording: Recording) -> bytes:
    """Each row is written as JSON, which is YAML too."""
    maps = (dict(zip(recording.columns, row, strict=True)) for row in recording.rows)
    rows = b"".join(b"    - " + to_json(row) for row in maps)
    return b"data:\n  rows:" + (b"\n" + rows if rows else b" []\n")
