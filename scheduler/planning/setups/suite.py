"""What is known of one suite's setups, whatever run it is part of."""

from collections.abc import Iterable, Sequence
from weakref import WeakKeyDictionary

from scheduler.config.choices import Strategy
from scheduler.dialect.abilities import CommitsSetups
from scheduler.planning.databases import Database
from scheduler.planning.fingerprints import running_digests
from scheduler.planning.setups.ageing import Ageing, readings_of
from scheduler.planning.setups.chains import Chain, steps_of
from scheduler.planning.setups.sensitivity import Sensitivity, Sign, signs_in
from scheduler.suites.model import Block, Call, Step, Suite, Test

# By the key of some steps, how many of them cannot age. The suites of one database have it in common.
_AGELESS: WeakKeyDictionary[Database, dict[str, int]] = WeakKeyDictionary()


class SuiteSetups:
    """Digests and judges the setups of one suite on demand. Each answer is worked out once."""

    def __init__(self, suite: Suite, database: Database, strategy: Strategy) -> None:
        self.sensitivity = Sensitivity(suite, database)
        self._database = database
        self._strategy = strategy
        self._commits_anyway = isinstance(database.dialect, CommitsSetups)
        self._keys: dict[Block, Sequence[str]] = {}

    def keys(self, fixtures: Sequence[Block]) -> Sequence[str]:
        """A digest for each position in these blocks' setups, from 0 to their end."""
        if not fixtures:
            return [self._strategy]
        if (block := fixtures[-1]) not in self._keys:
            outer = self.keys(fixtures[:-1])
            self._keys[block] = [*outer, *running_digests(outer[-1], steps_of(block))]
        return self._keys[block]

    def ageless(self, chain: Chain, end: int) -> int:
        """How many of a chain's first steps, up to a position, cannot age."""
        known = _AGELESS.setdefault(self._database, {})
        if chain.keys[end] not in known:
            known[chain.keys[end]] = self._count_ageless(chain.steps[:end])
        return known[chain.keys[end]]

    def committable(self, chain: Chain, end: int) -> int:
        """How many of those change no result by being committed beforehand."""
        if self._needs_own_schema:
            return 0
        steps = chain.steps[: self.ageless(chain, end)]
        return next((n for n, step in enumerate(steps) if self._must_wait(step)), len(steps))

    @property
    def suits_any_commit(self) -> bool:
        """Whether it can start from whichever of its steps another suite has committed."""
        return not (self._needs_own_schema or self._needs_own_rows)

    def is_same_in_transaction(self, chain: Chain, test: Test) -> bool:
        """Whether a test would get the same verdict if its work were rolled back, not committed."""
        steps = test.steps()
        calls = [step for step in steps if isinstance(step, Call)]
        dialect = self._database.dialect
        readings = [reading for call in calls for reading in readings_of(call.query, dialect)]
        if test.error or not all(each.kind == "data" and each.is_pure for each in readings):
            return False
        # In a transaction the clock may stand still, which one statement alone cannot tell.
        if len(steps) == len(readings) == 1:
            return True
        if self.sensitivity.tells_committed_rows:
            return False
        steps = [*chain.steps, *steps]
        return self._count_ageless(steps) == len(steps)

    @property
    def _needs_own_schema(self) -> bool:
        """With no savepoint, a transaction can use the value that it adds to an enum that it made."""
        return self._strategy == "per-test" and self.sensitivity.adds_enum_value

    @property
    def _needs_own_rows(self) -> bool:
        if self._strategy != "reset" and self.sensitivity.tells_committed_rows:
            return True
        return self.sensitivity.reads_last_write

    def _must_wait(self, step: Step) -> bool:
        """Whether a step has to run on the tests' own connection, or in their transaction."""
        if not isinstance(step, Call):
            return self._needs_own_rows
        is_permanent = "permanent" in step.query.effects and not self._commits_anyway
        is_limited = not {Sign.CONCURRENTLY, Sign.ENUM_VALUE}.isdisjoint(signs_in(step.query))
        # What a transaction refuses must not work just because a suite is large.
        if self._strategy != "reset" and (is_permanent or is_limited):
            return True
        readings = readings_of(step.query, self._database.dialect)
        return self._needs_own_rows and any(r.kind == "data" or r.reads_rows for r in readings)

    def _count_ageless(self, steps: Iterable[Step]) -> int:
        ageing = Ageing(self._database)
        count = 0
        for step in steps:
            if not ageing.is_ageless(step):
                break
            count += 1
        return count
