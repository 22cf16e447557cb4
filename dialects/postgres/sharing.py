"""How a `migrate` command reaches a scratch database."""

from urllib.parse import quote, urlencode

from msgspec.structs import replace
from psycopg import pq

from dialects.postgres.uris import parameters_of
from scheduler.dialect import Target

# Other drivers than libpq refuse settings that they do not know.
_IN_THE_QUERY = ("sslmode", "sslrootcert", "sslcert", "sslkey", "options", "service")


def for_other_programs(scratch: Target) -> Target:
    """As a URL, and as the `PG...` variables that some tools read instead."""
    settings = {key: str(value) for key, value in parameters_of(scratch).items() if value}
    variables = {o.keyword.decode(): o.envvar for o in pq.Conninfo.get_defaults()}
    environ = {
        variable.decode(): value
        for key, value in settings.items()
        if (variable := variables.get(key))
    }
    return replace(scratch, uri=_url(settings), environ=environ)


def _url(settings: dict[str, str]) -> str:
    login = quote(settings.get("user", ""), safe="")
    if "password" in settings:
        login += ":" + quote(settings["password"], safe="")
    query = {key: settings[key] for key in _IN_THE_QUERY if key in settings}
    host = settings.get("host") or settings.get("hostaddr", "")
    address = ""
    if not host or host.startswith("/") or "," in host:  # a socket's folder, or several hosts
        query |= {key: settings[key] for key in ("host", "port") if key in settings}
    else:
        address = f"[{host}]" if ":" in host else host
        address += f":{settings.get('port', 5432)}"
    # Alembic's config would take a % for the start of a variable, so slashes stay as they are.
    ending = "?" + urlencode(query, safe="/,", quote_via=quote) if query else ""
    return f"postgresql://{login}{'@' if login else ''}{address}/{settings['dbname']}{ending}"
