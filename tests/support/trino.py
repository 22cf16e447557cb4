"""A Trino with the memory connector, on loopback, from artifacts that Maven fetches."""

import os
import shutil
import signal
import subprocess
import tarfile
import tempfile
import zipfile
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from dialects._java import find_java
from dialects._server import running
from scheduler.dialect import Statement, Target, UnsupportedError
from scheduler.dialect.registry import dialect_named
from tests.support.postgres import free_port

VERSION = "476"
LEAST_JAVA = 24
CACHE = Path(__file__).parents[2] / ".venv" / f"trino-{VERSION}"
CONFIG = """\
node.environment=tests
node.internal-address=127.0.0.1
node.bind-ip=127.0.0.1
http-server.http.port={port}
http-server.log.enabled=false
discovery.uri=http://127.0.0.1:{port}
web-ui.enabled=false
plugin.dir={home}/plugin
query.min-expire-age=10s
task.concurrency=1
"""
# It starts sooner with the quick compiler alone, and the tests' queries are small.
JAVA_OPTIONS = ["-Xmx1G", "-XX:TieredStopAtLevel=1", "-XX:+UseG1GC", "-XX:-UsePerfData"]


def _java():
    """One of Debian's if it is new enough, and else the usual one."""
    for home in sorted(Path("/usr/lib/jvm").glob("*")):
        with suppress(UnsupportedError):
            return find_java({"JAVA_HOME": str(home)}, oldest=LEAST_JAVA, needed_by="Trino")
    return find_java(os.environ, oldest=LEAST_JAVA, needed_by="Trino")


def installed():
    """The folder with the server's `lib` and `plugin`. The first call fetches them."""
    if CACHE.exists():
        return CACHE
    if not shutil.which("mvn"):
        raise RuntimeError("Trino is fetched with Maven: install it, so that mvn is on the PATH")
    CACHE.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE.parent) as folder:
        with tarfile.open(_fetch("trino-server-core", "tar.gz", folder)) as archive:
            archive.extractall(folder, filter="data")
        home = Path(folder, f"trino-server-core-{VERSION}")
        shutil.rmtree(home / "plugin")
        with zipfile.ZipFile(_fetch("trino-memory", "zip", folder)) as archive:
            archive.extractall(home / "plugin")
        home.rename(CACHE)
    return CACHE


def _fetch(name, kind, folder):
    artifact = f"-Dartifact=io.trino:{name}:{VERSION}:{kind}"
    command = ["mvn", "-B", "-q", "dependency:copy", artifact, f"-DoutputDirectory={folder}"]
    subprocess.run(command, cwd=folder, check=True)
    return Path(folder, f"{name}-{VERSION}.{kind}")


@asynccontextmanager
async def trino_server():
    """Its URI, with an empty schema. It dies with this process."""
    home = installed()
    java = str(_java())
    port = free_port()
    folder = Path(tempfile.mkdtemp(prefix="schedctl-trino-"))
    (folder / "etc/catalog").mkdir(parents=True)
    (folder / "etc/config.properties").write_text(CONFIG.format(port=port, home=home))
    for catalog in ("memory", "other"):
        (folder / f"etc/catalog/{catalog}.properties").write_text("connector.name=memory\n")
    command = [java, *JAVA_OPTIONS, "-Dconfig=etc/config.properties", "-cp", f"{home}/lib/*"]
    uri = f"trino://tester@127.0.0.1:{port}/memory/default"

    async def answer():
        connection = await dialect_named("trino").connect(Target(uri=uri))
        try:  # it reads metadata before it has a node that can hold rows
            await connection.execute(
                Statement("CREATE TABLE other.default.ready AS SELECT 1 n"), {}
            )
        finally:
            await connection.close()

    commands = [[*command, "io.trino.server.TrinoServer"]]
    async with running(commands, folder, answer, stop_signal=signal.SIGKILL):
        yield uri
