"""`schedctl completion`: prints a shell's completion script."""

from argparse import ArgumentParser, Namespace

import shtab

from scheduler.cli.commands import COMMANDS, module_of, overview_parser
from scheduler.cli.console import Console, Exit


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish"))


def run(arguments: Namespace, console: Console) -> int:
    top = overview_parser()
    commands = top.add_subparsers(parser_class=ArgumentParser, prog="schedctl")
    for name, command in COMMANDS.items():
        module_of(name).add_arguments(parser := commands.add_parser(name, help=command.job))
        for action in parser._actions:
            if action.metavar in ("PATH", "FILE"):
                action.complete = shtab.FILE  # type: ignore[attr-defined]
    console.out.lines(shtab.complete(top, arguments.shell))
    return Exit.OK
