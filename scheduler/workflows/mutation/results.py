"""What a mutation run has found, as data for the report."""

import math
from collections import Counter
from fractions import Fraction

from msgspec import Struct

from scheduler.errors import mask_passwords
from scheduler.spans import Edit, Span, spliced
from scheduler.suites.model import Declared
from scheduler.workflows.mutation.additions import AddedTest
from scheduler.workflows.mutation.mutants import (
    Mutant,
    MutantStatus,
    QueryUnderTest,
    count_statuses,
    score_of,
)
from scheduler.workflows.mutation.subjects import Subjects


class Survivor(Struct, frozen=True):
    """A mutant that no test noticed.

    `diff` has the lines of the file that the change touches; `sql` is the whole mutant.
    """

    file: str
    line: int
    column: int
    kind: str
    diff: str
    sql: str


class Counts(Struct, frozen=True):
    """The numbers of mutants with each status. `score` is a percentage, rounded down."""

    score: float | None
    mutants: int
    caught: int
    timed_out: int
    survived: int
    rejected: int


class QueryFindings(Counts, frozen=True):
    """The findings about one query."""

    name: str
    file: str
    line: int
    survivors: list[Survivor]
    unchecked_columns: list[str]


class Untested(Struct, frozen=True):
    """A query that has no test."""

    name: str
    file: str
    line: int


class NotMutated(Struct, frozen=True):
    """Logic in the schema that a tested query uses, and that has no mutants."""

    name: str
    reason: str


class Findings(Counts, frozen=True):
    """The findings of a whole mutation run."""

    ok: bool
    elapsed: float
    queries: list[QueryFindings]
    untested: list[Untested]
    not_mutated: list[NotMutated]
    added_tests: list[AddedTest]


def findings_of(
    found: Subjects,
    untested: list[Declared],
    added: list[AddedTest],
    elapsed: float,
    least: Fraction | None,
) -> Findings:
    """With no score at all, `least` is not met."""
    subjects = list(found.tests)
    score = score_of(statuses := count_statuses(subjects))
    return Findings(
        *_counts(statuses),
        ok=not least or (score is not None and score >= least),
        elapsed=round(elapsed, 6),
        queries=[_of_query(subject) for subject in subjects],
        untested=[Untested(each.name, each.at.source.name, each.at.line) for each in untested],
        not_mutated=[NotMutated(*entry) for entry in found.not_mutated.items()],
        added_tests=added,
    )


def _counts(statuses: Counter[MutantStatus]) -> tuple[float | None, int, int, int, int, int]:
    shown = None if (score := score_of(statuses)) is None else math.floor(score * 10) / 10
    return (
        shown,
        statuses.total(),
        statuses["caught"],
        statuses["timed_out"],
        statuses["survived"],
        statuses["rejected"],
    )


def _of_query(subject: QueryUnderTest) -> QueryFindings:
    return QueryFindings(
        *_counts(count_statuses([subject])),
        subject.name,
        subject.at.source.name,
        subject.at.line,
        [_survivor(subject, mutant) for mutant in subject.mutants if mutant.status == "survived"],
        [name for name, is_checked in subject.columns.items() if not is_checked],
    )


def _survivor(subject: QueryUnderTest, mutant: Mutant) -> Survivor:
    source = subject.at.source
    edit = mutant.change.edit
    start = subject.at.start + edit.start
    end = subject.at.start + edit.end
    first = Span(source, start).line
    last = Span(source, end).line
    top = source.line_starts[first - 1]
    bottom = source.line_starts[last] - 1
    old = source.text[top:bottom]
    new = spliced(source.text, [Edit(start, end, edit.text)], top, bottom)
    diff = [sign + line for sign, text in (("-", old), ("+", new)) for line in text.split("\n")]
    texts = mask_passwords("\n".join(diff)), mask_passwords(spliced(subject.text, [edit]))
    return Survivor(source.name, first, start - top + 1, mutant.change.kind, *texts)
