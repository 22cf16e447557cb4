"""A stream that knows whether to use colour, and outlives the reader of its pipe."""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Literal, TextIO

Style = Literal["bold", "dim", "red", "green", "yellow"]
Paint = Callable[[str, Style], str]

_CODES: dict[Style, int] = {"bold": 1, "dim": 2, "red": 31, "green": 32, "yellow": 33}


def coloured(text: str, style: Style) -> str:
    return text and f"\x1b[{_CODES[style]}m{text}\x1b[0m"


def styled_parts(line: str) -> list[tuple[str, str]]:
    """The reverse of `coloured`: each stretch of text after its style, which may be empty."""
    styles = {str(code): style for style, code in _CODES.items()}
    parts = ["0", *re.split(r"\x1b\[(\d+)m", line)]
    return [
        (styles.get(code, ""), text)
        for code, text in zip(parts[::2], parts[1::2], strict=True)
        if text
    ]


class Output:
    """Standard output or standard error, with colour if it is wanted.

    Writes are buffered until `flush`, which whoever feeds the events calls when they pause.
    """

    def __init__(self, stream: TextIO, environ: Mapping[str, str] = os.environ) -> None:
        self.stream = stream
        self._pending: list[str] = []
        self.write = self._pending.append
        self.has_failed = False
        self.is_terminal = stream.isatty()
        self.can_redraw = self.is_terminal and environ.get("TERM") != "dumb"
        encoding = (getattr(stream, "encoding", None) or "").lower()
        self.is_unicode = encoding.startswith("utf")
        self._is_utf8 = encoding in ("utf-8", "utf8", "")  # a stream of text has none
        is_forced = environ.get("FORCE_COLOR", "0") not in ("", "0")
        self.has_colour = not environ.get("NO_COLOR") and (self.can_redraw or is_forced)

    def paint(self, text: str, style: Style) -> str:
        return coloured(text, style) if self.has_colour else text

    def as_json(self, encoded: bytes) -> str:
        """JSON as text that stays valid in this stream. Outside UTF-8, only ASCII is sure to."""
        text = encoded.decode()
        if self._is_utf8 or text.isascii():
            return text
        return re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], text)

    def lines(self, *lines: str) -> None:
        """Print these now."""
        self._pending += (f"{line}\n" for line in lines)
        self.flush()

    def flush(self) -> None:
        if not self._pending:
            return
        text = "".join(self._pending)
        self._pending.clear()
        self._send(lambda: self.stream.write(text))

    def write_bytes(self, data: bytes) -> None:
        """Print these now, as they are."""
        self.flush()
        self._send(lambda: self.stream.buffer.write(data))

    def _send(self, write: Callable[[], object]) -> None:
        try:
            write()
            self.stream.flush()
        except OSError as error:
            # The run goes on, to clean up and be stored. Python would fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())
            if not isinstance(error, BrokenPipeError):
                self.has_failed = True
                with suppress(OSError):
                    os.write(2, f"error: the output is incomplete: {error.strerror}\n".encode())
