"""A program that runs an embedded server, and outlives its owner just long enough to clean up.

It reads its orders as one line of JSON. When its standard input closes, as it does even after
`kill -9`, it stops the server and removes the server's folder. If the server ends first, it prints
the end of the server's log. It runs in isolated mode, on the standard library alone.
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
from pathlib import Path
from typing import Any

_PR_SET_PDEATHSIG = 1


def main() -> None:
    orders = json.loads(sys.stdin.buffer.readline())
    folder = Path(orders["folder"])
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit())
    try:
        for command in orders["commands"]:
            if (status := _run(command, folder, orders)) != 0:
                break
        if status is not None:
            print((folder / "output").read_text(errors="replace")[-1500:])
    except OSError as error:
        print(error)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _run(command: list[str], folder: Path, orders: dict[str, Any]) -> int | None:
    """The command's exit status, or None if the owner left first."""
    stop, account = orders["stop_signal"], orders["account"]

    def die_with_keeper() -> None:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, stop)

    with (folder / "output").open("wb") as log:
        child = subprocess.Popen(
            command,
            cwd=folder,
            env=orders["environment"],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            preexec_fn=die_with_keeper,
            user=account and account[0],
            group=account and account[1],
            extra_groups=account and [],
        )
    try:
        pause = 0.01
        while child.poll() is None:
            if select.select([sys.stdin], [], [], pause)[0]:
                return None
            pause = min(pause * 1.02, 1.0)
        return child.returncode
    finally:
        if child.poll() is None:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(child.pid, stop)
                child.wait(5)
            child.kill()
            child.wait()


if __name__ == "__main__":
    main()
