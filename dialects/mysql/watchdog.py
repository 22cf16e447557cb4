"""Cleans up in a user's database after a run that was killed, as by `kill -9`.

The server rolls back by itself, but only once a running statement has ended, and it leaves the
AUTO_INCREMENT counters where they are. So a shell waits on a pipe, down which it is told what there
would be to undo. If the pipe closes while there is something, the shell runs this module.
"""

import subprocess
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import anyio
import msgspec

from dialects.mysql.counters import Counter, set_back
from dialects.mysql.wire import Wire
from scheduler.dialect import DatabaseError, Target

# The orders hold a password. Both `read` and `printf` are built in, so no command line has it.
_SHELL = """
while IFS= read -r line; do orders=$line; done
[ -z "$orders" ] || printf %s "$orders" | "$0" -m dialects.mysql.watchdog"""
_PATIENCE = 120


class _Orders(msgspec.Struct):
    """How to reach the server, the session to end there, and the counters as it found them."""

    uri: str
    folder: str
    environ: dict[str, str]
    session: int
    counters: list[Counter]


class Watchdog:
    """The shell that outlives one connection. A scratch database needs none, since it is swept."""

    def __init__(self, target: Target, session: int) -> None:
        self._target = target
        self._session = session
        self._shell: subprocess.Popen[bytes] | None = None

    def watch(self, counters: Sequence[Counter]) -> None:
        """Call it when a transaction begins, and before each write that may move another counter."""
        target = self._target
        if target.owned:
            return
        orders = _Orders(
            target.uri, str(target.folder), dict(target.environ), self._session, list(counters)
        )
        with suppress(OSError):  # all else works without it
            self._shell = self._shell or subprocess.Popen(
                ["/bin/sh", "-c", _SHELL, sys.executable],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                start_new_session=True,
            )
        self._tell(msgspec.json.encode(orders))

    def rest(self) -> None:
        """There is nothing to undo for now."""
        self._tell(b"")

    def close(self) -> None:
        if self._shell is not None:
            with self._shell:
                self._shell.kill()
            self._shell = None

    def _tell(self, line: bytes) -> None:
        if self._shell is not None and self._shell.stdin is not None:
            with suppress(OSError):
                self._shell.stdin.write(line + b"\n")


async def _clean_up(orders: _Orders) -> None:
    target = Target(uri=orders.uri, folder=Path(orders.folder), environ=orders.environ)
    # After a restart of the server, the number might be another program's.
    is_there = (
        f"SELECT 1 FROM information_schema.processlist WHERE id = {orders.session}"
        " AND user = substring_index(USER(), '@', 1) AND db <=> DATABASE()"
    )
    with anyio.move_on_after(_PATIENCE), closing(await Wire.open(target)) as wire:
        while await wire.ask(is_there):
            with suppress(DatabaseError):  # it has just ended
                await wire.ask(f"KILL {orders.session}")
            await anyio.sleep(0.05)
        await set_back(target, orders.counters)


if __name__ == "__main__":
    anyio.run(_clean_up, msgspec.json.decode(sys.stdin.buffer.read(), type=_Orders))
