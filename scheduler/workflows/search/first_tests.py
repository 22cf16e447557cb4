"""Searches for a query's first tests: one in which it returns or changes a row, and one in which it cannot."""

import re
import time
from collections import Counter
from enum import IntEnum
from typing import Protocol

from msgspec import Struct

from scheduler.checks.varying import row_text
from scheduler.dialect import Result
from scheduler.engine.outcomes import Errored
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.clock import reads_clock
from scheduler.workflows.search.findings import Finding
from scheduler.workflows.search.subject import Seen, Subject, shrunk
from scheduler.workflows.search.trials import Trial

HOLLOW_TEST = "returns only nulls and zeros"

_TRIES = 1000
_TRIES_WITHOUT_SAVEPOINTS = 150
# For a better result than a count of 0, which may be all that the query can give.
_TRIES_FOR_MORE = 60
# For one query, whatever else happens.
_MOST_SECONDS = 20
# After so many refusals of the query's own text, or so many times one error, no value will help.
_MOST_REJECTIONS = 3
_MOST_REPEATS = 60
_REJECTION_CODE = re.compile(
    r"42(601|70[1-4]|712|803|883|P01|P10|S02|S22)|3F000|1052|1054|1064|1146|1305"
)
_REJECTION = re.compile(
    r"(?i)no such (column|table|function)|syntax error|has no column named|ambiguous column"
    r"|(Binder|Catalog|Parser) Error|UNKNOWN_(IDENTIFIER|TABLE|FUNCTION)"
)
# A function may be found once a parameter has a value of another type.
_ABOUT_TYPES = re.compile(r"42883|Binder Error(?!.*(not found|does not have))")


class Proposes(Protocol):
    """Where trials come from. `Proposer` says what each method is for."""

    def likeliest(self) -> list[Trial]: ...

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
    subject: Subject, proposer: Proposes, chance: Chance
) -> dict[str, Finding] | NoTest:
    """By the names that they are to have."""
    search = _Search(subject, proposer, chance)
    if (finding := await search.best()) is None:
        return search.why_not()
    is_write = search.has_written
    name = "changes a row" if is_write else "returns its rows"
    findings = {HOLLOW_TEST if search.is_hollow else name: finding}
    for key, trial in proposer.missing_keys(finding.trial):
        if await search.worth(trial) in (Worth.NOTHING, Worth.HOLLOW):
            await (missing := Finding(subject, trial)).observe()
            findings[f"{'changes' if is_write else 'finds'} nothing for an unknown {key}"] = missing
            break
    return findings


class _Search:
    """A random walk from the likeliest trial, which never goes on from a worse one."""

    def __init__(self, subject: Subject, proposer: Proposes, chance: Chance) -> None:
        self.has_written = False
        self.is_hollow = False
        self._subject = subject
        self._proposer = proposer
        self._chance = chance
        self._errors = Counter[Errored]()
        self._rejections = 0
        self._worth = Worth.ERROR
        self._is_unsteady = False

    @property
    def _is_hopeless(self) -> bool:
        is_stuck = (
            self._worth == Worth.ERROR
            and len(self._errors) == 1
            and self._errors.total() >= _MOST_REPEATS
        )
        return is_stuck or self._rejections >= _MOST_REJECTIONS

    async def best(self) -> Finding | None:
        opening = self._proposer.likeliest()
        start = opening[0]
        deadline = time.monotonic() + _MOST_SECONDS
        current = start
        anchor = None
        complaint = ""
        best = None
        tried: set[str] = set()
        is_quick = self._subject.setting.suite.database.dialect.savepoints
        left = _TRIES if is_quick else _TRIES_WITHOUT_SAVEPOINTS
        while left and not self._is_hopeless and time.monotonic() < deadline:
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
            if worth > self._worth or anchor is None:
                self._worth = worth
                anchor = trial
            # Among equals a walk soon strays, so it often goes back to the first of them.
            goes_on = worth == self._worth and (trial is anchor or self._chance.has(0.6))
            current = trial if goes_on else anchor
            complaint = seen.message if isinstance(seen, Errored) and goes_on else ""
        self.is_hollow = best is not None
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
            if seen.type == "timeout" or (_is_rejection(seen) and not _is_about_types(seen)):
                self._rejections += 1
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
            reason = "no rows and parameters were found for which it returns or changes a row"
            is_timed = reads_clock(self._subject.usage.query.text)
            return NoTest(f"{reason}, whatever the day" if is_timed else reason)
        ((error, _),) = self._errors.most_common(1)
        may_be_ours = self._subject.usage.parameters and len(self._errors) > 1
        if all(
            _is_rejection(each) and not (may_be_ours and _is_about_types(each))
            for each in self._errors
        ):
            return NoTest(next(iter(self._errors)).message, is_likely_bug=True)
        return NoTest(f"every try ended in an error, most often: {error.message}")


def _is_about_types(error: Errored) -> bool:
    return _ABOUT_TYPES.search(f"{error.code} {error.message}") is not None


def _is_rejection(error: Errored) -> bool:
    return bool(_REJECTION_CODE.fullmatch(error.code) or _REJECTION.search(error.message))
