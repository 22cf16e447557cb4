"""One attempt at one test: send what it asks for, and judge what comes back."""

import time
from typing import assert_never

from msgspec.structs import replace

from scheduler.checks.conditions.evaluator import Evaluator, Reads
from scheduler.checks.conditions.operators import matches
from scheduler.checks.display.mismatches import sentence
from scheduler.checks.display.values import show
from scheduler.checks.observed import Observed
from scheduler.checks.pipeline_trace import ExpectedTrace, Stage, compare_trace
from scheduler.checks.rows import compare_column, compare_rows, without_columns
from scheduler.checks.setup_rows import resolved, resolved_rows
from scheduler.checks.values import CompareOptions
from scheduler.checks.writes import compare_affected, hidden_write
from scheduler.dialect import QueryError, Result, TimedOutError
from scheduler.engine.outcomes import (
    PASSED,
    AttemptResult,
    Mismatched,
    Outcome,
    Passed,
    Sent,
    errored,
    timed_out,
)
from scheduler.engine.queries.arguments import arguments_of
from scheduler.engine.queries.executor import StepExecutor
from scheduler.events import Mismatch, RowDiff, WeakCheck
from scheduler.suites.model import (
    Assertion,
    Call,
    ExpectedAffected,
    ExpectedColumn,
    ExpectedError,
    ExpectedRows,
    Test,
)


