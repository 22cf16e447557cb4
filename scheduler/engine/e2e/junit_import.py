"""Other test runners: asks one for a JUnit report, and turns the tests in it into events."""

import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from scheduler.checks.display.values import to_plain
from scheduler.checks.values import CheckError
from scheduler.engine.outcomes import Errored, ExternalTest
from scheduler.events import ErrorInfo, Event, EventAction

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

REPORTING = ("pytest", "vitest", "playwright")
_ACTIONS: dict[str, EventAction] = {"error": "error", "failure": "fail", "skipped": "skip"}
# The arguments of an npm that is the last program of a command.
_LAST_NPM = re.compile(r"(?:^|[\s;&|/])npm((?:[ \t](?:\\\n|>&|[^;&|\n])*)?)\Z")


def reporting_to(
    report: Path, runner: str, command: str, environ: Mapping[str, str]
) -> tuple[str, dict[str, str]]:
    """The command and the environment variables that have a runner write its report there."""
    settings = {"SCHEDCTL_JUNIT": str(report)}
    path = shlex.quote(str(report))
    if runner == "pytest":
        settings["PYTEST_ADDOPTS"] = f"{environ.get('PYTEST_ADDOPTS', '')} --junitxml={path}"
    elif runner == "vitest":
        command = _with_flags(command, f"--reporter=junit --outputFile={path}")
    elif runner == "playwright":
        settings["PLAYWRIGHT_JUNIT_OUTPUT_NAME"] = str(report)
        command = _with_flags(command, "--reporter=junit")
    return command, settings


def _with_flags(command: str, flags: str) -> str:
    if "SCHEDCTL_JUNIT" in command and re.search(r"--reporter[= ]\S*junit", command):
        return command  # it asks for the report itself
    command = command.rstrip()
    npm = _LAST_NPM.search(command)
    if npm and "--" not in npm[1].split():  # else npm would take the flags for its own
        command += " --"
    return f"{command} {flags}"


def no_tests_reported(runner: str) -> Errored:
    """The outcome of a runner that exits with 0, and has no test to show for it."""
    hint = "check that the command runs tests, and does not only list them"
    if runner in ("vitest", "playwright"):
        hint = (
            f"the flags for a report go at the command's end, so put {runner} last, or give it"
            " --reporter=junit yourself and have it write to $SCHEDCTL_JUNIT"
        )
    return Errored("execution_error", "the command exited with 0, but reported no tests", hint=hint)


def external_tests_in(report: Path) -> list[ExternalTest]:
    """There are none if no report was written."""
    from xml.etree import ElementTree

    if not report.exists():
        return []
    try:
        root = ElementTree.parse(report).getroot()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise CheckError(f"the runner's JUnit report cannot be read: {error}") from None
    # A suite can also have an error of its own, as when it could not be loaded.
    suites = (
        s
        for s in root.iter("testsuite")
        if any(s.find(tag) is not None for tag in ("error", "failure"))
    )
    return [_external_test(element) for element in (*root.iter("testcase"), *suites)]


def _external_test(element: "Element") -> ExternalTest:
    name = ".".join(filter(None, (element.get("classname"), element.get("name")))) or "unnamed"
    try:
        elapsed = min(max(0.0, float(element.get("time") or 0)), 1e9)
    except ValueError:
        elapsed = 0.0
    for tag, action in _ACTIONS.items():
        if (ending := element.find(tag)) is not None:
            details = (ending.text or "").strip()
            message = (ending.get("message") or details or tag).partition("\n")[0]
            return ExternalTest(name, action, elapsed, message, details)
    return ExternalTest(name, "pass", elapsed, "", "")


def with_external_tests(event: Event, tests: Mapping[str, ExternalTest]) -> Iterator[Event]:
    """The events of another runner's tests, by name, and then that of the step which ran it.

    Those tests count in place of the step, unless it failed and none of them did.
    """
    for name, test in tests.items():
        yield _event_of(test, to_plain(name), event)
    is_explained = event.action == "pass" or any(test.has_failed for test in tests.values())
    yield event._replace(kind="runner") if tests and is_explained else event


def _event_of(test: ExternalTest, name: str, step: Event) -> Event:
    message = to_plain(test.message)
    diagnostics = None
    if test.has_failed:
        diagnostics = {
            **(step.diagnostics or {}),
            "assertions": [],
            "output": to_plain(test.details),
        }
    return Event(
        test.action,
        step.time,
        step.kind,
        f"{step.id}/{name}",
        step.suite,
        (*(step.path or ())[:-1], name),
        step.line,
        step.database,
        test.elapsed,
        step.fingerprint,
        message,
        error=ErrorInfo("execution_error", "", message) if test.action == "error" else None,
        diagnostics=diagnostics,
    )
