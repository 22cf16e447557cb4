"""The files in deploy/, against a real Prometheus."""

import json
import math
import re
import shutil
import subprocess
from pathlib import Path

import httpx

from tests.support import need_tool, wait_for
from tests.support.postgres import free_port
from tests.support.project import ROOT
from tests.support.suites import ANY_PORT, MIXED

PROMETHEUS = ROOT / "deploy/prometheus"


def promtool(*arguments, text=None):
    done = subprocess.run(
        [need_tool("promtool"), *arguments], input=text, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_the_config_and_the_rules_pass_their_tests():
    promtool("check", "config", PROMETHEUS / "prometheus.yml")
    promtool("test", "rules", Path(__file__).with_name("rules_test.yml"))


def test_every_query_of_the_dashboard_has_data(project):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", MIXED)
    daemon = project.daemon()
    project.cli("submit")
    exposed = daemon.port("GET", "/metrics").text
    promtool("check", "metrics", text=exposed)
    assert all(
        name in exposed
        for name in re.findall(r"schedctl_\w+", (PROMETHEUS / "rules.yml").read_text())
    )

    shutil.copy(PROMETHEUS / "rules.yml", project.root)
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("15s", "250ms")
    project.write(
        "prometheus.yml",
        config.replace("127.0.0.1:9470", daemon.status["url"].removeprefix("http://")),
    )
    address = f"127.0.0.1:{free_port()}"
    command = [need_tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=.tsdb"]
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/schedctl.json").read_text())
    queries = [
        re.sub(r"\$__\w+", "5m", t["expr"])
        for panel in dashboard["panels"]
        for t in panel["targets"]
    ]

    def has_data(query):
        try:
            reply = httpx.get(
                f"http://{address}/api/v1/query", params={"query": query}, trust_env=False
            )
        except httpx.TransportError:
            return False
        series = reply.json()["data"]["result"] if reply.is_success else []
        return series and not any(math.isnan(float(found["value"][1])) for found in series)

    with subprocess.Popen(
        [*command, f"--web.listen-address={address}"], cwd=project.root, stderr=subprocess.DEVNULL
    ) as server:
        try:
            wait_for(lambda: has_data('up{job="schedctl"} == 1'), "the first scrape")
            project.cli("submit", "--retries", "1")
            for query in queries:
                wait_for(lambda query=query: has_data(query), query, seconds=20)
            assert len(queries) >= len(dashboard["panels"]) > 0
        finally:
            server.terminate()
