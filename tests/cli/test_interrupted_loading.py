"""A signal does not wait for loading or planning to end."""

import signal

import pytest

from tests.support import wait_for, wait_until_gone
from tests.support.suites import ANY_PORT, ONE

# It works for ever at one stage: as a query is split, or as the plan asks what a server needs.
ENDLESS = """
import os, pathlib
from scheduler.dialect import Dialect, Syntax

def work(stage):
    if os.environ["STAGE"] == stage:
        pathlib.Path(__file__).with_name("begun").touch()
        while True:
            pass

class EndlessSyntax(Syntax):
    def split(self, body, *, script=False):
        work("loading")
        return super().split(body, script=script)

class Endless(Dialect):
    name = "endless"
    syntax = EndlessSyntax()
    transactions = True
    servers = ()

    async def connect(self, target):
        raise AssertionError

    def choose_server(self, asked, needs, environ):
        raise AssertionError

    def needs_of(self, text):
        work("planning")
        return ()
"""


@pytest.fixture(params=["loading", "planning"])
def endless(project, request):
    """The environment in which the project's suite never gets to run."""
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", f'@dialects("endless")\n{ONE} setup `SELECT 1`')
    project.write("plugin/endless.py", ENDLESS)
    project.write("plugin/endless-1.dist-info/METADATA", "Name: endless\nVersion: 1\n")
    project.write(
        "plugin/endless-1.dist-info/entry_points.txt",
        "[schedctl.dialects]\nendless = endless:Endless\n",
    )
    return {"PYTHONPATH": str(project.root / "plugin"), "STAGE": request.param}


def wait_until_begun(project):
    wait_for((project.root / "plugin/begun").exists, "the work to begin")


@pytest.mark.parametrize("command", ["test", "watch"])
def test_ctrl_c_ends_a_command(project, endless, command):
    process = project.start(command, env=endless)
    wait_until_begun(project)
    process.send_signal(signal.SIGINT)
    assert project.finish(process).code == 130


def test_sigterm_ends_a_daemon_and_its_client_starts_no_other(project, endless):
    daemon = project.daemon(env=endless)
    client = project.start("submit", env=endless)
    wait_until_begun(project)
    daemon.process.terminate()
    wait_until_gone([daemon.process])
    done = project.finish(client)
    assert (done.code, "the daemon was stopped" in done.err) == (3, True)
