"""One step of a service suite, from its delay to what it saves."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import anyio
from msgspec import Struct

from scheduler.checks.conditions.evaluator import Reads
from scheduler.checks.display.mismatches import sentence
from scheduler.checks.display.values import to_plain
from scheduler.checks.e2e.expressions import ResponseEvaluator, may_negate
from scheduler.checks.e2e.matchers import ABSENT, Check, match, reach
from scheduler.checks.e2e.templates import Variables
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import Connection, DatabaseError, Result, TimedOutError
from scheduler.dialect.values import Value
from scheduler.engine.e2e.actions import ActionExecutor, Row
from scheduler.engine.outcomes import Diagnosis, ExternalTest, Sent
from scheduler.engine.services.host import ServiceHost
from scheduler.events import Json, WeakCheck
from scheduler.suites.e2e_actions import Action, Expect
from scheduler.suites.model import Step, Suite
from scheduler.text import format_duration

# In these, a key such as `type` is a field of the data, not an operator.
_DOCUMENTS = ("body", "json", "headers")
# The fields of an action that say what it looks for.
_SOUGHT = ("url", "path", "name", "host")


class StepResult(Struct, frozen=True):
    """What a step found, and the result of each of its assertions."""

    row: Row
    checks: list[Check]
    external_tests: list[ExternalTest]
    lacks_tests: bool
    warnings: tuple[WeakCheck, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]


class StepRunner:
    """Takes the steps of one service suite, and remembers the latest for a failure's report."""

    def __init__(self, suite: Suite, host: ServiceHost, environ: Mapping[str, str]) -> None:
        self._actions = ActionExecutor(suite, host, environ)
        self._action: Action | None = None
        self._found: StepResult | None = None
        self._is_fork = False

    def fork(self) -> "StepRunner":
        """A runner for a case that runs beside others. It has the same variables, and no setup."""
        other = copy(self)
        other._actions = copy(self._actions)
        other._is_fork = True
        return other

    @property
    def sent(self) -> Sent | None:
        return None if self._action is None else Sent(self._actions.doing, {}, self._action.at)

    async def run_script(self, steps: Sequence[Step], connection: Connection) -> None:
        """Take the steps of a setup or teardown, up to the first that fails and may not."""
        if self._is_fork:
            return
        for step in steps:
            assert isinstance(step, Action)
            try:
                if failures := (await self.take(step, connection)).failures:
                    raise DatabaseError(f"{step.name}: {sentence(failures[0].as_mismatch())}")
            except (DatabaseError, CheckError):
                if not step.ignores_errors:
                    raise

    async def take(self, action: Action, connection: Connection) -> StepResult:
        """With the step's own retries or polling. It raises if its last try does."""
        self._action = action
        self._actions.doing = action.name
        self._found = None
        _refuse_lookalikes(action, self._actions.variables)
        self._found = await _with_retries(action, self._actions, connection)
        return self._found

    def diagnosis(self) -> Diagnosis:
        """What the latest step found, and the secrets that the suite has seen."""
        facts: dict[str, Json] = {}
        if self._found is not None:
            row = self._found.row
            facts["assertions"] = _assertion_results(self._found.checks)
            facts |= {name: row[name] for name in ("output", "content") if name in row}
        return Diagnosis(facts, set(self._actions.variables.secrets))


def _refuse_lookalikes(action: Action, variables: Variables) -> None:
    """A mistyped template stays text, and so would pass any check that something is not there."""
    for expect in _with_alternatives(action.expect):
        for column, pattern in expect.patterns:
            variables.check_negations(pattern)
            if _says_not_there(column, pattern):
                variables.refuse_lookalikes([action.fields.get(name) for name in _SOUGHT])
        for condition, _ in expect.conditions:
            if may_negate(condition.text):
                variables.refuse_lookalikes(condition.text)


def _with_alternatives(expect: Expect) -> Iterator[Expect]:
    yield expect
    for group in expect.alternatives:
        for choice in group:
            yield from _with_alternatives(choice)


def _says_not_there(column: str, pattern: Value) -> bool:
    """Whether a step expects not to find its URL, file, process or port."""
    if column == "status":
        statuses = pattern.get("in") if isinstance(pattern, dict) else [pattern]
        return isinstance(statuses, list) and 404 in statuses
    return column in ("exists", "running", "count", "listening") and not pattern


async def _with_retries(
    action: Action, actions: ActionExecutor, connection: Connection
) -> StepResult:
    await anyio.sleep(action.delay)
    deadline = anyio.current_time() + action.poll_timeout
    attempt = 1
    while True:
        is_last = attempt >= action.retry.max_attempts and anyio.current_time() >= deadline
        try:
            done = await _try(action, actions, connection)
            if is_last or not done.failures:
                return done
        except (DatabaseError, CheckError):
            if is_last:
                raise
        await anyio.sleep(0.05 if action.poll_timeout else action.retry.wait_after(attempt))
        attempt += 1


async def _try(action: Action, actions: ActionExecutor, connection: Connection) -> StepResult:
    row = None
    with anyio.move_on_after(action.timeout):
        row = await actions.act(action, connection)
    if row is None:
        raise TimedOutError(f"timed out after {format_duration(action.timeout or 0)}")
    variables = actions.variables
    checks = list(_checks(action.expect, row, variables))
    if external_tests := actions.external_tests:  # whatever its exit code says
        failed = len([test for test in external_tests if test.has_failed])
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
    warnings = [*actions.warnings, *(warning for check in checks for warning in check.warnings)]
    done = StepResult(
        row, checks, actions.external_tests, actions.lacks_tests, tuple(dict.fromkeys(warnings))
    )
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
        reads = Reads()
        parameters = variables.value(dict(templates))
        evaluator = ResponseEvaluator(result, parameters, CompareOptions(), reads=reads)
        mismatch = evaluator.check(condition)
        yield Check(
            condition.text,
            True,
            mismatch is None,
            mismatch is None,
            mismatch.note if mismatch else "",
            warnings=tuple(reads.weak_checks),
        )
    for group in expect.alternatives:
        tried = [list(_checks(choice, row, variables)) for choice in group]
        held = next((checks for checks in tried if all(check.passed for check in checks)), None)
        yield from (check for checks in tried for check in checks) if held is None else held


def as_result(row: Row) -> Result:
    shown = {name: value for name, value in row.items() if value is not ABSENT}
    return Result(list(shown), [list(shown.values())])


def _assertion_results(checks: list[Check]) -> list[dict[str, object]]:
    return [
        {
            "field": c.field,
            "expected": c.expected,
            "actual": None if c.actual is ABSENT else to_plain(c.actual),
            "passed": c.passed,
        }
        for c in checks
    ]
