"""The properties that keep a dialect from false passes. A dialect's tests opt into them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from random import Random
from typing import ClassVar, cast

from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    BulkLoad,
    DatabaseError,
    QueryError,
    UnsupportedError,
    Value,
    ValueRefusedError,
)
from scheduler.testing.contract import DialectContract, Subject
from scheduler.testing.samples import SampleKind, samples

_ROUNDS = 12


class FidelityContract(DialectContract):
    """All of `DialectContract`, and seeded properties over the database's own types and statements.

    Subclass it in place of that class, and set `column_types` and `writes` too.
    """

    # Each of the database's column types, with the kind of value that people load into it.
    column_types: ClassVar[Mapping[str, SampleKind]]
    # Statements that change the table `t`, in as many spellings as the database has.
    writes: ClassVar[Sequence[str]]
    # How to make a table with one column `v`, and read it. Make none where there are no tables.
    create_typed: ClassVar[str] = "CREATE TABLE {table} (v {type})"
    read_typed: ClassVar[str] = "SELECT v FROM {table}"
    # What `phrases.echo` is to select in place of `$v`. Each has `{}` where the number goes.
    expressions: ClassVar[Sequence[str]] = ("{}", "{} / 3", "{} * 2", "{} + 0.5")

    async def test_what_load_accepts_equals_itself_when_read_back(self, db: Subject) -> None:
        db.needs(BulkLoad)
        options = CompareOptions(loose=db.dialect.loosely_typed)
        changed = []
        for number, (column_type, kind) in enumerate(self.column_types.items()):
            accepted = 0
            for count, value in enumerate(samples(kind, column_type)):
                table = f"typed_{number}_{count}"
                if self.create_typed:
                    await db.say(self.create_typed.format(table=table, type=column_type))
                if await _is_loaded(db, table, value):
                    accepted += 1
                    ((stored,),) = (await db.say(self.read_typed.format(table=table))).rows
                    if not equal(value, stored, options):
                        changed.append((column_type, value, stored))
            assert accepted, f"{column_type} has refused every value"
        assert changed == []

    async def test_a_parameter_behaves_as_its_literal_would(self, db: Subject) -> None:
        """A number past 64 bits may be an error instead, where its literal would be rounded."""
        differences = []
        for value in samples("integer", "parameters") + samples("decimal", "parameters"):
            for expression in self.expressions:
                query = self.phrases.echo.replace("$v", expression)
                written = await _answer(db, query.format(f"({value})"))
                with suppress(UnsupportedError):  # to refuse a value is no false pass
                    bound = await _answer(db, query.format("$v"), v=value)
                    is_refused = bound == "error" and not -(2**63) <= cast(int, value) < 2**63
                    if not (is_refused or equal(written, bound, CompareOptions())):
                        differences.append((expression, value, written, bound))
        assert differences == []

    async def test_no_write_is_seen_afterwards_or_taken_for_a_read(self, db: Subject) -> None:
        await db.insert(1)
        random = Random(self.name)
        for _ in range(_ROUNDS):
            before = await db.numbers()
            if db.dialect.transactions:
                await db.connection.begin()
            for statement in random.choices(self.writes, k=3):
                earlier = await db.numbers()
                result = await db.say(statement)
                assert result.wrote or await db.numbers() == earlier, statement
            if db.dialect.transactions:
                if not await db.connection.rollback():
                    await db.connection.close()
                    db.connection = await db.dialect.connect(db.target)
                assert await db.numbers() == before


async def _is_loaded(db: Subject, table: str, value: Value) -> bool:
    try:
        await db.connection.column_kinds([table])
        await db.connection.load([table], ["v"], [[value]])
    except ValueRefusedError as refusal:
        assert (refusal.row, refusal.column) == (0, "v")
        return False
    except (QueryError, UnsupportedError):
        return False
    return True


async def _answer(db: Subject, query: str, **parameters: Value) -> Value:
    """The rows, or the word `error` if the database rejects the query."""
    try:
        return [list(row) for row in (await db.say(query, **parameters)).rows]
    except UnsupportedError:
        raise
    except DatabaseError:
        return "error"
