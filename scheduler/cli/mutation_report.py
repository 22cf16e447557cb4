"""What `schedctl mutate` prints for people."""

from collections import Counter
from fractions import Fraction

from scheduler.cli.console import Console
from scheduler.reports.diff import painted
from scheduler.text import format_duration, plural, printable
from scheduler.workflows.mutation.results import Counts, Findings

_WHAT = {
    "boundary": "moving this boundary",
    "comparison": "reversing this comparison",
    "logic": "swapping AND and OR",
    "predicate": "dropping this predicate",
    "join": "another kind of join",
    "aggregate": "another aggregate",
    "distinct": "a change in which duplicates stay",
    "order": "the opposite order",
    "limit": "a limit that is off by one",
    "offset": "an offset that is off by one",
    "case": "losing this branch",
    "column": "another column",
    "assignment": "losing this assignment",
}


def print_findings(findings: Findings, least: Fraction | None, console: Console) -> None:
    out = console.out
    queries = findings.queries
    for query in queries:
        for each in query.survivors:
            place = out.paint(printable(f"{each.file}:{each.line}:{each.column}:"), "bold")
            out.lines(
                f"{place} {printable(query.name)} survived {_WHAT[each.kind]}",
                *(f"  {painted(line, out)}" for line in each.diff.split("\n")),
                "",
            )
    rows = [
        (_score(q), q.caught, q.timed_out, q.survived, q.rejected, q.name, f"{q.file}:{q.line}")
        for q in queries
    ]
    header = ("SCORE", "CAUGHT", "TIMED OUT", "SURVIVED", "REJECTED", "QUERY", "AT")
    console.table(header, rows, empty="no query has a test")
    gaps = {
        "Queries with no test": [f"{q.name} ({q.file}:{q.line})" for q in findings.untested],
        "Columns that nothing checks": [
            f"{q.name}: {', '.join(q.unchecked_columns)}" for q in queries if q.unchecked_columns
        ],
        "Logic that the tested queries use, and that was not mutated": [
            f"{each.name}: {each.reason}" for each in findings.not_mutated
        ],
        "Tests added, which record what the queries do now, so read them": [
            f"{file}: {plural(count, 'test')}"
            for file, count in Counter(each.file for each in findings.added_tests).items()
        ],
    }
    for heading, lines in gaps.items():
        if lines:
            out.lines("", f"{heading}:", *(f"  {printable(line)}" for line in lines))
    noticed = findings.caught + findings.timed_out
    below = (
        "" if findings.ok or least is None else f", which is not the {float(least):g}% asked for"
    )
    line = (
        f"score {_score(findings)}{below}: {noticed:,} of {plural(noticed + findings.survived, 'mutant')}"
        f" caught in {format_duration(findings.elapsed)}"
    )
    out.lines("", out.paint(line, "red" if below else "yellow" if findings.survived else "green"))


def _score(counts: Counts) -> str:
    return "-" if counts.score is None else f"{counts.score:g}%"
