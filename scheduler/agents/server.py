"""The MCP server. Importing this module needs the `mcp` extra."""

from typing import Any

from mcp.server.mcpserver import MCPServer
from mcp.types import CallToolResult, InputRequiredResult, TextContent, Tool

from scheduler.agents.replies import refusal
from scheduler.agents.tools import Tools
from scheduler.errors import did_you_mean
from scheduler.version import VERSION

_INSTRUCTIONS = (
    "Runs a project's database and service tests. Call `run`; each failure comes with the query or"
    " request, what was expected, and the services' logs. Before you write or edit a suite, read"
    " `reference`. `status` says how the whole project stands. Replies are JSON."
)


class Server(MCPServer[None]):
    """A server that refuses unknown arguments. Passed over, `path` for `paths` would run everything."""

    def __init__(self, tools: Tools) -> None:
        super().__init__("schedctl", instructions=_INSTRUCTIONS, version=VERSION)
        for tool in tools.all():
            self.add_tool(tool, structured_output=False)

    async def list_tools(self) -> list[Tool]:
        tools = await super().list_tools()
        for tool in tools:
            tool.input_schema["additionalProperties"] = False
        return tools

    async def call_tool(
        self, name: str, arguments: dict[str, Any], context: Any = None
    ) -> CallToolResult | InputRequiredResult:
        schemas = {tool.name: tool.input_schema for tool in await self.list_tools()}
        known = schemas[name]["properties"] if name in schemas else arguments
        for argument in arguments:
            if argument not in known:
                message = f"{name} has no argument {argument!r}"
                text = refusal("BAD_REQUEST", message, did_you_mean(argument, known))
                return CallToolResult(content=[TextContent(type="text", text=text)], is_error=True)
        return await super().call_tool(name, arguments, context)
