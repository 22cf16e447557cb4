"""A folder of suites, and ways to run them: in this process, or as a user would."""

import json
import os
import subprocess
import sys
import textwrap
from decimal import Decimal
from pathlib import Path

import httpx
import psutil
import pytest

from scheduler.config.options import Options
from scheduler.errors import LoadError
from scheduler.events import VERDICTS, Event
from scheduler.planning.loader import Loader
from scheduler.planning.setups.plan import SetupPlan
from scheduler.workflows.launch import runner_for
from tests.support import need_dialect, wait_until_gone

COMMAND = str(Path(sys.executable).with_name("schedctl"))
ROOT = Path(__file__).parents[2]


class Ran:
    """The events of an in-process run. Index it by a test's name."""

    def __init__(self, events):
        *self.events, self.summary = events
        ends = [e for e in self.events if isinstance(e, Event) and e.action in VERDICTS]
        self.tests = [e for e in ends if e.kind == "test"]
        self.broken = [e for e in ends if e.kind != "test" and e.action == "error"]
        self.verdicts = {e.path[-1]: e.action for e in self.tests}
        notes = [e.message for e in self.events if e.action == "output"]
        # Whether a wait is long enough for a note depends on the machine.
        self.notes = [note for note in notes if not note.startswith("waiting for ")]

    def __getitem__(self, name):
        (event,) = [e for e in self.tests if e.path[-1] == name]
        return event

    def assert_as_named(self):
        """Each test's name starts with the verdict that it should get."""
        wrong = [
            (e.path[-1], e.action, e.message)
            for e in self.tests
            if not e.path[-1].startswith(e.action)
        ]
        assert self.tests, self.summary.message
        assert not wrong, (wrong, [e.message for e in self.broken])


class Done:
    """A finished command."""

    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err
        assert "Traceback" not in out + err, out + err

    def __repr__(self):
        return f"exit {self.code}\n{self.out}\n{self.err}"

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def events(self):
        return [json.loads(line, parse_float=Decimal) for line in self.out.splitlines()]

    @property
    def verdicts(self):
        ends = [e for e in self.events if e.get("kind") == "test" and e["action"] in VERDICTS]
        return {e["path"][-1]: e["action"] for e in ends}


class Project:
    def __init__(self, root, warm=None):
        self.root, self._warm = root, warm
        self._processes = []

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
        return path

    def load(self, suite=None, **options):
        if suite is not None:
            self.write("suite.scaf", suite)
            options.setdefault("paths", ("suite.scaf",))
        return Loader().load(Options(folder=str(self.root), **options))

    def errors(self, suite=None, **options):
        with pytest.raises(LoadError) as raised:
            self.load(suite, **options)
        errors = [problem for problem in raised.value.problems if not problem.warning]
        assert all(problem.hint for problem in errors)
        return errors

    def plan(self, suite=None, **options):
        loaded = self.load(suite, **options)
        return loaded.plan()

    def run(self, suite=None, *, reuses_setups=True, **options):
        """On embedded servers that stay up from test to test, as they do in a daemon."""
        loaded, events = self.load(suite, **options), []
        for database in loaded.databases:
            need_dialect(database.dialect.name)
        plan = loaded.plan()
        if not reuses_setups:
            plan.setups = SetupPlan({})
        portal, pool = self._warm
        portal.call(_run, loaded, plan, events.append, pool)
        return Ran(events)

    def start(self, *arguments, env=None, cwd=".", **popen):
        ours = {k: v for k, v in os.environ.items() if not k.startswith(("PG", "FORCE_COLOR"))}
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(
            [COMMAND, *arguments],
            cwd=self.root / cwd,
            env=ours | (env or {}),
            text=True,
            **pipes | popen,
        )
        self._processes.append(process)
        return process

    def finish(self, process):
        out, err = process.communicate(timeout=120)
        return Done(process.returncode, out or "", err or "")

    def cli(self, *arguments, **keywords):
        return self.finish(self.start(*arguments, **keywords))

    def daemon(self, *flags, env=None):
        done = self.cli("daemon", "start", "--format", "json", *flags, env=env)
        assert done.code == 0, done
        return Daemon(done.json)

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
                pipe.close()
        for lock in self.root.rglob(".schedctl/daemon.lock"):
            self.cli("daemon", "stop", cwd=lock.parent.parent)


async def _run(loaded, plan, handler, pool):
    await runner_for(loaded, plan, handler, pool, "run").run()
    await pool.close_external()


class Daemon:
    def __init__(self, status):
        self.status, self.process = status, psutil.Process(status["pid"])

    def socket(self, method, route, **keywords):
        transport = httpx.HTTPTransport(uds=self.status["socket"])
        with httpx.Client(transport=transport, timeout=60, trust_env=False) as client:
            return client.request(method, f"http://localhost{route}", **keywords)

    def port(self, method, route, **keywords):
        return httpx.request(
            method, self.status["url"] + route, timeout=60, trust_env=False, **keywords
        )

    def state(self, run):
        return self.socket("GET", f"/runs/{run}").json()["state"]

    def kill(self):
        self.process.kill()
        wait_until_gone([self.process])


def read_until(process, wanted):
    """Read a running command's JSON events up to one that `wanted` accepts. Returns them all."""
    events = []
    while not events or not wanted(events[-1]):
        line = process.stdout.readline()
        assert line, f"the output ended after {events}: {process.stderr.read()}"
        events.append(json.loads(line))
    return events


def starts(name):
    return lambda event: event["action"] == "run" and event["path"][-1:] == [name]
