"""Searches for rows and parameters on which the surviving mutants of one query differ from it."""

import time
from collections.abc import Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.varying import VARIES, row_text, steady_result
from scheduler.checks.weak_checks import lacks_order
from scheduler.dialect import Result
from scheduler.engine.outcomes import Errored, Mismatched, Outcome
from scheduler.workflows.mutation.first_run import PassedTest
from scheduler.workflows.mutation.mutants import Mutant, QueryUnderTest
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.findings import Finding
from scheduler.workflows.search.first_tests import Worth, worth_of
from scheduler.workflows.search.proposer import Proposer
from scheduler.workflows.search.subject import Seen, Subject, Version, shrunk
from scheduler.workflows.search.trials import Trial

# How many survivors each trial is tried on: the one that it is meant for, and those nearest to it.
_AT_ONCE = 3
_MOST_EDITS = 8


class Catch(Struct, frozen=True, eq=False):
    """A finding whose test catches this mutant, and perhaps others. It is to stand beside `model`."""

    finding: Finding
    subject: QueryUnderTest
    mutant: Mutant
    model: PassedTest


class Hunt:
    """The search for one subject, from one of its tests. `survivors` gets fewer as `catches` grows."""

    def __init__(
        self,
        under_test: QueryUnderTest,
        model: PassedTest,
        subject: Subject,
        proposer: Proposer,
        chance: Chance,
    ) -> None:
        dialect = model.setting.suite.database.dialect
        self.catches: list[Catch] = []
        self.survivors: dict[Mutant, Version] = {
            mutant: under_test.version(mutant, model.call.query, dialect)
            for mutant in under_test.mutants
            if mutant.status == "survived"
        }
        self._under_test = under_test
        self._model = model
        self._subject = subject
        self._proposer = proposer
        self._chance = chance
        self._start = Trial(model.call.arguments)
        self._is_ordered = not lacks_order(model.call.query.statements, dialect.syntax)
        # Trials that return or change rows, from which to go on.
        self._fruitful = [self._start]
        self._tried: set[tuple[Mutant, str]] = set()
        # For the result and for each table, the columns that differ from run to run.
        self._noise: list[set[int]] = []

    async def go_on(self, tries: int, deadline: float) -> None:
        """Give each survivor so many more trials."""
        if not self._noise:
            await self._learn_noise()
        for mutant in list(self.survivors):
            for _ in range(tries):
                if mutant not in self.survivors or time.monotonic() > deadline:
                    break
                await self._try_for(mutant)

    async def _learn_noise(self) -> None:
        runs = [await self._subject.run(self._start) for _ in range(2)]
        results = [_results(seen) for seen in runs if isinstance(seen, Seen)]
        self._noise = [set() for _ in range(1 + len(self._subject.watched))]
        for noise, both in zip(self._noise, zip(*results, strict=True), strict=False):
            if (steady := steady_result(both, None)) is not None:
                noise.update(
                    n for row in steady.rows for n, cell in enumerate(row) if cell is VARIES
                )

    async def _try_for(self, target: Mutant) -> None:
        position = target.change.edit.start
        self._chance.near = None if self._under_test.definition else position
        trial = self._proposer.varied(self._base_for(position))
        if (target, repr(trial)) in self._tried or isinstance(
            seen := await self._subject.run(trial), Errored
        ):
            return
        if worth_of(seen) == Worth.ROWS and len(trial.edits) < _MOST_EDITS:
            self._fruitful.append(trial)
        nearest = sorted(
            self.survivors, key=lambda m: (m is not target, abs(m.change.edit.start - position))
        )
        for mutant in nearest[:_AT_ONCE]:
            if mutant in self.survivors and (mutant, repr(trial)) not in self._tried:
                self._tried.add((mutant, repr(trial)))
                if await self._rival(trial, mutant, seen):
                    await self._keep(trial, mutant)

    def _base_for(self, position: int) -> Trial:
        """A trial that has caught a mutant near this one is known to reach that part of the query."""
        chance = self._chance
        share = chance.random()
        if self.catches and share < 0.5:
            distances = (abs(each.mutant.change.edit.start - position) for each in self.catches)
            weights = [1 / (20 + distance) ** 2 for distance in distances]
            return chance.choices(self.catches, weights)[0].finding.trial
        return self._start if share < 0.7 else chance.choice(self._fruitful[-20:])

    async def _rival(
        self, trial: Trial, mutant: Mutant, seen: Seen | Errored
    ) -> Seen | Errored | None:
        """What the mutant gives, if a test could tell that from what the query gives.

        An error counts: this mutant has run on other rows, so it is a bug that only these bring out.
        """
        if isinstance(seen, Errored):
            return None
        theirs = await self._subject.run(trial, self.survivors[mutant])
        if isinstance(theirs, Errored):
            if theirs.type == "timeout":  # each further try would take as long
                del self.survivors[mutant]
            return theirs if _is_refusal(theirs) else None
        return theirs if list(self._outline(theirs)) != list(self._outline(seen)) else None

    def _outline(self, seen: Seen) -> Iterator[object]:
        yield seen.result.affected
        for place, (result, noise) in enumerate(zip(_results(seen), self._noise, strict=True)):
            rows = [
                row_text([cell for n, cell in enumerate(row) if n not in noise])
                for row in result.rows
            ]
            yield rows if self._is_ordered and not place else sorted(rows)

    async def _keep(self, trial: Trial, mutant: Mutant) -> None:
        subject = self._subject

        async def tells_apart(other: Trial) -> bool:
            return mutant in self.survivors and bool(
                await self._rival(other, mutant, await subject.run(other))
            )

        trial = await shrunk(trial, self._start, tells_apart)
        if mutant not in self.survivors:
            return
        rival = await self._rival(trial, mutant, await subject.run(trial))
        finding = Finding(subject, trial, rival if isinstance(rival, Seen) else None)
        await finding.observe()
        if (test := finding.test()) is None:
            return
        test = replace(test, names=self._model.columns)

        async def is_caught(each: Mutant) -> bool:
            attempt = await subject.sandbox.attempt(
                subject.setting, self.survivors[each].applied_to(test)
            )
            return isinstance(attempt.outcome, Mismatched) or _is_refusal(attempt.outcome)

        if await is_caught(mutant):
            self.catches.append(Catch(finding, self._under_test, mutant, self._model))
            self._fruitful.append(trial)
            for each in list(self.survivors):
                if each is mutant or await is_caught(each):
                    del self.survivors[each]


def _results(seen: Seen) -> Sequence[Result]:
    return [seen.result, *seen.tables]


def _is_refusal(outcome: Outcome) -> bool:
    return isinstance(outcome, Errored) and outcome.type in ("query_error", "execution_error")
