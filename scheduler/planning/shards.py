"""Divides tests into parts that can run apart, in the same way on every machine."""

import hashlib
import heapq
import statistics
from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias

from scheduler.planning.binding import BoundSuite
from scheduler.suites.model import Test

Chosen: TypeAlias = dict[BoundSuite, set[Test]]
_Unit: TypeAlias = tuple[BoundSuite, list[Test]]


def divide(chosen: Chosen, count: int, timings: Mapping[str, float]) -> list[Chosen]:
    """`count` parts of about equal weight: in seconds if `timings` has some, else in tests."""
    suites = sorted(chosen, key=lambda suite: (suite.suite.name, suite.database.name))
    units = [(suite, tests) for suite in suites for tests in _inseparable(suite, chosen[suite])]
    known = [timings[name] for suite in suites for name in suite.ids.values() if name in timings]
    places = (
        _by_time(units, count, timings, statistics.median(known))
        if known
        else _in_order(units, count)
    )
    parts: list[Chosen] = [{} for _ in range(count)]
    for (suite, tests), place in zip(units, places, strict=True):
        parts[place].setdefault(suite, set()).update(tests)
    return parts


def digest(parts: list[Chosen]) -> str:
    """The same on two machines only if they divide the same tests in the same way."""
    names = [
        sorted(suite.ids[test] for suite, tests in part.items() for test in tests) for part in parts
    ]
    return hashlib.sha256(ascii(names).encode()).hexdigest()[:16]


def _inseparable(suite: BoundSuite, chosen: set[Test]) -> list[list[Test]]:
    """Tests stay together if they see each other, or are linked by `@needs`."""
    tests = [test for test in suite.ids if test in chosen]
    if not suite.isolates:
        return [tests] if tests else []
    if not suite.suite.needed:
        return [[test] for test in tests]
    from networkx.utils import UnionFind  # slow to import, and most runs have no shards

    linked: UnionFind[Test | str] = UnionFind()
    paths = set()
    for test in tests:
        for need in test.directives.needs if test.directives.skip is None else ():
            linked.union(test, need.path)
            paths.add(need.path)
    for path in paths:
        linked.union(path, *suite.suite.needed[path])
    groups: defaultdict[object, list[Test]] = defaultdict(list)
    for test in tests:
        groups[linked[test]].append(test)
    return list(groups.values())


def _in_order(units: list[_Unit], count: int) -> list[int]:
    """Neighbours stay together, so that few setups run in more than one part."""
    places = []
    place = 0
    filled = 0
    left = sum(len(tests) for _, tests in units)
    for position, (_, tests) in enumerate(units):
        later_parts = count - 1 - place
        is_full = (filled + len(tests) / 2) * (later_parts + 1) > filled + left
        if filled and later_parts and (is_full or len(units) - position <= later_parts):
            place = place + 1
            filled = 0
        places.append(place)
        filled = filled + len(tests)
        left = left - len(tests)
    return places


def _by_time(
    units: list[_Unit], count: int, timings: Mapping[str, float], usual: float
) -> list[int]:
    """The longest first, each into the lightest part. Whole microseconds add up alike everywhere."""
    weights = [
        sum(1 + round(timings.get(suite.ids[test], usual) * 1e6) for test in tests)
        for suite, tests in units
    ]
    loads = [(0, place) for place in range(count)]
    places = [0] * len(units)
    for index in sorted(range(len(units)), key=lambda index: -weights[index]):
        load, places[index] = loads[0]
        heapq.heapreplace(loads, (load + weights[index], places[index]))
    return places
