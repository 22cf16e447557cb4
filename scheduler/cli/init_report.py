"""What `schedctl init` prints: how it classed the files, and which queries have a test."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from scheduler.errors import mask_passwords
from scheduler.reports.output import Output
from scheduler.reports.tables import align
from scheduler.text import plural, printable
from scheduler.workflows.scaffold.suites import Tested
from scheduler.workflows.scaffold.survey import Survey

# More files of one folder and purpose than this get one line.
_MOST_LISTED = 12


def print_survey(survey: Survey, here: Path, out: Output) -> None:
    purposes: dict[Path, str] = {path: f"left out: {why}" for path, why in survey.left_out.items()}
    for package in survey.packages:
        dialect = package.dialect.name
        for file in (file for each in package.migrations for file in each.files):
            purposes[file.path] = (
                f"{'seeds' if file.purpose == 'seeds' else 'migration'}, {dialect}"
            )
        for file in package.query_files:
            queries = _counted(len(file.queries), "query", "queries")
            also = "migration and " if file.purpose == "schema" else ""
            purposes[file.path] = f"{also}{queries}, {dialect}"
    groups = defaultdict[tuple[Path, str], list[Path]](list)
    for path in sorted(purposes):
        has_own_folder = path.name in ("up.sql", "down.sql", "migration.sql")
        groups[path.parent.parent if has_own_folder else path.parent, purposes[path]].append(path)
    rows = []
    for (folder, purpose), paths in groups.items():
        names = [os.path.relpath(path, here) for path in paths]
        if len(paths) > _MOST_LISTED:
            names = [f"{os.path.relpath(folder, here)}/ ({len(paths):,} files)"]
        rows += [[printable(name), printable(purpose)] for name in names]
    if rows:
        out.lines(*align(sorted(rows)), "")


def print_tested(tested: Sequence[Tested], unreadable: int, out: Output) -> None:
    gaps = [each for each in tested if each.gap]
    bugs = [each for each in gaps if each.gap and each.gap.is_likely_bug]
    for heading, own in (
        ("Likely bugs, since the database rejects these queries whatever they are given:", bugs),
        ("With no test:", [each for each in gaps if each not in bugs]),
    ):
        if own:
            out.lines("", heading, *_gap_lines(own))
    if hollow := [each.found.name for each in tested if each.is_hollow and not each.gap]:
        heading = (
            "With a test that shows little, since no better result than nulls and zeros was found:"
        )
        out.lines("", heading, *(f"  {printable(name)}" for name in hollow))
    if any(each.is_new and not each.gap for each in tested):
        out.lines(
            "",
            "These tests record what the queries do now, right or wrong, so read them.",
            "Next, run `schedctl test`, and `schedctl mutate --add-tests` for the cases that they miss.",
        )
    views = [each for each in tested if each.found.path is None]
    queries = [each for each in tested if each.found.path is not None]
    out.lines("")
    if unreadable:
        out.lines(
            f"Not counted: {plural(unreadable, 'file')} that could not be read, as listed at the top"
        )
    if views:
        out.lines(_tally(views, "views"))
    out.lines(out.paint(_tally(queries, "queries"), "yellow" if gaps else "green"))


def _gap_lines(gaps: Sequence[Tested]) -> Iterator[str]:
    for each in gaps:
        assert each.gap is not None
        place = "the view" if each.found.path is None else str(each.found.at)
        yield printable(mask_passwords(f"  {each.found.name} ({place}): {each.gap.reason}"))


def _tally(tested: Sequence[Tested], noun: str) -> str:
    have = [each for each in tested if not each.gap]
    new = sum(each.is_new for each in have)
    since = f" ({new:,} new)" if new < len(have) else ""
    return f"{len(have):,} of {len(tested):,} {noun} have a test{since}"


def _counted(count: int, one: str, several: str) -> str:
    return plural(count, one) if count == 1 else f"{count:,} {several}"
