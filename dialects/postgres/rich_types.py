"""Reads the types that only the catalogue can explain: arrays of user types, composites and the like.

Their values arrive as text. Each becomes a list, map or number that still equals that text.
"""

import json
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from psycopg.postgres import types
from psycopg.types.hstore import HstoreLoader

from dialects.postgres.geometry import wkt_of
from dialects.postgres.libpq import Wire
from dialects.postgres.values import Reader, UnreadResult, is_unread
from scheduler.dialect import PrintedList, PrintedMap, PrintedNumber, PrintedText, Result, Value

_MONEY = types["money"].oid
_TYPES = """
SELECT t.oid, t.typtype, t.typname, t.typbasetype,
       CASE t.typinput WHEN 'pg_catalog.array_in'::pg_catalog.regproc THEN t.typelem ELSE 0 END,
       (SELECT typdelim FROM pg_catalog.pg_type WHERE oid = t.typelem),
       (SELECT pg_catalog.json_agg(pg_catalog.json_build_array(attname, atttypid::bigint) ORDER BY attnum)
        FROM pg_catalog.pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped),
       pg_catalog.scale(1::pg_catalog.money::numeric)
FROM pg_catalog.pg_type t WHERE t.oid = ANY ($1::pg_catalog.oid[])"""
_RECORD_FIELD = re.compile(r'(?s)"((?:[^"\\]|""|\\.)*)"[,)]|([^,)]*)[,)]')


class _Type(NamedTuple):
    """A row of pg_type. `element` is an array's, `base` a domain's, and `fields` a composite's."""

    kind: str
    name: str
    base: int
    element: int
    delimiter: str
    fields: list[tuple[str, int]]
    money_scale: int


class RichTypes:
    """The types of one connection's results. Only those that can never change are remembered."""

    def __init__(self, wire: Wire, reader: Reader) -> None:
        self._wire = wire
        self._reader = reader
        self._types: dict[int, _Type] = {}

    def knows(self, results: Iterable[Result]) -> bool:
        return not self._unknown(_unread_types(results))

    async def learn(self, results: Iterable[Result]) -> None:
        """Ask the catalogue. Call `forget_what_may_change` once the results have been read."""
        wanted = _unread_types(results)
        while unknown := self._unknown(wanted):
            rows = await self._wire.ask(_TYPES, "{" + ",".join(map(str, unknown)) + "}")
            # One that a rollback has taken away stays text.
            self._types |= dict.fromkeys(unknown, _Type("b", "", 0, 0, "", [], 0))
            for oid, kind, name, base, element, delimiter, fields, scale in rows:
                self._types[int(oid)] = _Type(
                    kind,
                    name,
                    int(base),
                    int(element),
                    delimiter,
                    json.loads(fields or "[]"),
                    int(scale),
                )

    def forget_what_may_change(self) -> None:
        self._types = {
            oid: each for oid, each in self._types.items() if each.kind != "c" and oid != _MONEY
        }

    def read(self, result: Result) -> Result:
        if not isinstance(result, UnreadResult):
            return result
        rows = [list(row) for row in result.rows]
        for column, oid in result.types.items():
            for row in rows:
                row[column] = self._value(row[column], oid)
        return Result(result.columns, rows, affected=result.affected)

    def _unknown(self, oids: Iterable[int]) -> set[int]:
        """Those of these types, and of the types inside them, that have yet to be asked about."""
        unknown = set()
        for oid in filter(is_unread, oids):
            if (known := self._types.get(oid)) is None:
                unknown.add(oid)
            else:
                unknown |= self._unknown([known.base, known.element, *(t for _, t in known.fields)])
        return unknown

    def _value(self, text: Value, oid: int) -> Value:
        if isinstance(text, list):  # an array of money, which the driver has taken apart
            return [self._value(item, self._types[oid].element or oid) for item in text]
        if not isinstance(text, str):
            return text
        if not is_unread(oid):
            return self._reader.value(text.encode(), oid)
        found = self._types[oid]
        if found.base:
            return self._value(text, found.base)
        if found.element:
            return PrintedList.of(self._items(_array(text, found.delimiter), found.element), text)
        if found.kind == "c":
            cells = zip(found.fields, _record(text), strict=False)
            return PrintedMap.of({name: self._value(cell, t) for (name, t), cell in cells}, text)
        if oid == _MONEY:
            return PrintedNumber.of(_money(text, found.money_scale), text)
        if found.kind == "b" and found.name == "hstore":
            return PrintedMap.of(HstoreLoader(oid).load(text.encode()), text)
        if found.kind == "b" and found.name in ("vector", "halfvec"):
            return PrintedList.of(json.loads(text, parse_float=Decimal), text)
        if found.name in ("geometry", "geography") and (wkt := wkt_of(text)):
            return PrintedText.of(wkt, text)
        return text

    def _items(self, items: Sequence[Value], oid: int) -> list[Value]:
        return [
            self._items(item, oid) if isinstance(item, list) else self._value(item, oid)
            for item in items
        ]


def _unread_types(results: Iterable[Result]) -> set[int]:
    return {
        oid for each in results if isinstance(each, UnreadResult) for oid in each.types.values()
    }


def _array(text: str, delimiter: str) -> list[Value]:
    """The items of an array as text, in a list for each dimension. Bounds before it are dropped."""
    pieces = rf'(?s)[{{}}]|"(?:[^"\\]|\\.)*"|[^"{{}}{re.escape(delimiter)}]+'
    outermost: list[list[Value]] = []
    open_lists: list[list[Value]] = []
    for piece in re.findall(pieces, text[text.index("{") :]):
        if piece == "{":
            inner: list[Value] = []
            (open_lists[-1] if open_lists else outermost).append(inner)
            open_lists.append(inner)
        elif piece == "}":
            open_lists.pop()
        elif piece.startswith('"'):
            open_lists[-1].append(re.sub(r"(?s)\\(.)", r"\1", piece[1:-1]))
        else:
            open_lists[-1].append(None if piece == "NULL" else piece)
    return outermost[0]


def _record(text: str) -> list[str | None]:
    return [
        re.sub(r'(?s)["\\](.)', r"\1", field[1]) if field[1] is not None else field[2] or None
        for field in _RECORD_FIELD.finditer(text, 1)
    ]


def _money(text: str, scale: int) -> Decimal:
    """Whatever the locale, money is printed with all its digits, and a minus or brackets if negative."""
    digits = re.sub(r"[^0-9]", "", text)
    sign = "-" if re.search(r"[-(\u2212]", text) else ""
    return Decimal(f"{sign}{digits}e-{scale}")
