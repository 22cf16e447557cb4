"""The one way in which a workflow gets a test's whole result. Events carry only the first rows."""

from collections.abc import Set
from functools import cached_property
from typing import Protocol

from scheduler.engine.diagnostics.redaction import redacted
from scheduler.engine.outcomes import AttemptResult
from scheduler.engine.results.recording import recording_of
from scheduler.events import Recording
from scheduler.planning.node import PlanNode
from scheduler.suites.model import Test


class Observation(Protocol):
    """What a test that passed or failed got back."""

    @property
    def node(self) -> PlanNode: ...

    @property
    def attempt(self) -> AttemptResult | None:
        """Its last attempt, with values as the database typed them. None if it ran on a cluster."""

    @property
    def recording(self) -> Recording:
        """Its result as JSON values, with no secret in it."""


class ResultObserver(Protocol):
    """Gets an observation of each test that it wants, just before the event that ends the test."""

    def wants(self, test: Test) -> bool: ...

    def observe(self, observation: Observation) -> None: ...


class LocalObservation:
    """An observation of a test that ran in this process. The recording is made only if it is read."""

    def __init__(self, node: PlanNode, attempt: AttemptResult, secrets: Set[str] | None) -> None:
        self.node = node
        self.attempt = attempt
        self._secrets = secrets

    @cached_property
    def recording(self) -> Recording:
        observed = self.attempt.observed
        assert self.node.test is not None and observed is not None
        recording = recording_of(self.node.test, observed.result, observed.setup_rows)
        return recording if self._secrets is None else redacted(recording, self._secrets)


class RemoteObservation:
    """An observation that a cluster's worker sent along with the test's event."""

    attempt = None

    def __init__(self, node: PlanNode, recording: Recording) -> None:
        self.node = node
        self.recording = recording
