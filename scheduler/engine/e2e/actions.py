"""Does what a step of a service suite says, and gives the result as one row."""

import os
import shlex
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import Any, assert_never
from urllib.parse import urlencode

from scheduler.checks.e2e.matchers import ABSENT
from scheduler.checks.e2e.templates import Variables, as_text
from scheduler.checks.e2e.weak_checks import missing_parent
from scheduler.checks.values import CheckError, decoded
from scheduler.dialect import Connection, DatabaseError, Placeholder, Statement, UnreachableError
from scheduler.dialect.values import Value
from scheduler.engine.e2e.junit_import import REPORTING, external_tests_in, reporting_to
from scheduler.engine.e2e.shell import ShellCommand
from scheduler.engine.outcomes import ExternalTest
from scheduler.engine.services.host import ServiceHost
from scheduler.engine.services.probes import is_listening, new_folder
from scheduler.events import WeakCheck
from scheduler.processes import SupervisedProcess
from scheduler.suites.e2e_actions import Action
from scheduler.suites.model import Block, Suite

Row = dict[str, Value]

_LARGEST_TEXT = 64 * 2**20


class ActionExecutor:
    """Carries out the actions of one service suite, such as requests and commands.

    `doing` describes the latest action, and `external_tests` are the tests that it reported.
    `lacks_tests` says that it should have reported some, and `warnings` why a pass would prove little.
    """

    def __init__(self, suite: Suite, host: ServiceHost, environ: Mapping[str, str]) -> None:
        assert suite.e2e_context is not None
        self._folder = suite.e2e_context.folder
        self._config = suite.e2e_context.config
        self._suite = suite
        self._host = host
        self._environ = environ
        self.variables = Variables(suite.e2e_context.variables, self._config, environ)
        (block,) = suite.root.children
        assert isinstance(block, Block)
        self.variables.savers = _savers(block)
        self.doing = ""
        self.external_tests: list[ExternalTest] = []
        self.lacks_tests = False
        self.warnings: list[WeakCheck] = []

    async def act(self, action: Action, connection: Connection) -> Row:
        fields = action.fields
        text = self.variables.text
        self.doing = action.name
        self.external_tests = []
        self.lacks_tests = False
        self.warnings = []
        match action.kind:
            case "request":
                return await self._request(fields, connection)
            case "exec" | "runner":
                return await self._command(fields["command"], fields.get("runner"))
            case "file":
                return self._file(text(fields["path"]))
            case "process":
                self.doing = f"process {(name := text(fields['name']))}"
                return {"count": (count := _count_processes(name)), "running": bool(count)}
            case "port":
                host = text(fields["host"])
                port = text(fields["port"])
                self.doing = f"port {host}:{port}"
                if not (port.isascii() and port.isdigit() and 0 < int(port[:6]) < 2**16):
                    raise CheckError(f"{port!r} is not a port", "give one from 1 to 65535")
                return {"listening": await is_listening(host, int(port))}
            case "healthy":
                return {"unhealthy": await self._host.unhealthy(self._suite.services.values())}
            case "pause":
                return {}
            case _:
                assert_never(action.kind)

    async def _request(self, fields: Mapping[str, Any], connection: Connection) -> Row:
        """Through the http dialect, with each header and the body as a parameter."""
        url = self.variables.url(fields["url"])
        if (
            "base_url" in self._config
            and (fields["is_path"] or url.startswith("/"))
            and "://" not in url[:8]
        ):
            url = f"{self.variables.url('{{config.base_url}}').rstrip('/')}/{url.removeprefix('/')}"
        text = self.doing = f"{fields['method']} {url or '/'}"
        values: dict[str, Value] = {}
        places = []
        parts = [
            (f"\n{name}: ", self.variables.text(value)) for name, value in fields["headers"].items()
        ]
        is_form = any("x-www-form-urlencoded" in str(value) for _, value in parts)
        if "body" in fields and not is_form:
            parts.append(("\n\n", self.variables.value(fields["body"])))
        for lead, value in parts:
            values[name := f"v{len(values)}"] = value
            text += f"{lead}${name}"
            places.append(Placeholder(name, len(text) - len(name) - 1, len(text)))
        if "body" in fields and is_form:
            text += f"\n\n{self._form(fields['body'])}"
        try:
            result = await connection.execute(Statement(text, 0, tuple(places)), values)
        except UnreachableError as error:
            # Here that ends one step, which may be tried again, and not the suite.
            raise DatabaseError(str(error), hint=error.hint) from None
        return dict(zip(result.columns, result.rows[0], strict=True))

    def _form(self, written: Value) -> str:
        if isinstance(written, dict):
            return urlencode({name: self.variables.text(item) for name, item in written.items()})
        return self.variables.url(as_text(written))

    async def _command(self, written: str, runner: str | None) -> Row:
        shell = ShellCommand(written, lambda name: as_text(self.variables.lookup(name)))
        command = shell.text
        values = shell.values
        self.doing = written + "".join(
            f"\n# with {shlex.quote(value)}" for value in values.values()
        )
        if any("\0" in value for value in values.values()):
            raise CheckError("a value with a zero character cannot go in a command")
        folder = new_folder()
        report = folder / "report.xml"
        if runner is not None:
            command, settings = reporting_to(report, runner, command, self._environ)
            values |= settings
        environment = {**self._environ, **values}
        process = SupervisedProcess(
            [["/bin/sh", "-c", command]],
            folder,
            cwd=self._folder,
            environment=environment,
            is_server=False,
        )
        try:
            status = await process.wait()
            output = _text_of(folder / "output")
            errors = _text_of(folder / "errors")
            self.external_tests = external_tests_in(report) if runner else []
            self.lacks_tests = not self.external_tests and (runner in REPORTING or report.exists())
            return {
                "exitCode": status,
                "output": (output + errors).strip(),
                "json": _as_json(output),
            }
        finally:
            await process.close()

    def _file(self, name: str) -> Row:
        self.doing = f"file {name}"
        path = self._folder / name
        try:
            status = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            if not os.path.isdir(path.parent):  # noqa: PTH112 - unlike Path's, it never raises
                self.warnings.append(missing_parent(name))
            return {"exists": False}
        except (OSError, ValueError) as error:
            raise CheckError(f"cannot look at {name}: {error}") from None
        row: Row = {
            "exists": True,
            "size": status.st_size,
            "permissions": f"{stat.S_IMODE(status.st_mode):03o}",
        }
        if (
            stat.S_ISREG(status.st_mode)
            and status.st_size <= _LARGEST_TEXT
            and os.access(path, os.R_OK)
        ):
            row |= {"content": (content := _text_of(path)), "json": _as_json(content)}
        return row


def _savers(block: Block) -> dict[str, str]:
    """For each name under a `save`, the first step that has it."""
    savers: dict[str, str] = {}
    steps = list(block.setup.steps if block.setup else ())
    steps += (step for test in block.tests() for step in test.steps())
    steps += block.teardown.steps if block.teardown else ()
    for step in steps:
        assert isinstance(step, Action)
        savers = dict.fromkeys(step.save, step.name) | savers
    return savers


def _text_of(path: Path) -> str:
    if path.stat().st_size > _LARGEST_TEXT:
        raise CheckError(f"the output is larger than {_LARGEST_TEXT:,} bytes", "send it to a file")
    return path.read_bytes().decode("utf-8-sig", errors="replace")


def _as_json(text: str) -> Value:
    return ABSENT if isinstance(value := decoded(text), str) else value


def _count_processes(name: str) -> int:
    """Those with this name, or with this text in their command line, but for us and what ran us."""
    import psutil

    ours = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}
    return sum(
        found.pid not in ours
        and found.info["status"] != psutil.STATUS_ZOMBIE
        and (found.info["name"] == name or name in " ".join(found.info["cmdline"] or ()))
        for found in psutil.process_iter(["name", "cmdline", "status"])
    )
