"""`schedctl merge`: joins the outputs of a run's shards."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import anyio

from scheduler.cli import flags
from scheduler.cli.console import Console
from scheduler.cli.reporting import with_report
from scheduler.config.options import Options
from scheduler.config.project import Project
from scheduler.reports.formats import Report
from scheduler.store.history import History, Request, new_run_id
from scheduler.workflows.merge import merge_shards, store_merged


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="each shard's JSON output"
    )
    flags.add_report(parser)
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    def merge(project: Project, report: Report) -> None:
        events, summary = merge_shards(arguments.files, new_run_id())

        async def store() -> None:
            async with await History.open(project) as history:
                await store_merged(history, Request(Options()), events, summary)

        anyio.run(store)
        for event in events:
            report(event)
        report(summary)

    return with_report(arguments, console, merge)
