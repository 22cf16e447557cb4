"""Which Neo4j a private server is started from: that of NEO4J_HOME, or one in the user's cache."""

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from dialects._java import find_java
from dialects._maven import Artifact, cache_folder, fetch
from scheduler.dialect import UnsupportedError

DEFAULT_VERSION = "5.26.30"

_VERSION = re.compile(r"(?:5\.[0-9]{1,2}|20[0-9]{2}\.[0-9]{2})\.[0-9]{1,3}")


class Installation(NamedTuple):
    """The jars of one Neo4j, and the Java to run them on. `home` is empty for those of the cache."""

    version: str
    java: str
    jars: str
    home: str = ""

    def to_text(self) -> str:
        """As `Target.server`. Runs share a server only if they agree in all of this."""
        return json.dumps(self)

    @classmethod
    def from_text(cls, text: str) -> "Installation":
        return cls(*json.loads(text))

    async def fetch(self, environ: Mapping[str, str], notify: Callable[[str], None]) -> None:
        if not self.home:
            artifact = Artifact("org.neo4j", "neo4j", self.version, f"Neo4j {self.version}")
            await fetch(artifact, Path(self.jars), environ, notify)


def check_version(version: str) -> None:
    if not _VERSION.fullmatch(version):
        hint = f'give all of it, from 5 on, as in "neo4j:{DEFAULT_VERSION}" or "neo4j:2026.08.1"'
        raise UnsupportedError(f"{version!r} is not a version of Neo4j that can run", hint=hint)


def choose(version: str, environ: Mapping[str, str]) -> tuple[Installation, str]:
    """The installation of this version, or of any if it is empty; and a note for the user."""
    note = ""
    if home := environ.get("NEO4J_HOME"):
        installed = _version_in(home)
        if version in ("", installed):
            jars = str(Path(home, "lib"))
            return Installation(installed, _java_for(installed, environ), jars, home), ""
        note = f"NEO4J_HOME has Neo4j {installed}, so it is not used for neo4j:{version}"
    version = version or DEFAULT_VERSION
    jars = str(cache_folder(environ) / "neo4j" / version)
    return Installation(version, _java_for(version, environ), jars), note


def _version_in(home: str) -> str:
    hint = "set it to the folder of Neo4j 5 or later that has lib/, or unset it to have one fetched"
    # A daemon has another working folder than the run that it serves.
    if not Path(home).is_absolute():
        raise UnsupportedError(f"NEO4J_HOME ({home}) is not an absolute path", hint=hint)
    try:
        names = sorted(os.listdir(Path(home, "lib")))  # noqa: PTH208 - only the names matter
    except OSError as error:
        message = f"cannot read lib/ in NEO4J_HOME ({home}): {error.strerror}"
        raise UnsupportedError(message, hint=hint) from None
    for name in names:
        if found := re.fullmatch(rf"neo4j-({_VERSION.pattern})\.jar", name):
            return found[1]
    raise UnsupportedError(f"NEO4J_HOME ({home}) has no Neo4j 5 or later in lib/", hint=hint)


def _java_for(version: str, environ: Mapping[str, str]) -> str:
    oldest = 17 if version.startswith("5.") else 21
    return str(find_java(environ, oldest=oldest, needed_by=f"Neo4j {version}"))
