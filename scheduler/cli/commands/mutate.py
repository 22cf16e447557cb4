"""`schedctl mutate`: changes queries in small ways, to see whether their tests notice."""

import re
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from fractions import Fraction

import anyio

from scheduler.cli import flags
from scheduler.cli.console import EXIT_CODES, Console, Exit
from scheduler.cli.foreground import interruptible
from scheduler.cli.mutation_report import print_findings
from scheduler.engine.databases.pool import Pool
from scheduler.events import Event, Summary
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.reports.failures import failure_lines
from scheduler.reports.problems import print_error, print_problems
from scheduler.reports.status import Status, progress_line
from scheduler.text import plural
from scheduler.workflows.mutation.coverage import untested
from scheduler.workflows.mutation.results import findings_of
from scheduler.workflows.mutation.runner import Mutation


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_suites(parser)
    flags.add_filters(parser)
    flags.add_workers(parser)
    parser.add_argument(
        "--min-score",
        type=_percentage,
        metavar="PERCENT",
        help="exit with 1 below this, such as 80",
    )
    flags.add_listing(parser)


def _percentage(text: str) -> Fraction:
    """Nobody means 0.8 percent, and reading it so would let any suite pass."""
    if (
        not (found := re.fullmatch(r"([0-9]{0,3}\.?[0-9]{1,6})(%?)", text))
        or Fraction(found[1]) > 100
    ):
        raise ArgumentTypeError("give a percentage from 0 to 100")
    number = Fraction(found[1])
    return number * 100 if number <= 1 and not found[2] else number


def run(arguments: Namespace, console: Console) -> int:
    loaded = Loader().load(flags.options_of(arguments))
    print_problems(loaded.warnings, console.err)
    return anyio.run(_Command(loaded, arguments, console).run)


class _Command:
    """One invocation of `schedctl mutate`, which shows progress and then the findings."""

    def __init__(self, loaded: LoadedSuites, arguments: Namespace, console: Console) -> None:
        self._loaded = loaded
        self._arguments = arguments
        self._console = console
        self._events: list[Event | Summary] = []
        self._status = Status(console.err, self._draw)
        self._doing = ""
        self._progress = (0, 0)
        self._since = time.perf_counter()

    async def run(self) -> int:
        async with interruptible(self._console) as scope, Pool() as pool:
            try:
                with scope:
                    return await self._mutate(Mutation(self._loaded, pool))
            finally:
                self._status.wipe()
        return Exit.INTERRUPTED

    async def _mutate(self, mutation: Mutation) -> int:
        console = self._console
        started = time.perf_counter()
        if left_out := mutation.left_out:
            more = f" and {len(left_out) - 3:,} more" if len(left_out) > 3 else ""
            console.note(
                f"only SQL in .scaf files is mutated, so not {', '.join(left_out[:3])}{more}"
            )
        if not (mutation.plan.total or untested(mutation.loaded.suites)):
            print_error(
                "no test of a SQL query was selected",
                "`schedctl plan` lists the tests",
                console.err,
            )
            return Exit.NO_TESTS
        self._begin(f"running {plural(mutation.plan.total, 'test')} unchanged")
        summary = await mutation.run_unchanged(self._note)
        if not summary.ok or summary.flaky:
            return self._refuse(
                summary, "the tests must pass, at the first try, before any is mutated"
            )
        self._events.clear()
        count = sum(len(subject.mutants) for subject in mutation.subjects)
        self._begin(f"running the tests on {plural(count, 'mutant')}")
        summary = await mutation.run_mutants(self._note, self._advance)
        if summary.message or any(
            isinstance(e, Event) and e.action == "error" for e in self._events
        ):
            return self._refuse(summary, "the run broke off, so there is no score")
        self._status.wipe()
        elapsed = time.perf_counter() - started
        least = self._arguments.min_score
        findings = findings_of(mutation.subjects, untested(mutation.loaded.suites), elapsed, least)
        if self._arguments.format == "json":
            console.json(findings)
        else:
            print_findings(findings, least, console)
        return Exit.OK if findings.ok else Exit.FAILED

    def _begin(self, doing: str) -> None:
        self._doing = doing
        self._since = time.perf_counter()
        if self._console.err.can_redraw:
            self._status.show()
        else:
            self._console.note(doing)

    def _advance(self, done: int, total: int) -> None:
        self._progress = done, total

    def _draw(self, _: int) -> list[str]:
        done, total = self._progress
        seconds = time.perf_counter() - self._since
        if not total:
            return [self._doing]
        return [self._doing, progress_line(done, total, seconds, "green", self._console.err)]

    def _note(self, event: Event | Summary) -> None:
        if isinstance(event, Event) and event.action == "output":
            with self._status.paused():
                self._console.note(event.message)
        else:
            self._events.append(event)

    def _refuse(self, summary: Summary, why: str) -> int:
        self._status.wipe()
        err = self._console.err
        for event in self._events:
            if isinstance(event, Event) and (event.action in ("fail", "error") or event.flaky):
                err.lines(*failure_lines(event, err.paint), "")
        if summary.message:
            print_error(summary.message, summary.hint, err)
        else:
            print_error(
                why, "mend what is shown above, or leave it out with --run or --skip-tag", err
            )
        return EXIT_CODES[summary.outcome] or Exit.FAILED
