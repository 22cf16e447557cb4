"""The queries under test, their mutants, and what became of each."""

from collections import Counter
from fractions import Fraction
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.dialect import Dialect
from scheduler.spans import Span
from scheduler.suites.model import Query
from scheduler.workflows.mutation.definitions import Definition
from scheduler.workflows.mutation.operators import Change
from scheduler.workflows.search.subject import Version
from scheduler.workflows.sql_parsing import edited_query

MutantStatus: TypeAlias = Literal["rejected", "survived", "timed_out", "caught"]
# Where several suites or databases try one mutant, the latest of these that any finds stands.
STATUSES: tuple[MutantStatus, ...] = ("rejected", "survived", "timed_out", "caught")


class Mutant(Struct, eq=False):
    """A query with one change, and whether a test noticed it."""

    change: Change
    status: MutantStatus = "rejected"


class QueryUnderTest(Struct, eq=False):
    """A query whose text starts at `at`. `columns` says of each in its result if a test checks it.

    That of a view or a policy has a `definition`, and a `control`: a mutant that changes nothing.
    """

    name: str
    text: str
    at: Span
    mutants: list[Mutant]
    columns: dict[str, bool] = {}
    definition: Definition | None = None
    control: Mutant | None = None

    @property
    def to_try(self) -> list[Mutant]:
        return [self.control, *self.mutants] if self.control else self.mutants

    def version(self, mutant: Mutant, query: Query, dialect: Dialect) -> Version:
        """How a test of this query runs a mutant."""
        if self.definition is not None:
            return Version(steps=self.definition.replacement(mutant.change.edit))
        return Version(edited_query(query, [mutant.change.edit], dialect))


def count_statuses(subjects: list[QueryUnderTest]) -> Counter[MutantStatus]:
    return Counter(mutant.status for subject in subjects for mutant in subject.mutants)


def score_of(statuses: Counter[MutantStatus]) -> Fraction | None:
    """The percentage that the tests noticed, of those that the database would run."""
    noticed = statuses["caught"] + statuses["timed_out"]
    return Fraction(100 * noticed, judged) if (judged := noticed + statuses["survived"]) else None
