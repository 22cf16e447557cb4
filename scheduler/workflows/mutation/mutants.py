"""The queries under test, their mutants, and what became of each."""

from collections import Counter
from fractions import Fraction
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.spans import Span
from scheduler.workflows.mutation.operators import Change

MutantStatus: TypeAlias = Literal["rejected", "survived", "timed_out", "caught"]
# Where several suites or databases try one mutant, the latest of these that any finds stands.
STATUSES: tuple[MutantStatus, ...] = ("rejected", "survived", "timed_out", "caught")


class Mutant(Struct, eq=False):
    """A query with one change, and whether a test noticed it."""

    change: Change
    status: MutantStatus = "rejected"


class QueryUnderTest(Struct, eq=False):
    """A query whose text starts at `at`. `columns` says of each in its result if a test checks it."""

    name: str
    text: str
    at: Span
    mutants: list[Mutant]
    columns: dict[str, bool] = {}


def count_statuses(subjects: list[QueryUnderTest]) -> Counter[MutantStatus]:
    return Counter(mutant.status for subject in subjects for mutant in subject.mutants)


def score_of(statuses: Counter[MutantStatus]) -> Fraction | None:
    """The percentage that the tests noticed, of those that the database would run."""
    noticed = statuses["caught"] + statuses["timed_out"]
    return Fraction(100 * noticed, judged) if (judged := noticed + statuses["survived"]) else None
