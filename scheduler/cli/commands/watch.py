"""`schedctl watch`: runs the tests that each save affects."""

from argparse import ArgumentParser, Namespace

import anyio

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.foreground import interruptible
from scheduler.cli.watch_keys import obey_keys
from scheduler.cli.watch_screen import Screen
from scheduler.config.options import Options
from scheduler.config.project import Project
from scheduler.events import Event, Handler, Summary
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Selection
from scheduler.store.history import new_run_id
from scheduler.workflows.watch.watcher import Watcher
from scheduler.workflows.workspace import Workspace


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_run(parser, is_watch=True)


def run(arguments: Namespace, console: Console) -> int:
    options = flags.options_of(arguments)
    Selection(options)
    return anyio.run(_watch, flags.project_of(arguments), options, arguments, console)


async def _watch(project: Project, options: Options, arguments: Namespace, console: Console) -> int:
    async def execute(loaded: LoadedSuites, plan: ExecutionPlan, handler: Handler) -> None:
        report = screen.new_report()
        report.expect(plan.outline)

        def both(event: Event | Summary) -> None:
            handler(event)
            report(event)

        await workspace.run(loaded, plan, both, run_id=new_run_id(), source="watch")

    screen = Screen(project, arguments, console, lambda: watcher.options.run)
    async with (
        interruptible(console) as scope,
        Workspace(project, keeps_services=True) as workspace,
    ):
        watcher: Watcher = Watcher(workspace, options, execute, screen)
        with scope:
            async with anyio.create_task_group() as group:
                group.start_soon(watcher.watch)
                await obey_keys(watcher, console)
                group.cancel_scope.cancel()
        await screen.close()
    return Exit.INTERRUPTED if scope.cancelled_caught else Exit.OK
