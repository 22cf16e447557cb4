"""A program that runs a command for its owner, and outlives the owner just long enough to clean up.

It reads its orders as one line of JSON, and prints the command's exit status when it has one. When
its standard input closes, as it does even after `kill -9`, it stops the command's whole
session and removes the command's folder. It runs in isolated mode, on the standard library alone.
"""

import contextlib
import ctypes
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

_PR_SET_PDEATHSIG = 1
_CANNOT_RUN = 127
_LOG_BYTES = 8 * 2**20


def main() -> None:
    orders = json.loads(sys.stdin.buffer.readline())
    folder = Path(orders["folder"])
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit())
    status: int | None = 0
    try:
        for command in orders["commands"]:
            if (status := _run(command, folder, orders)) != 0:
                break
        if status is not None:
            print(status, flush=True)
            sys.stdin.buffer.read()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _run(command: list[str], folder: Path, orders: dict[str, Any]) -> int | None:
    """The command's exit status, or None if the owner left first."""
    stop = orders["stop_signal"]
    account = orders["account"]

    def die_with_supervisor() -> None:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, stop)

    with (folder / "output").open("ab") as output, (folder / "errors").open("ab") as errors:
        try:
            child = subprocess.Popen(
                command,
                cwd=orders["cwd"],
                env=orders["environment"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output if orders["is_server"] else errors,
                start_new_session=True,
                preexec_fn=die_with_supervisor,
                user=account and account[0],
                group=account and account[1],
                extra_groups=account and [],
            )
        except (OSError, ValueError) as error:
            output.write(f"cannot run {command[0]}: {getattr(error, 'strerror', error)}\n".encode())
            return _CANNOT_RUN
        try:
            pause = 0.002
            while child.poll() is None:
                if select.select([sys.stdin], [], [], pause)[0]:
                    return None
                pause = min(pause * 1.05, 0.2)
                if orders["is_server"] and os.fstat(output.fileno()).st_size > _LOG_BYTES:
                    output.truncate(0)
            return child.returncode
        finally:
            _stop_session(child, stop)


def _stop_session(child: subprocess.Popen[bytes], stop: int) -> None:
    """Also when the command itself has ended: it may have left children."""
    if _signal_session(child.pid, stop):
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(5)
        for _ in range(50):  # its children get a moment too
            if not _signal_session(child.pid, 0):
                break
            time.sleep(0.01)
        _signal_session(child.pid, signal.SIGKILL)
    child.wait()


def _signal_session(leader: int, number: int) -> bool:
    """Whether anyone was there. A program such as `timeout` makes a group of its own in it."""
    groups = {leader}
    is_anyone = False
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if os.getsid(pid := int(entry.name)) == leader:
                groups.add(os.getpgid(pid))
    for group in groups:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)
            is_anyone = True
    return is_anyone


if __name__ == "__main__":
    main()
