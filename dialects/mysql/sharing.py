"""How a `migrate` command reaches a scratch database."""

import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from urllib.parse import quote, urlsplit

from msgspec.structs import replace

from dialects.mysql.uris import address_of
from dialects.mysql.wire import Wire
from scheduler.dialect import Target


@asynccontextmanager
async def for_other_programs(scratch: Target) -> AsyncIterator[Target]:
    """As a URL, and as the `MYSQL_...` variables that the client and many applications read."""
    database = scratch.notes["database"]
    if "private" in scratch.notes:
        uri = f"mysql://{await _new_login(scratch)}@127.0.0.1:{scratch.notes['port']}/{database}"
    else:
        url = urlsplit(scratch.uri)
        uri = f"{url.scheme}://{url.netloc}/{quote(database)}?{url.query}".removesuffix("?")
    address = address_of(replace(scratch, uri=uri))
    environ = {
        "MYSQL_HOST": address.host,
        "MYSQL_PORT": str(address.port),
        "MYSQL_TCP_PORT": "" if address.socket else str(address.port),
        "MYSQL_UNIX_PORT": address.socket,
        "MYSQL_USER": address.user,
        "MYSQL_PWD": address.password,
        "MYSQL_PASSWORD": address.password,
        "MYSQL_DATABASE": database,
    }
    yield replace(scratch, uri=uri, environ={name: text for name, text in environ.items() if text})


async def _new_login(scratch: Target) -> str:
    """Drivers disagree on how a URL names a socket. The account stays, as the definer of its views."""
    user = f"migrate_{secrets.token_hex(4)}"
    password = secrets.token_hex(16)
    account = f"'{user}'@'127.0.0.1'"
    with closing(await Wire.open(scratch)) as wire:
        await wire.ask(
            f"CREATE USER {account} IDENTIFIED BY '{password}';"
            f" GRANT ALL ON *.* TO {account} WITH GRANT OPTION"
        )
    return f"{user}:{password}"
