"""Real Neo4j for the tests. It is fetched into the user's cache the first time.

SCHEDCTL_TEST_NEO4J_VERSION names another version than the default. One from 2025 on needs Java 21.
"""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import neo4j

from dialects.neo4j import Neo4j
from dialects.neo4j.installation import DEFAULT_VERSION, Installation
from scheduler.dialect import Target, UnsupportedError
from tests.support import need

VERSION = os.environ.get("SCHEDCTL_TEST_NEO4J_VERSION") or DEFAULT_VERSION
SERVER = f"neo4j:{VERSION}"


def need_neo4j():
    """The installation that the tests run, once it is on this machine."""
    need(shutil.which("mvn"), "Maven")
    try:
        chosen, _ = Neo4j().choose_server(SERVER, (), os.environ)
    except UnsupportedError as error:
        need(False, f"what Neo4j needs ({error})")
    return Installation.from_text(chosen)


@contextmanager
def real_neo4j(portal):
    """A running server, as a target that has scratch databases."""
    dialect = Neo4j()
    server = need_neo4j().to_text()
    portal.call(dialect.fetch_server, server, os.environ, print)
    with portal.wrap_async_context_manager(dialect.embedded(Target(server=server))) as target:
        yield target


@contextmanager
def plain_session(uri):
    """The driver alone, to see the server as its owner would."""
    parts = urlsplit(uri)
    login = (parts.username, parts.password)
    with (
        neo4j.GraphDatabase.driver(f"bolt://127.0.0.1:{parts.port}", auth=login) as driver,
        driver.session() as session,
    ):
        yield session


def config_with(*lines, name="graph"):
    table = "\n".join([f"[databases.{name}]", 'dialect = "neo4j"', *lines])
    return f'[schedctl]\ndatabase = "{name}"\n{table}\n'
