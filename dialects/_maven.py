"""Has Maven fetch a server's jars into the user's cache, once.

A folder in the cache is whole or absent: it is filled under another name, and then renamed.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import anyio

from dialects._server import try_lock
from scheduler.dialect import SupervisedProcess, UnreachableError, UnsupportedError

_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>schedctl</groupId><artifactId>server</artifactId><version>1</version>
  <dependencies><dependency>
    <groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version>
  </dependency></dependencies>
</project>
"""
_PROGRESS_EVERY = 3
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Artifact(NamedTuple):
    """Maven's coordinates of a server, and its name for people."""

    group: str
    name: str
    version: str
    title: str


def cache_folder(environ: Mapping[str, str]) -> Path:
    """By the XDG rules, a relative path in the variable counts as none."""
    cache = Path(environ.get("XDG_CACHE_HOME", ""))
    if not cache.is_absolute():
        cache = Path(environ.get("HOME") or Path.home(), ".cache")
    return cache / "schedctl"


async def fetch(
    artifact: Artifact, jars: Path, environ: Mapping[str, str], notify: Callable[[str], None]
) -> None:
    """Put an artifact and all that it needs in the folder `jars`, unless they are there."""
    if _is_fetched(artifact, jars):
        return
    maven = shutil.which("mvn", path=environ.get("PATH", os.defpath))
    if maven is None:
        message = f"{artifact.title} is fetched with Maven, but there is no mvn on the PATH"
        raise UnsupportedError(message, hint="install Maven (on Debian: apt install maven)")
    try:
        jars.parent.mkdir(parents=True, exist_ok=True)
        with (jars.parent / "fetch.lock").open("a") as lock:
            if not try_lock(lock):
                notify(f"waiting for another process that is fetching into {jars.parent}")
                while not try_lock(lock):
                    await anyio.sleep(0.1)
            if not _is_fetched(artifact, jars):
                notify(f"fetching {artifact.title} with Maven into {jars}; this is done once")
                await _run_maven(maven, artifact, jars, environ, notify)
    except OSError as error:
        message = f"cannot keep {artifact.title} in {jars}: {error.strerror}"
        hint = "set XDG_CACHE_HOME to a folder that you can write to"
        raise UnsupportedError(message, hint=hint) from None


def _is_fetched(artifact: Artifact, jars: Path) -> bool:
    return os.access(jars / f"{artifact.name}-{artifact.version}.jar", os.R_OK)


async def _run_maven(
    maven: str,
    artifact: Artifact,
    jars: Path,
    environ: Mapping[str, str],
    notify: Callable[[str], None],
) -> None:
    folder = Path(tempfile.mkdtemp(prefix="partial-", dir=jars.parent))
    (folder / "pom.xml").write_text(_POM.format(**artifact._asdict()))
    # Without --update-snapshots, Maven would remember a failure for a day.
    command = [maven, "--batch-mode", "--strict-checksums", "--update-snapshots", _GOAL]
    command += ["-DincludeScope=runtime", "-DoutputDirectory=jars"]
    process = SupervisedProcess([command], folder, environment=environ)
    try:
        if await _watch(process, artifact, notify) or not _is_fetched(artifact, folder / "jars"):
            raise _failure(artifact, process.tail(40))
        shutil.rmtree(jars, ignore_errors=True)
        (folder / "jars").rename(jars)
    finally:
        await process.close()


async def _watch(
    process: SupervisedProcess, artifact: Artifact, notify: Callable[[str], None]
) -> int:
    """Tell of Maven's progress until it ends, and return its exit status."""
    told = 0
    while True:
        with anyio.move_on_after(_PROGRESS_EVERY):
            return await process.wait()
        count = (process.folder / "output").read_bytes().count(b"Downloaded from ")
        if count > told:
            notify(f"still fetching {artifact.title}: Maven has downloaded {count} files")
            told = count


def _failure(artifact: Artifact, output: list[str]) -> UnreachableError | UnsupportedError:
    lines = [_COLOUR.sub("", line) for line in output]
    # Maven's first error is the reason, and the rest is advice on running Maven.
    errors = [line.removeprefix("[ERROR] ") for line in lines if line.startswith("[ERROR] ")]
    reason = errors[0].removesuffix(" -> [Help 1]") if errors else "\n".join(lines[-10:])
    if f"Could not find artifact {artifact.group}:{artifact.name}:" in reason:
        hint = f"name a version that {artifact.group}:{artifact.name} has"
        return UnsupportedError(f"Maven's repository has no {artifact.title}", hint=hint)
    hint = "check the network, and the proxy or mirror in Maven's settings.xml; then run it again"
    return UnreachableError(f"Maven could not fetch {artifact.title}: {reason}", hint=hint)
