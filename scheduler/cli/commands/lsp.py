"""`schedctl lsp`: serves an editor, on standard input and output."""

from argparse import SUPPRESS, ArgumentParser, Namespace

from scheduler.cli.console import Console, Exit
from scheduler.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--stdio", action="store_true", help=SUPPRESS)  # many editors pass it


def run(arguments: Namespace, console: Console) -> int:
    try:
        from scheduler.lsp.server import make_server
    except ImportError:
        hint = "install it with: pip install 'schedctl[lsp]'"
        raise InputError("pygls is not installed", hint=hint) from None
    make_server().start_io()
    return Exit.OK
