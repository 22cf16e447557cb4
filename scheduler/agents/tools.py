"""The tools. Each asks a project's daemon, and its docstring is what an agent reads about it."""

import os
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from scheduler.agents.manual import page_named
from scheduler.agents.replies import reply
from scheduler.config.project import find_project, working_folder
from scheduler.daemon.client import Client, RefusedError
from scheduler.errors import InputError
from scheduler.events import Event, Json, Summary
from scheduler.events.jsonl import fields_of
from scheduler.text import unicode_environment

_MOST_FAILURES = 20


class Tools:
    """The MCP tools, one method for each.

    `project` is any folder of a project. Without it, that is the server's working folder.
    """

    def __init__(self, config: str | None) -> None:
        self._config = config

    def all(self) -> list[Callable[..., str]]:
        asking: list[Callable[..., str]] = [self.result, self.status, self.logs, self.mock_requests]
        return [self.reference, self.check, self.plan, self.run, *asking, self.history, self.stop]

    def reference(self, page: str = "scaf-language") -> str:
        """Give a page of the manual, and the names of the others. The default tells how to write a suite."""
        return reply(lambda: page_named(page))

    def check(self, paths: list[str] | None = None, project: str = "") -> str:
        """Read suites without running them. Errors come with file, line and a hint."""
        return reply(lambda: self._post("/validate", project, paths=paths))

    def plan(
        self,
        paths: list[str] | None = None,
        filter: str | None = None,  # noqa: A002
        project: str = "",
    ) -> str:
        """List the setups, tests and cleanups that a run would have, and what each waits for."""
        return reply(lambda: self._post("/plan", project, paths=paths, run=filter))

    def run(
        self,
        paths: list[str] | None = None,
        filter: str | None = None,  # noqa: A002
        failed: bool = False,
        wait: bool = True,
        project: str = "",
    ) -> str:
        """Run tests, and explain each failure. `data.ok` is the verdict.

        `filter` is a regular expression for the tests' paths, and `failed` takes only those that
        failed last time. Without `wait`, pass the `run_id` to `result` later.
        """

        def work() -> Json:
            started = self._post("/runs", project, paths=paths, run=filter, failed=failed)
            return self._outcome(started["id"], project) if wait else started

        return reply(work)

    def result(self, run_id: str = "last", project: str = "") -> str:
        """Wait for a run to end, and give its counts and its failures, as `run` does."""
        return reply(lambda: self._outcome(run_id, project))

    def status(self, project: str = "") -> str:
        """Say how the whole project stands, what the daemon is doing, and how its services are.

        `standing.ok` is true only if every file loads, and every test has passed as it is now.
        """

        def work() -> Json:
            client = self._client(project)
            if (status := client.status()) is None:
                return {"running": False}
            services = client.call("GET", "/services?last=1")["services"]
            health = {each["name"]: each["health"] for each in services}
            return client.with_standing(status) | {"services": health}

        return reply(work)

    def logs(self, service: str = "", lines: int = 100, project: str = "") -> str:
        """Give the health and last log lines of one service, or of all."""
        return reply(lambda: self._named("services", service, lines, project))

    def mock_requests(self, mock: str = "", last: int = 50, project: str = "") -> str:
        """Give the requests that one mock, or each, has had since the run that started it."""
        return reply(lambda: self._named("mocks", mock, last, project))

    def history(self, limit: int = 20, project: str = "") -> str:
        """List the latest runs, newest first."""
        route = f"/runs?limit={max(limit, 0)}"
        return reply(lambda: {"runs": self._client(project).call_current("GET", route, None)})

    def stop(self, run_id: str = "", project: str = "") -> str:
        """Cancel a run. With no `run_id`, stop the daemon, its services and its databases."""

        def work() -> Json:
            client = self._client(project)
            if run_id:
                return client.call("DELETE", _route(run_id), timeout=None)
            return {"stopped": client.stop()}

        return reply(work)

    def _client(self, project: str) -> Client:
        if project and not os.path.isdir(project):  # noqa: PTH112 - it does not raise on a bad name
            raise InputError(f"no such folder: {project}", hint="give a project's folder")
        return Client(find_project(project or None, None if project else self._config))

    def _post(self, route: str, project: str, **fields: object) -> Any:
        client = self._client(project)
        fields |= {
            "folder": str(working_folder(project or None)),
            "config": None if project else self._config,
            "environ": unicode_environment(),
        }
        return client.call_current(
            "POST", route, {k: v for k, v in fields.items() if v is not None}
        )

    def _outcome(self, run_id: str, project: str) -> Json:
        client = self._client(project)
        run = client.call_current("GET", _route(run_id), None)
        failures = list[Event]()
        notes = list[str]()
        count = 0
        for event in client.events(run["id"]):
            if isinstance(event, Summary):
                fields = fields_of(event)
            elif event.action == "output":
                notes.append(event.message)
            elif event.action in ("fail", "error") and event.is_counted:
                count += 1
                if count <= _MOST_FAILURES:
                    failures.append(event)
        del fields["action"]
        more = count - len(failures)
        return fields | {"notes": notes, "more_failures": more, "failures": failures}

    def _named(self, kind: str, name: str, last: int, project: str) -> Json:
        everything = self._client(project).call("GET", f"/services?last={max(last, 1)}")[kind]
        if name and not (everything := [each for each in everything if each["name"] == name]):
            message = f"none of the {kind} that have been started is named {name!r}"
            raise RefusedError(
                {"code": "not_found", "message": message, "hint": "leave out the name to see all"}
            )
        return {kind: everything}


def _route(run_id: str) -> str:
    return f"/runs/{quote(run_id or 'last', safe='', errors='replace')}"
