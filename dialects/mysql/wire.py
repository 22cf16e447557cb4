"""One session with the server: commands, replies, and a cancel that stops the statement.

The driver logs in and frames packets. Replies are read here, since it would hold a result of any
size, drop all but the first of a procedure's, and close the connection on a cancel.
"""

import asyncio
import struct
from collections.abc import Callable, Coroutine, Sequence
from contextlib import closing, suppress
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import anyio
from asyncmy import errors
from asyncmy.connection import Connection
from asyncmy.constants import CLIENT, COMMAND
from asyncmy.protocol import FieldDescriptorPacket, MysqlPacket, pack_binary_params

from dialects._sizes import ResultSize
from dialects.mysql.tokens import quoted_text
from dialects.mysql.uris import Address, address_of, tls_context
from dialects.mysql.values import RowReader
from scheduler.dialect import (
    ConnectionLostError,
    DatabaseError,
    QueryError,
    Target,
    TooManyRowsError,
    UnreachableError,
    UnsupportedError,
    Value,
)

_T = TypeVar("_T")
# How the rows of a reply come. Those of our own queries are left untyped, and have no limits.
_Form: TypeAlias = Literal["binary", "text", "untyped"]

# The bits of the status that ends each reply.
IN_TRANSACTION = 1
_MORE_RESULTS = 8
NO_BACKSLASH_ESCAPES = 512
SESSION_CHANGED = 16384

_PATIENCE = 3
_LONGEST_PACKET = 2**24 - 1
_CANNOT_BE_PREPARED = 1295
# Shut down, packet too large, aborted, killed, idle for too long; the client's own are from 2000.
_ENDS_SESSION = {0, 1053, 1152, 1153, 1927, 4031, *range(2000, 2100)}
_AS_TEXT = (1, "utf8", None)


class Answer(NamedTuple):
    """The last rows that a statement returned, and the counts with which it ended."""

    columns: Sequence[str] = ()
    rows: Sequence[Sequence[Any]] = ()
    affected: int = 0
    warnings: int = 0


class _Driver(Connection):
    """The driver's connection, which learns whether the server has TLS before it asks for it."""

    needs_tls = False

    async def _request_authentication(self) -> Any:
        driver: Any = self
        if driver._ssl_context and not driver.server_capabilities & CLIENT.SSL:
            if self.needs_tls:
                hint = "turn TLS on in the server, or take its options out of the URI"
                raise UnreachableError("the URI asks for TLS, and the server has none", hint=hint)
            driver._ssl_context = None
            driver._client_flag &= ~CLIENT.SSL
        return await Connection._request_authentication(self)  # type: ignore[attr-defined]


