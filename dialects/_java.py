"""Finds the Java that a server is to run on."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from scheduler.dialect import UnsupportedError

_RELEASE = re.compile(r'(?m)^JAVA_VERSION="(?:1\.)?(\d+)')
_HOME = re.compile(r"(?m)^\s*java\.home = (.+)")
_ANSWER_TIMEOUT = 10


def find_java(environ: Mapping[str, str], *, oldest: int, needed_by: str) -> Path:
    """The `java` of JAVA_HOME, or else of the PATH, if its version is at least `oldest`."""
    hint = (
        f"install Java {oldest} or later (on Debian: apt install default-jre-headless, if that is"
        " new enough), and put it on the PATH or set JAVA_HOME"
    )
    if home := environ.get("JAVA_HOME"):
        found = shutil.which("java", path=str(Path(home, "bin")))
        lack = f"JAVA_HOME ({home}) has no bin/java"
    else:
        found = shutil.which("java", path=environ.get("PATH", os.defpath))
        lack = "there is none on the PATH"
    if found is None:
        raise UnsupportedError(f"{needed_by} needs Java, but {lack}", hint=hint)
    java = Path(found).resolve()
    if _version_of(java) is None:
        java = _behind_launcher(java, environ)
    version = _version_of(java)
    if version is None:
        message = f"{needed_by} needs Java, but {found} does not say which version it is"
        raise UnsupportedError(message, hint=hint)
    if version < oldest:
        message = f"{needed_by} needs Java {oldest} or later, but {found} is Java {version}"
        raise UnsupportedError(message, hint=hint)
    return java


def _version_of(java: Path) -> int | None:
    with suppress(OSError):
        if found := _RELEASE.search((java.parent.parent / "release").read_text(errors="replace")):
            return int(found[1])
    return None


def _behind_launcher(launcher: Path, environ: Mapping[str, str]) -> Path:
    """What macOS or a version manager puts on the PATH only starts the real one, so ask that."""
    with suppress(OSError, subprocess.TimeoutExpired):
        answer = subprocess.run(
            [launcher, "-XshowSettings:properties", "-version"],
            env=environ,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_ANSWER_TIMEOUT,
        )
        if found := _HOME.search(os.fsdecode(answer.stderr)):
            return Path(found[1], "bin", "java")
    return launcher
