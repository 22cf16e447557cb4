"""The names that a part of a suite may use: its test's parameters, and the rows that setups keep."""

from collections.abc import Collection, Mapping

from scheduler.checks.conditions import tree as expressions
from scheduler.checks.conditions.evaluator import Evaluator, loop_budget
from scheduler.checks.conditions.tree import Condition
from scheduler.checks.setup_rows import SetupValue, stand_ins
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.model import Call, LateArgument, Query
from scheduler.suites.queries import CompiledBody


class Names:
    """A test's parameters with those that something has used, and the setup rows that are in force.

    `has_stand_ins` is false for a file without `any` and `name.column`, whose values need no search.
    """

    def __init__(
        self, parameters: Mapping[str, Value], setup_rows: frozenset[str], *, has_stand_ins: bool
    ) -> None:
        self.parameters = parameters
        self.used: set[str] = set()
        self.setup_rows = setup_rows
        self._has_stand_ins = has_stand_ins

    def require(self, names: Collection[str], at: Span) -> None:
        self.used.update(names)
        if missing := [name for name in names if name not in self.parameters]:
            spare = [f"${name}" for name in self.parameters if name not in names]
            otherwise = f"give it in a test as ${missing[0]}: value, or in a call's brackets"
            hint = did_you_mean(f"${missing[0]}", spare, otherwise=otherwise)
            raise InputError(f"no value is given for {listed(missing)}", at=at, hint=hint)

    def call(self, body: CompiledBody, at: Span) -> Call:
        """A call that takes its arguments from the test's parameters."""
        query = body.query_for(self.parameters)
        self.require(query.parameters, at)
        arguments = self.parameters
        if len(arguments) != len(query.parameters):
            arguments = {name: arguments[name] for name in query.parameters}
        return self.checked_call(query, arguments, {}, at)

    def checked_call(
        self,
        query: Query,
        arguments: Mapping[str, Value],
        computed: Mapping[str, Condition],
        at: Span,
    ) -> Call:
        is_late = self.check_input(arguments) or LateArgument in map(type, arguments.values())
        if query.templates and not (is_late or computed):
            try:
                query.bind(arguments)
            except CheckError as error:
                raise InputError(str(error), at=at, hint=error.hint) from None
        return Call(query, arguments, computed, is_late=is_late)

    def argument(self, condition: Condition, at: Span) -> Value:
        """The value of an argument that reads no column, or what will work it out later."""
        match condition.tree:
            case expressions.Literal(value=value):
                return value
            case expressions.Parameter(name=name):
                return self.parameters[name]
        parameters = {name: self.parameters[name] for name in condition.parameters}
        if condition.names or condition.reads_clock or self.check_input(parameters):
            return LateArgument(condition, parameters)
        try:
            return Evaluator(Result(), parameters, CompareOptions(), loop_budget()).evaluate(
                condition
            )
        except CheckError as error:
            raise InputError(str(error), at=at, hint=error.hint or "write a plain value") from None

    def check_input(self, value: Value) -> bool:
        """Check a value that goes to the database, and say whether it reads a setup's row."""
        is_late = False
        for _, found in stand_ins(value) if self._has_stand_ins else ():
            if not isinstance(found, SetupValue):
                hint = "give a value here; `any` stands only where a value is expected"
                raise InputError("`any` cannot be sent to the database", at=found.at, hint=hint)
            self._require_row(found)
            is_late = True
        return is_late

    def check_expected(self, value: Value) -> None:
        for _, found in stand_ins(value) if self._has_stand_ins else ():
            if isinstance(found, SetupValue):
                self._require_row(found)

    def _require_row(self, value: SetupValue) -> None:
        if value.name not in self.setup_rows:
            otherwise = f"keep one in a setup with {value.name} = Query(...), or put text in quotes"
            hint = did_you_mean(value.name, self.setup_rows, otherwise=otherwise)
            message = f"no setup before this keeps a row named {value.name!r}"
            raise InputError(message, at=value.at, hint=hint)


def listed(names: list[str]) -> str:
    return ", ".join(f"${name}" for name in names)
