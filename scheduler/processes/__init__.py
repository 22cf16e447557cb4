"""Child processes that cannot outlive this one, and neither can their children."""

import json
import os
import select
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_TAIL_BYTES = 16_384


class SupervisedProcess:
    """Commands that run in turn under a supervisor, in a process group of their own, until one fails.

    `folder` is the supervisor's from here on. A server's two outputs are one log, which is kept short.
    `account` is the user and group to run as.
    """

    def __init__(
        self,
        commands: Sequence[Sequence[str]],
        folder: Path,
        *,
        environment: Mapping[str, str],
        cwd: Path | None = None,
        is_server: bool = True,
        stop_signal: signal.Signals = signal.SIGTERM,
        account: tuple[int, int] | None = None,
    ) -> None:
        import subprocess

        self.folder = folder
        self._status: int | None = None
        orders = {
            "commands": commands,
            "folder": str(folder),
            "cwd": str(cwd or folder),
            "environment": dict(environment),
            "is_server": is_server,
            "stop_signal": stop_signal,
            "account": account,
        }
        self._supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", str(Path(__file__).with_name("supervisor.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,  # Ctrl-C is for us: our cleanup may still need the command
        )
        assert self._supervisor.stdin is not None
        assert self._supervisor.stdout is not None
        self._orders = self._supervisor.stdin
        self._reports = self._supervisor.stdout
        self._orders.write(json.dumps(orders).encode() + b"\n")
        self._orders.flush()

    @property
    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        if self._status is None and not self._reports.closed:
            poller = select.poll()
            poller.register(self._reports)
            if poller.poll(0):
                self._status = int(self._reports.readline() or -signal.SIGKILL)
        return self._status

    async def wait(self) -> int:
        import anyio

        while (status := self.status) is None:
            await anyio.wait_readable(self._reports.fileno())
        return status

    def tail(self, count: int) -> list[str]:
        """The last lines of its output."""
        try:
            with (self.folder / "output").open("rb") as output:
                output.seek(
                    max(0, os.fstat(output.fileno()).st_size - _TAIL_BYTES * (1 + count // 100))
                )
                return output.read().decode(errors="replace").splitlines()[-count:]
        except OSError:
            return []

    async def close(self) -> None:
        """Stop it, with all that it has started, and wait for that. A cancel does not cut this short."""
        import anyio

        with suppress(OSError):
            self._orders.close()
        with anyio.move_on_after(10, shield=True):
            while self._supervisor.poll() is None:
                await anyio.sleep(0.003)
        self._reports.close()
