"""What a strategy, a count of attempts and a count of workers may be."""

from typing import Literal, TypeAlias, get_args

Strategy: TypeAlias = Literal["auto", "savepoint", "per-test", "reset", "shared", "none"]

STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
MAX_ATTEMPTS = 10
MAX_WORKERS = 256
