"""`schedctl mcp`: serves the tools for coding agents."""

from argparse import ArgumentParser, Namespace

from scheduler.agents.tools import Tools
from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    try:
        from scheduler.agents.server import Server
    except ImportError:
        hint = "install it with: pip install 'schedctl[mcp]'"
        raise InputError("the MCP SDK is not installed", hint=hint) from None
    Server(Tools(arguments.config)).run("stdio")
    return Exit.OK
