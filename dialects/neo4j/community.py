"""A private Neo4j Community server. All that it writes is in a temporary folder."""

import hashlib
import secrets
import signal
import tempfile
import zipfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from msgspec.structs import replace

from dialects._server import free_ports, running
from dialects.neo4j.installation import Installation
from scheduler.dialect import Target, UnsupportedError

USER = "neo4j"

_JAVA_FLAGS = (
    # Together these take more than half off the processor time of a start.
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    "-Xms512m",
    "-XX:-UsePerfData",
    # Neo4j's own launcher has these.
    "-Dfile.encoding=UTF-8",
    "--add-opens=java.base/java.nio=ALL-UNNAMED",
    "--add-opens=java.base/java.io=ALL-UNNAMED",
    "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
)
_SETTINGS = {
    "server.config.strict_validation.enabled": "false",  # no version knows all of these
    "server.default_listen_address": "127.0.0.1",
    "server.default_advertised_address": "127.0.0.1",
    "server.http.enabled": "false",
    "dbms.security.auth_enabled": "true",
    "dbms.security.procedures.unrestricted": "*",  # or much of APOC would not load
    # Each of these would tell others of the server.
    "dbms.usage_report.enabled": "false",
    "dbms.fleet_manager.enabled": "false",
    "server.fleet_discovery.enabled": "false",
    "client.allow_telemetry": "false",
    # The data is small, and is thrown away.
    "server.memory.pagecache.size": "256m",
    "db.tx_log.preallocate": "false",
    "db.tx_log.rotation.retention_policy": "false",
    "db.store.files.preallocate": "false",
    "db.filewatcher.enabled": "false",
    "internal.dbms.dump_diagnostics": "false",
    # Nobody else holds locks here, but for a query that has not stopped when it was told to.
    "db.lock.acquisition.timeout": "30s",
    "server.directories.import": "import",
}
_ENTRY_POINT = "META-INF/services/org.neo4j.server.startup.EntryPoint"
_HASH_ROUNDS = 1024


@asynccontextmanager
async def embedded(target: Target) -> AsyncIterator[Target]:
    installation = Installation.from_text(target.server)
    main_class = _main_class(installation)
    password = secrets.token_hex(16)
    (port,) = free_ports(1)
    folder = Path(tempfile.mkdtemp(prefix="schedctl-neo4j-"))
    _lay_out(folder, installation, target.folder, port, password)
    command = [installation.java, *_JAVA_FLAGS, f"-Djava.io.tmpdir={folder}"]
    command += ["-cp", "plugins/*:lib/*", main_class]
    command += [f"--home-dir={folder}", f"--config-dir={folder}", "--console-mode"]
    uri = f"bolt://{USER}:{password}@127.0.0.1:{port}/neo4j"
    server = replace(target, uri=uri, notes={"folder": str(folder)})

    async def answer() -> None:
        from dialects.neo4j.connection import CypherConnection

        await (await CypherConnection.open(server)).close()

    async with running(
        [command],
        folder,
        answer,
        stop_signal=signal.SIGKILL,
        variables={"LC_ALL": "C.UTF-8"},  # or Java can open only paths in ASCII
        hint=_repair_hint(installation),
    ):
        yield server


def _main_class(installation: Installation) -> str:
    """Its name differs from version to version."""
    jar = Path(installation.jars, f"neo4j-{installation.version}.jar")
    if not installation.home and not jar.exists():
        message = f"Neo4j {installation.version} has not been fetched yet"
        raise UnsupportedError(message, hint="the first run that needs it fetches it")
    try:
        with zipfile.ZipFile(jar) as archive:
            return archive.read(_ENTRY_POINT).decode().split()[-1]
    except (OSError, KeyError, zipfile.BadZipFile):
        message = f"{jar} is not the jar of a Neo4j server"
        raise UnsupportedError(message, hint=_repair_hint(installation)) from None


def _repair_hint(installation: Installation) -> str:
    if installation.home:
        return "check the jars in NEO4J_HOME's lib/ and plugins/, or unset it to have Neo4j fetched"
    return f"if its files are damaged, remove {installation.jars} to have them fetched again"


def _lay_out(
    folder: Path, installation: Installation, project: Path, port: int, password: str
) -> None:
    """Links spare us the quoting of paths, in the class path and in the settings."""
    (folder / "lib").symlink_to(installation.jars)
    (folder / "import").symlink_to(project.absolute())
    if installation.home and (plugins := Path(installation.home, "plugins")).is_dir():
        (folder / "plugins").symlink_to(plugins)
    settings = _SETTINGS | {
        "server.bolt.listen_address": f"127.0.0.1:{port}",
        "server.bolt.advertised_address": f"127.0.0.1:{port}",
    }
    (folder / "neo4j.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    (folder / "data" / "dbms").mkdir(parents=True)
    (folder / "data" / "dbms" / "auth.ini").write_text(_initial_login(password))


def _initial_login(password: str) -> str:
    """What `neo4j-admin dbms set-initial-password` writes, without seconds for a second Java."""
    salt = secrets.token_bytes(32)
    digest = salt + password.encode()
    for _ in range(_HASH_ROUNDS):
        digest = hashlib.sha256(digest).digest()
    return f"{USER}:SHA-256,{digest.hex()},{salt.hex()},{_HASH_ROUNDS}:\n"
