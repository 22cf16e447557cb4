"""Sending sibling tests in one go. Their replies are judged by the same `Trial` as any other's."""

from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

from scheduler.datatypes import Value
from scheduler.dialect import DatabaseError, Reply, Result, Statement, Steps
from scheduler.engine.link import Link
from scheduler.engine.outcomes import Try, timed_out
from scheduler.engine.trial import Trial
from scheduler.suites.model import Call, Query, Test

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
    def __init__(self, can_batch: Callable[[Statement], bool], send: Send, *, loose: bool) -> None:
        self.send = send
        self._can_batch = can_batch
        self._fit: dict[Query, bool] = {}
        self._replay = _Replay()
        self._link = Link(self._replay, in_transaction=True, loose=loose)

    def steps_of(self, test: Test) -> Steps | None:
        """What `Trial` would send, in its order. None if that depends on what comes back."""
        if (test.error is not None and test.assertions) or test.error_type or test.trace:
            return None
        steps: list[tuple[Statement, Mapping[str, Value]] | None] = []
        for number, call in enumerate(test.steps(), 1):
            if not isinstance(call, Call) or call.computed or not self._is_fit(call.query):
                return None
            steps += [(statement, call.arguments) for statement in call.query.statements]
            if number >= len(test.setup):
                steps.append(None)
        return steps

    def _is_fit(self, query: Query) -> bool:
        if (is_fit := self._fit.get(query)) is None:
            is_fit = self._fit[query] = not query.effects and all(
                map(self._can_batch, query.statements)
            )
        return is_fit

    async def judge(self, test: Test, reply: Reply, timeout: float) -> Try:
        self._replay.results, self._replay.error = iter(reply.results), reply.error
        self._link.start_test()
        trial = Trial(test, self._link, timeout=timeout)
        outcome = await trial.run(carry_on=False)
        if reply.elapsed > timeout:  # as when each of its statements was just within the limit
            outcome = timed_out(timeout, self._link.sent)
        return Try(outcome, reply.elapsed, trial.result)
