"""`--update`: after a run, writes what came back over the expectations that it did not meet."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec import Struct

from scheduler.checks.values import CheckError, Rules
from scheduler.dialect import Result
from scheduler.engine.outcomes import Mismatched, Try
from scheduler.engine.redaction import redacted
from scheduler.errors import Edit, InputError, LoadError, Problems
from scheduler.events import Event, RunOutcome, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.planning.node import Node
from scheduler.suites.files import Files, unchanged
from scheduler.suites.model import Test
from scheduler.suites.scaf.expectations import Expectation, Expectations
from scheduler.suites.scaf.parser import parse
from scheduler.text import decode, plural
from scheduler.workflows.loading import Loaded
from scheduler.workflows.rewriting import edited, replace_file


class _LeftAloneError(Exception):
    """No part of the test may be rewritten."""


class _Sitting(Struct, frozen=True):
    """A test on one database. It has a `result` if it passed or failed there."""

    id: str
    test: Test
    database: str
    rules: Rules
    result: Result | None
    attempt: Try | None

    @property
    def has_failed(self) -> bool:
        return self.attempt is not None and isinstance(self.attempt.outcome, Mismatched)


class Updater:
    """Give it each event and each judged attempt of a run, then call `finish`."""

    def __init__(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self._attempts: dict[str, Try] = {}
        self._troubled: dict[str, Event] = {}

    def keep(self, node: Node, attempt: Try) -> None:
        self._attempts[node.id] = attempt

    def note(self, event: Event) -> None:
        if event.kind == "test" and (event.action in ("fail", "error") or event.blocked_by):
            self._troubled[event.id] = event

    def finish(self, summary: Summary) -> tuple[Summary, list[str]]:
        """Rewrite the files. The run is ok if that leaves nothing failing. Returns notes too."""
        if summary.outcome != "failed":
            return summary, ["nothing was updated, since the run did not finish"] * (not summary.ok)
        notes, left, mended = list[str](), dict[str, str](), list[str]()
        # Every file is checked before any is written, since one may import another.
        for file in list(self._files()):
            try:
                if count := file.write():
                    notes.append(f"updated {plural(count, 'expectation')} in {file.name}")
                mended += file.mended
            except LoadError as error:
                left |= dict.fromkeys(file.failed, error.problems[0].message)
            left = file.left | left
        done = set(mended)
        for event in (event for event in self._troubled.values() if event.id not in done):
            name, why = "/".join(event.path or ()), left.get(event.id) or _why_not(event)
            notes.append(
                f"not updated: {name} ({event.suite}:{event.line} on {event.database}): {why}"
            )
        is_ok = len(done) == len(self._troubled) and not summary.setup_errors
        outcome: RunOutcome = "passed" if is_ok else "failed"
        return summary._replace(ok=is_ok, outcome=outcome, updated=tuple(mended)), notes

    def _files(self) -> Iterator["_File"]:
        failing = {event.suite for event in self._troubled.values() if event.action == "fail"}
        suites = defaultdict[str, list[BoundSuite]](list)
        for bound in self._loaded.suites:
            if bound.suite.name in failing and bound.suite.name.lower().endswith(".scaf"):
                suites[bound.suite.name].append(bound)
        for name, own in suites.items():
            yield _File(
                name, [sitting for bound in own for sitting in self._sittings(bound)], self._loaded
            )

    def _sittings(self, bound: BoundSuite) -> Iterator[_Sitting]:
        database = bound.database
        for test, name in bound.ids.items():
            if test.directives.skip is None:
                rules = Rules(test.directives.tolerance, database.dialect.loosely_typed)
                attempt = self._attempts.get(name)
                result = None if attempt is None else attempt.result
                yield _Sitting(name, test, database.name, rules, result, attempt)


def _why_not(event: Event) -> str:
    if event.action == "fail":
        return "only .scaf files are rewritten"
    return "it erred" if event.action == "error" else f"it did not run: {event.message}"


class _File:
    """The edits to one suite. `mended` and `left` (with the reasons) are of its failed tests."""

    def __init__(self, name: str, sittings: list[_Sitting], loaded: Loaded) -> None:
        self.name, self._config = name, loaded.config
        self._path, inputs = loaded.inputs[name]
        self._source, limits = sittings[0].test.at.source, loaded.config.limits
        self.failed = [sitting.id for sitting in sittings if sitting.has_failed]
        self.mended: list[str] = []
        self.left: dict[str, str] = {}
        self._edits: set[Edit] = set()
        self._is_stale = not unchanged(inputs, limits.suite_bytes)
        written = Expectations(self._source, limits.nesting)
        self._own = {sitting.id: list(written.of(sitting.test)) for sitting in sittings}
        self._users = defaultdict[Expectation, list[_Sitting]](list)
        self._settled: dict[Expectation, Edit | Exception] = {}
        for sitting in sittings:
            for expectation in self._own[sitting.id]:
                self._users[expectation].append(sitting)
        twins = defaultdict[tuple[str, ...], list[_Sitting]](list)
        for sitting in sittings:
            twins[sitting.test.path].append(sitting)
        for same_test in twins.values():
            self._mend([sitting for sitting in same_test if sitting.has_failed])

    def _mend(self, failed: list[_Sitting]) -> None:
        """One test, on the databases where it failed."""
        edits, reasons = set[Edit](), dict[str, str]()
        for sitting in failed:
            if why := _beyond_rewriting(sitting):
                reasons[sitting.id] = why
            for expectation in self._own[sitting.id]:
                if sitting.result is None or expectation.holds(sitting.result, sitting.rules):
                    continue
                match self._settle(expectation):
                    case Edit() as edit:
                        edits.add(edit)
                    case _LeftAloneError() as error:
                        self.left |= {sitting.id: str(error) for sitting in failed}
                        return
                    case error:
                        reasons[sitting.id] = str(error)
        self._edits |= edits
        self.left |= reasons
        self.mended += (sitting.id for sitting in failed if sitting.id not in reasons)

    def _settle(self, expectation: Expectation) -> Edit | Exception:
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
        files, legacy = Files(self._config, Problems()), self._config.settings.encoding
        old = files.data(self._path)
        if (
            self._is_stale
            or decode(self.name, old, lambda _: None, legacy).text != self._source.text
        ):
            raise InputError("the suite, or a file that it reads, changed during the run", hint="")
        new = files.within_limit(edited(old, self._source, self._edits, legacy), "the new suite")
        parse(decode(self.name, new, lambda _: None, legacy), files.problems, files.limits.nesting)
        files.problems.raise_errors()
        replace_file(self._path, old, new, self.name)
        return len(self._edits)


def _beyond_rewriting(sitting: _Sitting) -> str:
    assert sitting.attempt is not None and isinstance(sitting.attempt.outcome, Mismatched)
    if any(mismatch.kind == "assertion" for mismatch in sitting.attempt.outcome.mismatches):
        return "an assert is false, and those are not rewritten"
    return "`fails` is not rewritten" * (sitting.test.error is not None)


def _agreed(expectation: Expectation, users: list[_Sitting]) -> Edit:
    """An edit after which it holds for all who use it. SQLite's 1 and PostgreSQL's true have one."""
    judged = [(user, user.result) for user in users if user.result is not None]
    if absent := next((user for user in users if user.result is None), None):
        name = "/".join(absent.test.path)
        raise _LeftAloneError(f"{name} erred or did not run on {absent.database}")
    wanting = {u.database: (u, r) for u, r in judged if not expectation.holds(r, u.rules)}
    for user, result in wanting.values():
        edit = expectation.edit_for(result, user.rules)
        diagnosis = user.attempt.diagnosis if user.attempt else None
        if diagnosis is not None and redacted(edit.text, diagnosis.secrets) != edit.text:
            raise CheckError("its result holds a secret")
        if not expectation.holds(result, user.rules, edit):
            raise CheckError("its result has a value that no literal equals")
        if all(expectation.holds(found, other.rules, edit) for other, found in judged):
            return edit
    are_cases = len({user.test.path for user in users}) > 1
    raise _LeftAloneError(
        "its cases or databases disagree" if are_cases else "the databases disagree"
    )
