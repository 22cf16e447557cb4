"""Turns one written test into a Test, and warns of what looks like a mistake in it."""

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.weak_checks import CHECKS_NOTHING
from scheduler.dialect.abilities import HasRoles
from scheduler.errors import InputError
from scheduler.spans import Span
from scheduler.suites.model import (
    Assertion,
    Call,
    Directives,
    Expectation,
    ExpectedAffected,
    ExpectedColumn,
    ExpectedRows,
    Test,
    checks_something,
)
from scheduler.suites.queries import CompiledBody
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.imports import AlreadyReportedError, Module
from scheduler.suites.scaf.names import Names
from scheduler.suites.scaf.steps import StepBuilder


class Enclosing(Struct, frozen=True):
    """What the blocks around a test give it: directives, a query, and the rows that setups keep."""

    directives: Directives
    query: CompiledBody | None = None
    setup_rows: frozenset[str] = frozenset()


class TestBuilder:
    """Builds the tests of one module."""

    def __init__(self, module: Module, steps: StepBuilder) -> None:
        self._module = module
        self._steps = steps
        self._problems = module.library.files.problems

    def build(
        self, written: tree.Test, path: tuple[str, ...], outer: Enclosing, at: Span | None = None
    ) -> Test:
        """`at` is the place of a case's row."""
        assert outer.query is not None
        module = self._module
        at = at or written.at
        names = Names(written.parameters, outer.setup_rows, has_stand_ins=module.file.has_stand_ins)
        setup = self._steps.script(module, written.setup, "setup", names) if written.setup else ()
        expectations = self._expectations(written, names)
        call = names.call(outer.query, at)
        names.check_input(written.parameters)  # also those that only a condition reads
        if outer.directives.role and outer.directives.skip is None:
            call = self._as_role(call, outer.directives.role, at)
        self._review(written, expectations, names)
        return Test(path, at, outer.directives, call, written.parameters, setup, expectations)

    def _expectations(self, written: tree.Test, names: Names) -> tuple[Expectation, ...]:
        """Asserts are last, since their queries may change what the others look at."""
        names.check_expected(written.columns)
        found: list[Expectation] = [ExpectedColumn(*entry) for entry in written.columns.items()]
        for rows in written.rows:
            found.append(self._rows(rows, names))
        if written.affected is not None:
            names.check_expected(written.affected.count)
            found.append(ExpectedAffected(written.affected.count))
        if written.fails is not None:
            found.append(written.fails)
        for assertion in written.asserts:
            try:
                found.append(self._assertion(assertion, names))
            except (InputError, AlreadyReportedError) as error:
                self._problems.extend(error.problems)
        return tuple(found)

    def _rows(self, written: tree.ExpectRows, names: Names) -> ExpectedRows:
        rows = self._module.rows(written.rows)
        if isinstance(written.rows, tree.Rows):
            names.check_expected(rows.rows)
        return ExpectedRows(rows, written.ordered, written.subset)

    def _assertion(self, written: tree.Assert, names: Names) -> Assertion:
        for condition in written.conditions:
            names.require(condition.parameters, written.at)
        call = None
        if written.query is not None:
            call = self._steps.call(self._module, written.query, names, script=False)
        rows = None if written.rows is None else self._rows(written.rows, names)
        return Assertion(call, written.conditions, written.at, rows)

    def _as_role(self, call: Call, role: str, at: Span) -> Call:
        dialect = self._module.library.dialect
        if not isinstance(dialect, HasRoles):
            hint = 'keep this test to PostgreSQL with @dialects("postgres")'
            raise InputError(f"@role does not work on {dialect.name}", at=at, hint=hint)
        if "transaction" in call.query.effects:
            hint = "put SET LOCAL ROLE inside the query's own transaction instead"
            message = "@role cannot go with a query that controls transactions"
            raise InputError(message, at=at, hint=hint)
        return replace(call, role=role)

    def _review(
        self, written: tree.Test, expectations: tuple[Expectation, ...], names: Names
    ) -> None:
        at = written.at
        has_broken_assert = len(expectations) < len(written.asserts)  # which has its own error
        if written.fails is not None:
            if any(
                _reads_result(each, names) for each in expectations if each is not written.fails
            ):
                hint = "remove one or the other; an assert with a query of its own may stay"
                raise InputError("a query that fails has no result to check", at=at, hint=hint)
        elif not any(map(checks_something, expectations)) and not has_broken_assert:
            self._problems.warn(CHECKS_NOTHING.message, at=at, hint=CHECKS_NOTHING.hint)
        # Another dialect's body may be the one that uses it.
        if len(names.used) < len(names.parameters) and not self._module.library.has_variants:
            for name in names.parameters.keys() - names.used:
                place = Span(at.source, written.places.get(f"${name}", at.start))
                self._problems.warn(
                    f"the parameter ${name} is not used", at=place, hint="remove it"
                )


def _reads_result(expectation: Expectation, names: Names) -> bool:
    if not isinstance(expectation, Assertion) or expectation.call is None:
        return True
    arguments = expectation.call.computed.values()
    return any(condition.first_names - names.setup_rows for condition in arguments)
