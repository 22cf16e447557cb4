"""How a worker keeps tests apart: a class of session for each strategy."""

from scheduler.config.choices import Strategy
from scheduler.engine.strategies.isolated import PerTest, Reset, Savepoint
from scheduler.engine.strategies.session import Session
from scheduler.engine.strategies.shared import Shared, Unisolated

SESSIONS: dict[Strategy, type[Session]] = {
    "savepoint": Savepoint,
    "per-test": PerTest,
    "reset": Reset,
    "shared": Shared,
    "none": Unisolated,
}
