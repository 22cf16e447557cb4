"""What is known of one suite's setups, whatever run it is part of."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

from scheduler.config.choices import Strategy
from scheduler.dialect.abilities import CommitsSetups
from scheduler.planning.databases import Database
from scheduler.planning.fingerprints import running_digests
from scheduler.planning.setups.ageing import Ageing, readings_of
from scheduler.planning.setups.chains import steps_of
from scheduler.suites.model import Block, Call, Query, Step, Test

# What a write leaves on the connection that made it. It may be read inside a function too.
_READS_LAST_WRITE = re.compile(r"currval|lastval|last_insert|changes\s*\(|row_count\s*\(")
# A transaction can use the value that it adds to an enum only if it made the enum too.
_ADDS_ENUM_VALUE = re.compile(r"add\s+value\b")


class SuiteSetups:
    """Digests and judges the setups of one suite on demand. Each answer is worked out once."""

    def __init__(self, database: Database, strategy: Strategy, queries: Sequence[Query]) -> None:
        self._database = database
        self._strategy = strategy
        self._queries = queries
        self._commits_anyway = isinstance(database.dialect, CommitsSetups)
        self._keys: dict[Block, Sequence[str]] = {}
        self._ageless: dict[Block, int] = {}
        self._committable: dict[Block, int] = {}

    def keys(self, fixtures: Sequence[Block]) -> Sequence[str]:
        """A digest for each position in these blocks' setups, from 0 to their end."""
        if not fixtures:
            return [self._strategy]
        if (block := fixtures[-1]) not in self._keys:
            outer = self.keys(fixtures[:-1])
            self._keys[block] = [*outer, *running_digests(outer[-1], steps_of(block))]
        return self._keys[block]

    def ageless(self, fixtures: Sequence[Block]) -> int:
        """How many of these blocks' first steps cannot age."""
        if (block := fixtures[-1]) not in self._ageless:
            self._ageless[block] = self._count_ageless(_all_steps(fixtures))
        return self._ageless[block]

    def committable(self, fixtures: Sequence[Block]) -> int:
        """How many of their first steps change no result by being committed beforehand."""
        if (block := fixtures[-1]) not in self._committable:
            steps = _all_steps(fixtures)[: self.ageless(fixtures)]
            count = next((n for n, step in enumerate(steps) if self._must_wait(step)), len(steps))
            committed = {step.query for step in steps[:count] if isinstance(step, Call)}
            self._committable[block] = count if committed.issuperset(self._enum_changes) else 0
        return self._committable[block]

    @property
    def suits_any_commit(self) -> bool:
        """Whether it can start from whichever of its steps another suite has committed."""
        return not (self.reads_last_write or self._enum_changes)

    @cached_property
    def reads_last_write(self) -> bool:
        queries = [*self._queries, *(migration.query for migration in self._database.init)]
        return any(_READS_LAST_WRITE.search(query.text.lower()) for query in queries)

    def is_same_in_transaction(self, fixtures: Sequence[Block], test: Test) -> bool:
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
        steps = [*_all_steps(fixtures), *steps]
        return self._count_ageless(steps) == len(steps)

    def _must_wait(self, step: Step) -> bool:
        """Whether a step has to run on the tests' own connection, or in their transaction."""
        if not isinstance(step, Call):
            return self.reads_last_write
        is_permanent = "permanent" in step.query.effects and not self._commits_anyway
        if self._strategy != "reset" and (
            is_permanent or "concurrently" in step.query.text.lower()
        ):
            return True  # it is refused in a transaction, and must not work only in a large suite
        readings = readings_of(step.query, self._database.dialect)
        return self.reads_last_write and any(each.kind == "data" for each in readings)

    @cached_property
    def _enum_changes(self) -> Sequence[Query]:
        if self._strategy == "reset":
            return ()
        return [query for query in self._queries if _ADDS_ENUM_VALUE.search(query.text.lower())]

    def _count_ageless(self, steps: Iterable[Step]) -> int:
        ageing = Ageing(self._database)
        count = 0
        for step in steps:
            if not ageing.is_ageless(step):
                break
            count += 1
        return count


def _all_steps(fixtures: Sequence[Block]) -> list[Step]:
    return list(chain.from_iterable(map(steps_of, fixtures)))
