"""One attempt at a pgTAP file: run it, and make a subtest of each assertion that it printed."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from scheduler.checks.tap import Assertion, Origin, TapStream
from scheduler.dialect import DatabaseError, Syntax
from scheduler.dialect.abilities import PsqlConnection
from scheduler.engine.outcomes import (
    PASSED,
    Errored,
    Mismatched,
    Outcome,
    Passed,
    Sent,
    Skipped,
    Subtest,
    errored,
    timed_out,
)
from scheduler.engine.pgtap.guard import CommitGuard
from scheduler.engine.pgtap.psql import Psql
from scheduler.engine.strategies.script import ScriptAttempt
from scheduler.events import Mismatch
from scheduler.spans import Span
from scheduler.suites.model import Test
from scheduler.suites.psql_script import PsqlScript

_PLAN_HINT = "start with plan(N) for N assertions, or with no_plan() and end with finish()"
_HEADING = re.compile(r"Failed (\(TODO\) )?test \d+")
_MESSAGE_WIDTH = 200


class _BailOutError(Exception):
    """The file has asked for the whole run to stop."""


class PgtapAttempt(ScriptAttempt):
    """Runs a file through `Psql`. `variables` are those that the connection gives."""

    def __init__(
        self,
        test: Test,
        connection: PsqlConnection,
        guard: CommitGuard,
        syntax: Syntax,
        variables: Mapping[str, str],
        timeout: float,
    ) -> None:
        super().__init__()
        assert isinstance(test.call, PsqlScript)
        self._test = test
        self._items = test.call.items
        self._timeout = timeout
        self._stream = TapStream()
        given = {**variables, **test.call.variables}
        self._psql = Psql(connection, guard, syntax, given, self._read, timeout)

    async def _run(self) -> Outcome:
        stream = self._stream
        stopped = await self._run_script()
        self.subtests = list(_subtests_of(stream, ()))
        if stopped is not None:
            return stopped
        for message, origin in stream.faults():
            return Errored(
                "check_error", message, hint=_PLAN_HINT, at=origin.at if origin else None
            )
        if not stream.assertions:
            skipped = Skipped(stream.skip_reason or "its plan is for no assertions")
            self.subtests = [Subtest(self._test.path, self._test.at, 1, skipped)]
        return Passed(warnings=tuple(self._psql.warnings[:10])) if self._psql.warnings else PASSED

    async def _run_script(self) -> Errored | None:
        """What stopped it short of its end, if anything did."""
        psql = self._psql
        try:
            with psql.scope:
                await psql.run(self._items)
                return None
        except _BailOutError:
            message = f"the file bailed out: {self._stream.bail_out}".removesuffix(": ")
            at = psql.origin.at if psql.origin else None
            return Errored("execution_error", message, at=at, stops_run=True)
        except DatabaseError as error:
            sent = _sent(psql.origin)
            outcome = errored(error, sent)
            return replace(outcome, at=_place_of(error, sent)) if sent else outcome
        return timed_out(self._timeout, _sent(psql.origin), "--timeout")

    def _read(self, line: str, origin: Origin) -> None:
        self._stream.feed(line, origin)
        if self._stream.bail_out is not None:
            raise _BailOutError


def _sent(origin: Origin | None) -> Sent | None:
    return Sent(origin.sql, {}, origin.at) if origin else None


def _place_of(error: DatabaseError, sent: Sent) -> Span:
    """Variables change a statement's length, but seldom its lines."""
    source = sent.at.source
    lines = sent.text.count("\n", 0, error.position or 0)
    starts = source.line_starts
    return Span(source, starts[min(sent.at.line - 1 + lines, len(starts) - 2)])


def _subtests_of(stream: TapStream, group: tuple[str, ...]) -> Iterator[Subtest]:
    """A subtest's own assertions count in its place, unless they do not explain its result."""
    shares = Counter(id(each.origin) for each in stream.assertions)
    for assertion in stream.assertions:
        origin = assertion.origin
        name = assertion.description or f"assertion {assertion.number}"
        if (inner := assertion.subtest) is not None and not assertion.directive:
            yield from _subtests_of(inner, (*group, name))
            faults = [message for message, _ in inner.faults()] if inner.assertions else []
            has_failures = any(each.has_failed for each in inner.assertions)
            if inner.assertions and not faults and assertion.has_failed == has_failures:
                continue
            assertion.is_ok = assertion.is_ok and not faults
            assertion.diagnostics += inner.comments or faults
        outcome = _outcome_of(assertion)
        elapsed = 0 if group else origin.elapsed / shares[id(origin)]
        subtest = Subtest((*group, name), origin.at, origin.line, outcome, elapsed)
        if assertion.has_failed:
            facts = {"tap": assertion.diagnostics, "notices": list(origin.notices)}
            subtest = replace(subtest, facts={name: said for name, said in facts.items() if said})
        yield subtest
    if stream.subtest is not None:
        yield from _subtests_of(stream.subtest, (*group, stream.subtest.name))


def _outcome_of(assertion: Assertion) -> Outcome:
    if assertion.has_failed:
        said = [line.strip() for line in assertion.diagnostics if not _HEADING.match(line)]
        note = "; ".join([f"not ok {assertion.number}", *filter(None, said)])
        if len(note) > _MESSAGE_WIDTH:
            note = note[:_MESSAGE_WIDTH] + "..."
        mismatch = Mismatch("not_ok", assertion.description, None, None, note, absent=True)
        return Mismatched((mismatch,), (), _sent(assertion.origin), None)
    if assertion.directive == "SKIP":
        return Skipped(assertion.reason)
    if assertion.directive == "TODO":
        note = f"TODO {assertion.reason}".strip()
        return Passed(f"it passes, though marked {note}") if assertion.is_ok else Skipped(note)
    return PASSED
