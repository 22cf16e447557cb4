"""A sqllogictest file as the engine sees it: its records, in order."""

from typing import TypeAlias

from msgspec import Struct

from scheduler.checks.sqllogictest.expectations import RecordExpectation
from scheduler.config.settings import Retry
from scheduler.dialect import Statement
from scheduler.spans import Span


class Record(Struct, frozen=True, gc=False):
    """A `statement` or `query` record. `at` is its first line, and `sql_at` its second.

    `line` is in the suite's own file, and so that of an `include` for a record of another. One with a
    reason to `skip` has no statements. `rewritable` is the stretch that `--update` may replace.
    """

    path: tuple[str, ...]
    at: Span
    line: int
    sql: str
    sql_at: Span
    statements: tuple[Statement, ...]
    expected: RecordExpectation
    rewritable: tuple[int, int] = (0, 0)
    skip: str = ""
    connection: str = ""
    retry: Retry | None = None


class Sleep(Struct, frozen=True):
    """A `sleep` record."""

    seconds: float


Entry: TypeAlias = Record | Sleep


class LogicScript(Struct, frozen=True):
    """A whole sqllogictest file. `digest` stands for its text and that of the files it includes."""

    entries: tuple[Entry, ...]
    digest: str
