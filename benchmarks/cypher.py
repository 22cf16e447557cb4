"""Cypher reads on ArcadeDB and on Neo4j: against the plain driver, and scaf if it is on the PATH."""

import json
import os
import shutil
import sys
from unittest import mock
from urllib.parse import urlsplit

from anyio.from_thread import start_blocking_portal

from benchmarks.measure import Contender, race, report, schedctl, scratch_project, with_earlier
from dialects.neo4j import Neo4j
from scheduler.dialect import Target
from tests.support.neo4j import VERSION, real_neo4j

_COUNT = 2000
_GRAPH = "UNWIND range(0, 99) AS i CREATE (:Item {id: i, size: i * 3})"
_FIND = "MATCH (i:Item {id: $id}) RETURN i.size AS size"
_DRIVER_LOOP = """
import os, sys, neo4j
uri, graph, find, count = sys.argv[1:]
login = os.environ["SCAF_USER"], os.environ["SCAF_PASS"]
with neo4j.GraphDatabase.driver(uri, auth=login) as driver:
    with driver.session() as session, session.begin_transaction() as transaction:
        transaction.run(graph).consume()
        for n in range(int(count)):
            assert transaction.run(find, id=n % 100).single(strict=True)["size"] == n % 100 * 3
        transaction.rollback()
"""


def _suite():
    """It has a teardown because scaf commits the setup."""
    tests = "".join(
        f'test "{n}" {{\n$id: {n % 100}\nsize: {n % 100 * 3}\n}}\n' for n in range(_COUNT)
    )
    return f"query Q `{_FIND}`\nsetup `{_GRAPH}`\nteardown `MATCH (i:Item) DELETE i`\nQ {{\n{tests}}}\n"


def _scaf_has_passed(code, output):
    return code == 0 and json.loads(output.splitlines()[-1])["passed"] == _COUNT


def _race_on(name, server, rounds):
    parts = urlsplit(server.uri)
    uri = f"bolt://127.0.0.1:{parts.port}"
    contenders = [
        Contender("driver loop", [sys.executable, "-c", _DRIVER_LOOP, uri, _GRAPH, _FIND, _COUNT]),
        schedctl("warm submit", "submit", "--uri", uri, passed=_COUNT),
        schedctl("cold test", "test", "--uri", uri, passed=_COUNT),
    ]
    if shutil.which("scaf"):
        command = ["scaf", "test", "--json", "--dialect", "cypher", "--uri", uri, "suite.scaf"]
        contenders.insert(0, Contender("scaf", command, _scaf_has_passed))
    with (
        mock.patch.dict(os.environ, SCAF_USER=parts.username, SCAF_PASS=parts.password),
        scratch_project() as project,
    ):
        project.write("suite.scaf", _suite())
        with with_earlier(contenders, project) as everyone:
            timings = race(everyone, project.root, rounds)
    report(f"{_COUNT:,} Cypher reads on {name}", timings, contenders[0].name)


def cypher(_, rounds):
    with start_blocking_portal() as portal:
        with portal.wrap_async_context_manager(Neo4j().embedded(Target())) as server:
            _race_on("ArcadeDB", server, rounds)
        if shutil.which("java") and shutil.which("mvn"):
            with real_neo4j(portal) as server:
                _race_on(f"Neo4j {VERSION}", server, rounds)
