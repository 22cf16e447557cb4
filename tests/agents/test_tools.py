"""The official MCP client drives `schedctl mcp`."""

import json
import os
from importlib.util import find_spec

import pytest

from scheduler.agents.replies import MOST_BYTES, reply
from tests.support import need
from tests.support.postgres import free_port
from tests.support.project import COMMAND
from tests.support.services import children_in, sh, write_e2e
from tests.support.suites import ANY_PORT


@pytest.mark.anyio
async def test_an_agent_runs_a_failing_suite_and_finds_out_why(project):
    need(find_spec("mcp"), "mcp")
    from mcp import ClientSession, StdioServerParameters, stdio_client

    port = free_port()
    project.write("config.toml", ANY_PORT)
    write_e2e(
        project,
        ("works", sh("true")),
        ("breaks", {"request": {"url": f"http://127.0.0.1:{port}/x"}, "expect": {"status": 200}}),
        top={"mocks": {"bank": {"port": port}}},
        echo=True,
    )
    environment = {**os.environ, "API_KEY": "not-for-agents"}
    server = StdioServerParameters(command=COMMAND, args=["mcp"], cwd=project.root, env=environment)
    async with stdio_client(server) as streams, ClientSession(*streams) as session:
        await session.initialize()

        async def call(tool, **arguments):
            envelope = json.loads((await session.call_tool(tool, arguments)).content[0].text)
            assert isinstance(envelope["timestamp"], int)
            return envelope["data"] if envelope["success"] else envelope["error"]["code"]

        assert len((await session.list_tools()).tools) == 10
        assert await call("run", path="one.scaf") == "BAD_REQUEST"
        assert "## Expectations" in (await call("reference"))["text"]
        assert (await call("reference", page="../guides/strict.md#x"))["page"] == "strict"
        assert await call("reference", page="../../README") == "NOT_FOUND"
        assert (await call("status"), await call("logs")) == ({"running": False}, "NOT_RUNNING")
        assert (await call("check"))["tests"] == 2
        assert [n["kind"] for n in (await call("plan", filter="works"))["nodes"]].count("test") == 1
        assert (await call("run", filter="works"))["ok"] is True

        run = await call("run")
        (failure,) = run["failures"]
        assert (run["ok"], failure["message"]) == (False, "status: expected 200, got 404")
        assert failure["hint"] == "the mock bank has no route for GET /x; add one"
        assert await call("result", run_id=run["run_id"]) == run
        assert [each["state"] for each in (await call("history"))["runs"]] == ["failed", "passed"]
        status = await call("status")
        assert status["services"] == {"echo": "healthy"}
        assert [status["standing"][key] for key in ("ok", "passed", "failed")] == [False, 1, 1]
        assert (await call("logs", service="echo"))["services"][0]["logs"][0] == "the key is ***"
        assert (await call("mock_requests"))["mocks"][0]["requests"][0]["path"] == "/x"

        assert await call("result", run_id="no such\r\nrun") == "NOT_FOUND"
        assert await call("run", filter="neither") == "NO_TESTS"
        assert await call("check", paths=["gone.scaf"]) == "LOAD_ERROR"
        assert await call("check", project="/no/such/folder") == "LOAD_ERROR"
        assert (await call("stop"), children_in(project)) == ({"stopped": True}, [])


@pytest.mark.parametrize(
    "large",
    [
        "x" * 10**6,
        [[["y" * 500] * 50] * 50] * 5,
        {str(n): {str(m): m for m in range(300)} for n in range(300)},
    ],
    ids=["text", "lists", "maps"],
)
def test_a_reply_is_bounded_and_keeps_its_verdict(large):
    text = reply(lambda: {"ok": False, "failures": [{"message": "m", "rows": large}]})
    envelope = json.loads(text)
    assert (len(text) <= MOST_BYTES, envelope["truncated"]) == (True, True)
    assert (envelope["data"]["ok"], envelope["data"]["failures"][0]["message"]) == (False, "m")
