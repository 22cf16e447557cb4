"""Changes parts of a user's file, and keeps its encoding, its line ends and every other byte."""

import os
import re
import stat
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from scheduler.errors import InputError
from scheduler.spans import Edit, Source, Span, spliced
from scheduler.text import codec_of


def edited(data: bytes, source: Source, edits: Iterable[Edit], legacy: str) -> bytes:
    """`source` is `data` as it was decoded. What a code page lacks is written as an escape."""
    codec = codec_of(data, legacy)
    raw = data.decode(codec)
    if raw.encode(codec) != data:
        message = f"{source.name} cannot be written back exactly as {codec}"
        raise InputError(message, hint="save it as UTF-8")
    breaks = list(re.finditer(r"\r*\n" if "\n" in raw else r"\r", raw))
    starts = [len(raw) - len(raw.lstrip("\ufeff")), *(found.end() for found in breaks)]
    newline = breaks[0][0][-2:] if breaks else "\n"

    def in_raw(offset: int) -> int:
        line = Span(source, offset).line - 1
        return starts[line] + offset - source.line_starts[line]

    moved = (Edit(in_raw(e.start), in_raw(e.end), e.text.replace("\n", newline)) for e in edits)
    return spliced(raw, moved).encode(codec, "backslashreplace")


def replace_file(path: Path, old: bytes, new: bytes, name: str) -> None:
    """All at once, and only if it still holds `old`. A link stays a link to it."""
    real = Path(os.path.realpath(path))
    draft = None
    try:
        status = real.stat()
        if not (status.st_mode & 0o222 and os.access(real, os.W_OK)):
            raise InputError(f"{name} is read-only", hint="allow writing to it")
        descriptor, draft = tempfile.mkstemp(".tmp", ".schedctl-", real.parent)
        with os.fdopen(descriptor, "wb") as file:
            file.write(new)
            file.flush()
            with suppress(PermissionError):
                os.fchown(descriptor, status.st_uid, status.st_gid)
            os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
            os.fsync(descriptor)
        if real.read_bytes() != old:
            raise InputError(f"{name} changed in the meantime", hint="try again")
        Path(draft).replace(real)
    except OSError as error:
        hint = "check the disk and the folder's permissions"
        raise InputError(f"cannot write {name}: {error.strerror}", hint=hint) from None
    finally:
        if draft is not None:
            Path(draft).unlink(missing_ok=True)
