"""A connection as psql would have it: the server's own settings, and results as text."""

import os
import re
from collections.abc import Mapping, Sequence

from dialects.postgres.counts import affected_by_tag
from dialects.postgres.libpq import Wire
from dialects.postgres.pgtap import PGTAP_HINT, find_pgtap
from dialects.postgres.rollback_state import (
    SEQUENCE_FILES,
    SavepointState,
    return_to,
    session_state,
    shield_sequences,
    take_savepoint,
)
from dialects.postgres.syntax import SETS_VARIABLE
from dialects.postgres.uris import session_settings_of
from dialects.postgres.variables import calls
from scheduler.dialect import QueryError, Result, Target, UnsupportedError

# DISCARD ALL, but for the cached plans, which take most of a short file's time to make again.
_RESET = (
    "CLOSE ALL; RESET SESSION AUTHORIZATION; RESET ALL; DEALLOCATE ALL; UNLISTEN *;"
    " DISCARD TEMP; DISCARD SEQUENCES"
)
# What only a new connection undoes, beside a variable such as app.user.
_OUTLASTS_RESET = re.compile(
    r"(?i)setseed|dblink_connect|\bset\s+(local\s+|session\s+)?seed\b|^load\b"
)
_MAY_OUTLAST_RESET = re.compile(r"(?i)set|dblink|load")
_FROM_ENVIRONMENT = {"PGTZ": "TimeZone", "PGDATESTYLE": "DateStyle"}
_HAS_PGTAP = "SELECT FROM pg_catalog.pg_proc WHERE proname = 'no_plan'"
_OFFERS_PGTAP = "SELECT FROM pg_catalog.pg_available_extensions WHERE name = 'pgtap'"
_LACKS_PGTAP = re.compile(r'extension "pgtap" is not available|pgtap\.control')


class Psql:
    """Runs one script after another on a connection, each between `start` and `end`."""

    def __init__(self, wire: Wire, target: Target) -> None:
        self._wire = wire
        self._target = target
        self._origin: SavepointState | None = None
        self._user_sequences: frozenset[str] = frozenset()
        self._needs_new_connection = False

    @property
    def in_transaction(self) -> bool:
        return self._wire.in_transaction

    @property
    def has_failed(self) -> bool:
        return self._wire.has_failed

    def take_notices(self) -> Sequence[str]:
        return self._wire.take_notices()

    async def start(self) -> Mapping[str, str]:
        wire = self._wire
        if wire.is_pooled:
            message = (
                "a pgTAP file cannot run through a pooler, where its settings would reach others"
            )
            raise UnsupportedError(message, hint="give the URI of the server itself")
        if not self._target.owned:
            self._user_sequences = frozenset(file for (file,) in await wire.ask(SEQUENCE_FILES))
            self._origin = self._origin or await session_state(wire)
        elif self._origin is None:
            await wire.script("BEGIN")
            self._origin = await take_savepoint(wire, "schedctl", None)
            await wire.script("ROLLBACK")
        await wire.use_settings(self._users_settings())
        wire.take_notices()
        pg = wire.pg
        version = str(pg.server_version)
        return {
            "DBNAME": pg.db.decode(),
            "USER": pg.user.decode(),
            "HOST": pg.host.decode(),
            "PORT": pg.port.decode(),
            "ENCODING": "UTF8",
            "SERVER_VERSION_NAME": (pg.parameter_status(b"server_version") or b"").decode(),
            "SERVER_VERSION_NUM": version,
            "VERSION_NUM": version,
        }

    def _users_settings(self) -> dict[str, str]:
        target = self._target
        settings = {"TimeZone": target.notes["own_zone"]} if "own_zone" in target.notes else {}
        for variable, name in _FROM_ENVIRONMENT.items():
            if variable in target.environ:
                settings[name] = target.environ[variable]
        return settings | session_settings_of(target)

    async def send(self, text: str, data: str = "") -> Result:
        wire = self._wire
        assert self._origin is not None
        if calls(self._origin.setters.opaque, text):
            self._needs_new_connection = True
        if _MAY_OUTLAST_RESET.search(text):
            if SETS_VARIABLE.search(text) or _OUTLASTS_RESET.search(text):
                self._needs_new_connection = True
            if self._user_sequences and wire.in_transaction and "setval" in text.lower():
                await shield_sequences(wire, self._user_sequences)
        codec = wire.driver.info.encoding  # the script may have chosen another
        try:
            chunks = await wire.statement(text.encode(codec), (), (), [data.encode(codec)])
        except UnicodeError:
            message = f"the statement cannot be sent in the encoding {codec}"
            raise UnsupportedError(message, hint="leave client_encoding as UTF8") from None
        except QueryError as error:
            if _LACKS_PGTAP.search(str(error)):
                error.hint = PGTAP_HINT
            raise
        last = chunks[-1]
        columns = range(last.nfields)
        rows = [
            [_text(chunk.get_value(row, column), codec) for column in columns]
            for chunk in chunks
            for row in range(chunk.ntuples)
        ]
        names = [_text(last.fname(column), codec) or "" for column in columns]
        return Result(names, rows, affected=None if names else affected_by_tag(chunks))

    async def has_written(self) -> bool:
        return await self._wire.ask("SELECT pg_catalog.pg_current_xact_id_if_assigned()") != [[""]]

    async def has_pgtap(self) -> bool:
        return bool(await self._wire.ask(_HAS_PGTAP))

    async def add_pgtap(self) -> None:
        wire = self._wire
        try:
            if await wire.ask(_OFFERS_PGTAP):
                await wire.script("CREATE EXTENSION pgtap")
            elif script := find_pgtap(os.environ):
                await wire.script(script.read_text(encoding="utf-8"))
            else:
                message = "pgTAP is neither on the server nor on this machine"
                raise UnsupportedError(message, hint=PGTAP_HINT)
        except QueryError as error:
            hint = "have the database's owner run CREATE EXTENSION pgtap"
            raise UnsupportedError(f"pgTAP cannot be added: {error}", hint=hint) from None

    async def end(self) -> bool:
        wire = self._wire
        assert self._origin is not None
        await wire.script(f"ROLLBACK; {_RESET}")
        is_clean = await return_to(wire, "SELECT", self._origin)
        await wire.use_our_settings()
        return is_clean and not self._needs_new_connection


def _text(data: bytes | None, codec: str) -> str | None:
    return None if data is None else data.decode(codec, "replace")
