"""Finds the installed dialects."""

import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from urllib.parse import quote, unquote

from scheduler.dialect import Dialect
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span

# As Go's MySQL driver has it, with nothing escaped. Migration tools put a scheme before it, and escape.
_GO_ADDRESS = re.compile(
    r"""(?sx) (?P<scheme> mysql:// )? (?! [\w+.:-]* :// )
    (?: (?P<user> [^:@/\s]* ) (?: : (?P<password> .* ) )? @ )?
    (?: tcp[46]? \( (?P<host> [^()]* ) \) | unix \( (?P<socket> [^()]* ) \) | (?<=@) )
    / (?P<rest> [\w$-]* (?: \? .* )? )"""
)


@cache
def _entries() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="schedctl.dialects")}


@cache
def _load(name: str) -> Dialect:
    try:
        dialect = _entries()[name].load()()
    except Exception as error:  # noqa: BLE001 - a plugin can fail in any way
        message = f"the dialect {name!r} cannot be loaded: {error}"
        raise InputError(message, hint="reinstall the package that provides it") from None
    if not isinstance(dialect, Dialect):
        message = f"the plugin {name!r} is not a dialect"
        raise InputError(message, hint="its entry point must name a subclass of Dialect")
    return dialect


def installed_dialects() -> list[Dialect]:
    """Every dialect that loads: a broken plugin is an error only for those who name it."""
    found = []
    for name in sorted(_entries()):
        try:
            found.append(_load(name))
        except InputError:
            continue
    return found


def find_dialect(name: str) -> Dialect | None:
    """The dialect with this name or alias."""
    name = name.lower()
    if name in _entries():
        return _load(name)
    return next((dialect for dialect in installed_dialects() if name in dialect.aliases), None)


def dialect_named(name: str, at: Span | None = None) -> Dialect:
    if find_dialect(name) is None:
        _entries.cache_clear()  # it may have been installed since a daemon started
    if dialect := find_dialect(name):
        return dialect
    hint = did_you_mean(name, sorted(_entries()))
    raise InputError(f"no dialect named {name!r}", at=at, hint=hint)


def without_driver(uri: str) -> str:
    """A URI without what an application adds to its scheme: `jdbc:`, or a driver as in `+psycopg`."""
    if found := _GO_ADDRESS.fullmatch(uri):
        return _from_go(found)
    scheme, colon, rest = uri.removeprefix("jdbc:").partition(":")
    if "+" not in scheme and not uri.startswith("jdbc:"):
        return uri
    known = {each for dialect in installed_dialects() for each in dialect.schemes}
    for shorter in (scheme, scheme.partition("+")[0]):
        if shorter.lower() in known:
            return shorter + colon + rest
    return uri


def _from_go(address: re.Match[str]) -> str:
    parts = [part for part in (address["user"], address["password"]) if part is not None]
    login = ":".join(quote(unquote(part) if address["scheme"] else part, safe="") for part in parts)
    rest = address["rest"]
    if socket := address["socket"]:
        rest += f"{'&' if '?' in rest else '?'}socket={quote(socket)}"
    return f"mysql://{login}{'@' if login else ''}{address['host'] or 'localhost'}/{rest}"


def dialect_for_uri(uri: str, at: Span | None = None) -> Dialect:
    scheme = without_driver(uri).partition(":")[0].lower()
    for dialect in installed_dialects():
        if scheme in dialect.schemes:
            return dialect
    schemes = ", ".join(
        f"{dialect.schemes[0]}://" for dialect in installed_dialects() if dialect.schemes
    )
    hint = f"start it with one of {schemes} or name the dialect"
    raise InputError("the URI does not say which dialect it is for", at=at, hint=hint)
