"""The keys of watch mode."""

import codecs
import os
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import anyio

from scheduler.cli.console import Console
from scheduler.config.options import Options
from scheduler.errors import InputError
from scheduler.planning.selection import Selection
from scheduler.reports.problems import print_problems
from scheduler.text import printable
from scheduler.workflows.watch.watcher import Watcher

KEYS = "a: run all, f: run failed, /: filter, q: quit"

_STDIN = 0


class _Keyboard:
    """Reads single keys, or a whole line, from the terminal."""

    def __init__(self) -> None:
        self._decoder = codecs.getincrementaldecoder("utf-8")("ignore")

    async def key(self) -> str:
        """The next character. At the end of the input, there never is one."""
        with suppress(OSError):  # /dev/null and files cannot be waited for
            while True:
                await anyio.wait_readable(_STDIN)
                if not (byte := os.read(_STDIN, 1)):
                    break
                if char := self._decoder.decode(byte):
                    return char
        await anyio.sleep_forever()
        return ""

    async def line(self, prompt: str, console: Console) -> str | None:
        """None if it is given up with Escape."""
        text = ""
        while True:
            if console.err.is_terminal:
                console.err.write(f"\r\x1b[K{prompt}{printable(text)}")
                console.err.flush()
            if (key := await self.key()) in "\r\n\x1b":
                console.err.lines("")
                return None if key == "\x1b" else text
            text = text[:-1] if key in "\x7f\b" else text + key


async def obey_keys(watcher: Watcher, console: Console) -> None:
    """Returns when the user quits."""
    if os.isatty(_STDIN) and not _is_in_foreground():
        await anyio.sleep_forever()  # touching the terminal would get a background job stopped
    keyboard = _Keyboard()
    with _unbuffered():
        while (key := (await keyboard.key()).lower()) not in "q\x04":
            if key in "af":
                watcher.ask("all" if key == "a" else "failed")
            elif key == "/":
                async with watcher.paused():
                    await _ask_for_filter(watcher, keyboard, console)


async def _ask_for_filter(watcher: Watcher, keyboard: _Keyboard, console: Console) -> None:
    pattern = await keyboard.line("filter (a regular expression; empty for all): ", console)
    try:
        Selection(Options(run=pattern))
        watcher.ask("changed", pattern)
    except InputError as error:
        print_problems(error.problems, console.err)


def _is_in_foreground() -> bool:
    try:
        return os.tcgetpgrp(_STDIN) == os.getpgrp()
    except OSError:  # it is not our controlling terminal, so there is no job control on it
        return True


@contextmanager
def _unbuffered() -> Iterator[None]:
    if not os.isatty(_STDIN):
        yield
        return
    before = termios.tcgetattr(_STDIN)
    tty.setcbreak(_STDIN, termios.TCSANOW)
    try:
        yield
    finally:
        with suppress(termios.error):  # the terminal may have been closed
            termios.tcsetattr(_STDIN, termios.TCSANOW, before)
