"""Load errors and warnings, each with its place, its line and a hint."""

from collections import defaultdict
from collections.abc import Iterable

from scheduler.errors import Problem
from scheduler.events import NOTHING_IS_CHECKED, Summary
from scheduler.reports.output import Output
from scheduler.text import plural, printable, width

_MOST_WARNINGS = 20
_ECHOES = 3


def print_problems(problems: Iterable[Problem], out: Output, *, all_warnings: bool = False) -> None:
    """Without `all_warnings` a run is to follow, which reports the tests that check nothing itself."""
    warnings = 0
    for problem in problems if all_warnings else without_echoes(problems):
        if problem.message == NOTHING_IS_CHECKED and not all_warnings:
            continue
        if problem.warning:
            warnings += 1
        if all_warnings or not problem.warning or warnings <= _MOST_WARNINGS:
            out.lines(*_lines(problem, out))
    if warnings > _MOST_WARNINGS and not all_warnings:
        out.lines(f"and {plural(warnings - _MOST_WARNINGS, 'more warning')}; see `schedctl check`")


def without_echoes(problems: Iterable[Problem]) -> list[Problem]:
    """A fixture that is renamed gives every file that uses it the same error. One stands for all."""
    problems = list(problems)
    files = defaultdict[str, set[str]](set)
    for problem in problems:
        if not problem.warning:
            files[problem.message].add(problem.file)
    kept = []
    told = set[str]()
    for problem in problems:
        if (others := len(files[problem.message]) - 1) < _ECHOES:
            kept.append(problem)
        elif problem.message not in told:
            told.add(problem.message)
            message = f"{problem.message} (and in {others:,} more files; see `schedctl check`)"
            kept.append(problem._replace(message=message))
    return kept


def print_note(message: str, out: Output) -> None:
    out.lines(f"{out.paint('note', 'dim')}: {printable(message)}")


def print_error(message: str, hint: str, out: Output) -> None:
    first, *rest = message.split("\n")
    headline, *ending = _lines(Problem(first, hint), out)
    out.lines(headline, *(f"  {printable(line.expandtabs(2))}" for line in rest), *ending)


def _lines(problem: Problem, out: Output) -> list[str]:
    label = out.paint("warning", "yellow") if problem.warning else out.paint("error", "red")
    place = f"{printable(problem.file)}:{problem.line}:{problem.column}: " if problem.file else ""
    lines = [f"{out.paint(place, 'bold')}{label}: {printable(problem.message)}"]
    if problem.type:
        lines[0] += f" [{problem.type}]"
    if problem.excerpt.strip():
        text = problem.excerpt.replace("\t", " ")
        gutter = out.paint(f"{problem.line:>5} |", "dim")
        lines.append(f"{gutter} {printable(text)}")
        indent = " " * width(printable(text[: problem.caret]))
        lines.append(f"{out.paint('|'.rjust(max(5, len(str(problem.line))) + 2), 'dim')} {indent}^")
    if problem.hint:
        lines.append(f"  hint: {printable(problem.hint)}")
    return lines


def why_incomplete(summary: Summary) -> str:
    """Why a run is not ok, where its tests' verdicts do not show it."""
    if summary.outcome == "interrupted":
        return summary.message or "the run was interrupted"
    return summary.message or "; ".join(str(p) for p in summary.problems if not p.warning)
