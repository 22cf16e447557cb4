"""How a client finds its project's daemon, and knows that it runs the same code."""

import os
import stat
from pathlib import Path

from scheduler.config.project import Project
from scheduler.errors import UnavailableError
from scheduler.version import VERSION

BUILD_HEADER = "schedctl-build"
# The exit code of a daemon that finds another one in its place.
ALREADY_RUNNING = 75

_LONGEST_SOCKET_PATH = 100


def socket_path(project: Project) -> Path:
    path = project.state / "daemon.sock"
    if len(bytes(path)) <= _LONGEST_SOCKET_PATH:
        return path
    from hashlib import sha256

    # Not $TMPDIR: every client must arrive at the same place, whatever its environment.
    folder = Path(f"/tmp/schedctl-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        message = f"{folder} is not a private folder of yours, so the daemon cannot listen in it"
        raise UnavailableError(message, hint="remove it, or use `schedctl test`")
    return folder / f"{sha256(bytes(project.root)).hexdigest()[:24]}.sock"


def lock_path(project: Project) -> Path:
    """The daemon holds this file locked for as long as it lives, and writes its pid in it."""
    return project.state / "daemon.lock"


def log_path(project: Project) -> Path:
    return project.state / "daemon.log"


def build() -> str:
    """The version, and when the code last changed: a reinstall or an edit counts as new too."""
    package = Path(__file__).parent.parent
    folders = [str(package), str(package.with_name("dialects"))]
    newest = 0
    for folder in folders:
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.name.endswith(".py"):
                    newest = max(newest, entry.stat().st_mtime_ns)
                elif entry.is_dir() and entry.name != "__pycache__":
                    folders.append(entry.path)
    return f"{VERSION}+{newest:x}"
