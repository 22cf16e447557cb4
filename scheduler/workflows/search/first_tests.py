"""Searches for a query's first tests: one in which it returns or changes a row, and one in which it cannot."""

import re
from collections import Counter
from enum import IntEnum
from random import Random
from typing import Protocol

from msgspec import Struct

from scheduler.checks.varying import row_text
from scheduler.dialect import Result
from scheduler.engine.outcomes import Errored
from scheduler.workflows.search.findings import Finding
from scheduler.workflows.search.subject import Seen, Subject, shrunk
from scheduler.workflows.search.trials import Trial

_TRIES = 1000
_TRIES_WITHOUT_SAVEPOINTS = 150
# For a better result than a count of 0, which may be all that the query can give.
_TRIES_FOR_MORE = 60
# So many refusals of the query's own text, and no value will help.
_MOST_REJECTIONS = 12
_REJECTION_CODE = re.compile(
    r"42(601|70[1-4]|712|803|883|P01|P10|S02|S22)|3F000|1052|1054|1064|1146|1305"
)
_REJECTION = re.compile(
    r"(?i)no such (column|table|function)|syntax error|has no column named|ambiguous column"
    r"|(Binder|Catalog|Parser) Error|UNKNOWN_(IDENTIFIER|TABLE|FUNCTION)"
)
# PostgreSQL may find the function once a parameter has a value of another type.
_NO_SUCH_FUNCTION = "42883"


class Proposes(Protocol):
    """Where trials come from. `Proposer` says what each method is for."""

    def first(self) -> Trial: ...

    def meeting_conditions(self, trial: Trial) -> Trial: ...

    def missing_keys(self, trial: Trial) -> list[tuple[str, Trial]]: ...

    def varied(self, trial: Trial, complaint: str = "") -> Trial: ...


class Worth(IntEnum):
    """How much a test of a result would show."""

    ERROR = 0
    NOTHING = 1
    # One row with only nulls, zeros and the like, as an aggregate of no rows gives.
    HOLLOW = 2
    ROWS = 3


class NoTest(Struct, frozen=True):
    """Why a query got no test. `is_likely_bug` says that the schema rejects it whatever it is given."""

    reason: str
    is_likely_bug: bool = False


def worth_of(seen: Seen | Errored) -> Worth:
    if isinstance(seen, Errored):
        return Worth.ERROR
    result = seen.result
    if result.affected not in (None, 0, "unknown"):
        return Worth.ROWS
    if not result.rows:
        return Worth.NOTHING
    return Worth.HOLLOW if _is_hollow(result) else Worth.ROWS


def _contents(seen: Seen) -> list[list[str]]:
    return [sorted(map(row_text, table.rows)) for table in seen.tables]


def _is_hollow(result: Result) -> bool:
    return len(result.rows) == 1 and not any(result.rows[0])


async def first_tests(
    subject: Subject, proposer: Proposes, random: Random
) -> dict[str, Finding] | NoTest:
    """By the names that they are to have."""
    search = _Search(subject, proposer, random)
    if (finding := await search.best()) is None:
        return search.why_not()
    is_write = search.has_written
    findings = {"changes a row" if is_write else "returns its rows": finding}
    for key, trial in proposer.missing_keys(finding.trial):
        if await search.worth(trial) in (Worth.NOTHING, Worth.HOLLOW):
            await (missing := Finding(subject, trial)).observe()
            findings[f"{'changes' if is_write else 'finds'} nothing for an unknown {key}"] = missing
            break
    return findings


class _Search:
    """A random walk from the likeliest trial, which never goes on from a worse one."""

    def __init__(self, subject: Subject, proposer: Proposes, random: Random) -> None:
        self.has_written = False
        self._subject = subject
        self._proposer = proposer
        self._random = random
        self._errors = Counter[Errored]()
        self._rejections = 0
        self._worth = Worth.ERROR
        self._is_unsteady = False

    async def best(self) -> Finding | None:
        start = self._proposer.first()
        opening = [start, self._proposer.meeting_conditions(start)]
        current = start
        complaint = ""
        best = None
        tried: set[str] = set()
        is_quick = self._subject.setting.suite.database.dialect.savepoints
        left = _TRIES if is_quick else _TRIES_WITHOUT_SAVEPOINTS
        while left and self._rejections < _MOST_REJECTIONS:
            left -= 1
            trial = opening.pop(0) if opening else self._proposer.varied(current, complaint)
            if repr(trial) in tried:
                continue
            tried.add(repr(trial))
            seen = await self._run(trial)
            worth = await self.worth(trial, seen)
            if worth >= Worth.HOLLOW and (best is None or worth == Worth.ROWS):
                if (finding := await self._kept(trial, start, worth)) is None:
                    left = min(left, _TRIES_FOR_MORE)
                elif worth == Worth.ROWS:
                    return finding
                else:
                    best = finding
                    left = min(left, _TRIES_FOR_MORE)
            is_short = len(trial.edits) <= len(current.edits) or self._random.random() < 0.3
            if worth > self._worth or (worth == self._worth and is_short and len(trial.edits) < 12):
                self._worth = worth
                current = trial if self._random.random() < 0.9 or worth > Worth.ERROR else start
                complaint = seen.message if isinstance(seen, Errored) and current is trial else ""
        return best

    async def worth(self, trial: Trial, seen: Seen | Errored | None = None) -> Worth:
        """Where the database does not count what a query has changed, its tables show it."""
        subject = self._subject
        seen = seen or await subject.run(trial, with_tables=False)
        worth = worth_of(seen)
        if isinstance(seen, Seen) and seen.result.affected not in (None, 0, "unknown"):
            self.has_written = True
        elif (
            isinstance(seen, Seen)
            and seen.result.affected != 0
            and worth < Worth.ROWS
            and subject.watched
        ):
            before = await subject.before(trial)
            after = await subject.run(trial)
            if (
                isinstance(before, Seen)
                and isinstance(after, Seen)
                and _contents(before) != _contents(after)
            ):
                self.has_written = True
                return Worth.ROWS
        return worth

    async def _run(self, trial: Trial) -> Seen | Errored:
        seen = await self._subject.run(trial, with_tables=False)
        if isinstance(seen, Errored) and (seen.type != "setup_error" or not trial.edits):
            self._errors[Errored(seen.type, seen.message.partition("\n")[0], seen.code)] += 1
            is_hopeless = _is_rejection(seen) and seen.code != _NO_SUCH_FUNCTION
            if is_hopeless or seen.type == "timeout":
                self._rejections += _MOST_REJECTIONS // 3
        return seen

    async def _kept(self, trial: Trial, start: Trial, worth: Worth) -> Finding | None:
        async def is_as_good(other: Trial) -> bool:
            return await self.worth(other) >= worth

        finding = Finding(self._subject, await shrunk(trial, start, is_as_good))
        await finding.observe()
        if finding.test() is None:
            self._is_unsteady = True
            return None
        return finding

    def why_not(self) -> NoTest:
        if self._is_unsteady:
            return NoTest("nothing in its result stays the same from one run to the next")
        if self._worth > Worth.ERROR or not self._errors:
            return NoTest("no rows and parameters were found for which it returns or changes a row")
        ((error, _),) = self._errors.most_common(1)
        if all(map(_is_rejection, self._errors)):
            return NoTest(next(iter(self._errors)).message, is_likely_bug=True)
        return NoTest(f"every try ended in an error, most often: {error.message}")


def _is_rejection(error: Errored) -> bool:
    return bool(_REJECTION_CODE.fullmatch(error.code) or _REJECTION.search(error.message))
