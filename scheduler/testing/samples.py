"""Values of each kind for the contract's properties: the edges, and a seeded draw between them."""

from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from random import Random
from typing import Literal, TypeAlias

from scheduler.dialect import Value

SampleKind: TypeAlias = Literal[
    "integer", "decimal", "text", "boolean", "date", "timestamp", "integers", "json"
]

_DRAWS = 8
_EDGES: dict[SampleKind, list[Value]] = {
    "integer": [0, -1, 128, 300, 2**24 + 1, 2**31, -(2**31), 2**53 + 1, 2**63, -(2**63), 10**30],
    "decimal": [*map(Decimal, ["1.0", "0.1", "-1.005", "1e3", "1.5e-7", "90071992547409.93"])],
    "text": ["", " a ", "007", "1e3", "null", "é😀", "a\tb\nc", "'\"\\", "\\N"],
    "boolean": [True, False],
    "date": ["1960-05-04", "0001-01-01", "2200-01-01", "9999-12-31", "2026-05-04T12:00:00"],
    "timestamp": [
        "1899-12-31T23:59:59",
        "2026-05-04T14:00:00+02:00",
        "2026-05-04T14:00:00.5",
        "2026-05-04T14:00:00.123456789",
    ],
    "integers": [[], [1, None], [2**40], [Decimal("1.5")]],
    "json": [[1, True], [1, "a"], [{"a": 1}, {"b": 2}], {"key": ["a"], "value": [1]}, {"a": {}}],
}


def _moment(random: Random) -> datetime:
    return datetime(1900, 1, 1) + timedelta(microseconds=random.randrange(2**53))


def _json(random: Random, depth: int = 0) -> Value:
    if depth == 0 or (depth < 3 and random.random() < 0.4):
        items = [_json(random, depth + 1) for _ in range(random.randint(1, 3))]
        return items if random.random() < 0.5 else {f"k{n}": item for n, item in enumerate(items)}
    return _DRAW[random.choice(["integer", "text", "boolean"])](random)


_DRAW: dict[SampleKind, Callable[[Random], Value]] = {
    "integer": lambda random: random.choice([1, -1]) * random.getrandbits(random.randint(1, 62)),
    "decimal": lambda random: Decimal(random.getrandbits(40)).scaleb(-random.randint(1, 12)),
    "text": lambda random: "".join(random.choices("ab 1é'\"\\,{}%$", k=random.randint(1, 8))),
    "boolean": lambda random: random.random() < 0.5,
    "date": lambda random: _moment(random).date().isoformat(),
    "timestamp": lambda random: _moment(random).isoformat(),
    "integers": lambda random: [random.getrandbits(12) for _ in range(random.randint(1, 4))],
    "json": _json,
}


def samples(kind: SampleKind, seed: str) -> list[Value]:
    """As a suite would write them, so that a date is text. The same seed gives the same values."""
    random = Random(seed)
    return [*_EDGES[kind], *(_DRAW[kind](random) for _ in range(_DRAWS))]
