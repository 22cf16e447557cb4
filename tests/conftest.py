import os
import signal
import sys

import pytest
from anyio.from_thread import start_blocking_portal
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from scheduler.engine.databases.pool import Pool  # noqa: E402
from tests.support import need_dialect  # noqa: E402
from tests.support.project import Project  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--trino", action="store_true", help="also run the tests that start a Trino")


def pytest_collection_modifyitems(config, items):
    """Trino is too large and slow for every run. `make trino` asks for it."""
    if not config.getoption("--trino"):
        left_out = [item for item in items if "trino" in item.fixturenames]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if "trino" not in item.fixturenames]


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def warm():
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(Pool()) as pool:
        yield portal, pool


@pytest.fixture
def project(tmp_path, warm):
    project = Project(tmp_path.resolve(), warm)
    yield project
    project.close()


@pytest.fixture(scope="session")
def postgres():
    need_dialect("postgres")
    from tests.support.postgres import PostgresServer

    with PostgresServer() as server:
        yield server


@pytest.fixture
def own_postgres():
    """For a test that stops or restarts it."""
    need_dialect("postgres")
    from tests.support.postgres import PostgresServer

    with PostgresServer() as server:
        yield server


@pytest.fixture(scope="session")
def trino(warm):
    """The URI of a server with the catalogs `memory` and `other`. This variable can name one."""
    from tests.support.trino import trino_server

    if uri := os.environ.get("SCHEDCTL_TEST_TRINO"):
        yield uri
        return
    with warm[0].wrap_async_context_manager(trino_server()) as uri:
        yield uri


@pytest.fixture(scope="session")
def plugins(tmp_path_factory):
    """Installs the dialects of tests/support/fake.py, as a third party's package would."""
    folder = tmp_path_factory.mktemp("plugins")
    (info := folder / "fakes-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: fakes\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[schedctl.dialects]\n"
        "fake = tests.support.fake:Fake\n"
        "minimal = tests.support.fake:Minimal\n"
        "broken = no_such_module:Dialect\n"
    )
    sys.path.append(str(folder))
    yield
    sys.path.remove(str(folder))
