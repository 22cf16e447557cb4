"""`schedctl mcp`: serves the tools for coding agents."""

from argparse import ArgumentParser, Namespace

from scheduler.agents.tools import Tools
from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.errors import InputError
from scheduler.version import VERSION

_INSTRUCTIONS = (
    "Runs a project's database and service tests. Call `run`; each failure comes with the query or"
    " request, what was expected, and the services' logs. Replies are JSON."
)


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    try:
        from mcp.server.mcpserver import MCPServer
    except ImportError:
        hint = "install it with: pip install 'schedctl[mcp]'"
        raise InputError("the MCP SDK is not installed", hint=hint) from None
    server = MCPServer("schedctl", instructions=_INSTRUCTIONS, version=VERSION)
    for tool in Tools(arguments.config).all():
        server.add_tool(tool, structured_output=False)
    server.run("stdio")
    return Exit.OK
