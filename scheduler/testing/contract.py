"""The contract's tests. Those for an ability that a dialect does not declare are skipped."""

from collections.abc import AsyncIterator
from contextlib import nullcontext, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import anyio
import pytest
from msgspec.structs import replace

from scheduler import dialect as contract
from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import QueryError, Result, Target, Value
from scheduler.dialect.registry import dialect_named


class Phrases(NamedTuple):
    """The statements that the contract's tests send. `t` is a table of one integer column, `n`."""

    unreachable: str  # a URI at which there is no database
    late_error: str  # a query that fails after it has found some rows
    endless: str  # a query that takes minutes
    running: str = ""  # a row for each statement that the server is running, if it can say
    echo: str = "SELECT $v AS v"
    create: str = "CREATE TABLE t (n integer)"
    insert: str = "INSERT INTO t VALUES ($n)"
    read: str = "SELECT n FROM t ORDER BY n"
    clear: str = ""  # removes `t`, where there can be no scratch database


class Subject:
    """The dialect under test, with a connection and its phrases."""

    def __init__(self, dialect: Any, phrases: Phrases, target: Target, connection: Any) -> None:
        self.dialect = dialect
        self.phrases = phrases
        self.target = target
        self.connection = connection

    async def say(self, text: str, on: Any = None, **parameters: Value) -> Result:
        (statement,) = self.dialect.syntax.split(text)
        result: Result = await (on or self.connection).execute(statement, parameters)
        return result

    async def insert(self, n: int) -> Result:
        return await self.say(self.phrases.insert, n=n)

    async def numbers(self, on: Any = None) -> list[Value]:
        return [n for (n,) in (await self.say(self.phrases.read, on)).rows]

    def needs(self, ability: type) -> None:
        if not isinstance(self.connection, ability):
            pytest.skip(f"{self.dialect.name} has no {ability.__name__}")


