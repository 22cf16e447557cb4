"""Says which process a scratch database belongs to, on servers that keep no list of sessions."""

import hashlib
import os
import socket
from pathlib import Path

import psutil


def this_process() -> tuple[str, int]:
    """The machine, as 16 hex digits, and the process id."""
    return _machine(), os.getpid()


def has_ended(machine: str, pid: int) -> bool:
    """False for a process of another machine, of which nothing is known."""
    return machine == _machine() and not psutil.pid_exists(pid)


def _machine() -> str:
    """Tells apart the places in which a process id could mean different processes."""
    try:
        place = Path("/proc/sys/kernel/random/boot_id").read_text() + str(
            Path("/proc/self/ns/pid").readlink()
        )
    except OSError:
        place = socket.gethostname()
    return hashlib.sha256(place.encode()).hexdigest()[:16]
