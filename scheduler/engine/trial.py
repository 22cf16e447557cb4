"""One attempt at one test: send what it asks for, and judge what comes back."""

import time

from msgspec.structs import replace

from scheduler.checks.conditions import Scope
from scheduler.checks.display import show
from scheduler.checks.operators import matches
from scheduler.checks.rows import compare_column, compare_rows, without_columns
from scheduler.checks.sentences import sentence
from scheduler.checks.trace import ExpectedTrace, Stage, compare_trace
from scheduler.checks.values import Rules
from scheduler.dialect import DatabaseError, QueryError, Result, TimedOutError
from scheduler.engine.link import Link
from scheduler.engine.outcomes import (
    PASSED,
    Mismatched,
    Outcome,
    Passed,
    Sent,
    errored,
    timed_out,
)
from scheduler.engine.runners import REPORTING
from scheduler.engine.stepping import as_result
from scheduler.events import Mismatch, RowDiff
from scheduler.suites.actions import Action
from scheduler.suites.model import Assertion, Call, ExpectedError, Test


class Trial:
    def __init__(self, test: Test, link: Link, *, timeout: float) -> None:
        assert isinstance(test.call, Call)
        self._test, self._call, self._link = test, test.call, link
        self._rules = Rules(test.directives.tolerance, link.loose)
        self._timeout = timeout
        self._deadline = time.monotonic() + timeout
        self.result: Result | None = None
        self._mismatches: list[Mismatch] = []
        self._diffs: list[RowDiff] = []
        # The query being judged, and the first one that was found wanting.
        self._current: tuple[Call, Result | None] = (test.call, None)
        self._culprit: tuple[Call, Result | None] | None = None

    async def run(self, *, carry_on: bool) -> Outcome:
        """`carry_on` says that the transaction is needed after this test."""
        link = self._link
        try:
            if self._test.setup:
                await link.script(self._test.setup)
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            if isinstance(error, TimedOutError):
                return timed_out(self._timeout, link.sent)
            outcome = errored(error, link.sent)
            if outcome.type != "query_error":
                return outcome
            message = f"{link.purpose or 'its setup'} failed: {error}"
            return replace(outcome, type=self._test.error_type or "setup_error", message=message)
        try:
            await self._query_and_check(carry_on=carry_on)
        except TimedOutError:
            return timed_out(self._timeout, link.sent)
        except Exception as error:  # noqa: BLE001
            call, result = self._current
            outcome = errored(error, link.sent if result is None else _sent(call), result)
            if self._mismatches:  # which may well be the cause
                earlier = sentence(self._mismatches[0])
                outcome = replace(outcome, message=f"{outcome.message}\nbefore that, {earlier}")
            is_renamed = outcome.type == "query_error" and self._test.error_type
            return replace(outcome, type=self._test.error_type) if is_renamed else outcome
        if self._culprit is None:
            return PASSED
        call, result = self._culprit
        return Mismatched(tuple(self._mismatches), tuple(self._diffs), _sent(call), result)

    async def _query_and_check(self, *, carry_on: bool) -> None:
        test, call, link = self._test, self._call, self._link
        if test.error is None:
            result = await link.call(call.query, call.arguments)
            await link.settle()
            if test.names and len(test.names) == len(result.columns):
                result = replace(result, columns=test.names)
            result = without_columns(result, test.hidden) if test.hidden else result
            self._current, self.result = (call, result), result
            self._check_result(result)
            if test.trace is not None:
                await self._check_trace(test.trace)
        else:
            reply = await link.call_failing(call, carry_on=carry_on or bool(test.assertions))
            self._current = call, reply if isinstance(reply, Result) else None
            self.result = reply if isinstance(reply, Result) else Result(["error"], [[reply.code]])
            self._note(_compare_error(test.error, reply))
            result = Result()
        if test.assertions:
            scope = Scope(result, test.parameters, self._rules, self._tick)
            own = self._current
            for assertion in test.assertions:
                self._current = own
                await self._assert(assertion, scope)

    def _check_result(self, result: Result) -> None:
        for name, expected in self._test.columns.items():
            self._note(compare_column(name, expected, result, self._rules))
        for rows in self._test.rows:
            mismatches, diff = compare_rows(
                rows.rows, result, self._rules, ordered=rows.ordered, subset=rows.subset
            )
            for mismatch in mismatches:
                self._note(mismatch)
            if diff is not None:
                self._diffs.append(diff)

    async def _check_trace(self, trace: ExpectedTrace[Call]) -> None:
        calls = (call for stage in trace.stages for call in (stage.before, stage.after) if call)
        rows = {
            query: await self._link.call(query, {})
            for query in dict.fromkeys(c.query for c in calls)
        }
        stages = [
            Stage(s.order, rows[s.before.query] if s.before else None, rows[s.after.query])
            for s in trace.stages
        ]
        for mismatch in compare_trace(stages, trace.assertions, self._rules):
            self._note(mismatch)

    async def _assert(self, assertion: Assertion, scope: Scope) -> None:
        if (call := assertion.call) is not None:
            computed = {name: scope.evaluate(formula) for name, formula in call.computed.items()}
            call = Call(call.query, {**call.arguments, **computed})
            self._current = call, None
            result = await self._link.call(call.query, call.arguments)
            await self._link.settle()
            self._current = call, result
            scope = Scope(result, self._test.parameters, self._rules, self._tick)
        for condition in assertion.conditions:
            self._note(scope.check(condition))

    def _note(self, mismatch: Mismatch | None) -> None:
        if mismatch is not None:
            self._mismatches.append(mismatch)
            if self._culprit is None:
                self._culprit = self._current
                self._link.keep_evidence()

    def _tick(self) -> None:
        """A condition does not await, so it cannot be cancelled, and has to watch the clock."""
        if time.monotonic() > self._deadline:
            raise TimedOutError("")


