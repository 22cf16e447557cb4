"""Pairing expected rows with actual ones, one for one, in time that grows with their number."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from typing import TypeAlias

from scheduler.checks.values import (
    EXACT,
    CheckError,
    CompareOptions,
    Hasher,
    as_decimal,
    equal,
    kind_of,
)
from scheduler.dialect.values import Value

Row: TypeAlias = Sequence[Value]

# In an expected row: this row does not name the column.
ANY = ...

_SEARCH_BUDGET = 2_000_000
_MOST_PAIRED = 1000
_CANDIDATES = 30


class Matcher:
    """Pairs expected rows with actual ones.

    Works on the positions of rows, which hold the same columns in the same order.
    """

    def __init__(
        self, expected: Sequence[Row], actual: Sequence[Row], options: CompareOptions
    ) -> None:
        self._expected = expected
        self._actual = actual
        self._options = options
        self._columns = range(len(expected[0]) if expected else 0)
        self._hashers: dict[int, Hasher] = {}
        self._budget = _SEARCH_BUDGET

    def differing(self, want: int, got: int) -> list[int]:
        """The columns in which two rows differ."""
        cells = enumerate(zip(self._expected[want], self._actual[got], strict=True))
        return [i for i, (a, b) in cells if a is not ANY and not equal(a, b, self._options)]

    def unmatched(self) -> tuple[list[int], list[int]]:
        """The expected and actual rows that are left when equal ones are taken out."""
        pairs = self.pairs()
        taken = set(pairs.values())
        missing = [row for row in range(len(self._expected)) if row not in pairs]
        return missing, [row for row in range(len(self._actual)) if row not in taken]

    def pairs(self) -> dict[int, int]:
        """As many expected rows as can be, each with an actual row that equals it."""
        named = [c for c in self._columns if all(row[c] is not ANY for row in self._expected)]
        named = [column for column in named if not self._hasher(column).has_any]
        buckets: defaultdict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, rows in enumerate((self._expected, self._actual)):
            keys = [map(self._hasher(c).key, [row[c] for row in rows]) for c in named]
            for position, key in enumerate(zip(*keys, strict=True) if keys else [()] * len(rows)):
                buckets[key][side].append(position)
        pairs: dict[int, int] = {}
        for wanted, got in buckets.values():
            if wanted and got:
                pairs.update(self._match(wanted, got))
        return pairs

    def near_pairs(self, missing: list[int], extra: list[int]) -> dict[int, int]:
        """Pairs of leftover rows that have a column in common, the most alike first."""
        if not missing or not extra:
            return {}
        by_cell: defaultdict[Hashable, list[int]] = defaultdict(list)
        if len(extra) > _CANDIDATES:
            for column in self._columns:
                key = self._hasher(column).key
                for got in extra:
                    by_cell[column, key(self._actual[got][column])].append(got)
        ranked = []
        for want in missing[:_MOST_PAIRED]:
            named = sum(cell is not ANY for cell in self._expected[want])
            for got in self._candidates(want, by_cell) if by_cell else extra:
                if 0 < (count := len(self.differing(want, got))) < named:
                    ranked.append((count, want, got))
        pairs: dict[int, int] = {}
        taken: set[int] = set()
        for _, want, got in sorted(ranked):
            if want not in pairs and got not in taken:
                pairs[want] = got
                taken.add(got)
        return pairs

    def _candidates(self, want: int, by_cell: dict[Hashable, list[int]]) -> list[int]:
        row = self._expected[want]
        sharing = [by_cell.get((c, self._hasher(c).key(row[c])), []) for c in self._columns]
        # A rare value says more about which row was meant than a common one.
        rarest_first = (got for rows in sorted(sharing, key=len) for got in rows[:_CANDIDATES])
        return list(dict.fromkeys(rarest_first))[:_CANDIDATES]

    def _hasher(self, column: int) -> Hasher:
        if column not in self._hashers:
            values = [row[column] for rows in (self._expected, self._actual) for row in rows]
            self._hashers[column] = Hasher(values, self._options)
        return self._hashers[column]

    def _match(self, wanted: list[int], got: list[int]) -> dict[int, int]:
        """The most pairs that can be made among rows with one key."""
        if not any(map(self.differing, wanted, got)):
            return dict(zip(wanted, got, strict=False))
        # Equal keys but unequal rows: a tolerance, a column that some rows omit, or mixed types.
        windows, got = self._windows(wanted, got)
        pairs: dict[int, int] = {}
        taken: set[int] = set()
        floor = 0
        for want, window in windows.items():
            floor = max(floor, window.start)
            while floor in taken:
                floor += 1
            for place in self._metered(range(floor, window.stop)):
                if place not in taken and not self.differing(want, got[place]):
                    pairs[want] = got[place]
                    taken.add(place)
                    break
        return pairs if len(pairs) == min(len(wanted), len(got)) else self._best(windows, got)

    def _best(self, windows: dict[int, range], got: list[int]) -> dict[int, int]:
        """Taking the first row that fits can strand a later one, so find a maximum matching."""
        import networkx

        graph: networkx.Graph[int] = networkx.Graph()
        graph.add_edges_from(
            (want, ~got[place])
            for want, window in windows.items()
            for place in self._metered(window)
            if not self.differing(want, got[place])
        )
        top = [want for want in windows if want in graph]
        matching = networkx.bipartite.hopcroft_karp_matching(graph, top)
        return {want: ~matching[want] for want in top if want in matching}

    def _windows(self, wanted: list[int], got: list[int]) -> tuple[dict[int, range], list[int]]:
        """Sort `got`, and give each wanted row the stretch of it that is within tolerance."""
        best: tuple[int, dict[int, Decimal], dict[int, Decimal]] = (0, {}, {})
        for column in self._columns:
            left = _numbers(self._expected, wanted, column)
            right = _numbers(self._actual, got, column)
            if left and right and (spread := len(set(right.values()))) > best[0]:
                best = spread, left, right
        _, left, right = best
        if not left:
            return dict.fromkeys(wanted, range(len(got))), got
        got = sorted(got, key=right.__getitem__)
        line = [right[row] for row in got]
        windows = {}
        for want in sorted(wanted, key=left.__getitem__):
            # The slack covers a literal that equals a float only as its nearest one.
            reach = self._options.tolerance * 2 + abs(left[want]).scaleb(-15)
            low = EXACT.subtract(left[want], reach)
            high = EXACT.add(left[want], reach)
            windows[want] = range(bisect_left(line, low), bisect_right(line, high))
        return windows, got

    def _metered(self, places: range) -> Iterable[int]:
        for place in places:
            self._budget -= 1
            if self._budget < 0:
                raise CheckError(
                    "too many rows are nearly alike to pair them off",
                    "compare with `rows ordered`, or name the same columns in every row",
                )
            yield place


def _numbers(rows: Sequence[Row], positions: list[int], column: int) -> dict[int, Decimal]:
    """A column's numbers by position, or nothing unless it is all numbers."""
    if any(kind_of(rows[position][column]) != "number" for position in positions):
        return {}
    return {position: as_decimal(rows[position][column]) for position in positions}
