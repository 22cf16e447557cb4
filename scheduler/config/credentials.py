"""A user, a password and a database that are given apart from their URI."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote

_PARTS = re.compile(r"(?s)([\w+.-]+://)(?:([^:/@]*)(?::([^/@]*))?@)?([^/?]*)/?([^?]*)(.*)")


class Login(NamedTuple):
    """A user, password and database from one source. Any of them may be empty."""

    user: str | None = None
    password: str | None = None
    database: str | None = None

    def __repr__(self) -> str:
        return "Login(...)"


def completed(uri: str, overriding: Login, *fallbacks: Login) -> str:
    """Each part is the first that is set: in `overriding`, in the URI, in a fallback."""
    if not (any(map(any, (overriding, *fallbacks))) and (parts := _PARTS.fullmatch(uri))):
        return uri
    scheme, user, password, host, path, query = parts.groups("")
    if not host and "host=" not in query:  # it names a file
        return uri
    logins = zip(overriding, map(unquote, (user, password)), *fallbacks, strict=False)
    user, password = (quote(next(filter(None, each), ""), safe="") for each in logins)
    path = path or quote(next((each.database for each in fallbacks if each.database), ""), safe="")
    who = f"{user}:{password}" if password else user
    address = f"{who}@{host}" if who else host
    if path or query:
        return f"{scheme}{address}/{path}{query}"
    return f"{scheme}{address}"
