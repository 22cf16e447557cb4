"""`schedctl watch`."""

from argparse import ArgumentParser, Namespace

import anyio

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.foreground import interruptible
from scheduler.cli.keys import KEYS, obey_keys
from scheduler.cli.reporting import report_for, save_page
from scheduler.errors import Problem
from scheduler.events import Event, Handler, Standing, Summary, timestamp
from scheduler.options import Options
from scheduler.planning.plan import Plan
from scheduler.planning.selection import Selection
from scheduler.project import Project
from scheduler.reports.failures import place, title
from scheduler.reports.problems import print_problems
from scheduler.reports.terminal import tally
from scheduler.store.history import new_run_id
from scheduler.text import plural
from scheduler.workflows.loading import Loaded
from scheduler.workflows.watching import Watcher
from scheduler.workflows.workspace import Workspace

_FAILURES_LISTED = 10


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_run(parser, is_watch=True)


def run(arguments: Namespace, console: Console) -> int:
    options = flags.options_of(arguments)
    Selection(options)
    return anyio.run(_watch, flags.project_of(arguments), options, arguments, console)


async def _watch(project: Project, options: Options, arguments: Namespace, console: Console) -> int:
    async def execute(loaded: Loaded, plan: Plan, handler: Handler) -> None:
        report = report_for(arguments, console, project)
        report.expect(plan.outline)

        def both(event: Event | Summary) -> None:
            handler(event)
            report(event)

        await workspace.run(loaded, plan, both, run_id=new_run_id(), source="watch")
        await save_page(report, project)

    async with (
        interruptible(console) as scope,
        Workspace(project, keeps_services=True) as workspace,
    ):
        watcher = Watcher(workspace, options, execute, _Screen(console, arguments.format))
        with scope:
            async with anyio.create_task_group() as group:
                group.start_soon(watcher.watch)
                await obey_keys(watcher, console)
                group.cancel_scope.cancel()
            return Exit.OK
    return Exit.INTERRUPTED


class _Screen:
    def __init__(self, console: Console, name: str) -> None:
        self._console, self._is_json = console, name == "json"
        self._out = console.out if name in ("dots", "verbose", "tui") else console.err

    def problems(self, problems: tuple[Problem, ...]) -> None:
        print_problems(problems, self._console.err)
        if errors := sum(not problem.warning for problem in problems):
            message = f"{plural(errors, 'error')}; nothing runs until the next save"
            if self._is_json:
                self._console.json(Event("output", timestamp(), message=message))
            self._console.err.lines(self._console.err.paint(message, "red"), "")

    def standing(self, standing: Standing, failing: list[Event], *, ran: bool) -> None:
        message = f"all {plural(standing.total, 'test')}: {tally(standing)}"
        message = message if ran else f"nothing to run; {message}"
        if self._is_json:
            self._console.json(Event("output", timestamp(), message=message, standing=standing))
            return
        paint = self._out.paint
        lines = [paint(message, "green" if standing.ok else "red")]
        lines += [
            f"  {paint(e.action.upper(), 'red')} {title(e)}  {place(e)}"
            for e in failing[:_FAILURES_LISTED]
        ]
        if len(failing) > _FAILURES_LISTED:
            lines.append(f"  and {len(failing) - _FAILURES_LISTED:,} more")
        self._out.lines(*lines, paint("watching" + f"; {KEYS}" * self._out.is_terminal, "dim"), "")
