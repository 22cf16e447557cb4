"""A command on a pseudo-terminal, and the screen that its user would see."""

import fcntl
import os
import pty
import select
import struct
import termios

import pyte

from tests.support import wait_for


class Terminal:
    def __init__(self, project, *arguments, rows=24, columns=100):
        self._master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
        self.screen = pyte.HistoryScreen(columns, rows, history=1000)
        self._stream, self.received = pyte.ByteStream(self.screen), 0
        env = {"TERM": "xterm", "LC_ALL": "C.UTF-8", "LINES": str(rows), "COLUMNS": str(columns)}
        self.process = project.start(*arguments, env=env, stdin=slave, stdout=slave, stderr=slave)
        os.close(slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._master)

    def type(self, keys):
        os.write(self._master, keys.encode())

    def resize(self, columns):
        size = struct.pack("HHHH", self.screen.lines, columns, 0, 0)
        fcntl.ioctl(self._master, termios.TIOCSWINSZ, size)

    def text(self):
        """The scrollback and the screen."""
        while select.select([self._master], [], [], 0)[0]:
            try:
                self._stream.feed(data := os.read(self._master, 2**16))
            except OSError:  # the command has ended
                break
            self.received += len(data)
        columns = range(self.screen.columns)
        above = ["".join(line[x].data for x in columns) for line in self.screen.history.top]
        return "\n".join(line.rstrip() for line in [*above, *self.screen.display]).strip()

    def until(self, *parts):
        return wait_for(
            lambda: (text := self.text()) and all(part in text for part in parts) and text, parts
        )

    def ended(self):
        wait_for(lambda: self.text() is None or self.process.poll() is not None)
        return self.text()
