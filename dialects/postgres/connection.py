"""A PostgreSQL connection with every ability."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import anyio

from dialects.postgres import binding
from dialects.postgres.marks import EXISTING_SEQUENCES, Mark, return_to, take_mark
from dialects.postgres.reading import Reader
from dialects.postgres.wire import Wire, identifier
from scheduler.dialect import (
    ColumnKind,
    DatabaseError,
    QueryError,
    Result,
    Statement,
    Target,
    TransactionEndedError,
    UnsupportedError,
    Value,
)

_WAY_OUT = (
    'use @strategy("reset"), which runs without a transaction in a scratch database,'
    " or move it to the database's `init`"
)
# The statement is fine; it is our transaction around it that the server objects to.
_NOT_IN_A_TRANSACTION = ("25001", "2D000", "55P04")
_UNTYPED_PARAMETER = "42P18"
_TURN_KEY = int.from_bytes(b"schedctl")

# SET CONSTRAINTS goes by name, and refuses a name that an undeferrable constraint shares.
_DEFERRABLE = """
SELECT pg_catalog.format('%I.%I', n.nspname, c.conname), pg_catalog.bool_or(c.condeferred),
       pg_catalog.bool_and(c.condeferrable) AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')
FROM pg_catalog.pg_constraint c JOIN pg_catalog.pg_namespace n ON n.oid = c.connamespace
WHERE c.conname IN (SELECT conname FROM pg_catalog.pg_constraint WHERE condeferrable)
  AND NOT pg_catalog.pg_is_other_temp_schema(n.oid)
GROUP BY n.oid, n.nspname, c.conname HAVING pg_catalog.bool_or(c.condeferrable)"""
_COLUMNS = """
SELECT a.attrelid::pg_catalog.regclass, a.attname, t.typcategory,
       coalesce(nullif(t.typbasetype, 0), t.oid)
FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
WHERE a.attrelid = coalesce(pg_catalog.to_regclass($1), pg_catalog.to_regclass($2))
  AND a.attnum > 0 AND NOT a.attisdropped"""
_KINDS: dict[str, ColumnKind] = {"N": "number", "B": "boolean", "D": "date"}


class PostgresConnection:
    def __init__(self, wire: Wire, target: Target) -> None:
        self._wire, self._target = wire, target
        self._reader = Reader(wire.driver)
        self._has_begun = False
        self._foreign: frozenset[str] | None = None
        self._origin: Mark | None = None
        self._marks: dict[int, Mark] = {}
        self._turn: Wire | None = None

    @property
    def in_transaction(self) -> bool:
        return self._wire.in_transaction

    async def execute(self, statement: Statement, parameters: Mapping[str, Value]) -> Result:
        self._before_sending()
        text, slots = binding.numbered(statement)
        is_unsure = any(binding.depends_on_context(parameters[slot.name]) for slot in slots)
        wanted = await self._types_wanted(text, slots, parameters) if is_unsure else ()
        values, types = binding.bind(slots, parameters, wanted)
        try:
            chunks = await self._wire.statement(text, values, types, self._target.max_rows)
        except QueryError as error:
            raise self._explained(error) from None
        self._before_sending()
        return self._reader.result(chunks)

    async def close(self) -> None:
        wire = self._wire
        # The server frees a closed session's locks a moment later, which the next one could see.
        with anyio.move_on_after(2), suppress(DatabaseError):
            await wire.script("ROLLBACK; SELECT pg_catalog.pg_advisory_unlock_all()")
        wire.close()
        if self._turn is not None:
            self._turn.close()

    async def begin(self) -> None:
        self._has_begun = True
        if not self._target.owned:
            _, rows = await self._wire.script(f"BEGIN; {EXISTING_SEQUENCES}")
            self._foreign = frozenset(oid for (oid,) in rows)
            return
        await self._wire.script("BEGIN")
        if self._origin is None:
            self._origin = await take_mark(self._wire, "schedctl", None)
            await self._wire.script("RELEASE schedctl")

    async def rollback(self) -> bool:
        self._has_begun = False
        return await return_to(self._wire, "ROLLBACK", self._origin or Mark())

    async def savepoint(self, level: int) -> None:
        self._marks[level] = await take_mark(self._wire, f"schedctl_{level}", self._foreign)

    async def rollback_to(self, level: int) -> bool:
        return await return_to(self._wire, f"ROLLBACK TO schedctl_{level}", self._marks[level])

    async def release(self, level: int) -> None:
        await self._wire.script(f"RELEASE schedctl_{level}")

    async def check_deferred(self) -> None:
        """Constraints go by name where they can: after ALL there is no way back to the defaults."""
        (constraints,) = await self._wire.script(_DEFERRABLE)
        named = [name for name, _, is_usable in constraints if is_usable == "t"]
        deferred = [name for name, was, is_usable in constraints if was == is_usable == "t"]
        statements = [f"SET CONSTRAINTS {', '.join(named)} IMMEDIATE"] if named else []
        if deferred:
            statements.append(f"SET CONSTRAINTS {', '.join(deferred)} DEFERRED")
        if len(named) < len(constraints):
            statements += ["SAVEPOINT schedctl", "SET CONSTRAINTS ALL IMMEDIATE"]
            statements += ["ROLLBACK TO schedctl", "RELEASE schedctl"]
        if statements:
            await self._wire.script("; ".join(statements))

    async def column_kinds(self, table: Sequence[str]) -> Mapping[str, ColumnKind]:
        return {
            name: _KINDS.get(category, "text")
            for _, name, category, _ in await self._columns(table)
        }

    async def load(
        self, table: Sequence[str], columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        self._before_sending()
        found = await self._columns(table)
        if not columns:
            await self._wire.script(f"INSERT INTO {found[0][0]} DEFAULT VALUES;" * len(rows))
            return
        is_json = {name: int(oid) in binding.JSON_TYPES for _, name, _, oid in found}
        data = binding.copy_data(rows, [is_json[name] for name in columns])
        copy = f"COPY {found[0][0]} ({', '.join(map(identifier, columns))}) FROM STDIN".encode()
        await self._wire.exchange(lambda: self._wire.pg.send_query(copy), copy=data)

    async def take_turn(self, waiting: Callable[[], None]) -> None:
        """The lock is held by a second connection, where no test can see or release it."""
        attempt = f"SELECT pg_catalog.pg_try_advisory_xact_lock({_TURN_KEY})"
        # A role that may have only one connection cannot meet another run of its own.
        with suppress(DatabaseError):
            if self._turn is None or not self._turn.is_open:
                self._turn = await Wire.open(self._target)
            _, taken = await self._turn.script(f"BEGIN; {attempt}")
            tries = 0
            while taken != [["t"]]:
                if (tries := tries + 1) == 20:
                    waiting()
                await anyio.sleep(0.05)
                (taken,) = await self._turn.script(attempt)

    async def end_turn(self) -> None:
        if self._turn is not None:
            await self._turn.script("ROLLBACK")

    def _before_sending(self) -> None:
        if not self._has_begun:
            self._origin = None  # what commits now may move a sequence
        elif self._wire.is_open and not self._wire.in_transaction:
            raise TransactionEndedError("the transaction has ended", hint=_WAY_OUT)

    def _explained(self, error: QueryError) -> DatabaseError:
        if self._has_begun and error.code in _NOT_IN_A_TRANSACTION:
            return UnsupportedError(str(error), code=error.code, hint=_WAY_OUT)
        if error.code == _UNTYPED_PARAMETER:
            return UnsupportedError(str(error), code=error.code, hint="cast it, as in $name::text")
        return error

    async def _columns(self, table: Sequence[str]) -> list[list[str]]:
        """A table is found by its exact name, else as an unquoted name would find it."""
        exact = identifier(*table)
        if columns := await self._wire.ask(_COLUMNS, exact, exact.lower()):
            return columns
        raise QueryError(f"relation {exact} does not exist", code="42P01")

    async def _types_wanted(
        self, text: bytes, slots: Sequence[binding.Slot], parameters: Mapping[str, Value]
    ) -> Sequence[int]:
        """Have the server parse, not run, the statement, with its doubtful parameters untyped."""
        wire, pg = self._wire, self._wire.pg
        types = [
            binding.UNKNOWN if binding.depends_on_context(parameters[name]) and not is_test else oid
            for (name, is_test), oid in zip(slots, binding.bind(slots, parameters)[1], strict=True)
        ]
        if is_guarded := wire.in_transaction:
            await wire.script("SAVEPOINT schedctl")
        wanted: Sequence[int] = ()
        with suppress(QueryError):
            await wire.exchange(lambda: pg.send_prepare(b"", text, types))
            (description,) = await wire.exchange(lambda: pg.send_describe_prepared(b""))
            wanted = [description.param_type(index) for index in range(len(slots))]
        if is_guarded:
            await wire.script("ROLLBACK TO schedctl; RELEASE schedctl")
        return wanted
