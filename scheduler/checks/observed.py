"""All that one attempt at a test got back, for those who look at it after the verdict."""

from msgspec import Struct

from scheduler.checks.setup_rows import SetupRows
from scheduler.dialect import Result


class Observed(Struct, frozen=True, gc=False):
    """The result of a test's own query, and the rows that its setups kept.

    `assert_results` has the result behind each assert, in their order.
    """

    result: Result
    setup_rows: SetupRows
    assert_results: list[Result]