class QueryAttempt:
    """One attempt at a test of a query: its setup, its query, and then each expectation in turn."""

    def __init__(self, test: Test, executor: StepExecutor, *, timeout: float) -> None:
        assert isinstance(test.call, Call)
        self._test = test
        self._call = test.call
        self._executor = executor
        self._options = CompareOptions(test.directives.tolerance, executor.dialect.loosely_typed)
        self._timeout = timeout
        self._deadline = time.monotonic() + timeout
        self._observed: Observed | None = None
        self._mismatches: list[Mismatch] = []
        self._diffs: list[RowDiff] = []
        self._weak_checks: list[WeakCheck] = []
        self._reads: Reads | None = None  # of the test's own result, once a condition has read it
        # The query being judged, and the first one that was found wanting.
        self._current: tuple[Call, Result | None] = (test.call, None)
        self._culprit: tuple[Call, Result | None] | None = None

    @property
    def sent(self) -> Sent | None:
        return self._executor.sent

    def result(self, outcome: Outcome, elapsed: float) -> AttemptResult:
        return AttemptResult(outcome, elapsed, self._observed)

    async def run(self, *, keep_transaction: bool) -> Outcome:
        """`keep_transaction` says that the transaction is needed after this test."""
        executor = self._executor
        try:
            if self._test.setup:
                await executor.script(self._test.setup)
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            if isinstance(error, TimedOutError):
                return timed_out(self._timeout, executor.sent)
            outcome = errored(error, executor.sent)
            if outcome.type != "query_error":
                return outcome
            message = f"{executor.purpose or 'its setup'} failed: {error}"
            return replace(outcome, type=self._test.error_type or "setup_error", message=message)
        try:
            await self._query_and_check(keep_transaction=keep_transaction)
        except TimedOutError:
            return timed_out(self._timeout, executor.sent)
        except Exception as error:  # noqa: BLE001
            call, result = self._current
            outcome = errored(error, executor.sent if result is None else self._sent(call), result)
            if self._mismatches:  # which may well be the cause
                earlier = sentence(self._mismatches[0])
                outcome = replace(outcome, message=f"{outcome.message}\nbefore that, {earlier}")
            is_renamed = outcome.type == "query_error" and self._test.error_type
            return replace(outcome, type=self._test.error_type) if is_renamed else outcome
        if self._culprit is None:
            if self._weak_checks:
                return Passed(warnings=tuple(dict.fromkeys(self._weak_checks)))
            return PASSED
        call, result = self._culprit
        return Mismatched(tuple(self._mismatches), tuple(self._diffs), self._sent(call), result)

    async def _query_and_check(self, *, keep_transaction: bool) -> None:
        test = self._test
        executor = self._executor
        error = None
        if test.error is None:
            result = await self._query()
        else:
            has_asserts = len(test.expectations) > 1
            reply = await executor.call_failing(
                self._call, keep_transaction=keep_transaction or has_asserts
            )
            if isinstance(reply, QueryError):
                error = reply
                result = Result(["error"], [[reply.code]])
            else:
                result = reply
        self._observed = observed = Observed(result, executor.setup_rows, [])
        for expectation in test.expectations:
            self._current = self._call, result if error is None else None
            match expectation:
                case ExpectedColumn():
                    value = expectation.value
                    if executor.setup_rows:
                        value = resolved(value, executor.setup_rows)
                    self._note(compare_column(expectation.name, value, result, self._options))
                case ExpectedRows():
                    self._check_rows(expectation, result)
                case ExpectedAffected():
                    count = resolved(expectation.count, executor.setup_rows)
                    self._note(compare_affected(count, result))
                case ExpectedError():
                    self._note(_compare_error(expectation, error))
                case Assertion():
                    own = result if test.error is None else Result()
                    observed.assert_results.append(await self._assert(expectation, own))
                case ExpectedTrace():
                    await self._check_trace(expectation)
                case _:
                    assert_never(expectation)
        if self._culprit is None:
            own = result if test.error is None else Result()
            self._weak_checks += executor.reviewer.of_test(test, own, self._reads)

    async def _query(self) -> Result:
        test = self._test
        result = await self._executor.call(self._call, watch_writes=test.reads_rows)
        await self._executor.check_deferred()
        if test.names and len(test.names) == len(result.columns):
            result = replace(result, columns=test.names)
        return without_columns(result, test.hidden) if test.hidden else result

    def _check_rows(self, expected: ExpectedRows, result: Result) -> None:
        rows = expected.rows
        if self._executor.setup_rows:
            rows = resolved_rows(rows, self._executor.setup_rows)
        mismatches, diff = compare_rows(
            rows, result, self._options, ordered=expected.ordered, subset=expected.subset
        )
        for mismatch in mismatches:
            self._note(mismatch)
        if diff is not None:
            self._diffs.append(diff)

    async def _check_trace(self, trace: ExpectedTrace[Call]) -> None:
        calls = {c.query: c for stage in trace.stages for c in (stage.before, stage.after) if c}
        rows = {query: await self._executor.call(call) for query, call in calls.items()}
        stages = [
            Stage(s.order, rows[s.before.query] if s.before else None, rows[s.after.query])
            for s in trace.stages
        ]
        for mismatch in compare_trace(stages, trace.assertions, self._options):
            self._note(mismatch)

    async def _assert(self, assertion: Assertion, result: Result) -> Result:
        """Returns the result that it has looked at: the test's own, or that of its query."""
        if self._reads is None:
            self._reads = Reads()
        reads = self._reads
        if (call := assertion.call) is not None:
            if assertion.reads_rows_of_test:
                self._note(hidden_write(result))
            if call.computed:
                scope = self._scope(result, reads)
                computed = {name: scope.evaluate(each) for name, each in call.computed.items()}
                call = replace(call, arguments={**call.arguments, **computed})
            self._current = call, None
            result = await self._executor.call(call, watch_writes=assertion.reads_rows)
            await self._executor.check_deferred()
            self._current = call, result
            reads = Reads()
        if assertion.rows is not None:
            self._check_rows(assertion.rows, result)
        scope = self._scope(result, reads)
        for condition in assertion.conditions:
            self._note(scope.check(condition))
        if call is not None and self._culprit is None:
            reviewer = self._executor.reviewer
            self._weak_checks += reviewer.of_reads(reads, call.query, result)
            if assertion.rows is not None:
                self._weak_checks += reviewer.of_rows(assertion.rows, call.query, result)
        return result

    def _scope(self, result: Result, reads: Reads) -> Evaluator:
        setup_rows = self._executor.setup_rows
        return Evaluator(
            result, self._test.parameters, self._options, self._tick, setup_rows, reads
        )

    def _sent(self, call: Call) -> Sent:
        """A statement that a reader generated would tell its user nothing."""
        text = "" if call.query.at.is_pinned else call.query.text
        return Sent(text, arguments_of(call, self._executor.setup_rows), call.query.at)

    def _note(self, mismatch: Mismatch | None) -> None:
        if mismatch is not None:
            self._mismatches.append(mismatch)
            if self._culprit is None:
                self._culprit = self._current
                self._executor.keep_evidence()

    def _tick(self) -> None:
        """A condition does not await, so it cannot be cancelled, and has to watch the clock."""
        if time.monotonic() > self._deadline:
            raise TimedOutError("")


def _compare_error(expected: ExpectedError, reply: QueryError | None) -> Mismatch | None:
    wanted = expected.code if expected.pattern is None else expected.pattern
    field = "fails with" if expected.pattern is None else "fails matching"
    if reply is None:
        note = f"the query should fail {field.split()[1]} {show(wanted)}, but raised no error"
        return Mismatch("value_mismatch", field, wanted, None, note, absent=True)
    if expected.pattern is None:
        is_met = wanted == reply.code or wanted in reply.other_codes
        got = reply.code
        other = str(reply)
    else:
        is_met = matches(expected.pattern, str(reply))
        got = str(reply)
        other = reply.code
    return None if is_met else Mismatch("value_mismatch", field, wanted, got, other)
