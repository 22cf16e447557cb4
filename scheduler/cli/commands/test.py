"""`schedctl test`: runs suites in this process."""

import gc
from argparse import ArgumentParser, Namespace

import anyio

from scheduler.cli import flags
from scheduler.cli.console import Console
from scheduler.cli.foreground import interruptible
from scheduler.cli.reporting import with_report
from scheduler.config.project import Project
from scheduler.events import empty_summary
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.reports.formats import Report
from scheduler.reports.problems import print_problems
from scheduler.store.history import new_run_id
from scheduler.workflows.workspace import Workspace


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_run(parser)


def run(arguments: Namespace, console: Console) -> int:
    def load_and_run(project: Project, report: Report) -> None:
        gc.disable()  # all that loading and planning make is needed until the process ends
        loaded = Loader().load(flags.options_of(arguments))
        print_problems(loaded.warnings, console.err)
        anyio.run(_run, project, loaded, report, console)

    return with_report(arguments, console, load_and_run)


async def _run(project: Project, loaded: LoadedSuites, report: Report, console: Console) -> None:
    async with interruptible(console) as scope, Workspace(project) as workspace:
        with scope:
            plan = await workspace.plan(loaded)
            gc.freeze()
            gc.enable()
            if not plan.total:
                report(await workspace.nothing_selected(loaded, plan))
                return
            report.expect(plan.outline)
            await workspace.run(loaded, plan, report, run_id=new_run_id(), source="test")
        if report.summary is None:
            report(empty_summary("", "interrupted"))
