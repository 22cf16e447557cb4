"""The embedded Cypher server: ArcadeDB, from the `arcadedb-embedded` wheel, with its own Java."""

import base64
import http.client
import json
import secrets
import signal
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

import anyio
from msgspec.structs import replace

from dialects._server import free_ports, package_folder, running
from scheduler.dialect import DatabaseError, Target, UnreachableError, UnsupportedError

_JAVA_FLAGS = (
    "-XX:TieredStopAtLevel=1",  # starts sooner
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",
    "-Dfile.encoding=UTF8",
    "--add-opens=java.base/java.util.concurrent.atomic=ALL-UNNAMED",
    "--add-opens=java.base/java.nio.channels.spi=ALL-UNNAMED",
    "--add-opens=java.base/java.lang=ALL-UNNAMED",
)


@asynccontextmanager
async def embedded(target: Target) -> AsyncIterator[Target]:
    what = "the embedded Cypher server (ArcadeDB)"
    package = package_folder("arcadedb_embedded", extra="neo4j", what=what)
    password = secrets.token_hex(16)
    (bolt_port, http_port) = free_ports(2)
    folder = Path(tempfile.mkdtemp(prefix="schedctl-arcadedb-"))
    settings = {
        "server.rootPath": ".",
        "server.rootPassword": password,
        "server.plugins": "Bolt:com.arcadedb.bolt.BoltProtocolPlugin",
        "server.defaultDatabases": "graph[root]",
        "server.httpIncomingHost": "127.0.0.1",
        "server.httpIncomingPort": http_port,
        "bolt.host": "127.0.0.1",
        "bolt.port": bolt_port,
        "bolt.defaultDatabase": "graph",
        # Past its own limits it stops reading, and a large parameter would hang.
        "bolt.maxMessageSize": 2**30,
        "bolt.packstream.maxValueLength": 2**30,
        "bolt.packstream.maxElements": 2**30,
    }
    # In a file, since a command line is there for every user to read.
    (folder / "settings").write_text("".join(f"-Darcadedb.{k}={v}\n" for k, v in settings.items()))
    command = [str(package / "jre" / "bin" / "java"), "@settings", *_JAVA_FLAGS]
    command += [
        f"-Djava.io.tmpdir={folder}",
        "-cp",
        f"{package}/jars/*",
        "com.arcadedb.server.ArcadeDBServer",
    ]
    uri = f"bolt://root:{password}@127.0.0.1:{bolt_port}/graph"
    server = replace(target, uri=uri, notes={"http_port": str(http_port)})

    async def answer() -> None:
        # The driver takes a while to import, and can do so while Java starts.
        from dialects.neo4j.connection import CypherConnection

        await (await CypherConnection.open(server)).close()

    async with running([command], folder, answer, stop_signal=signal.SIGKILL):
        yield server


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    if copy:
        raise UnsupportedError("ArcadeDB cannot copy a database")
    name = f"scratch{secrets.token_hex(8)}"
    try:
        await anyio.to_thread.run_sync(_command, target, f"create database {name}")
        yield replace(target, uri=urlsplit(target.uri)._replace(path=name).geturl(), owned=True)
    finally:
        with anyio.CancelScope(shield=True), suppress(DatabaseError):
            await anyio.to_thread.run_sync(_command, target, f"drop database {name}")


def _command(target: Target, command: str) -> None:
    """Bolt has no way to create a database here, so this goes to the server's HTTP API."""
    credentials = base64.b64encode(f"root:{urlsplit(target.uri).password}".encode()).decode()
    server = http.client.HTTPConnection("127.0.0.1", int(target.notes["http_port"]), timeout=10)
    try:
        with closing(server):
            body = json.dumps({"command": command})
            headers = {"Authorization": f"Basic {credentials}"}
            server.request("POST", "/api/v1/server", body, headers)
            response = server.getresponse()
            reply = response.read().decode(errors="replace")
    except (OSError, http.client.HTTPException) as error:
        raise UnreachableError(f"the embedded ArcadeDB does not answer: {error}") from None
    if response.status != 200:
        raise UnreachableError(f"the embedded ArcadeDB cannot {command}: {reply[:200]}")
