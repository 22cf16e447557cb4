"""Text at the edges: decoding files as people save them, and printing data safely."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from scheduler.errors import InputError, Problem, problem
from scheduler.spans import Source, Span

# UTF-32 goes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ENCODING_HINT = 'save it as UTF-8, or name its code page: encoding = "cp1251" under [schedctl]'
# Western text has accents here and there. Whole words of high bytes are some other script.
_NOT_WESTERN = rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xdf][\x80-\x9f\xa1-\xba]"

_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0}
_DURATION_PART = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*(us|ms|s|m|h)"
_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}

DURATION_HINT = 'write a number and a unit, such as "500ms", "2s" or "1m30s"'


def decode(name: str, data: bytes, warn: Callable[[Problem], None], legacy: str = "") -> Source:
    """A file's text, with line feeds for line ends. `legacy` is the code page if not Unicode."""
    codec = _marked(data) or _unmarked_utf16(data) or "utf-8"
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        before = _plain(data[: error.start].decode(codec, "replace"))
        at = Span(Source(name, _plain(data.decode(codec, "replace"))), len(before))
        if codec != "utf-8" or _marked(data):
            message = f"this file starts as {codec[:6].upper()} but is damaged"
            raise InputError(message, at=at, hint="save it again as UTF-8") from None
        text = _decode_legacy(data, at, warn, legacy)
    return Source(name, _plain(text))


def codec_of(data: bytes, legacy: str = "") -> str:
    """The codec that `decode` found, in the form that leaves a byte-order mark in the text."""
    if marked := _marked(data):
        return marked
    try:
        data.decode(codec := _unmarked_utf16(data) or "utf-8")
    except UnicodeDecodeError:
        return legacy or "cp1252"
    return codec


def read_source(path: Path, *, hint: str) -> Source:
    """A file that the user has named, and that a program of ours wrote."""
    try:
        return decode(str(path), path.read_bytes(), lambda warning: None)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", hint=hint) from None


def _marked(data: bytes) -> str | None:
    return next((codec for mark, codec in _MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:64]
    for codec, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) // 4 and not head[low::2].count(0):
            return codec
    return None


def _decode_legacy(data: bytes, at: Span, warn: Callable[[Problem], None], legacy: str) -> str:
    if legacy:
        try:
            return data.decode(legacy)
        except UnicodeError:
            message = f"this file is neither UTF-8 nor {legacy}"
            raise InputError(message, at=at, hint=_ENCODING_HINT) from None
    if re.search(_NOT_WESTERN, data):
        message = "this file is not UTF-8, and its code page is ambiguous"
        raise InputError(message, at=at, hint=_ENCODING_HINT)
    message = "this file is not UTF-8; its code page was taken to be Windows-1252"
    warn(problem(message, at=at, hint=_ENCODING_HINT, warning=True))
    return data.decode("cp1252")


def _plain(text: str) -> str:
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\r" not in text:
        return text
    if "\n" not in text:
        return text.replace("\r", "\n")
    return re.sub(r"\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")


def is_unicode(text: str) -> bool:
    """An argument or variable of the system may hold bytes that are not."""
    return text.isascii() or not any("\ud800" <= char <= "\udfff" for char in text)


def unicode_environment() -> dict[str, str]:
    """The variables that can be sent to a daemon as JSON."""
    return {name: value for name, value in os.environ.items() if is_unicode(name + value)}


def printable(text: str) -> str:
    """The text on one line, with control and invisible characters spelt out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _escape(char) for char in text)


def _escape(char: str) -> str:
    code = ord(char)
    return _ESCAPES.get(char) or (f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}")


def width(text: str) -> int:
    """How many cells of a terminal the text takes."""
    if "\x1b" in text:
        text = re.sub(r"\x1b\[\d+m", "", text)
    if text.isascii():
        return len(text)
    marks = sum(unicodedata.category(char) in ("Mn", "Me") for char in text)
    return len(text) - marks + sum(unicodedata.east_asian_width(char) in "WF" for char in text)


def parse_duration(text: str) -> float | None:
    """The seconds in "1m30s", or None. Bare digits are milliseconds."""
    text = text.strip().lower()
    if re.fullmatch(r"[0-9]{1,12}", text):
        return int(text) / 1000
    if not re.fullmatch(f"(?:{_DURATION_PART}\\s*)+", text):
        return None
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_DURATION_PART, text))


def format_duration(seconds: float) -> str:
    if seconds < 0.0095:
        return f"{seconds * 1000:.1f}ms"
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f}ms"
    return f"{seconds:.2f}".rstrip("0").rstrip(".") + "s"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class DistinctNames:
    """Tells repeated names apart, as `a`, `a (2)` and `a (3)`."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def add(self, name: str) -> str:
        distinct = name
        while distinct in self._uses:  # "a (2)" may also be a name in its own right
            self._uses[name] += 1
            distinct = f"{name} ({self._uses[name]})"
        self._uses[distinct] = 1
        return distinct


def distinct_names(names: Iterable[str]) -> list[str]:
    return list(map(DistinctNames().add, names))


def first_few(names: list[str]) -> str:
    return ", ".join([*names[:3], "..."] if len(names) > 3 else names)
