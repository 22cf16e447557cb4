"""Works out the edits to one suite file for `--update`, and makes them."""

from collections import defaultdict

from msgspec import Struct

from scheduler.checks.observed import Observed
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.engine.diagnostics.redaction import redacted
from scheduler.engine.outcomes import AttemptResult, Mismatched
from scheduler.errors import LoadError, Problems
from scheduler.planning.loader import LoadedSuites
from scheduler.spans import Edit, Source
from scheduler.suites.files import Disk
from scheduler.suites.model import Test
from scheduler.suites.scaf.editing.expectations import Rewritable, Rewritables
from scheduler.suites.scaf.parser import parse
from scheduler.workflows.update.saving import save_edits


class _LeftAloneError(Exception):
    """No part of the test may be rewritten."""


class TestResult(Struct, frozen=True):
    """A test on one database. It has an `attempt` if it passed or failed there.

    `again` is what it got in a second run, and `steady` what it got at first, with `any` for what varies.
    """

    id: str
    test: Test
    database: str
    options: CompareOptions
    attempt: AttemptResult | None
    again: Observed | None
    steady: Observed | None

    @property
    def observed(self) -> Observed | None:
        return None if self.attempt is None else self.attempt.observed

    @property
    def has_failed(self) -> bool:
        return self.attempt is not None and isinstance(self.attempt.outcome, Mismatched)


class FileUpdate:
    """The edits to one suite. `updated` and `left` (with the reasons) are of its failed tests."""

    def __init__(self, name: str, results: list[TestResult], loaded: LoadedSuites) -> None:
        self.name = name
        self._config = loaded.config
        self._path, inputs = loaded.inputs[name]
        self._source = results[0].test.at.source
        limits = loaded.config.limits
        self.failed = [result.id for result in results if result.has_failed]
        self.updated: list[str] = []
        self.left: dict[str, str] = {}
        self._edits: set[Edit] = set()
        self._is_stale = not Disk().is_unchanged(inputs, limits.suite_bytes)
        written = Rewritables(self._source, limits.nesting)
        self._own = {result.id: list(written.of(result.test)) for result in results}
        self._users = defaultdict[Rewritable, list[TestResult]](list)
        self._settled: dict[Rewritable, Edit | Exception] = {}
        for result in results:
            for expectation in self._own[result.id]:
                self._users[expectation].append(result)
        twins = defaultdict[tuple[str, ...], list[TestResult]](list)
        for result in results:
            twins[result.test.path].append(result)
        for same_test in twins.values():
            self._update([result for result in same_test if result.has_failed])

    def _update(self, failed: list[TestResult]) -> None:
        """One test, on the databases where it failed."""
        edits = set[Edit]()
        reasons = dict[str, str]()
        for result in failed:
            if why := _beyond_rewriting(result):
                reasons[result.id] = why
            for expectation in self._own[result.id]:
                if result.observed is None or expectation.holds(result.observed, result.options):
                    continue
                match self._settle(expectation):
                    case Edit() as edit:
                        edits.add(edit)
                    case _LeftAloneError() as error:
                        self.left |= {result.id: str(error) for result in failed}
                        return
                    case error:
                        reasons[result.id] = str(error)
        self._edits |= edits
        self.left |= reasons
        self.updated += (result.id for result in failed if result.id not in reasons)

    def _settle(self, expectation: Rewritable) -> Edit | Exception:
        if expectation not in self._settled:
            try:
                self._settled[expectation] = _agreed(expectation, self._users[expectation])
            except (_LeftAloneError, CheckError) as error:
                self._settled[expectation] = error
            except LoadError as error:
                why = error.problems[0].message
                self._settled[expectation] = CheckError(f"its result cannot be written: {why}")
        return self._settled[expectation]

    def write(self) -> int:
        """Returns how many expectations it has changed, or raises `LoadError` and changes none."""
        if not self._edits:
            return 0
        save_edits(self._path, self._source, self._edits, self._config, self._check, self._is_stale)
        return len(self._edits)

    def _check(self, new: Source) -> None:
        parse(new, problems := Problems(), self._config.limits.nesting)
        problems.raise_errors()


def _beyond_rewriting(result: TestResult) -> str:
    assert result.attempt is not None and isinstance(result.attempt.outcome, Mismatched)
    for mismatch in result.attempt.outcome.mismatches:
        if mismatch.kind == "assertion":
            return "an assert is false, and those are not rewritten"
        if result.test.error is not None and mismatch.field in ("fails with", "fails matching"):
            return "`fails` is not rewritten"
        if mismatch.kind == "weak_check" or (mismatch.field == "rows" and mismatch.absent):
            return mismatch.note
    return ""


def _agreed(expectation: Rewritable, users: list[TestResult]) -> Edit:
    """An edit after which it holds for all who use it. SQLite's 1 and PostgreSQL's true have one."""
    judged = [(user, user.observed) for user in users if user.observed is not None]
    if absent := next((user for user in users if user.observed is None), None):
        name = "/".join(absent.test.path)
        raise _LeftAloneError(f"{name} erred or did not run on {absent.database}")
    wanting = {u.database: (u, r) for u, r in judged if not expectation.holds(r, u.options)}
    for user, result in wanting.values():
        edit = expectation.edit_for(result, user.steady or result, user.options)
        diagnosis = user.attempt.diagnosis if user.attempt else None
        if diagnosis is not None and redacted(edit.text, diagnosis.secrets) != edit.text:
            raise CheckError("its result holds a secret")
        if not expectation.holds(result, user.options, edit):
            raise CheckError("its result has a value that no literal equals")
        if user.again is not None and not expectation.holds(user.again, user.options, edit):
            raise CheckError("its result is not the same from one run to the next")
        if all(expectation.holds(found, other.options, edit) for other, found in judged):
            return edit
    are_cases = len({user.test.path for user in users}) > 1
    raise _LeftAloneError(
        "its cases or databases disagree" if are_cases else "the databases disagree"
    )
