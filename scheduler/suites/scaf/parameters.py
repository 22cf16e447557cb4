"""A test's parameters, and the arguments that are worked out from them while loading."""

from collections.abc import Callable, Mapping
from itertools import count

from scheduler.checks import expressions
from scheduler.checks.conditions import Scope
from scheduler.checks.expressions import Formula
from scheduler.checks.values import CheckError, Rules
from scheduler.datatypes import Value
from scheduler.dialect import Result
from scheduler.errors import InputError, Span, did_you_mean
from scheduler.suites.model import Query


class Parameters:
    """A test's parameters, and which of them something has used."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        self.values = values
        self.used: set[str] = set()

    def require(self, names: tuple[str, ...], at: Span) -> None:
        self.used.update(names)
        if missing := [name for name in names if name not in self.values]:
            spare = [f"${name}" for name in self.values if name not in names]
            otherwise = f"give it in a test as ${missing[0]}: value, or in a call's brackets"
            hint = did_you_mean(f"${missing[0]}", spare, otherwise=otherwise)
            raise InputError(f"no value is given for {listed(missing)}", at=at, hint=hint)

    def bind(self, query: Query, at: Span) -> Mapping[str, Value]:
        self.require(query.parameters, at)
        if len(self.values) == len(query.parameters):
            return self.values
        return {name: self.values[name] for name in query.parameters}


def listed(names: list[str]) -> str:
    return ", ".join(f"${name}" for name in names)


def constant(formula: Formula, parameters: Mapping[str, Value], at: Span) -> Value:
    match formula.tree:
        case expressions.Literal(value=value):
            return value
        case expressions.Parameter(name=name):
            return parameters[name]
    try:
        return Scope(Result(), parameters, Rules(), _budget()).evaluate(formula)
    except CheckError as error:
        raise InputError(str(error), at=at, hint=error.hint or "write a plain value") from None


def _budget() -> Callable[[], None]:
    """No test's timeout guards an argument that is worked out while loading."""
    turns = count()

    def tick() -> None:
        if next(turns) > 100_000:
            raise CheckError("this argument takes too long to work out")

    return tick
