"""Reads a URI as applications write it, with options of their drivers that libpq would refuse."""

from typing import Any
from urllib.parse import unquote

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict

from dialects._quoting import identifier
from scheduler.dialect import Target, UnreachableError

# They tune a driver's own pool or cache, which we do not have.
_OF_NO_EFFECT = {
    *("pgbouncer", "connection_limit", "pool_timeout", "socket_timeout", "statement_cache_size"),
    *("prepared_statement_cache_size", "preparethreshold", "rewritebatchedinserts", "supa"),
    *("default_query_exec_mode", "statement_cache_capacity", "pool", "reconnect"),
}
_LIBPQ_NAMES = {"applicationname": "application_name", "connecttimeout": "connect_timeout"}
_SSL_MODES = {"true": "require", "1": "require", "false": "disable", "0": "disable"}
SESSION_SETTINGS = ("search_path", "TimeZone")


def parameters_of(target: Target) -> dict[str, Any]:
    """The URI's settings, over those of the `PG...` variables of whoever asked for the run."""
    try:
        given = conninfo_to_dict(_split(target.uri)[0])
    except (psycopg.Error, ValueError) as error:
        # Its message would quote the URI, unless it only names an option.
        _, _, option = str(error).strip().partition("invalid URI query parameter: ")
        if option.strip('"').isidentifier():
            message = f"the URI has an option that PostgreSQL does not know: {option}"
            raise UnreachableError(message, hint="remove it") from None
        hint = "write it as postgres://user:password@host:5432/database, percent-encoded"
        raise UnreachableError("the URI is not one that libpq can read", hint=hint) from None
    options = ((o.keyword.decode(), (o.envvar or b"").decode()) for o in pq.Conninfo.get_defaults())
    inherited = {key: target.environ[name] for key, name in options if name in target.environ}
    if "service" in given | inherited:  # a service file comes before the other variables
        inherited = {
            key: value for key, value in inherited.items() if key in ("service", "password")
        }
    return {"fallback_application_name": "schedctl"} | inherited | given


def session_settings_of(target: Target) -> dict[str, str]:
    """The schema and time zone that the URI asks for. A scratch database has them in its notes."""
    noted = {name: target.notes[name] for name in SESSION_SETTINGS if name in target.notes}
    return noted | _split(target.uri)[1]


def _split(uri: str) -> tuple[str, dict[str, str]]:
    """The URI for libpq, and the session settings that were taken out of it."""
    address, _, query = uri.partition("?")
    if "://" not in address or not query:
        return uri, {}
    kept: list[str] = []
    settings = {}
    for option in filter(None, query.split("&")):
        key, _, value = option.partition("=")
        name = key.lower()
        if name == "schema":
            settings["search_path"] = identifier(unquote(value))
        elif name in ("currentschema", "search_path"):
            settings["search_path"] = unquote(value)
        elif name == "timezone":
            settings["TimeZone"] = unquote(value)
        elif name == "ssl":
            kept.insert(0, f"sslmode={_SSL_MODES.get(value.lower(), value)}")  # a later one wins
        elif name in _LIBPQ_NAMES:
            kept.append(f"{_LIBPQ_NAMES[name]}={value}")
        elif name not in _OF_NO_EFFECT and not name.startswith("pool_"):
            kept.append(option)
    return f"{address}?{'&'.join(kept)}" if kept else address, settings
