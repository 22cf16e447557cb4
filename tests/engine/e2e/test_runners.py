"""Another test runner passes only by reporting tests."""

import json
import sys

import pytest

from tests.support import need_tool
from tests.support.services import write_e2e

PYTEST = f"{sys.executable} -m pytest -q --disable-plugin-autoload"
# Like Vitest, it writes a report only if it is given the flags.
VITEST = """
for flag; do
  case $flag in --outputFile=*) echo '<testsuite><testcase name="adds"/></testsuite>' > "${flag#*=}"
  esac
done
"""


def run(project, runner, command):
    project.write("test_x.py", "def test_a(): pass")
    project.write("vitest.sh", VITEST)
    suite = {"name": "U", "runner": runner, "command": command}
    write_e2e(project, top={"tests": {"suites": [suite]}})
    return project.run()


@pytest.mark.parametrize(
    ("runner", "command"),
    [
        ("pytest", "pytestt | cat"),
        ("pytest", f"{PYTEST} --collect-only"),
        ("vitest", "sh vitest.sh\necho done"),
        ("playwright", "true"),
        ("shell", "echo '<testsuites/>' > $SCHEDCTL_JUNIT"),
    ],
)
def test_a_runner_that_exits_with_0_and_reports_no_tests_is_an_error(project, runner, command):
    (event,) = run(project, runner, command).tests
    assert (event.action, "reported no tests" in event.message) == ("error", True)


def test_a_runner_may_ask_for_its_own_report(project):
    command = 'sh vitest.sh --reporter=junit --outputFile="$SCHEDCTL_JUNIT"\ntest 1 = 1'
    ran = run(project, "vitest", command)
    assert (ran.verdicts, ran.summary.ok) == ({"adds": "pass"}, True)


@pytest.mark.parametrize("command", ["npm test", "cd . && npm run test 2>&1", "npm test -- --run"])
def test_npm_passes_the_flags_on(project, command, monkeypatch):
    need_tool("npm")
    monkeypatch.setenv("npm_config_update_notifier", "false")
    project.write("package.json", json.dumps({"scripts": {"test": "sh vitest.sh"}}))
    assert run(project, "vitest", command).verdicts == {"adds": "pass"}
