"""A ClickHouse session over HTTP. Its work happens in a thread, and a cancel kills the query."""

import json
import logging
import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, closing, nullcontext, suppress
from decimal import Decimal
from typing import Any
from urllib.parse import unquote, urlsplit

import anyio
import clickhouse_connect
from clickhouse_connect.driver.exceptions import ClickHouseError
from urllib3.exceptions import HTTPError

from dialects._sizes import ResultSize
from dialects._threads import Calls
from dialects.clickhouse import errors, loading
from dialects.clickhouse.checkpoint import Checkpoint
from dialects.clickhouse.footprint import lingers, written_table
from dialects.clickhouse.guard import is_read
from dialects.clickhouse.literals import literal, quoted
from dialects.clickhouse.syntax import ClickHouseSyntax, changes_rows
from dialects.clickhouse.values import column_kind, reader
from scheduler.dialect import (
    ColumnKind,
    ConnectionLostError,
    Result,
    Statement,
    Target,
    Token,
    UnreachableError,
    UnsupportedError,
    Value,
)

# It would print what we report.
logging.getLogger("clickhouse_connect").addHandler(logging.NullHandler())
# It would cut an error's message short, and no client has a setting of its own for this.
clickhouse_connect.common.set_setting("max_error_size", 0)

_SYNTAX = ClickHouseSyntax()
_DECODER = json.JSONDecoder(parse_float=Decimal)
_FORMAT = {"X-ClickHouse-Format": "JSONCompactEachRowWithNamesAndTypes"}
_SETTINGS = {
    "wait_end_of_query": 1,  # else an error could come after the status that says all is well
    "session_timeout": 3600,
    "session_timezone": "UTC",
    "mutations_sync": 2,
    "result_overflow_mode": "throw",
    "date_time_output_format": "iso",
    "output_format_json_quote_64bit_integers": 0,
    "output_format_json_quote_64bit_floats": 0,
    "output_format_json_quote_decimals": 0,
    "output_format_json_quote_denormals": 1,
    "output_format_json_validate_utf8": 0,
}
# Of what the driver sets by itself, only these leave results as the server would give them.
_DRIVERS_OWN = ("session_id", "cancel_http_readonly_queries_on_client_close")
# The server counts the memory of a result, which is more than the size of its values.
_SPARE_BYTES = 64 * 2**20


def _client(target: Target) -> Any:
    uri = urlsplit(target.uri)
    is_secure = uri.scheme.lower() in ("clickhouses", "https") or "secure=true" in uri.query.lower()
    return clickhouse_connect.get_client(
        host=uri.hostname,
        port=uri.port or (8443 if is_secure else 8123),
        secure=is_secure,
        username=unquote(uri.username or "default"),
        password=unquote(uri.password or ""),
        database=target.notes.get("database") or unquote(uri.path.strip("/")) or "default",
        compress=False,
        query_retries=0,
        send_receive_timeout=86_400,
        client_name="schedctl",
    )


def _session(target: Target, mark: str) -> Any:
    """A client with our settings, and otherwise the server's."""
    client = _client(target)
    for name in client.params.keys() - _DRIVERS_OWN:
        del client.params[name]
    known = client.server_settings
    settings = _SETTINGS | {"log_comment": mark, "max_result_rows": target.max_rows}
    if (limit := known.get("max_result_bytes")) and limit.value == "0" and not limit.readonly:
        settings["max_result_bytes"] = 2 * target.max_bytes + _SPARE_BYTES
    for name, value in settings.items():
        if name in known and known[name].readonly and known[name].value != str(value):
            client.close()
            raise UnreachableError(
                f"this user is readonly for the setting {name}, which schedctl must set;"
                " a user with readonly = 2 may change settings, and still cannot write",
                code="READONLY",
            )
        client.set_client_setting(name, value)
    return client