@pytest.mark.anyio
class DialectContract:
    """The tests that every dialect must pass.

    Subclass it, and set `name` and `phrases`. With no `uri`, the embedded database is used.

    Each test has a scratch database. With a `clear` phrase, it has the one at `uri` instead.
    """

    name: ClassVar[str]
    phrases: ClassVar[Phrases]
    uri: ClassVar[str] = ""

    @pytest.fixture(scope="class")
    @classmethod
    def anyio_backend(cls) -> str:
        return "asyncio"

    @pytest.fixture(scope="class")
    @classmethod
    async def server(cls) -> AsyncIterator[Target]:
        dialect: Any = dialect_named(cls.name)
        given = Target(uri=cls.uri)
        async with nullcontext(given) if cls.uri else dialect.embedded(given) as target:
            yield target

    @pytest.fixture
    async def db(self, server: Target) -> AsyncIterator[Subject]:
        dialect: Any = dialect_named(self.name)
        clear = self.phrases.clear
        async with nullcontext(server) if clear else dialect.scratch(server, copy=False) as target:
            subject = Subject(dialect, self.phrases, target, await dialect.connect(target))
            if clear:
                await subject.say(clear)
            await subject.say(self.phrases.create)
            yield subject
            await subject.connection.close()

    async def test_declared_abilities_are_real(self, db: Subject) -> None:
        assert db.dialect.transactions == isinstance(db.connection, contract.Transactions)
        assert db.dialect.savepoints == isinstance(db.connection, contract.Savepoints)
        assert (await db.say(db.dialect.ping)).rows

    async def test_parameters_come_back_as_they_went(self, db: Subject) -> None:
        texts = ["", "é😀", "'; DROP TABLE t; --", '"} RETURN 1 //', "$v %s ? :v \\ $$", "a\nb\t"]
        texts += ["\\N", "{v:String}"]
        for value in [None, True, 0, -(2**63), 2**63 - 1, Decimal("1.5"), *texts]:
            result = await db.say(self.phrases.echo, v=value)
            assert list(result.columns) == ["v"]
            assert equal(
                value, result.rows[0][0], CompareOptions(loose=db.dialect.loosely_typed)
            ), value

    async def test_a_parameter_is_left_alone_in_strings_and_comments(self, db: Subject) -> None:
        result = await db.say(self.phrases.echo + ", '$v; $w %' AS raw /* $w; */", v=1)
        assert list(result.rows[0]) == [1, "$v; $w %"]

    async def test_an_empty_result_still_names_its_columns(self, db: Subject) -> None:
        result = await db.say(self.phrases.read)
        assert (list(result.columns), list(result.rows)) == (["n"], [])

    async def test_a_write_is_not_taken_for_a_read(self, db: Subject) -> None:
        assert ((await db.insert(1)).wrote, await db.numbers()) == (True, [1])

    async def test_errors_have_a_code_and_spare_the_connection(self, db: Subject) -> None:
        for text in ("NONSENSE", self.phrases.late_error):
            with pytest.raises(QueryError) as raised:
                await db.say(text)
            assert raised.value.code
        assert await db.numbers() == []

    async def test_statements_commit_outside_a_transaction_only(self, db: Subject) -> None:
        db.needs(contract.Transactions)
        await db.insert(1)
        await db.connection.begin()
        assert (await db.insert(2)).wrote
        assert (db.connection.in_transaction, await db.numbers()) == (True, [1, 2])
        assert await db.connection.rollback()
        assert (db.connection.in_transaction, await db.numbers()) == (False, [1])

    async def test_nothing_commits_after_an_error_or_a_close(self, db: Subject) -> None:
        db.needs(contract.Transactions)
        await db.connection.begin()
        await db.insert(1)
        with pytest.raises(QueryError):
            await db.say("NONSENSE")
        with suppress(contract.DatabaseError):
            await db.insert(2)
        await db.connection.close()
        db.connection = await db.dialect.connect(db.target)
        assert await db.numbers() == []

    async def test_savepoints_nest_and_can_be_returned_to_twice(self, db: Subject) -> None:
        db.needs(contract.Savepoints)
        await db.connection.begin()
        for level in (0, 1):
            await db.connection.savepoint(level)
            await db.insert(level)
        for _ in range(2):
            assert await db.connection.rollback_to(1)
            assert await db.numbers() == [0]
            await db.insert(9)
        await db.connection.release(1)
        assert await db.numbers() == [0, 9]
        await db.connection.rollback_to(0)
        assert await db.numbers() == []

    async def test_a_cancel_stops_the_statement_on_the_server(self, db: Subject) -> None:
        if db.dialect.transactions:
            await db.connection.begin()
        with anyio.move_on_after(0.3) as scope:
            await db.say(self.phrases.endless)
        assert scope.cancelled_caught
        with anyio.fail_after(20):  # where there is no server, these would wait behind it
            if db.dialect.transactions:
                await db.connection.rollback()
            assert await db.numbers() == []
        if self.phrases.running:
            assert len((await db.say(self.phrases.running)).rows) == 1

    async def test_bulk_load_and_the_row_limit(self, db: Subject) -> None:
        db.needs(contract.BulkLoad)
        await db.connection.load(["t"], ["n"], [[n] for n in range(6000)])
        assert await db.numbers() == list(range(6000))
        limited = await db.dialect.connect(replace(db.target, max_rows=5999))
        with pytest.raises(contract.TooManyRowsError):
            await db.say(self.phrases.read, limited)
        assert (await db.say(self.phrases.echo, limited, v=1)).rows
        await limited.close()

    async def test_a_scratch_database_is_apart_from_the_others(self, db: Subject) -> None:
        if self.phrases.clear:
            pytest.skip("there are no scratch databases here")
        await db.insert(1)
        async with db.dialect.scratch(db.target, copy=False) as other:
            connection = await db.dialect.connect(other)
            await db.say(self.phrases.create, connection)
            assert (other.owned, await db.numbers(connection)) == (True, [])
            await connection.close()

    async def test_a_missing_database_is_unreachable(self, db: Subject, tmp_path: Path) -> None:
        with pytest.raises(contract.UnreachableError):
            await db.dialect.connect(Target(uri=self.phrases.unreachable, folder=tmp_path))
        assert [entry async for entry in anyio.Path(tmp_path).iterdir()] == []
