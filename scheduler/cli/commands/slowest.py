"""`schedctl slowest`: lists the tests that take longest."""

from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.history import from_history
from scheduler.text import format_duration


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_listing(parser, limit=True)


def run(arguments: Namespace, console: Console) -> int:
    tests = (
        from_history(flags.project_of(arguments), lambda h: h.verdicts.slowest(arguments.limit))
        or []
    )
    if arguments.format == "json":
        console.json(tests)
    else:
        rows = [
            (
                format_duration(t.mean_seconds),
                format_duration(t.max_seconds),
                t.runs,
                t.name,
                t.suite,
                t.database,
            )
            for t in tests
        ]
        console.table(
            ("MEAN", "MOST", "RUNS", "TEST", "SUITE", "DATABASE"), rows, empty="no runs yet"
        )
    return Exit.OK
