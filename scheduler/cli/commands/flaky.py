"""`schedctl flaky`: lists the tests whose verdicts are unsteady."""

from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.history import from_history


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_listing(parser, limit=True)


def run(arguments: Namespace, console: Console) -> int:
    tests = (
        from_history(flags.project_of(arguments), lambda h: h.verdicts.flaky(arguments.limit)) or []
    )
    if arguments.format == "json":
        console.json(tests)
    else:
        header = ("RUNS", "PASSED ON RETRY", "CHANGED VERDICT", "TEST", "SUITE", "DATABASE")
        rows = [
            (t.runs, t.passed_on_retry, t.changed_verdict, t.name, t.suite, t.database)
            for t in tests
        ]
        console.table(header, rows, empty="no flaky tests in the stored runs")
    return Exit.OK
