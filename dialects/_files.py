"""The file that the URI of a file database names, and its options."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import parse_qsl, unquote

from scheduler.dialect import Target, UnreachableError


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


def options_of(target: Target, schemes: Collection[str]) -> dict[str, str]:
    """What follows the `?`. A scratch database has in its notes those that it has inherited."""
    if target.owned:
        return dict(target.notes)
    scheme, _, rest = target.uri.partition(":")
    query = rest.partition("?")[2] if scheme.lower() in schemes else ""
    options: dict[str, str] = {}
    for name, value in parse_qsl(query.replace("+", "%2B"), keep_blank_values=True):
        if options.setdefault(name.lower(), value) != value:
            raise UnreachableError(f"the URI gives {name} two values", hint="keep one")
    return options
