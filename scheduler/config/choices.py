"""What a strategy, and the counts of attempts, workers and shards, may be."""

from typing import Literal, TypeAlias, get_args

Strategy: TypeAlias = Literal["auto", "savepoint", "per-test", "reset", "shared", "none"]

STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
MAX_ATTEMPTS = 10
MAX_WORKERS = 256
MAX_SHARDS = 10_000
