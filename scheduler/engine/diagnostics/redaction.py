"""Keeps secrets out of events, wherever a request, a reply or a log might repeat them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, TypeVar

from scheduler.errors import mask_passwords

_T = TypeVar("_T")

MASK = "***"
_SECRET_HEADER = re.compile(r"(?i)[\w-]*(authorization|cookie|api[-_]?key|token|secret|password)")
_SECRET_VARIABLE = re.compile(
    r"(?i)secret|passw|passphrase|token|credential|authoriz|(key|pass|auth)s?(_|$)|_pwd$"
)
# What JSON, a URL or a shell may make of the characters between two words.
_ENCODED = r"(?:%[0-9A-Fa-f]{2}|\\u[0-9a-fA-F]{4}|\\[nrt]|[^A-Za-z0-9])+?"
_SHORTEST = 4  # hiding every "1" would hide nothing, and leave nothing to read
_TELLING = 12
# These say which node an event is about, and must stay as the plan has them.
_IDENTITY = {
    "action",
    "time",
    "kind",
    "id",
    "suite",
    "path",
    "database",
    "fingerprint",
    "line",
    "blocked_by",
    "type",
}


def secrets_in(environ: Mapping[str, str]) -> set[str]:
    """The values of variables that are named as secrets are. A path only says where one is."""
    return {
        value
        for name, value in environ.items()
        if _SECRET_VARIABLE.search(name) and not (value.startswith("/") and os.path.lexists(value))
    }


def redacted(value: _T, secrets: Iterable[str] = ()) -> _T:
    """An event or plain data, without these secrets or the values of any secret header in it."""
    found = {text for text in (*secrets, *header_secrets(value)) if len(text) >= _SHORTEST}
    # A long secret may have been cut short in a message, or encoded from its first odd character.
    forms = [re.escape(text) for text in sorted(found, key=len, reverse=True)]
    forms += [rf"{re.escape(text[:_TELLING])}[^\s\"]*" for text in found if len(text) > _TELLING]
    words = (re.findall(r"[A-Za-z0-9]+", text) for text in found)
    forms += [_ENCODED.join(parts) for parts in words if len("".join(parts)) >= _SHORTEST]
    cleaned: _T = _clean(value, re.compile("|".join(forms) or "(?!)"))
    return cleaned


def header_secrets(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            if isinstance(item, str) and _SECRET_HEADER.fullmatch(key):
                yield item
                if "cookie" in key.lower():
                    yield from re.findall(
                        r"(?i)(?:^|[;,]) *(?!path=|domain=|expires=|samesite=|max-age=)[^=;,]+=([^;,]+)",
                        item,
                    )
                else:
                    yield item.rpartition(" ")[2]
            yield from header_secrets(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from header_secrets(item)


def _clean(value: Any, secrets: re.Pattern[str]) -> Any:
    if isinstance(value, str):
        return mask_passwords(secrets.sub(MASK, value))
    if type(value) in (int, Decimal) and secrets.fullmatch(str(value)):
        return MASK
    if isinstance(value, dict):
        return {
            k: MASK if isinstance(v, str) and _SECRET_HEADER.fullmatch(k) else _clean(v, secrets)
            for k, v in value.items()
        }
    if hasattr(value, "_fields"):
        pairs = zip(value._fields, value, strict=True)
        return type(value)(
            *(item if name in _IDENTITY else _clean(item, secrets) for name, item in pairs)
        )
    return (
        type(value)(_clean(item, secrets) for item in value)
        if isinstance(value, list | tuple)
        else value
    )
