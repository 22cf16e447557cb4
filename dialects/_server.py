"""Starts an embedded server under a supervisor process, so that it dies with this one."""

import os
import signal
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from importlib.util import find_spec
from pathlib import Path

import anyio

from scheduler.dialect import DatabaseError, SupervisedProcess, UnreachableError, UnsupportedError

_START_TIMEOUT = 90


def package_folder(package: str, *, extra: str, what: str, has_servers: bool = True) -> Path:
    """Where the package of an extra is, without importing it. `has_servers` if a URI would do too."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        hint = f"install it with: pip install 'schedctl[{extra}]'"
        if has_servers:
            hint += ", or give a server's --uri"
        raise UnsupportedError(f"{what} is not installed", hint=hint)
    return Path(spec.origin).parent


@asynccontextmanager
async def running(
    commands: Sequence[Sequence[str]],
    folder: Path,
    answer: Callable[[], Awaitable[None]],
    *,
    stop_signal: signal.Signals,
    account: tuple[int, int] | None = None,
) -> AsyncIterator[None]:
    """Run commands in turn, the last a server, and wait until `answer` stops raising.

    `folder` is the supervisor's from here on. `account` is the user and group to run as.
    """
    environment = {"PATH": os.defpath, "TZ": "UTC", "HOME": str(folder)}
    server = SupervisedProcess(
        commands, folder, environment=environment, stop_signal=stop_signal, account=account
    )
    try:
        with anyio.move_on_after(_START_TIMEOUT) as wait:
            while not await _answers(answer):
                if server.status is not None:
                    log = "\n".join(server.tail(15))
                    hint = "give the --uri of a server of your own"
                    raise UnreachableError(f"the embedded server did not start:\n{log}", hint=hint)
                await anyio.sleep(0.03)
        if wait.cancelled_caught:
            raise UnreachableError(f"the embedded server gave no answer in {_START_TIMEOUT}s")
        yield
    finally:
        await server.close()


async def _answers(answer: Callable[[], Awaitable[None]]) -> bool:
    try:
        await answer()
    except DatabaseError:
        return False
    return True
