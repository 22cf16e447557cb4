"""`schedctl runs`: lists the stored runs."""

from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.history import from_history, local_time
from scheduler.reports.terminal import tally
from scheduler.store.history import Run
from scheduler.text import format_duration


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_listing(parser, limit=True)


def run(arguments: Namespace, console: Console) -> int:
    runs = from_history(flags.project_of(arguments), lambda h: h.runs(arguments.limit)) or []
    if arguments.format == "json":
        console.json([run.as_json() for run in runs])
    else:
        header = ("RUN", "STARTED", "BY", "STATE", "TIME", "TESTS", "PATHS")
        console.table(header, [_row(run) for run in runs], empty="no runs yet")
    return Exit.OK


def _row(run: Run) -> list[str]:
    started = local_time(run.created)
    summary = run.summary
    paths = " ".join(run.request.options.paths)
    ending = [format_duration(summary.elapsed), tally(summary)] if summary else ["", ""]
    return [
        run.id,
        started,
        run.source,
        run.state,
        *ending,
        paths if len(paths) < 50 else paths[:47] + "...",
    ]
