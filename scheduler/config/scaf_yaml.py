"""Reads the `.scaf.yaml` of the Go tool scaf as the config.toml that says the same."""

import re
from typing import Any
from urllib.parse import quote, urlencode

from scheduler.config.credentials import Login
from scheduler.errors import InputError, LoadError, Problems, did_you_mean
from scheduler.spans import Source
from scheduler.text.yaml import YamlNode, read_document

_KEYS = {
    "neo4j": ("uri", "username", "password", "database"),
    "postgres": ("uri", "host", "port", "database", "user", "password", "sslmode"),
    "connection": ("uri", "username", "password", "database", "options"),
}
_OLD_DIALECTS = {
    "cypher": "neo4j",
    "neo4j": "neo4j",
    "postgres": "postgres",
    "postgresql": "postgres",
}
_NESTING = 20


def read_scaf_yaml(source: Source, problems: Problems) -> tuple[dict[str, Any], dict[str, Login]]:
    """The tables, and apart from them each dialect's login, which also serves for `--uri`."""
    try:
        top = read_document(source, _NESTING)
    except InputError as error:
        # What a message quotes may be part of a password that needed quotes of its own.
        raise LoadError(p._replace(message=_unquoted(p.message)) for p in error.problems) from None
    top.allow((*_KEYS, "dialect", "generate"), problems, harmless=True)
    sections = {name: top.get(name) for name in _OLD_DIALECTS.values() if name in top.entries()}
    for name, keys in _KEYS.items():
        for key, item in top.get(name).entries().items():
            if key not in keys:
                problems.warn("this key is unknown", at=item.key_at, hint=did_you_mean(key, keys))
    default = next(iter(sections), "")
    if top.entries().keys() & {"dialect", "connection"}:
        default = _OLD_DIALECTS[top.get("dialect").choice(_OLD_DIALECTS, default or "cypher")]
        sections.setdefault(default, top.get("connection"))
    databases = {}
    logins = {}
    for name, section in sections.items():
        uri = _postgres_uri(section) if name == "postgres" else _text(section, "uri")
        databases[name] = {"dialect": name} | ({"uri": uri} if uri else {})
        user = _text(section, "username") or _text(section, "user")
        logins[name] = Login(user, _text(section, "password"), _text(section, "database"))
    return {"schedctl": {"database": default}, "databases": databases}, logins


def _unquoted(message: str) -> str:
    return re.sub(r"""['"].*""", "...", message)


def _text(section: YamlNode, key: str) -> str:
    return "" if (item := section.get(key)).value in (None, "") else item.text()


def _postgres_uri(section: YamlNode) -> str:
    if not section.entries() or _text(section, "uri"):
        return _text(section, "uri")
    host = _text(section, "host") or "localhost"
    port = _text(section, "port")
    if port and not (port.isascii() and port.isdigit()):
        raise section.get("port").error("port must be a whole number", "write it as port: 5432")
    host = f"[{host}]" if ":" in host and "/" not in host else quote(host, safe="")
    query = "?" + urlencode({"sslmode": mode}) if (mode := _text(section, "sslmode")) else ""
    address = f"{host}:{port}" if port else host
    return f"postgresql://{address}/{query}"
