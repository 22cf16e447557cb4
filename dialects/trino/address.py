"""Where a URI says that Trino is, and how to log in."""

from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from msgspec import Struct

from scheduler.dialect import Target, UnreachableError

_FORM = "write it as trino://user@host:8080/catalog/schema"
_OPTIONS = ("user", "password", "ssl", "http_scheme", "verify")
_TLS_WORDS = {"true": True, "https": True, "false": False, "http": False}
_TLS_PORT = 443
_PLAIN_PORT = 8080


class Address(Struct, frozen=True, kw_only=True):
    """The parts of a URI. `authority` is a file of the certificates to trust, if not the usual."""

    host: str
    port: int
    is_secure: bool
    authority: Path | None
    user: str
    password: str
    catalog: str
    schema: str

    def __repr__(self) -> str:
        return "Address(...)"  # it holds a password


def address_of(target: Target) -> Address:
    """That of a scratch schema is its server's, with the name that is in its notes."""
    if not target.uri:
        raise UnreachableError("Trino has no embedded server", hint=f"give a --uri, and {_FORM}")
    try:
        uri = urlsplit(target.uri)
        port = uri.port
    except ValueError:
        raise UnreachableError("the URI's host or port cannot be read", hint=_FORM) from None
    options = _options(uri.query)
    catalog, _, schema = uri.path.strip("/").partition("/")
    user = unquote(uri.username or "") or options.get("user", "")
    password = unquote(uri.password or "") or options.get("password", "")
    for part, given in (("host", uri.hostname), ("user", user), ("catalog", catalog)):
        if not given:
            raise UnreachableError(f"the URI names no {part}", hint=_FORM)
    is_secure = _is_secure(options, port, has_password=bool(password))
    return Address(
        host=str(uri.hostname),
        port=port or (_TLS_PORT if is_secure else _PLAIN_PORT),
        is_secure=is_secure,
        authority=_authority(options, target.folder),
        user=user,
        password=password,
        catalog=unquote(catalog).lower(),
        schema=target.notes.get("schema") or unquote(schema).lower(),
    )


def _options(query: str) -> dict[str, str]:
    pairs = parse_qsl(query.replace("+", "%2B"), keep_blank_values=True)
    options = {name.lower(): value for name, value in pairs}
    if unknown := sorted(options.keys() - _OPTIONS):
        hint = f"remove it; the options are {', '.join(_OPTIONS)}"
        raise UnreachableError(f"the URI has an unknown option, {unknown[0]}", hint=hint)
    return options


def _is_secure(options: dict[str, str], port: int | None, *, has_password: bool) -> bool:
    said = {
        _TLS_WORDS.get(options[name].lower()) for name in options.keys() & ("ssl", "http_scheme")
    }
    if None in said or len(said) > 1:
        raise UnreachableError("the URI is unclear about TLS", hint="write SSL=true or SSL=false")
    needs_tls = has_password or "verify" in options
    if False in said and needs_tls:
        hint = "remove the option that turns TLS off, or the password and `verify`"
        raise UnreachableError(
            "a password is sent, and a server verified, only over TLS", hint=hint
        )
    return True in said if said else needs_tls or port == _TLS_PORT


def _authority(options: dict[str, str], folder: Path) -> Path | None:
    if options.get("verify", "true").lower() == "true":
        return None
    if not (path := folder / options["verify"]).is_file():
        hint = "name a file of the certificates to trust; the server's is always checked"
        raise UnreachableError(f"the URI's verify={options['verify']} is no file", hint=hint)
    return path
