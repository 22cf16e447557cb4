"""Reads a URI as applications write it, with the options of their various drivers."""

import json
import re
import ssl
from pathlib import Path
from typing import Literal, TypeAlias
from urllib.parse import parse_qsl, unquote, urlsplit

from msgspec import Struct

from scheduler.dialect import Target, UnreachableError

# From the weakest to the strongest.
TlsMode: TypeAlias = Literal["disabled", "preferred", "required", "verify_ca", "verify_identity"]

_MODES: dict[str, TlsMode] = {
    **dict.fromkeys(("disabled", "disable", "none"), "disabled"),
    **dict.fromkeys(("preferred", "prefer"), "preferred"),
    **dict.fromkeys(("required", "require", "skipverify", "trust"), "required"),
    "verifyca": "verify_ca",
    **dict.fromkeys(("verifyidentity", "verifyfull"), "verify_identity"),
}
_STRENGTH = list(dict.fromkeys(_MODES.values()))
# For an option that is on or off: what each asks for, if anything.
_SWITCHES: dict[str, tuple[TlsMode | None, TlsMode | None]] = {
    "tls": ("verify_identity", "disabled"),
    "ssl": ("verify_identity", "disabled"),
    "usessl": ("required", "disabled"),
    "requiressl": ("required", None),
    "ssldisabled": ("disabled", None),
    "verifyservercertificate": ("verify_ca", None),
    "sslverifycert": ("verify_ca", None),
    "sslverifyidentity": ("verify_identity", None),
    "sslverifyservercert": ("verify_identity", None),
    "sslcheckhostname": ("verify_identity", None),
    "sslaccept": ("verify_identity", "required"),
}
_ON = {"true", "1", "yes", "on", "strict"}
_OFF = {"false", "0", "no", "off", "acceptinvalidcerts"}
_FILES = {"sslca": "ca", "serversslcert": "ca", "sslcert": "cert", "sslkey": "key"}
_SOCKET = {"socket", "unixsocket", "socketpath", "localsocket"}
_ZONE = {"timezone", "connectiontimezone"}
# They tune a driver's own pool, cache or conversions. The text is always sent as utf8mb4.
_OF_NO_EFFECT = re.compile(
    r".*(timeout|pool|cache|prepstmt|reconnect|encoding).*|charset|useunicode|parsetime|loc"
    r"|multi(ple)?statements|allowmultiqueries|interpolateparams|rewritebatchedstatements"
    r"|connectionlimit|servertimezone|uselegacydatetimecode|zerodatetimebehavior|binaryprefix"
    r"|maxallowedpacket|allownativepasswords|clientfoundrows|createdatabaseifnotexist|serverversion"
    r"|xmigrationstable|supportbignumbers|bignumberstrings|datestrings|decimalnumbers|autocommit"
)
_FORM = "write it as mysql://user:password@host:3306/database, percent-encoded"


class Address(Struct, kw_only=True):
    """Where a server is, how to log in, and the `settings` of the session."""

    host: str
    port: int
    socket: str
    user: str
    password: str
    database: str
    tls: TlsMode = "preferred"
    tls_files: dict[str, Path] = {}
    may_fetch_key: bool = False
    settings: dict[str, str] = {}

    def __repr__(self) -> str:
        return "Address(...)"


def address_of(target: Target) -> Address:
    """The URI's parts, over the `MYSQL_...` variables of whoever asked for the run."""
    environ = target.environ
    try:
        url = urlsplit(target.uri)
        host = unquote(url.hostname or "")
        address = Address(
            host=host or environ.get("MYSQL_HOST", "localhost"),
            port=url.port or int(environ.get("MYSQL_TCP_PORT", 3306)),
            socket="" if host not in ("", "localhost") else environ.get("MYSQL_UNIX_PORT", ""),
            user=unquote(url.username or ""),
            password=unquote(url.password or "") or environ.get("MYSQL_PWD", ""),
            database=unquote(url.path.removeprefix("/")),
        )
    except ValueError:  # its message would quote the URI
        raise UnreachableError("the URI's host or port cannot be read", hint=_FORM) from None
    if "://" not in target.uri or "," in host:
        raise UnreachableError("the URI must name one server", hint=_FORM)
    if url.port:
        address.socket = ""
    if host.startswith("/"):
        address.socket = unquote(url.netloc.rpartition("@")[2])
    options = parse_qsl(url.query.replace("+", "%2B"), keep_blank_values=True)
    asked = [mode for name, value in options if (mode := _apply(address, name, value, target))]
    _settle_tls(address, asked)
    address.database = target.notes.get("database", address.database)
    return address


