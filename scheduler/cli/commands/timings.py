"""`schedctl timings`: prints the times by which shards are balanced."""

import sys
from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.history import from_history


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--format", choices=("json",), default="json", help="the only one")
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    tests = (
        from_history(flags.project_of(arguments), lambda h: h.verdicts.slowest(sys.maxsize)) or []
    )
    console.json(dict(sorted((test.id, round(test.mean_seconds, 6)) for test in tests)))
    return Exit.OK
