"""Other test runners: asking one for a JUnit report, and reading the tests in it."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from scheduler.checks.values import CheckError
from scheduler.engine.outcomes import ExternalTest
from scheduler.events import EventAction

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

REPORTING = ("pytest", "vitest", "playwright")
_ACTIONS: dict[str, EventAction] = {"error": "error", "failure": "fail", "skipped": "skip"}


def reporting_to(
    report: Path, runner: str, command: str, environ: Mapping[str, str]
) -> tuple[str, dict[str, str]]:
    """The command and the environment variables that have a runner write its report there."""
    settings, path = {"SCHEDCTL_JUNIT": str(report)}, shlex.quote(str(report))
    if runner == "pytest":
        settings["PYTEST_ADDOPTS"] = f"{environ.get('PYTEST_ADDOPTS', '')} --junitxml={path}"
    elif runner == "vitest":
        command = f"{command.rstrip()} --reporter=junit --outputFile={path}"
    elif runner == "playwright":
        settings["PLAYWRIGHT_JUNIT_OUTPUT_NAME"] = str(report)
        command = f"{command.rstrip()} --reporter=junit"
    return command, settings


def cases_in(report: Path) -> list[ExternalTest]:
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
    return [_case(element) for element in (*root.iter("testcase"), *suites)]


def _case(element: "Element") -> ExternalTest:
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
