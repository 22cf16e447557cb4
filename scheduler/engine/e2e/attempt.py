"""One attempt at a case of a service suite, which is a single action."""

from msgspec.structs import replace

from scheduler.checks.display.mismatches import sentence
from scheduler.checks.e2e.weak_checks import CHECKS_NOTHING
from scheduler.checks.observed import Observed
from scheduler.dialect import DatabaseError
from scheduler.engine.e2e.junit_import import no_tests_reported
from scheduler.engine.e2e.steps import StepResult, StepRunner, as_result
from scheduler.engine.outcomes import (
    PASSED,
    AttemptResult,
    Mismatched,
    Outcome,
    Passed,
    Sent,
    errored,
)
from scheduler.engine.queries.executor import StepExecutor
from scheduler.suites.e2e_actions import Action


class ActionAttempt:
    """Takes one action and judges it. `runner` holds the variables that the suite's actions share."""

    def __init__(self, action: Action, runner: StepRunner, executor: StepExecutor) -> None:
        self._action = action
        self._runner = runner
        self._connection = executor.connection
        self._found: StepResult | None = None

    @property
    def sent(self) -> Sent | None:
        return self._runner.sent

    async def run(self, *, keep_transaction: bool) -> Outcome:
        ignores_errors = self._action.ignores_errors
        try:
            found = self._found = await self._runner.take(self._action, self._connection)
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            if ignores_errors and isinstance(error, DatabaseError):
                return Passed(f"ignored: {error}")
            return errored(error, self.sent)
        if not found.failures:
            if found.lacks_tests:
                return replace(no_tests_reported(self._action.fields["runner"]), sent=self.sent)
            warnings = found.warnings if found.checks else (CHECKS_NOTHING,)
            return Passed(warnings=warnings) if warnings else PASSED
        mismatches = tuple(check.as_mismatch() for check in found.failures)
        if ignores_errors:
            return Passed(f"ignored: {sentence(mismatches[0])}")
        assert self.sent is not None
        return Mismatched(mismatches, (), self.sent, None)

    def result(self, outcome: Outcome, elapsed: float) -> AttemptResult:
        diagnosis = self._runner.diagnosis()
        if self._found is None:
            return AttemptResult(outcome, elapsed, diagnosis=diagnosis)
        observed = Observed(as_result(self._found.row), {}, [])
        return AttemptResult(outcome, elapsed, observed, diagnosis, self._found.external_tests)
