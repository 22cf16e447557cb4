"""`load`: rows go in by COPY where they can, and our sequences then move past their ids."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dialects._json import json_text
from dialects._loading import RowGroup, chunks_of, merged
from dialects._quoting import identifier
from dialects.postgres import binding
from dialects.postgres.libpq import CopyError, Wire
from dialects.postgres.narrowing import refuse_narrowed
from dialects.postgres.rollback_state import advance_sequences
from scheduler.dialect import QueryError, Value, ValueRefusedError

_MOST_PARAMETERS = 65_535

_COLUMNS = """
SELECT c.oid, c.oid::pg_catalog.regclass, c.relkind = 'v', pg_catalog.row_security_active(c.oid),
       EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND confrelid = c.oid),
       a.attname, t.typcategory, b.oid, b.typname, pg_catalog.format_type(a.atttypid, a.atttypmod)
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
JOIN pg_catalog.pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid)
WHERE c.oid = coalesce(pg_catalog.to_regclass($1), pg_catalog.to_regclass($2))
  AND a.attnum > 0 AND NOT a.attisdropped"""
# The serial and identity columns of a table, or of the tables behind a view.
_COUNTERS = """
WITH RECURSIVE behind (oid) AS (
  SELECT $1::pg_catalog.oid
  UNION
  SELECT d.refobjid FROM behind
  JOIN pg_catalog.pg_rewrite r ON r.ev_class = behind.oid AND r.ev_type = '1'
  JOIN pg_catalog.pg_depend d ON d.objid = r.oid
   AND d.classid = 'pg_catalog.pg_rewrite'::pg_catalog.regclass
   AND d.refclassid = 'pg_catalog.pg_class'::pg_catalog.regclass
)
SELECT s.seqrelid, pg_catalog.format('%I.%I', n.nspname, c.relname), a.attname, s.seqincrement > 0
FROM behind
JOIN pg_catalog.pg_class c ON c.oid = behind.oid
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND (a.atthasdef OR a.attidentity <> '')
JOIN pg_catalog.pg_type t ON t.oid = a.atttypid AND t.typcategory = 'N'
JOIN LATERAL (
  SELECT d.refobjid FROM pg_catalog.pg_attrdef f
  JOIN pg_catalog.pg_depend d ON d.objid = f.oid
   AND d.classid = 'pg_catalog.pg_attrdef'::pg_catalog.regclass
  WHERE (f.adrelid, f.adnum) = (a.attrelid, a.attnum)
    AND pg_catalog.pg_get_expr(f.adbin, f.adrelid) LIKE 'nextval(%'
  UNION
  SELECT d.objid FROM pg_catalog.pg_depend d
  WHERE d.refclassid = 'pg_catalog.pg_class'::pg_catalog.regclass AND d.deptype = 'i'
    AND (d.refobjid, d.refobjsubid) = (a.attrelid, a.attnum)
) AS used (oid) ON true
JOIN pg_catalog.pg_sequence s ON s.seqrelid = used.oid"""


def _hstore(value: Value) -> str:
    def quoted(item: Value) -> str:
        text = binding.as_text(item).replace("\\", "\\\\").replace('"', '\\"')
        return f'"{text}"'

    if not isinstance(value, dict):
        return binding.as_text(value)  # for the server to refuse
    entries = value.items()
    return ", ".join(f"{quoted(k)}=>{'NULL' if v is None else quoted(v)}" for k, v in entries)


_SPELLINGS = {"vector": json_text, "halfvec": json_text, "hstore": _hstore}


class Column(NamedTuple):
    """A column's type: its category and base type's name as in pg_type, and as SQL would declare it."""

    category: str
    is_json: bool
    base_type: str
    sql_type: str


class Table(NamedTuple):
    """A table or view as the catalogue has it. `name` is quoted."""

    oid: str
    name: str
    is_view: bool
    has_row_security: bool
    refers_to_itself: bool
    columns: dict[str, Column]


class _Counter(NamedTuple):
    """A sequence, by its oid, and the column that draws from it."""

    sequence: str
    table: str
    column: str
    ascends: bool


async def describe(wire: Wire, table: Sequence[str]) -> Table:
    """A table is found by its exact name, else as an unquoted name would find it."""
    exact = identifier(*table)
    if not (rows := await wire.ask(_COLUMNS, exact, exact.lower())):
        raise QueryError(f"relation {exact} does not exist", code="42P01")
    oid, name, is_view, has_row_security, refers_to_itself, *_ = rows[0]
    columns = {
        column: Column(category, int(type_oid) in binding.JSON_TYPES, base_type, sql_type)
        for *_, column, category, type_oid, base_type, sql_type in rows
    }
    return Table(
        oid, name, is_view == "t", has_row_security == "t", refers_to_itself == "t", columns
    )


class Loader:
    """Loads rows into one table.

    `user_sequences` is as for `take_savepoint`. With `may_advance` off, no sequence is ours to set.
    """

    def __init__(
        self, wire: Wire, table: Table, user_sequences: frozenset[str] | None, *, may_advance: bool
    ) -> None:
        self._wire = wire
        self._table = table
        self._user_sequences = user_sequences
        self._may_advance = may_advance
        self._counters: list[_Counter] = []

    async def load(self, groups: Sequence[RowGroup]) -> None:
        groups = [(columns, self._in_own_spelling(columns, rows)) for columns, rows in groups]
        await self._send(groups)
        # Afterwards, so that a value which is not of its type at all gets the server's own error.
        for name in dict.fromkeys(name for columns, _ in groups for name in columns):
            column = self._table.columns[name]
            values = _values_of(groups, name)
            await refuse_narrowed(self._wire, name, column.sql_type, column.base_type, values)

    def _in_own_spelling(
        self, columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> Sequence[Sequence[Value]]:
        """A vector is read back as a list and an hstore as a map, so they may be loaded as such."""
        spellings = [_SPELLINGS.get(self._table.columns[name].base_type) for name in columns]
        if not any(spellings):
            return rows
        return [
            [
                spell(value) if spell and type(value) in (list, dict) else value
                for spell, value in zip(spellings, row, strict=True)
            ]
            for row in rows
        ]

    async def _send(self, groups: Sequence[RowGroup]) -> None:
        table = self._table
        if self._may_advance:
            found = await self._wire.ask(_COUNTERS, table.oid)
            self._counters = [_Counter(s, t, c, ascends == "t") for s, t, c, ascends in found]
        if len(groups) > 1 and (table.refers_to_itself or table.is_view):
            # A foreign key is checked when its statement ends, so all rows go in one.
            await self._advance(groups, only=groups[0][0])
            await self._insert(groups)
            await self._advance(groups)
            return
        rows_before = 0
        for group in groups:
            if table.is_view or table.has_row_security or not group[0]:  # COPY refuses these
                await self._insert([group])
            else:
                await self._copy(*group, rows_before)
            rows_before += len(group[1])
            await self._advance([group])

    async def _copy(
        self, columns: Sequence[str], rows: Sequence[Sequence[Value]], rows_before: int
    ) -> None:
        data = binding.copy_data(rows, [self._table.columns[name].is_json for name in columns])
        copy = f"COPY {self._table.name} ({', '.join(map(identifier, columns))}) FROM STDIN"
        try:
            await self._wire.exchange(lambda: self._wire.pg.send_query(copy.encode()), copy=data)
        except CopyError as error:
            row = rows_before + error.line - 1
            refusal = ValueRefusedError(str(error), row=row, column=error.column, hint=error.hint)
            refusal.code = error.code
            raise refusal from None

    async def _insert(self, groups: Sequence[RowGroup]) -> None:
        columns, rows = merged(groups)
        if not columns:
            await self._wire.script(f"INSERT INTO {self._table.name} DEFAULT VALUES;" * len(rows))
            return
        names = ", ".join(map(identifier, columns))
        for chunk in chunks_of(rows, _MOST_PARAMETERS // len(columns)):
            values: list[bytes | None] = []
            marks = ", ".join(f"({', '.join(self._marks(columns, row, values))})" for row in chunk)
            text = (
                f"INSERT INTO {self._table.name} ({names}) OVERRIDING SYSTEM VALUE VALUES {marks}"
            )
            try:
                await self._wire.statement(text.encode(), values, [binding.UNKNOWN] * len(values))
            except QueryError as error:
                error.position = None  # it is one in our text, not in the suite
                raise

    def _marks(
        self, columns: Sequence[str], row: dict[str, Value], values: list[bytes | None]
    ) -> Iterator[str]:
        """A placeholder for each value of the row, which is added to `values`."""
        for name in columns:
            if name not in row:
                yield "DEFAULT"
                continue
            is_json = self._table.columns[name].is_json
            value = row[name]
            values.append(
                None if value is None else binding.as_text(value, is_json=is_json).encode()
            )
            yield f"${len(values)}"

    async def _advance(self, groups: Sequence[RowGroup], only: Sequence[str] | None = None) -> None:
        """Move each sequence past the ids in these groups, or just the sequences of some columns."""
        limits = []
        for counter in self._counters:
            if only is not None and counter.column not in only:
                continue
            if ids := list(_ids(groups, counter.column)):
                limits.append((counter.sequence, str(max(ids) if counter.ascends else min(ids))))
            elif self._table.is_view:  # which may have another name for the column
                extreme = f"{'max' if counter.ascends else 'min'}({identifier(counter.column)})"
                limits.append((counter.sequence, f"(SELECT {extreme} FROM {counter.table})"))
        if limits:
            await advance_sequences(self._wire, self._user_sequences, limits)


def _values_of(groups: Sequence[RowGroup], column: str) -> list[Value]:
    """One for each row, which is null where a row leaves the column out."""
    values: list[Value] = []
    for columns, rows in groups:
        index = columns.index(column) if column in columns else None
        values += [None if index is None else row[index] for row in rows]
    return values


def _ids(groups: Sequence[RowGroup], column: str) -> Iterator[int]:
    for columns, rows in groups:
        if column in columns:
            index = columns.index(column)
            texts = (str(row[index]).strip() for row in rows)
            yield from (int(text) for text in texts if re.fullmatch(r"[+-]?[0-9]{1,19}", text))
