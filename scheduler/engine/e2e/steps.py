"""One step of a service suite, from its delay to what it saves."""

from collections.abc import Iterator

import anyio
from msgspec import Struct

from scheduler.checks.conditions.evaluator import Evaluator
from scheduler.checks.display.values import to_plain
from scheduler.checks.e2e.matchers import ABSENT, Check, match, reach
from scheduler.checks.e2e.templates import Variables
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import Connection, DatabaseError, Result, TimedOutError
from scheduler.engine.e2e.actions import ActionExecutor, Row
from scheduler.engine.outcomes import ExternalTest
from scheduler.suites.e2e_actions import Action, Expect
from scheduler.text import format_duration

# In these, a key such as `type` is a field of the data, not an operator.
_DOCUMENTS = ("body", "json", "headers")


class StepResult(Struct, frozen=True):
    """What a step found, and the result of each of its assertions."""

    row: Row
    checks: list[Check]
    cases: list[ExternalTest]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]


async def take_step(action: Action, actor: ActionExecutor, connection: Connection) -> StepResult:
    """With the step's own retries or patience. It raises if its last try does."""
    await anyio.sleep(action.delay)
    deadline, attempt = anyio.current_time() + action.poll_timeout, 1
    while True:
        is_last = attempt >= action.retry.max_attempts and anyio.current_time() >= deadline
        try:
            done = await _try(action, actor, connection)
            if is_last or not done.failures:
                return done
        except (DatabaseError, CheckError):
            if is_last:
                raise
        await anyio.sleep(0.05 if action.poll_timeout else action.retry.wait_after(attempt))
        attempt += 1


async def _try(action: Action, actor: ActionExecutor, connection: Connection) -> StepResult:
    row = None
    with anyio.move_on_after(action.timeout):
        row = await actor.act(action, connection)
    if row is None:
        raise TimedOutError(f"timed out after {format_duration(action.timeout or 0)}")
    variables = actor.variables
    checks = list(_checks(action.expect, row, variables))
    if cases := actor.cases:  # whatever its exit code says
        failed = sum(case.action in ("fail", "error") for case in cases)
        checks.append(Check("failed tests", 0, failed, not failed))
    document = "body" if action.kind == "request" else "json"
    found = {name: reach(row.get(document, ABSENT), path) for name, path in action.save.items()}
    for name, value in found.items():
        checks.append(
            Check(
                f"{document}.{action.save[name]}",
                f"a value to save as {name}",
                value,
                value is not ABSENT,
            )
        )
    done = StepResult(row, checks, actor.cases)
    if not done.failures:
        variables.saved |= found
    return done


def _checks(expect: Expect, row: Row, variables: Variables) -> Iterator[Check]:
    for column, pattern in expect.patterns:
        yield from match(
            column, variables.pattern(pattern), row.get(column, ABSENT), top=column in _DOCUMENTS
        )
    for condition, templates in expect.conditions:
        result = Result(list(row), [list(row.values())])
        mismatch = Evaluator(result, variables.value(dict(templates)), CompareOptions()).check(
            condition
        )
        yield Check(
            condition.text,
            True,
            mismatch is None,
            mismatch is None,
            mismatch.note if mismatch else "",
        )
    for group in expect.alternatives:
        tried = [list(_checks(choice, row, variables)) for choice in group]
        held = next((checks for checks in tried if all(check.passed for check in checks)), None)
        yield from (check for checks in tried for check in checks) if held is None else held


def as_result(row: Row) -> Result:
    shown = {name: value for name, value in row.items() if value is not ABSENT}
    return Result(list(shown), [list(shown.values())])


def assertion_results(checks: list[Check]) -> list[dict[str, object]]:
    return [
        {
            "field": c.field,
            "expected": c.expected,
            "actual": None if c.actual is ABSENT else to_plain(c.actual),
            "passed": c.passed,
        }
        for c in checks
    ]
