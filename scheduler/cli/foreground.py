"""Running in this process: output that keeps up, and signals that interrupt cleanly."""

import os
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from anyio.abc import TaskStatus

from scheduler.cli.console import Console, Exit

_FLUSH_EVERY = 0.03


@asynccontextmanager
async def interruptible(console: Console) -> AsyncIterator[anyio.CancelScope]:
    """Yields a scope for the body to enter, which Ctrl-C cancels. A second one exits at once."""
    scope = anyio.CancelScope()
    error = None
    async with anyio.create_task_group() as group:
        await group.start(_obey_signals, scope, console)
        group.start_soon(_keep_flushing, console)
        try:
            yield scope
        except Exception as raised:  # noqa: BLE001 - raised below, outside an exception group
            error = raised
        group.cancel_scope.cancel()
    if error is not None:
        raise error


async def _obey_signals(
    scope: anyio.CancelScope, console: Console, *, task_status: TaskStatus[None]
) -> None:
    # Under nohup a hang-up is ignored, and must stay so.
    hang_up = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN else []
    with anyio.open_signal_receiver(signal.SIGINT, signal.SIGTERM, *hang_up) as signals:
        task_status.started()
        first = None
        async for number in signals:
            # A wrapper such as `timeout` passes on the Ctrl-C that we get from the terminal too.
            if first is not None and number == signal.SIGINT and anyio.current_time() - first > 0.2:
                console.out.flush()
                os._exit(Exit.INTERRUPTED)  # databases roll back, and embedded servers follow us
            first = first or anyio.current_time()
            scope.cancel()


async def _keep_flushing(console: Console) -> None:
    while True:
        await anyio.sleep(_FLUSH_EVERY)
        console.out.flush()
