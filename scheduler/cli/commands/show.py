"""`schedctl show`: prints a stored run again."""

from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.commands.submit import follow
from scheduler.cli.console import Console
from scheduler.cli.history import from_history, run_named
from scheduler.cli.reporting import with_report
from scheduler.config.project import Project
from scheduler.daemon.client import Client
from scheduler.errors import UnavailableError
from scheduler.events.jsonl import from_json_lines
from scheduler.reports.formats import Report
from scheduler.store.history import History


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("id", nargs="?", default="last", metavar="RUN", help="its id, or `last`")
    flags.add_report(parser)
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    """Exits as the run did, so that `submit --detach` and `show` add up to `submit`."""
    stored = run_named(flags.project_of(arguments), arguments.id)

    async def replay(history: History, report: Report) -> None:
        report.expect(await history.outline(stored.id))
        async for lines in history.lines(stored):
            for event in from_json_lines(lines):
                report(event)
            report.flush()

    def show(project: Project, report: Report) -> None:
        if (
            stored.summary is None
            and stored.source == "submit"
            and (client := Client(project)).status()
        ):
            follow(client, stored.id, report)
        else:
            from_history(project, lambda history: replay(history, report))
        if report.summary is None:
            hint = (
                "`schedctl daemon start` runs it"
                if stored.state == "queued"
                else "try again when it has"
            )
            raise UnavailableError(
                f"run {stored.id} is {stored.state}, and has not ended", hint=hint
            )

    return with_report(arguments, console, show)
