"""Results as exact Python values."""

import json
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Loader, Transformer
from psycopg.postgres import types
from psycopg.pq import Format
from psycopg.pq.abc import PGresult
from psycopg.types.string import TextLoader

from dialects._times import interval
from dialects.postgres.counts import affected_by_tag
from scheduler.dialect import Result, Value

_RANGES = ("int4", "int8", "num", "date", "ts", "tstz")
_AS_TEXT = ("inet", "cidr", *(f"{r}range" for r in _RANGES), *(f"{r}multirange" for r in _RANGES))
_UNREADABLE = (psycopg.DataError, NotImplementedError)
_MONEY = {types["money"].oid, types["money"].array_oid}
# Types whose text no setting changes.
_ALWAYS_ALIKE = frozenset(
    types[name].oid for name in ("bool", "int2", "int4", "int8", "numeric", "text", "varchar")
)
_FIRST_OF_A_CATALOGUE = 10_000  # the oids below it are fixed in the server's source


class UnreadResult(Result, frozen=True, gc=False):
    """A result with columns that are still text. `types` has their oids, by position."""

    types: Mapping[int, int] = {}


def is_unread(oid: int) -> bool:
    """Whether it takes the catalogue to tell what the text of this type means."""
    return oid >= _FIRST_OF_A_CATALOGUE or oid in _MONEY


class _IntervalLoader(Loader):
    """Reads an interval exactly. psycopg's own loader turns a month into 30 days."""

    def load(self, data: Buffer) -> Value:
        return interval(bytes(data).decode())


class _JsonLoader(Loader):
    """Reads JSON with every digit of its numbers."""

    def load(self, data: Buffer) -> Value:
        return json.loads(bytes(data), parse_float=Decimal, parse_int=_whole)


def _whole(digits: str) -> int | Decimal:
    return int(digits) if len(digits) < 4000 else Decimal(digits)


@lru_cache(maxsize=256)
def _names(*encoded: bytes | None) -> tuple[str, ...]:
    return tuple((name or b"").decode() for name in encoded)


class Reader:
    """Turns libpq's results into a `Result` of Python values."""

    def __init__(self, connection: psycopg.AsyncConnection[Any]) -> None:
        register = connection.adapters.register_loader
        register("interval", _IntervalLoader)
        register("json", _JsonLoader)
        register("jsonb", _JsonLoader)
        for name in _AS_TEXT:
            register(name, TextLoader)
        self._connection = connection
        self._style = (b"", b"")
        self._transformer = Transformer(connection)
        self._loaded_types: tuple[int, ...] | None = None  # those that it is set to read

    def result(self, chunks: Sequence[PGresult]) -> Result:
        last = chunks[-1]
        positions = range(last.nfields)
        columns = list(_names(*map(last.fname, positions)))
        oids = tuple(map(last.ftype, positions))
        is_common = _ALWAYS_ALIKE.issuperset(oids)
        if not is_common:
            self._follow_settings()
        rows: list[Sequence[Value]] = []
        for chunk in chunks:
            if count := chunk.ntuples:
                # Choosing the loaders takes longer than loading a row.
                self._transformer.set_pgresult(chunk, set_loaders=oids != self._loaded_types)
                self._loaded_types = oids
                try:
                    rows += self._transformer.load_rows(0, count, tuple)
                except _UNREADABLE:
                    rows += ([self._cell(chunk, r, c) for c in positions] for r in range(count))
        affected = affected_by_tag(chunks)
        if rows and not is_common and any(map(is_unread, oids)):
            unread = {column: oid for column, oid in enumerate(oids) if is_unread(oid)}
            return UnreadResult(columns, rows, affected=affected, types=unread)
        return Result(columns, rows, affected=affected)

    def _follow_settings(self) -> None:
        """A transformer keeps reading dates as they were written when it first met one."""
        if self._connection.closed:  # its last results may still be waiting to be read
            return
        status = self._connection.pgconn.parameter_status
        if (style := (status(b"DateStyle") or b"", status(b"TimeZone") or b"")) != self._style:
            self._style = style
            self._transformer = Transformer(self._connection)
            self._loaded_types = None

    def _cell(self, chunk: PGresult, row: int, column: int) -> Value:
        data = chunk.get_value(row, column)
        return None if data is None else self.value(data, chunk.ftype(column))

    def value(self, data: bytes, oid: int) -> Value:
        """What Python has no value for, such as the date `infinity`, stays text."""
        try:
            return self._transformer.get_loader(oid, Format.TEXT).load(data)
        except _UNREADABLE:
            return bytes(data).decode()