class ClickHouseConnection:
    """A ClickHouse session, in which every statement commits."""

    def __init__(self, client: Any, target: Target, mark: str) -> None:
        self._client = client
        self._target = target
        self._mark = mark
        self._calls = Calls(self._kill)
        scratch = target.notes.get("database", "") if target.owned else ""
        self._checkpoint = Checkpoint(self._ask, scratch, client.server_settings)

    @classmethod
    async def open(cls, target: Target) -> "ClickHouseConnection":
        mark = f"schedctl {secrets.token_hex(8)}"
        try:
            client = await anyio.to_thread.run_sync(_session, target, mark, abandon_on_cancel=True)
        except (ClickHouseError, ValueError, OSError) as error:
            raise errors.unreachable(error) from None
        return cls(client, target, mark)

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        text = statement.text
        for name, start, end in reversed(statement.placeholders):
            # Without the spaces, `1-$n` could open a comment.
            text = f"{text[:start]} {literal(parameters[name])} {text[end:]}"
        tokens = list(_SYNTAX.tokens(statement.text))
        words = [token.text for token in tokens]
        wrote = not is_read(words)
        room = len(text.encode()) if statement.placeholders else 0
        async with self._writing(statement, tokens) if wrote else nullcontext():
            result = await self._send(text, room=room, size=ResultSize(self._target))
        if result is None:
            return Result(wrote=wrote, affected="unknown" if changes_rows(words) else None)
        return Result(result.columns, result.rows, wrote)

    async def close(self) -> None:
        self._client.close()

    async def checkpoint(self) -> None:
        await self._checkpoint.take()

    async def restore(self) -> bool:
        return await self._checkpoint.restore()

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        return {name: column_kind(kind) for name, kind in (await self._types(table)).items()}

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        if len(table) > 1 and self._target.owned:
            raise UnsupportedError(
                "this would write outside the scratch database", hint="name the table alone"
            )
        types = await self._types(table)
        lines = loading.json_lines(columns, rows)
        await loading.check(self._ask, {name: types[name] for name in columns}, rows, lines)
        async with self._checkpoint.writing(table[0], is_insert=True):
            await self._send(loading.insert(table, columns, lines))

    def _writing(
        self, statement: Statement, tokens: Sequence[Token]
    ) -> AbstractAsyncContextManager[None]:
        if lingers([token.text for token in tokens]):
            self._checkpoint.rule_out()
        table = written_table(statement.text, tokens)
        return self._checkpoint.writing(table, is_insert=tokens[0].text == "INSERT")

    async def _types(self, table: Sequence[str]) -> dict[str, str]:
        described = await self._ask(f"DESCRIBE TABLE {quoted(*table)} SETTINGS max_result_rows = 0")
        return {str(name): str(kind) for name, kind, *_ in described}

    async def _ask(self, text: str) -> Sequence[Sequence[Value]]:
        result = await self._send(text, room=len(text.encode()))
        return result.rows if result else ()

    async def _send(
        self, text: str, *, room: int = 0, size: ResultSize | None = None
    ) -> Result | None:
        """`room` is the bytes that the server must be ready to parse, for values that we wrote in."""
        limit = self._client.server_settings.get("max_query_size")
        settings = {}
        if limit and not limit.readonly and 0 < int(limit.value) <= room:
            settings["max_query_size"] = room + 1

        def work() -> Result | None:
            reply = self._client.raw_stream(text, settings=settings, transport_settings=_FORMAT)
            try:
                return _read(reply, size)
            finally:
                reply.close()
                reply.release_conn()

        try:
            return await self._calls.run(work)
        except ClickHouseError as error:
            raise errors.translated(error, text, self._target) from None
        except (HTTPError, OSError):
            raise ConnectionLostError("the connection was lost during the reply") from None

    def _kill(self) -> None:
        with suppress(ClickHouseError), closing(_client(self._target)) as other:
            other.raw_query(f"KILL QUERY WHERE Settings['log_comment'] = '{self._mark}' ASYNC")


def _read(reply: Iterable[bytes], size: ResultSize | None) -> Result | None:
    """The result in a reply, if it has one. It is read no further than the limits allow."""
    lines = (
        _DECODER.decode(line.decode(errors="surrogateescape")) for line in reply if line.strip()
    )
    rows = []
    try:
        if (columns := next(lines, None)) is None:
            return None
        readers = list(map(reader, next(lines, ())))
        for line in lines:
            rows.append([read(value) for read, value in zip(readers, line, strict=True)])
            if size is not None:
                size.add(rows[-1:])
    except (ValueError, TypeError):
        raise UnsupportedError(
            "the result cannot be read", hint="leave its format to schedctl"
        ) from None
    return Result(columns, rows)
