"""The files in deploy/, against a real Prometheus."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import get_args

import httpx
import pytest
from ruamel.yaml import YAML

from scheduler.events import RunOutcome
from tests.support import need_tool, wait_for
from tests.support.postgres import free_port
from tests.support.project import ROOT, read_until
from tests.support.suites import ANY_PORT, MIXED, ONE

PROMETHEUS = ROOT / "deploy/prometheus"
FLAKY = """query Next `SELECT nextval('s') AS n`\nNext { @retry(2) test "late" { n: 2 } }"""


def promtool(*arguments, text=None):
    done = subprocess.run(
        [need_tool("promtool"), *arguments], input=text, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_the_config_and_the_rules_pass_their_tests():
    promtool("check", "config", PROMETHEUS / "prometheus.yml")
    promtool("test", "rules", Path(__file__).with_name("rules_test.yml"))


def test_compose_scrapes_the_daemon_where_it_listens_with_its_token(project):
    promtool("check", "config", "--syntax-only", PROMETHEUS / "compose.yml")
    services = YAML(typ="safe").load(ROOT / "deploy/compose.yaml")["services"]
    assert {tuple(service["networks"]) for service in services.values()} == {("monitoring",)}
    *command, address = services["schedctl"]["command"]
    assert f"schedctl:{address.partition(':')[2]}" in (PROMETHEUS / "compose.yml").read_text()
    assert "SCHEDCTL_TOKEN" in project.cli(*command, address).err
    project.start(*command, f"127.0.0.1:{(port := free_port())}")
    status = wait_for(lambda: project.cli("daemon", "status", "--format", "json").json.get("url"))
    assert status == f"http://127.0.0.1:{port}"


@contextmanager
def prometheus(project, daemon):
    """Gives a function that evaluates a query, as a value for each series' labels."""
    shutil.copy(PROMETHEUS / "rules.yml", project.root / ".schedctl")
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("15s", "1s")
    target = daemon.status["url"].removeprefix("http://")
    project.write(".schedctl/prometheus.yml", config.replace("127.0.0.1:9470", target))
    address = f"127.0.0.1:{free_port()}"

    def evaluate(query):
        url = f"http://{address}/api/v1/query"
        try:
            reply = httpx.get(url, params={"query": query}, trust_env=False)
        except httpx.TransportError:
            return {}
        series = reply.json()["data"]["result"] if reply.is_success else []
        return {" ".join(each["metric"].values()): float(each["value"][1]) for each in series}

    command = [need_tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    command.append(f"--web.listen-address={address}")
    folder = project.root / ".schedctl"
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            yield evaluate
        finally:
            server.terminate()


def about(count):
    """`rate` stretches its samples by half a scrape at the ends. Its window here is a minute."""
    return pytest.approx(count, rel=0.25)


def up_to(most):
    return pytest.approx(most / 2, abs=most / 2)


@pytest.mark.parametrize("is_scraped_first", [True, False])
def test_every_query_of_the_dashboard_is_right_after_a_first_run_by_watch(
    project, postgres, is_scraped_first
):
    uri = postgres.new_database("CREATE SEQUENCE s").uri
    project.write("config.toml", f'{ANY_PORT}[databases.app]\nuri = "{uri}"')

    def first_run():
        project.write("good.scaf", f'@dialects("postgres")\n{ONE}{FLAKY}')
        project.write("mixed.scaf", f'@dialects("postgres")\n{MIXED}')
        read_until(project.start("watch", "--format", "json"), lambda event: "standing" in event)

    if not is_scraped_first:
        first_run()
    daemon = project.daemon()
    statuses = {"pass": about(3), "fail": about(1), "skip": about(1), "error": 0}
    outcomes = dict.fromkeys(get_args(RunOutcome), 0) | {"failed": about(1)}
    expected = {
        "Project": [{"": 0}],
        "Load errors": [{"": 0}],
        "Pass rate": [{"": 0.75}],
        "Failing suites": [{"": 1}],
        "Flaky passes": [{"": 1}],
        "Since the last run": [{"": up_to(120)}],
        "Databases": [{"app": 1}],
        "Suites": [{"app good.scaf": 0, "app mixed.scaf": 1}],
        "Tests a minute": [statuses],
        "Runs a minute": [outcomes],
        "Test duration": [{"": up_to(10)}] * 2,
        "Run duration": [{"": up_to(60)}] * 2,
        "Retries a minute": [{"": about(1)}] * 2,
        "Queue": [{"": 0}] * 2,
    }
    panels = json.loads((ROOT / "deploy/grafana/dashboards/schedctl.json").read_text())["panels"]
    with prometheus(project, daemon) as evaluate:

        def shown():
            return {
                panel["title"]: [
                    evaluate(re.sub(r"\$__\w+", "1m", t["expr"])) for t in panel["targets"]
                ]
                for panel in panels
            }

        if is_scraped_first:
            wait_for(lambda: evaluate("schedctl_queue_depth"), "the first scrape")
            first_run()
        # Rates settle unevenly, so the reading that matched is kept, and not taken again.
        readings = []
        with suppress(AssertionError):
            wait_for(lambda: readings.append(shown()) or readings[-1] == expected, seconds=40)
        assert readings[-1] == expected
        project.write("good.scaf", "oops {")
        wait_for(lambda: evaluate('ALERTS{alertname="SchedctlDoesNotLoad"}'), "the alert")
    exposed = daemon.port("GET", "/metrics").text
    promtool("check", "metrics", text=exposed)
    alerted = re.findall(r"schedctl_\w+", (PROMETHEUS / "rules.yml").read_text())
    assert all(name in exposed for name in alerted)