class Wire:
    """A session in UTF-8, in which each statement commits until a transaction is begun."""

    def __init__(self, driver: Any, target: Target) -> None:
        self._driver = driver
        self._target = target
        self.status = 0
        self.id: int = driver.thread_id()
        self.is_mariadb = "MariaDB" in driver.get_server_info()
        self._has_eof_packets = not driver.server_capabilities & CLIENT.DEPRECATE_EOF

    @classmethod
    async def open(cls, target: Target) -> "Wire":
        address = address_of(target)
        wire = cls(await _log_in(address), target)
        settings = {"time_zone": "+00:00"} | address.settings
        assignments = [f"{name} = {quoted_text(value)}" for name, value in settings.items()]
        # A retry's delay, or a long suite, must not be taken for an application that hangs.
        assignments += ["autocommit = 1", "wait_timeout = 2147483"]
        try:
            await wire.ask(
                f"SET NAMES utf8mb4; SET {', '.join(assignments)}, session_track_state_change = ON"
                + (
                    ", idle_transaction_timeout = 0, idle_write_transaction_timeout = 0,"
                    " idle_readonly_transaction_timeout = 0"
                    if wire.is_mariadb
                    else " /*!80003 , information_schema_stats_expiry = 0 */"
                )
            )
        except BaseException as error:
            wire.close()
            if isinstance(error, DatabaseError):
                hint = "check the URI's time zone, sql_mode and collation"
                raise UnreachableError(str(error), code=error.code, hint=hint) from None
            raise
        return wire

    @property
    def is_open(self) -> bool:
        return bool(self._driver.connected)

    def close(self) -> None:
        """Without a goodbye, the server would count the session as aborted, and log a warning."""
        if self.is_open:
            with suppress(errors.MySQLError):
                self._driver._write_bytes(struct.pack("<IB", 1, COMMAND.COM_QUIT))
        self._driver.close()

    async def ask(self, script: str) -> Sequence[Sequence[Any]]:
        """Run statements of our own. The rows, as text, are those of the last one that has any."""
        return (await self.script(script)).rows

    async def script(self, script: str) -> Answer:
        return await self._exchange(self._query(script))

    async def run(self, text: str, values: Sequence[Value] = ()) -> Answer:
        """Run one statement of the user's, with its values bound by the server."""
        return await self._exchange(self._prepare_and_run(text, values))

    async def parse(self, text: str) -> None:
        """Raise the statement's syntax error, if it has one."""

        async def prepare() -> None:
            await (await self._driver.prepare(text)).close()

        await self._exchange(prepare())

    async def _query(self, script: str) -> Answer:
        await self._driver._execute_command(COMMAND.COM_QUERY, script)
        return await self._read("untyped")

    async def _prepare_and_run(self, text: str, values: Sequence[Value]) -> Answer:
        try:
            prepared = await self._driver.prepare(text)
        except errors.MySQLError as error:
            if values or error.args[0] != _CANNOT_BE_PREPARED:
                raise
            # It has been parsed, so it is one statement, and it has no values to bind.
            await self._driver._execute_command(COMMAND.COM_QUERY, text)
            return await self._read("text")
        try:
            if prepared.parameter_count != len(values):
                hint = "give the test its values as $1, $2 and so on"
                raise UnsupportedError("this statement has a ? with no value", hint=hint)
            bound = pack_binary_params(tuple(values), "utf8") if values else b""
            await self._driver._execute_command(
                COMMAND.COM_STMT_EXECUTE, prepared._execute_header + bound
            )
            return await self._read("binary")
        finally:
            await prepared.close()

    async def _read(self, form: _Form) -> Answer:
        """Read a whole reply. One that is refused is stopped on the server, and read to its end."""
        size = None if form == "untyped" else ResultSize(self._target)
        answer = Answer()
        refusal: DatabaseError | None = None
        try:
            while True:
                packet = await self._driver.read_packet()
                if packet.is_ok_packet():
                    answer = self._ended(answer, packet)
                else:
                    columns, read_row = await self._read_columns(packet, form)
                    rows: list[Sequence[Value]] = []
                    while not _is_end(packet := await self._driver.read_packet()):
                        if not refusal and (refusal := _add_row(rows, packet, read_row, size)):
                            await self._kill("QUERY")
                    answer = self._ended(Answer(columns, rows), packet)
                if not self.status & _MORE_RESULTS:
                    break
        except errors.MySQLError as error:
            if refusal is None or error.args[0] in _ENDS_SESSION:
                raise
        if refusal is not None:
            raise refusal
        return answer

    async def _read_columns(
        self, header: Any, form: _Form
    ) -> tuple[list[str], Callable[[MysqlPacket], Sequence[Value]]]:
        count = header.read_length_encoded_integer()
        if count is None:  # the server waits for a file, which we have not offered to send
            raise errors.InterfaceError(0, "the server has asked for a local file")
        fields = [await self._driver.read_packet(FieldDescriptorPacket) for _ in range(count)]
        if self._has_eof_packets:
            await self._driver.read_packet()
        names = [field.name for field in fields]
        if form == "untyped":
            return names, lambda packet: packet.read_row((_AS_TEXT,) * count)
        return names, RowReader(fields, is_binary=form == "binary").read

    def _ended(self, answer: Answer, packet: Any) -> Answer:
        affected = 0
        if packet.read_uint8() and self._has_eof_packets:
            warnings, self.status = packet.read_struct("<HH")
        else:
            affected = packet.read_length_encoded_integer()
            packet.read_length_encoded_integer()  # the id that was generated
            self.status, warnings = packet.read_struct("<HH")
        return answer._replace(affected=affected, warnings=warnings)

    async def _exchange(self, work: Coroutine[Any, Any, _T]) -> _T:
        """The work has a task of its own, so that a cancel leaves no reply half read."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            await self._stop(task)
            raise
        try:
            return task.result()
        except errors.MySQLError as error:
            raise self._translated(error) from None
        except UnicodeError:
            self._driver.close()
            raise ConnectionLostError("a text is not valid Unicode") from None

    async def _stop(self, task: "asyncio.Task[Any]") -> None:
        with anyio.move_on_after(_PATIENCE, shield=True):
            await asyncio.wait([task], timeout=0.02)
            while not task.done():
                await self._kill("QUERY")
                await asyncio.wait([task], timeout=0.2)
        if not task.done():
            with anyio.move_on_after(_PATIENCE, shield=True):
                await self._kill("CONNECTION")
            task.cancel()
            self._driver.close()
        elif not task.cancelled():
            task.exception()  # nobody waits for it now

    async def _kill(self, what: str) -> None:
        with suppress(DatabaseError, errors.MySQLError):
            address = address_of(self._target)
            address.database = ""
            with closing(Wire(await _log_in(address), self._target)) as other:
                await other._query(f"KILL {what} {self.id}")

    def _translated(self, error: Exception) -> DatabaseError:
        code, message = _code_and_message(error)
        if code in _ENDS_SESSION or not self.is_open:
            self._driver.close()
            return ConnectionLostError(message, code=str(code or ""))
        return QueryError(message, code=str(code))


def _is_end(packet: MysqlPacket) -> bool:
    data = packet.get_all_data()
    return data[0] == 0xFE and len(data) < _LONGEST_PACKET


def _add_row(
    rows: list[Sequence[Value]],
    packet: MysqlPacket,
    read_row: Callable[[MysqlPacket], Sequence[Value]],
    size: ResultSize | None,
) -> DatabaseError | None:
    """The reason, if the result cannot be had."""
    try:
        rows.append(row := read_row(packet))
        if size is not None:
            size.add([row])
    except (TooManyRowsError, UnsupportedError) as error:
        return error
    except UnicodeDecodeError:
        return UnsupportedError("a text in the result is not UTF-8", hint="select its HEX()")
    return None


async def _log_in(address: Address) -> Any:
    driver = _Driver(  # type: ignore[no-untyped-call]
        host=address.host,
        port=address.port,
        unix_socket=address.socket or None,
        user=address.user,
        password=address.password.encode(),
        database=address.database or None,
        charset="utf8mb4",
        autocommit=None,
        # With FOUND_ROWS an UPDATE counts the rows that it matches, as on other databases.
        client_flag=CLIENT.FOUND_ROWS | CLIENT.SESSION_TRACK,
        ssl=tls_context(address),
        allow_public_key_retrieval=address.may_fetch_key,
        program_name="schedctl",
    )
    driver.needs_tls = address.tls != "preferred"
    try:
        await driver.connect()
    except (errors.MySQLError, RuntimeError, ValueError, struct.error) as error:
        code, message = _code_and_message(error)
        reason = str(error.__cause__ or message) or "there was no answer"
        raise UnreachableError(reason, code=str(code or "")) from None
    return driver


def _code_and_message(error: Exception) -> tuple[int, str]:
    match error.args:
        case (int(code), str(message)):
            return code, message
    return 0, str(error)
