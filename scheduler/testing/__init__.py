"""What every dialect must do, as pytest tests that run on its real database. See docs/extending/dialects.md."""

import pytest

pytest.register_assert_rewrite("scheduler.testing.contract", "scheduler.testing.fidelity")

from scheduler.testing.contract import DialectContract, Phrases  # noqa: E402
from scheduler.testing.fidelity import FidelityContract  # noqa: E402

__all__ = ["DialectContract", "FidelityContract", "Phrases"]
