"""The file that the URI of a file database names."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import unquote

from scheduler.dialect import Target


def file_of(target: Target, schemes: Collection[str]) -> Path | None:
    """None if it names no file, but memory."""
    scheme, _, rest = target.uri.partition(":")
    has_scheme = scheme.lower() in schemes
    name = unquote(rest.removeprefix("//").partition("?")[0]) if has_scheme else target.uri
    if name.lstrip("/") in ("", ":memory:"):
        return None
    # Tools disagree on whether sqlite:///a/b.db is relative, so take the one that is there.
    is_doubtful = has_scheme and scheme.lower() != "file" and name[0] == "/"
    paths = [target.folder / reading for reading in ([name[1:], name] if is_doubtful else [name])]
    return next((path for path in paths if path.exists()), paths[0])
