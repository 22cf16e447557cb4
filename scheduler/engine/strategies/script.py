"""What pgTAP and sqllogictest files have in common: each is one test, with no setups around it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from time import perf_counter

from scheduler.checks.observed import Observed
from scheduler.dialect import Result
from scheduler.engine.outcomes import (
    AttemptResult,
    Mismatched,
    Outcome,
    Passed,
    Subtest,
)
from scheduler.engine.queries.executor import StepExecutor
from scheduler.engine.strategies.session import Session
from scheduler.events import Mismatch
from scheduler.suites.model import Block, Test


class ScriptAttempt(ABC):
    """One run of a whole file. It applies the timeout itself, to each statement."""

    def __init__(self) -> None:
        self.subtests: list[Subtest] = []

    async def run(self) -> AttemptResult:
        started = perf_counter()
        outcome = await self._run()
        subtests = self.subtests
        if (failed := sum(each.has_failed for each in subtests)) and isinstance(outcome, Passed):
            note = f"{failed:,} of its {len(subtests):,} tests did not pass"
            mismatch = Mismatch("not_ok", "", None, None, note, absent=True)
            outcome = Mismatched((mismatch,), (), None, None)
        # What a baseline records as the file's result.
        rows = [("/".join(each.path), type(each.outcome).__name__.lower()) for each in subtests]
        observed = Observed(Result(("test", "outcome"), rows), {}, [])
        return AttemptResult(outcome, perf_counter() - started, observed, subtests=subtests)

    @abstractmethod
    async def _run(self) -> Outcome:
        """Fill `subtests`. The outcome is a pass unless the file itself is at fault."""


class ScriptSession(Session):
    """A session for a file that runs from top to bottom, and begins its own transactions."""

    @abstractmethod
    async def attempt(self, test: Test, timeout: float) -> AttemptResult:
        """Make the database ready, and run the file. `after_test` must follow, even if this raises."""

    async def prepare(self, fixtures: Sequence[Block]) -> StepExecutor:
        return await self._open(in_transaction=False)

    async def before_test(self, fixtures: Sequence[Block], test: Test) -> StepExecutor:
        return await self.prepare(fixtures)

    async def _tear_down(self, fixtures: Sequence[Block]) -> Outcome:
        raise AssertionError("a script has no teardown")
