"""What is known of one suite's setups, whatever run it is part of."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

from scheduler.config.choices import Strategy
from scheduler.dialect.abilities import CommitsSetups
from scheduler.planning.databases import Database
from scheduler.planning.fingerprints import running_digests
from scheduler.planning.setups.ageing import Ageing, readings_of
from scheduler.planning.setups.chains import Chain, steps_of
from scheduler.suites.model import Block, Call, Query, Step, Test
from scheduler.suites.query_cache import once_per_query

# What a write leaves on the connection that made it. It may be read inside a function too.
_LAST_WRITE = r"currval|lastval|last_insert|changes\s*\(|row_count\s*\("
_ENUM_VALUE = r"add\s+value\b"
_CONCURRENTLY = "concurrently"

# By the key of some steps, how many of them cannot age. The suites of one database have it in common.
_AGELESS: WeakKeyDictionary[Database, dict[str, int]] = WeakKeyDictionary()


class SuiteSetups:
    """Digests and judges the setups of one suite on demand. Each answer is worked out once."""

    def __init__(self, database: Database, strategy: Strategy, queries: Sequence[Query]) -> None:
        self._database = database
        self._strategy = strategy
        self._queries = queries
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
        if self._needs_own_enums:
            return 0
        steps = chain.steps[: self.ageless(chain, end)]
        return next((n for n, step in enumerate(steps) if self._must_wait(step)), len(steps))

    @property
    def suits_any_commit(self) -> bool:
        """Whether it can start from whichever of its steps another suite has committed."""
        return not (self.reads_last_write or self._needs_own_enums)

    @cached_property
    def reads_last_write(self) -> bool:
        queries = [*self._queries, *(migration.query for migration in self._database.init)]
        return any(_LAST_WRITE in _signs_in(query) for query in queries)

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
        steps = [*chain.steps, *steps]
        return self._count_ageless(steps) == len(steps)

    def _must_wait(self, step: Step) -> bool:
        """Whether a step has to run on the tests' own connection, or in their transaction."""
        if not isinstance(step, Call):
            return self.reads_last_write
        is_permanent = "permanent" in step.query.effects and not self._commits_anyway
        is_limited = not {_CONCURRENTLY, _ENUM_VALUE}.isdisjoint(_signs_in(step.query))
        # What a transaction refuses must not work just because a suite is large.
        if self._strategy != "reset" and (is_permanent or is_limited):
            return True
        readings = readings_of(step.query, self._database.dialect)
        return self.reads_last_write and any(each.kind == "data" for each in readings)

    @cached_property
    def _needs_own_enums(self) -> bool:
        """With no savepoint, a transaction can use the value that it adds to an enum that it made."""
        return self._strategy == "per-test" and any(
            _ENUM_VALUE in _signs_in(query) for query in self._queries
        )

    def _count_ageless(self, steps: Iterable[Step]) -> int:
        ageing = Ageing(self._database)
        count = 0
        for step in steps:
            if not ageing.is_ageless(step):
                break
            count += 1
        return count


@once_per_query
def _signs_in(query: Query) -> Collection[str]:
    text = query.text.lower()
    return [sign for sign in (_LAST_WRITE, _ENUM_VALUE, _CONCURRENTLY) if re.search(sign, text)]