class StepTrial:
    """The same for a case of a service suite, which is one action."""

    def __init__(self, action: Action, link: Link) -> None:
        self._action, self._link = action, link
        self.result: Result | None = None

    async def run(self, *, carry_on: bool) -> Outcome:
        link, ignores = self._link, self._action.ignores_errors
        try:
            done = await link.act(self._action)
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            if ignores and isinstance(error, DatabaseError):
                return Passed(f"ignored: {error}")
            return errored(error, link.sent)
        self.result = as_result(done.row)
        if not (mismatches := tuple(check.as_mismatch() for check in done.failures)):
            is_silent = self._action.fields.get("runner") in REPORTING and not done.cases
            return (
                Passed("it reported no tests, so only its exit code counts")
                if is_silent
                else PASSED
            )
        assert link.sent is not None
        if ignores:
            return Passed(f"ignored: {sentence(mismatches[0])}")
        return Mismatched(mismatches, (), link.sent, None)


def _sent(call: Call) -> Sent:
    """A statement that a reader generated would tell its user nothing."""
    return Sent("" if call.query.at.is_pinned else call.query.text, call.arguments, call.query.at)


def _compare_error(expected: ExpectedError, reply: QueryError | Result) -> Mismatch | None:
    wanted = expected.code if expected.pattern is None else expected.pattern
    field = "fails with" if expected.pattern is None else "fails matching"
    if isinstance(reply, Result):
        note = f"the query should fail {field.split()[1]} {show(wanted)}, but raised no error"
        return Mismatch("value_mismatch", field, wanted, None, note, absent=True)
    if expected.pattern is None:
        is_met, got, other = reply.code == wanted, reply.code, str(reply)
    else:
        is_met, got, other = matches(expected.pattern, str(reply)), str(reply), reply.code
    return None if is_met else Mismatch("value_mismatch", field, wanted, got, other)
