"""Sending sibling tests in one go. Their replies are judged by the same `QueryAttempt` as any other's."""

from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from typing import TypeAlias, assert_never, cast

from msgspec.structs import replace

from scheduler.checks.conditions.evaluator import Evaluator, loop_budget
from scheduler.checks.observed import Observed
from scheduler.checks.pipeline_trace import ExpectedTrace
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import DatabaseError, Reply, Result, Statement, Steps
from scheduler.dialect.values import Value
from scheduler.engine.outcomes import PASSED, AttemptResult, timed_out
from scheduler.engine.queries.arguments import arguments_of
from scheduler.engine.queries.attempt import QueryAttempt
from scheduler.engine.queries.executor import StepExecutor
from scheduler.suites.model import (
    Assertion,
    Call,
    Expectation,
    ExpectedAffected,
    ExpectedColumn,
    ExpectedError,
    ExpectedRows,
    Query,
    Test,
)

Deliver: TypeAlias = Callable[[Reply], Awaitable[None]]
Send: TypeAlias = Callable[[Sequence[Steps], float, Deliver], Awaitable[None]]


class _Replay:
    """A connection that has its answers already."""

    def __init__(self) -> None:
        self.results: Iterator[Result] = iter(())
        self.error: DatabaseError | None = None

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        return next(self.results, None) or self._fail()

    async def check_deferred(self) -> None:
        if next(self.results, None) is None:
            self._fail()

    async def close(self) -> None:
        pass

    def _fail(self) -> Result:
        raise self.error or RuntimeError("the dialect's reply has too few results")


class Batcher:
    """Prepares and judges tests that all start from the state that `executor` is in."""

    def __init__(
        self,
        can_batch: Callable[[Statement], bool],
        send: Send,
        executor: StepExecutor,
        admits: Callable[[Test], bool] | None = None,
    ) -> None:
        self.send = send
        self._admits = admits
        self._can_batch = can_batch
        self._fit: dict[Query, bool] = {}
        self._watched: dict[Query, bool] = {}
        self._replay = _Replay()
        self._executor = StepExecutor(self._replay, executor.dialect, in_transaction=True)
        self._executor.setup_rows = executor.setup_rows

    def steps_of(self, test: Test) -> Steps | None:
        """What `QueryAttempt` would send, in its order. None if that depends on what comes back."""
        if self._admits is not None and not self._admits(test):
            return None
        if isinstance(test.call, Call) and _only_expects_columns(test):
            query = test.call.query
            return [*query.bind(test.call.arguments), None] if self._is_fit(query) else None
        if test.error_type or not all(_is_foreseeable(e, test) for e in test.expectations):
            return None
        if any(self._needs_watching(query) for query in _queries_whose_rows_are_read(test)):
            return None
        steps: list[tuple[Statement, Mapping[str, Value]] | None] = []
        for number, call in enumerate(test.steps(), 1):
            # A batch prepares its statements first, and so as another role than the test's.
            if not isinstance(call, Call) or call.keep_as or call.role:
                return None
            if not self._is_fit(call.query):
                return None
            try:
                steps += call.query.bind(self._arguments(call, test))
            except CheckError:  # one reads the test's result, or gets its error when run alone
                return None
            if number >= len(test.setup):
                steps.append(None)
        return steps

    def _arguments(self, call: Call, test: Test) -> Mapping[str, Value]:
        setup_rows = self._executor.setup_rows
        arguments = arguments_of(call, setup_rows)
        if not call.computed:
            return arguments
        if any(condition.first_names - setup_rows.keys() for condition in call.computed.values()):
            raise CheckError("an argument reads the test's result")
        scope = Evaluator(Result(), test.parameters, CompareOptions(), loop_budget(), setup_rows)
        return {**arguments, **{name: scope.evaluate(f) for name, f in call.computed.items()}}

    def _is_fit(self, query: Query) -> bool:
        if (is_fit := self._fit.get(query)) is None:
            is_fit = self._fit[query] = not query.effects and all(
                map(self._can_batch, query.statements)
            )
        return is_fit

    def _needs_watching(self, query: Query) -> bool:
        if (is_needed := self._watched.get(query)) is None:
            watched = self._executor.watched
            is_needed = any(watched(statement) is not statement for statement in query.statements)
            self._watched[query] = is_needed
        return is_needed

    async def judge(self, test: Test, reply: Reply, timeout: float) -> AttemptResult:
        if self._passes_at_a_glance(test, reply) and reply.elapsed <= timeout:
            observed = Observed(reply.results[0], self._executor.setup_rows, [])
            return AttemptResult(PASSED, reply.elapsed, observed)
        self._replay.results = iter(reply.results)
        self._replay.error = reply.error
        self._executor.start_test()
        attempt = QueryAttempt(test, self._executor, timeout=timeout)
        outcome = await attempt.run(keep_transaction=False)
        if reply.elapsed > timeout:  # as when each of its statements was just within the limit
            outcome = timed_out(timeout, self._executor.sent)
        result = attempt.result(outcome, reply.elapsed)
        return replace(result, notices=reply.notices) if reply.notices else result

    def _passes_at_a_glance(self, test: Test, reply: Reply) -> bool:
        """Whether one statement gave one row, with just the integers and texts that are expected.

        Most tests are such, and are spared an attempt. No test fails but by an attempt.
        """
        if reply.error or len(reply.results) != 2 or not _only_expects_columns(test):
            return False
        result = reply.results[0]
        if len(result.rows) != 1:
            return False
        for expected in cast("Sequence[ExpectedColumn]", test.expectations):
            if type(expected.value) not in (int, str) or result.columns.count(expected.name) != 1:
                return False
            actual = result.rows[0][result.columns.index(expected.name)]
            if type(actual) is not type(expected.value) or actual != expected.value:
                return False
        return True


def _only_expects_columns(test: Test) -> bool:
    """Whether it is just a call with fixed arguments, and the values of some columns."""
    call = test.call
    if type(call) is not Call or call.is_late or call.role or call.query.templates:
        return False
    if test.setup or test.hidden or test.names or test.error_type:
        return False
    for expectation in test.expectations:
        if type(expectation) is not ExpectedColumn:
            return False
    return bool(test.expectations)


def _queries_whose_rows_are_read(test: Test) -> Iterator[Query]:
    if isinstance(test.call, Call) and test.reads_rows:
        yield test.call.query
    for each in test.expectations:
        if isinstance(each, Assertion) and each.call and each.reads_rows:
            yield each.call.query


def _is_foreseeable(expectation: Expectation, test: Test) -> bool:
    """Whether all that is sent for it is known before the test starts."""
    match expectation:
        case ExpectedColumn() | ExpectedRows() | ExpectedAffected() | Assertion():
            return True
        case ExpectedError():  # an assert after it needs the transaction to be rescued
            return len(test.expectations) == 1
        case ExpectedTrace():
            return False
        case _:
            assert_never(expectation)