def _apply(address: Address, written: str, value: str, target: Target) -> TlsMode | None:
    """Take one option in, and say what it asks of TLS."""
    name = _folded(written)
    if name in _SWITCHES or name == "sslmode":
        return _tls_asked(name, written, value)
    if name in _FILES:
        address.tls_files[_FILES[name]] = target.folder / value
    elif name in _SOCKET:
        address.socket = str(target.folder / value.strip("()"))
    elif name in ("user", "username"):
        address.user = address.user or value
    elif name == "password":
        address.password = value
    elif name == "allowpublickeyretrieval":
        address.may_fetch_key = value.lower() in _ON
    elif name in _ZONE:
        is_utc = value.strip("'").upper() in ("Z", "UTC")
        address.settings["time_zone"] = "+00:00" if is_utc else value.strip("'")
    elif name == "sqlmode":
        address.settings["sql_mode"] = value.strip("'")
    elif name in ("collation", "connectioncollation"):
        address.settings["collation_connection"] = value
    elif re.search("ssl|tls|cert", name) or not _OF_NO_EFFECT.fullmatch(name):
        shown = written if re.fullmatch(r"[\w.-]+", written) and value else "one without a value"
        hint = "remove it; for TLS there are ssl-mode, ssl-ca, ssl-cert and ssl-key"
        raise UnreachableError(f"the URI has an option that is not known: {shown}", hint=hint)
    return None


def _tls_asked(name: str, written: str, value: str) -> TlsMode | None:
    word = _folded(value)
    if word in _MODES:
        return _MODES[word]
    if name in _SWITCHES and (word in _ON or word in _OFF):
        when_on, when_off = _SWITCHES[name]
        return when_on if word in _ON else when_off
    for is_checked in (True, False):  # as Node's drivers have it
        if "".join(value.split()) == f'{{"rejectUnauthorized":{json.dumps(is_checked)}}}':
            return "verify_identity" if is_checked else "required"
    hint = "write ssl-mode=REQUIRED, VERIFY_CA or VERIFY_IDENTITY, and name a CA with ssl-ca"
    raise UnreachableError(f"the URI's {written} has a value that is not known", hint=hint)


def _settle_tls(address: Address, asked: list[TlsMode]) -> None:
    """The strongest wish holds."""
    files = address.tls_files
    if "cert" in files and files.keys().isdisjoint(("key", "ca")):  # Prisma's name for the CA
        files["ca"] = files.pop("cert")
    if files:
        asked.append("verify_ca" if "ca" in files else "required")
    if "disabled" in asked and len(set(asked)) > 1:
        raise UnreachableError("the URI both asks for TLS and turns it off", hint="keep one")
    if asked:
        address.tls = max(asked, key=_STRENGTH.index)
    elif address.socket:
        address.tls = "disabled"


def tls_context(address: Address) -> ssl.SSLContext | None:
    if address.tls == "disabled":
        return None
    files = address.tls_files
    try:
        if address.tls in ("verify_ca", "verify_identity"):
            context = ssl.create_default_context(cafile=files.get("ca"))
            context.check_hostname = address.tls == "verify_identity"
        else:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        if "cert" in files:
            context.load_cert_chain(files["cert"], files.get("key"), password="")
    except OSError as error:
        names = " or ".join(map(str, files.values()))
        message = f"cannot read {names}: {error.strerror}"
        raise UnreachableError(message, hint="name a file in the PEM format") from None
    return context


def _folded(word: str) -> str:
    return re.sub(r"[-_]", "", word).lower()
