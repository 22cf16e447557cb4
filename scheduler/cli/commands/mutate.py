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
from scheduler.cli.progress import ProgressDisplay
from scheduler.dialect import DatabaseError
from scheduler.engine.databases.pool import Pool
from scheduler.errors import InputError, UnavailableError, mask_passwords
from scheduler.events import Event, Summary
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.reports.failures import failure_lines
from scheduler.reports.problems import print_error, print_problems
from scheduler.text import first_few, format_duration, plural
from scheduler.workflows.mutation.additions import AddedTest, Additions, refuse_users_databases
from scheduler.workflows.mutation.coverage import untested
from scheduler.workflows.mutation.mutants import count_statuses
from scheduler.workflows.mutation.results import findings_of
from scheduler.workflows.mutation.runner import Mutation

# For the seconds that the search of --add-tests may take.
_LEAST_BUDGET = 60
_SURVIVORS_A_SECOND = 4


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
    add = parser.add_argument
    add(
        "--add-tests",
        action="store_true",
        help="search for tests that catch the survivors, and write them",
    )
    add(
        "--budget",
        type=flags.duration,
        metavar="TIME",
        help="how long that search may take (default: 1m, or more for many survivors)",
    )
    add("--seed", type=int, metavar="N", help="makes that search take another course (default: 0)")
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
    if not arguments.add_tests and (arguments.budget, arguments.seed) != (None, None):
        raise InputError("--budget and --seed go with --add-tests", hint="add that flag")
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
        self._progress = ProgressDisplay(console)
        self._added: list[AddedTest] = []

    async def run(self) -> int:
        async with interruptible(self._console) as scope, Pool() as pool:
            try:
                with scope:
                    return await self._mutate(pool)
            finally:
                self._progress.wipe()
        return Exit.INTERRUPTED

    async def _mutate(self, pool: Pool) -> int:
        console = self._console
        started = time.perf_counter()
        mutation = Mutation(self._loaded, pool)
        if left_out := mutation.left_out:
            console.note(f"only SQL in .scaf files is mutated, so not {first_few(left_out)}")
        if not (mutation.plan.total or untested(mutation.loaded.suites)):
            print_error(
                "no test of a SQL query was selected",
                "`schedctl plan` lists the tests",
                console.err,
            )
            return Exit.NO_TESTS
        if self._arguments.add_tests:
            refuse_users_databases(mutation.loaded)
        if code := await self._score(mutation):
            return code
        if self._arguments.add_tests and await self._add_tests(mutation, pool):
            mutation = Mutation(Loader().load(self._loaded.options), pool)
            if code := await self._score(mutation):
                return code
        self._progress.wipe()
        elapsed = time.perf_counter() - started
        least = self._arguments.min_score
        unused = untested(mutation.loaded.suites)
        findings = findings_of(mutation.subjects, unused, self._added, elapsed, least)
        if self._arguments.format == "json":
            console.json(findings)
        else:
            print_findings(findings, least, console)
        return Exit.OK if findings.ok else Exit.FAILED

    async def _score(self, mutation: Mutation) -> int:
        """An exit code if there is no score, and otherwise 0."""
        self._events.clear()
        self._progress.show(f"running {plural(mutation.plan.total, 'test')} unchanged")
        summary = await mutation.run_unchanged(self._note)
        if not summary.ok or summary.flaky:
            return self._refuse(
                summary, "the tests must pass, at the first try, before any is mutated"
            )
        self._events.clear()
        count = sum(len(subject.mutants) for subject in mutation.subjects.tests)
        self._progress.show(f"running the tests on {plural(count, 'mutant')}")
        summary = await mutation.run_mutants(self._note, self._progress.advance)
        if summary.message or any(
            isinstance(e, Event) and e.action == "error" for e in self._events
        ):
            return self._refuse(summary, "the run broke off, so there is no score")
        return Exit.OK

    async def _add_tests(self, mutation: Mutation, pool: Pool) -> bool:
        """Whether it has added any."""
        progress = self._progress
        survivors = count_statuses(list(mutation.subjects.tests))["survived"]
        budget = self._arguments.budget or max(_LEAST_BUDGET, survivors // _SURVIVORS_A_SECOND)
        additions = Additions(mutation.loaded, mutation.subjects, pool, progress.note)
        progress.show(f"searching for tests, for up to {format_duration(budget)}")
        try:
            await additions.search(self._arguments.seed or 0, budget, progress.advance)
        except DatabaseError as error:
            raise UnavailableError(mask_passwords(str(error)), hint=error.hint) from None
        if additions.ran_out:
            progress.note(
                "the search used up its time; another run, or a larger --budget, may find more"
            )
        self._added = await additions.write()
        return bool(self._added)

    def _note(self, event: Event | Summary) -> None:
        if isinstance(event, Event) and event.action == "output":
            self._progress.note(event.message)
        else:
            self._events.append(event)

    def _refuse(self, summary: Summary, why: str) -> int:
        self._progress.wipe()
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
