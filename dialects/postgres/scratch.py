"""Scratch databases on a server, which may be the user's.

A database is ours only if it has our kind of name and our connection limit, both of which are set
by the one statement that creates it. It is in use for as long as a session bears its name.
"""

import json
import re
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio
from msgspec.structs import replace
from psycopg.conninfo import make_conninfo

from dialects._quoting import identifier
from dialects.postgres.libpq import Wire
from dialects.postgres.uris import parameters_of, session_settings_of
from scheduler.dialect import (
    Connection,
    DatabaseError,
    QueryError,
    Statement,
    Target,
    UnreachableError,
    UnsupportedError,
)

_MARK = 72_433
_ABANDONED = f"""
SELECT datname FROM pg_catalog.pg_database d
WHERE datname ~ '^schedctl_[0-9a-f]{{16}}$' AND datconnlimit = {_MARK}
  AND pg_catalog.pg_has_role(datdba, 'USAGE')
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_stat_activity WHERE application_name = d.datname)"""
_OTHER_SESSIONS = """
SELECT FROM pg_catalog.pg_stat_activity
WHERE datname = $1 AND pid <> pg_catalog.pg_backend_pid() AND usesysid IS NOT NULL"""
# CREATE DATABASE copies neither settings, nor the owner, nor privileges.
# These are the database's settings, but for those that the role's own outrank.
_SETTINGS = """
SELECT setting FROM (
  SELECT DISTINCT ON (pg_catalog.split_part(setting, '=', 1)) setting, setdatabase
  FROM pg_catalog.pg_db_role_setting, pg_catalog.unnest(setconfig) AS setting
  WHERE setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = $1))
    AND setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = session_user))
  ORDER BY pg_catalog.split_part(setting, '=', 1), setrole DESC, setdatabase DESC
) AS in_force WHERE setdatabase <> 0"""
# As JSON, since its columns differ between versions.
_LOCALE = """
SELECT pg_catalog.pg_encoding_to_char(encoding), pg_catalog.to_json(d)
FROM pg_catalog.pg_database d WHERE datname = $1"""
_OWNER = """
SELECT datdba::pg_catalog.regrole FROM pg_catalog.pg_database
WHERE datname = $1 AND pg_catalog.pg_has_role(datdba, 'USAGE')"""
_PRIVILEGES = """
SELECT privilege_type,
       CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::pg_catalog.regrole::text END
FROM pg_catalog.pg_database, pg_catalog.aclexplode(datacl) WHERE datname = $1"""


@asynccontextmanager
async def scratch(target: Target, *, copy: bool) -> AsyncIterator[Target]:
    name = f"schedctl_{secrets.token_hex(8)}"
    settings = parameters_of(target)
    source = settings.get("dbname") or await _default_database(target)
    admin = await _open_admin(target, name, target.notes.get("admin", source))
    notes = {**target.notes, **session_settings_of(target), "admin": admin.pg.db.decode()}
    try:
        try:
            if copy and not target.owned:
                await _check_copy(admin, source, target.max_copy_bytes)
                inherited, zone = await _inherited_options(admin, source)
                notes |= {"own_zone": zone} if zone else {}
                # The connection's own options include those of a service file.
                options = [*inherited, admin.pg.options.decode()]
                settings["options"] = " ".join(options).strip()
            await (_create_copy if copy else _create_empty)(admin, name, source)
        except QueryError as error:
            hint = "the role needs CREATEDB" if error.code == "42501" else ""
            raise UnsupportedError(
                str(error).partition("\n")[0], code=error.code, hint=hint
            ) from None
        uri = make_conninfo(**settings | {"dbname": name})
        yield replace(target, uri=uri, owned=True, notes=notes)
    finally:
        with anyio.move_on_after(10, shield=True), suppress(DatabaseError):
            await admin.script(_drop(name))
        admin.close()


