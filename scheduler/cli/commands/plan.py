"""`schedctl plan`: prints the DAG that a run would execute."""

from argparse import ArgumentParser, Namespace

import anyio

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.planning.plan import ExecutionPlan
from scheduler.reports.plan import render_plan
from scheduler.reports.problems import print_error, print_problems
from scheduler.workflows.launch import nothing_selected
from scheduler.workflows.workspace import Workspace


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_suites(parser)
    flags.add_selection(parser)
    formats = ("tree", "json", "dot", "mermaid")
    parser.add_argument("--format", choices=formats, default="tree", help="default: tree")
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    options = flags.options_of(arguments)
    loaded = Loader().load(options)
    print_problems(loaded.warnings, console.err)
    needs_history = options.changed or options.failed
    plan = anyio.run(_plan_from_history, loaded) if needs_history else loaded.plan()
    console.out.lines(*render_plan(plan, arguments.format))
    if plan.total:
        return Exit.OK
    summary = nothing_selected(loaded, plan)
    print_error(summary.message, summary.hint, console.err)
    return Exit.NO_TESTS


async def _plan_from_history(loaded: LoadedSuites) -> ExecutionPlan:
    async with Workspace(loaded.config.project) as workspace:
        return await workspace.plan(loaded)
