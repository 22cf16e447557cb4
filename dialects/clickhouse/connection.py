"""A ClickHouse session over HTTP. Its work happens in a thread, and a cancel kills the query."""

import json
import logging
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from decimal import Decimal
from typing import Any
from urllib.parse import unquote, urlsplit

import anyio
import clickhouse_connect
from clickhouse_connect.driver.exceptions import ClickHouseError

from dialects._json import json_text
from dialects._threads import Calls
from dialects.clickhouse.syntax import ClickHouseSyntax, changes_rows, is_read
from dialects.clickhouse.values import bound, reader
from scheduler.dialect import (
    ColumnKind,
    ConnectionLostError,
    DatabaseError,
    QueryError,
    Result,
    Statement,
    Target,
    TooManyRowsError,
    UnreachableError,
    UnsupportedError,
    Value,
)

# It would print what we report.
logging.getLogger("clickhouse_connect").addHandler(logging.NullHandler())

_SYNTAX = ClickHouseSyntax()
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
_LOADING = "input_format_null_as_default = 0, date_time_input_format = 'best_effort'"
_ERROR = re.compile(
    r"(?s)DB::Exception: (.*?)\.? \(([A-Z][A-Z_0-9]+)\)(?: \(version |\s*$| \(for url)"
)
_KINDS: dict[str, ColumnKind] = {
    r"U?Int\d|Float|Decimal": "number",
    "Bool": "boolean",
    "Date": "date",
    "Array|Map|Tuple": "unknown",
}


def quoted(*parts: str) -> str:
    return ".".join("`" + re.sub(r"[\\`]", r"\\\g<0>", part) + "`" for part in parts)


def _client(target: Target, settings: dict[str, Any]) -> Any:
    uri = urlsplit(target.uri)
    is_secure = uri.scheme.lower() in ("clickhouses", "https") or "secure=true" in uri.query.lower()
    return clickhouse_connect.get_client(
        host=uri.hostname,
        port=uri.port or (8443 if is_secure else 8123),
        secure=is_secure,
        username=unquote(uri.username or "default"),
        password=unquote(uri.password or ""),
        database=target.notes.get("database") or unquote(uri.path.strip("/")) or "default",
        settings=settings,
        compress=False,
        query_retries=0,
        send_receive_timeout=86_400,
        client_name="schedctl",
    )


class ClickHouseConnection:
    """A ClickHouse session, in which every statement commits."""

    def __init__(self, client: Any, target: Target, mark: str) -> None:
        self._client = client
        self._target = target
        self._mark = mark
        self._calls = Calls(self._kill)

    @classmethod
    async def open(cls, target: Target) -> "ClickHouseConnection":
        mark = f"schedctl {secrets.token_hex(8)}"
        settings = _SETTINGS | {"log_comment": mark, "max_result_rows": target.max_rows}
        try:
            client = await anyio.to_thread.run_sync(
                _client, target, settings, abandon_on_cancel=True
            )
        except (ClickHouseError, ValueError, OSError) as error:
            found = _ERROR.search(str(error))
            reason = found[1] if found else "it does not answer as ClickHouse's HTTP interface does"
            raise UnreachableError(
                reason.partition("\n")[0], code=found[2] if found else ""
            ) from None
        return cls(client, target, mark)

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        text = statement.text
        values = {}
        for name, start, end in reversed(statement.placeholders):
            key = f"p{name.encode().hex()}"
            kind, values[key] = bound(parameters[name])
            text = f"{text[:start]}{{{key}:{kind}}}{text[end:]}"
        lines = await self._send(text, values)
        words = [token.text for token in _SYNTAX.tokens(statement.text)]
        wrote = not is_read(words)
        if not lines:
            return Result(wrote=wrote, affected="unknown" if changes_rows(words) else None)
        columns, kinds, *rows = lines
        if len(rows) > self._target.max_rows:
            raise TooManyRowsError(self._target.max_rows)
        readers = list(map(reader, kinds))
        return Result(
            columns,
            [[read(v) for read, v in zip(readers, row, strict=True)] for row in rows],
            wrote,
        )

    async def close(self) -> None:
        self._client.close()

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        kinds: dict[str, ColumnKind] = {}
        for name, kind, *_ in (await self._send(f"DESCRIBE TABLE {quoted(*table)}", {}))[2:]:
            bare = re.sub(r"^((Nullable|LowCardinality)\()+", "", kind)
            kinds[name] = next(
                (k for pattern, k in _KINDS.items() if re.match(pattern, bare)), "text"
            )
        return kinds

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        if len(table) > 1 and self._target.owned:
            raise UnsupportedError(
                "this would write outside the scratch database", hint="name the table alone"
            )
        data = "\n".join(json_text(dict(zip(columns, row, strict=True))) for row in rows)
        await self._send(
            f"INSERT INTO {quoted(*table)} SETTINGS {_LOADING} FORMAT JSONEachRow\n{data}", {}
        )

    async def _send(self, text: str, values: dict[str, Value]) -> list[Any]:
        try:
            reply = await self._calls.run(
                lambda: self._client.raw_query(text, values or None, transport_settings=_FORMAT)
            )
        except ClickHouseError as error:
            raise self._translated(error) from None
        try:
            lines = reply.decode(errors="surrogateescape").split("\n")
            return [json.loads(line, parse_float=Decimal) for line in lines if line]
        except ValueError:
            raise UnsupportedError(
                "the result cannot be read", hint="leave its format to schedctl"
            ) from None

    def _translated(self, error: ClickHouseError) -> DatabaseError:
        if (found := _ERROR.search(str(error))) is None:
            return ConnectionLostError(
                "the connection was lost, or the server's reply was not its own"
            )
        if found[1].startswith("Limit for result exceeded"):
            return TooManyRowsError(self._target.max_rows)
        return QueryError(found[1], code=found[2])

    def _kill(self) -> None:
        with suppress(ClickHouseError), closing(_client(self._target, {})) as other:
            other.raw_query(f"KILL QUERY WHERE Settings['log_comment'] = '{self._mark}' ASYNC")