async def sweep(connection: Connection) -> None:
    for (name,) in (await connection.execute(Statement(_ABANDONED), {})).rows:
        with suppress(QueryError):  # another run may be sweeping too
            await connection.execute(Statement(_drop(str(name))), {})


async def _inherited_options(admin: Wire, source: str) -> tuple[list[str], str]:
    """The time zone is apart, since only a pgTAP file gets it. Other sessions are in UTC."""
    options = []
    zone = ""
    for (setting,) in await admin.ask(_SETTINGS, source):
        if setting.lower().startswith("timezone="):
            zone = setting.partition("=")[2]
        else:
            options.append("-c " + re.sub(r"[\\\s]", r"\\\g<0>", setting))
    return options, zone


async def _create_empty(admin: Wire, name: str, source: str) -> None:
    """With the encoding and collation of `source`, on which lengths and orders depend."""
    ((encoding, columns),) = await admin.ask(_LOCALE, source)
    row = json.loads(columns)
    locale = row.get("datlocale") or row.get("daticulocale")
    options = {"ENCODING": encoding, "LC_COLLATE": row["datcollate"], "LC_CTYPE": row["datctype"]}
    match row.get("datlocprovider"):
        case "c":
            options["LOCALE_PROVIDER"] = "libc"
        case "i":
            options |= {"LOCALE_PROVIDER": "icu", "ICU_LOCALE": locale}
            if rules := row.get("daticurules"):
                options["ICU_RULES"] = rules
        case "b":
            options |= {"LOCALE_PROVIDER": "builtin", "BUILTIN_LOCALE": locale}
    clauses = " ".join(f"{key} {admin.literal(value)}" for key, value in options.items())
    await admin.script(
        f"CREATE DATABASE {name} CONNECTION LIMIT {_MARK} TEMPLATE template0 {clauses}"
    )


async def _create_copy(admin: Wire, name: str, source: str) -> None:
    create = f"CREATE DATABASE {name} CONNECTION LIMIT {_MARK} TEMPLATE "
    owner = "".join(f" OWNER {role}" for (role,) in await admin.ask(_OWNER, source))
    await admin.script(create + identifier(source) + owner)
    if privileges := await admin.ask(_PRIVILEGES, source):
        grants = "".join(f"; GRANT {what} ON DATABASE {name} TO {who}" for what, who in privileges)
        await admin.script(f"REVOKE ALL ON DATABASE {name} FROM PUBLIC{grants}")


def _drop(name: str) -> str:
    return f"DROP DATABASE IF EXISTS {identifier(name)} WITH (FORCE)"


async def _default_database(target: Target) -> str:
    wire = await Wire.open(target)
    name = wire.pg.db.decode()
    wire.close()
    return name


async def _open_admin(target: Target, name: str, fallback: str) -> Wire:
    """Not in the user's database if it can be helped: nobody can copy one that is in use."""
    try:
        admin = await Wire.open(target, dbname="postgres", application_name=name)
    except UnreachableError:
        admin = await Wire.open(target, dbname=fallback, application_name=name)
    if admin.is_pooled:  # its settings would stay for the pooler's other clients
        return admin
    try:
        with suppress(QueryError):  # not before version 14
            await admin.script("SET idle_session_timeout = 0")
        await admin.script("SET statement_timeout = 0; SET default_transaction_read_only = off")
    except BaseException:
        admin.close()
        raise
    return admin


async def _check_copy(admin: Wire, source: str, most_bytes: int) -> None:
    ((size,),) = await admin.ask("SELECT pg_catalog.pg_database_size($1::name)", source)
    if int(size) > most_bytes:
        raise UnsupportedError(
            f"at {int(size):,} bytes it is larger than `copy_bytes` under [limits]"
        )
    # CREATE DATABASE would wait five seconds for them, and hold up new connections meanwhile.
    for _ in range(40):
        if not await admin.ask(_OTHER_SESSIONS, source):
            return
        await anyio.sleep(0.025)
    raise UnsupportedError("other sessions are connected to it, so it cannot be copied")
