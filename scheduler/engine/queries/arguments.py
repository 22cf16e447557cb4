"""Works out the arguments that are known only as a statement is sent."""

import secrets
from collections.abc import Mapping
from datetime import UTC, datetime

from msgspec.structs import replace

from scheduler.checks.conditions.evaluator import Evaluator, loop_budget
from scheduler.checks.setup_rows import SetupRows, resolved
from scheduler.checks.values import CompareOptions
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.suites.model import Call, GeneratedValue, LateArgument


def arguments_of(call: Call, setup_rows: SetupRows) -> Mapping[str, Value]:
    """With the setups' rows and the clock as they are now. May raise `CheckError`."""
    if not call.is_late:
        return call.arguments

    def value_of(argument: Value) -> Value:
        if isinstance(argument, LateArgument):
            scope = Evaluator(
                Result(), argument.parameters, CompareOptions(), loop_budget(), setup_rows
            )
            return scope.evaluate(argument.condition)
        return resolved(argument, setup_rows)

    return {name: value_of(argument) for name, argument in call.arguments.items()}


def with_generated_values(call: Call) -> Call:
    """The call with the timestamps and UUIDs that a scenario asks for."""
    if GeneratedValue not in map(type, call.arguments.values()):
        return call
    now = datetime.now(UTC)
    milliseconds = f"{int(now.timestamp() * 1000):012x}"

    def make(fresh: GeneratedValue) -> str:
        if fresh.kind == "now":
            return now.replace(tzinfo=None).isoformat(" ")
        variant = 0x8000 | secrets.randbits(14)
        return f"{milliseconds[:8]}-{milliseconds[8:]}-7{fresh.sequence % 4096:03x}-{variant:x}-"

    arguments = {
        name: make(value) if isinstance(value, GeneratedValue) else value
        for name, value in call.arguments.items()
    }
    return replace(call, arguments=arguments)
