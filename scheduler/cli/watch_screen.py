"""What watch mode shows after each round: how the whole project stands."""

import time
from argparse import Namespace
from collections.abc import Callable

from scheduler.cli.console import Console
from scheduler.cli.reporting import report_for
from scheduler.cli.watch_keys import KEYS
from scheduler.config.project import Project
from scheduler.errors import Problem
from scheduler.events import Event, Standing, Summary, empty_summary, timestamp
from scheduler.events.outline import Outline
from scheduler.reports.formats import Report, clear_report_files, save
from scheduler.reports.problems import print_problems
from scheduler.reports.terminal import standing_line
from scheduler.reports.titles import place, shared_cause, title
from scheduler.text import plural, printable

_FAILURES_LISTED = 10


class Screen:
    """The terminal view of watch mode.

    `pattern` gives the filter that is in force.
    """

    def __init__(
        self,
        project: Project,
        arguments: Namespace,
        console: Console,
        pattern: Callable[[], str | None],
    ) -> None:
        self._project = project
        self._arguments = arguments
        self._console = console
        self._pattern = pattern
        self._is_json = arguments.format == "json"
        self._out = console.out if arguments.format in ("dots", "verbose", "tui") else console.err
        # Of a round that has begun, until its page has been written.
        self._report: Report | None = None
        clear_report_files(arguments.junit, arguments.html)

    def new_report(self) -> Report:
        self._report = report_for(self._arguments, self._console, self._project)
        return self._report

    def begin(self, cause: str) -> None:
        if not self._is_json:
            rule = ("─" if self._out.is_unicode else "-") * 4
            words = " ".join(
                filter(None, [rule, time.strftime("%H:%M:%S"), printable(cause), rule])
            )
            self._out.lines(self._out.paint(words, "bold"))

    async def problems(self, problems: tuple[Problem, ...]) -> None:
        print_problems(problems, self._console.err)
        if errors := sum(not problem.warning for problem in problems):
            await self._save_page(empty_summary("", "invalid", problems=problems), [])
            message = f"{plural(errors, 'error')}; nothing runs until the next save"
            if self._is_json:
                self._console.json(Event("output", timestamp(), message=message))
            self._console.err.lines(self._console.err.paint(message, "red"), "")

    async def standing(self, standing: Standing, failing: list[Event], *, ran: bool) -> None:
        summary = (self._report and self._report.summary) or empty_summary("", "empty")
        counts = {name: count for name, count in standing._asdict().items() if name != "unrun"}
        await self._save_page(
            summary._replace(**counts, outcome="passed" if standing.ok else "failed"), failing
        )
        scope = f" matching {printable(pattern)}" if (pattern := self._pattern()) else ""
        message = standing_line(standing, scope)
        message = message if ran else f"nothing to run; {message}"
        if self._is_json:
            self._console.json(Event("output", timestamp(), message=message, standing=standing))
            return
        paint = self._out.paint
        lines = [paint(message, "green" if standing.ok else "red")]
        distinct = list({shared_cause(event) or event.id: event for event in failing}.values())
        lines += [
            f"  {paint(e.action.upper(), 'red')} {title(e)}  {place(e)}"
            for e in distinct[:_FAILURES_LISTED]
        ]
        if more := len(failing) - len(distinct[:_FAILURES_LISTED]):
            lines.append(f"  and {more:,} more")
        status = f"watching; {KEYS}" if self._out.is_terminal else "watching"
        self._out.lines(*lines, paint(status, "dim"), "")

    async def close(self) -> None:
        """A round that was interrupted has its page yet to get."""
        if self._report is not None and self._report.summary is not None:
            await self._save_page(self._report.summary, [])

    async def _save_page(self, summary: Summary, failing: list[Event]) -> None:
        """It has the last round's nodes, and every failure that stands from earlier ones."""
        if self._arguments.html is not None:
            from scheduler.workflows.web_data import page_of

            outline, events = (
                (self._report.outline, self._report.events) if self._report else (Outline(), [])
            )
            save(
                self._arguments.html,
                await page_of(self._project, outline, [*events, *failing], summary),
            )
        self._report = None
