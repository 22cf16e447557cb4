"""What every dialect must do, tried on its real database."""

from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import anyio
import pytest
from msgspec.structs import replace

from scheduler import dialect as contract
from scheduler.checks.values import Rules, equal
from scheduler.dialect import QueryError, Target, TooManyRowsError, UnreachableError
from scheduler.registry import dialect_named
from tests.support import need_dialect
from tests.support.postgres import free_port
from tests.support.suites import ENDLESS

pytestmark = pytest.mark.anyio


class Phrases(NamedTuple):
    unreachable: str
    echo: str = "SELECT $v AS v"
    create: str = "CREATE TABLE t (n integer)"
    insert: str = "INSERT INTO t VALUES ($n)"
    read: str = "SELECT n FROM t ORDER BY n"
    endless: str = ENDLESS
    late_error: str = ""


PHRASES = {
    "sqlite": Phrases(
        "sqlite:///missing.db", late_error="SELECT json(column1) FROM (VALUES ('1'), ('2'), ('{'))"
    ),
    "postgres": Phrases(
        "postgres://127.0.0.1:{}/x",
        late_error="SELECT 1 / (9000 - i) FROM generate_series(1, 9000) AS i",
    ),
    "neo4j": Phrases(
        "bolt://127.0.0.1:{}",
        echo="RETURN $v AS v",
        create="RETURN 1",
        insert="CREATE (:t {n: $n})",
        read="MATCH (t:t) RETURN t.n AS n ORDER BY n",
        endless="UNWIND range(1, 100000) AS a UNWIND range(1, 100000) AS b RETURN count(a + b)",
        late_error="UNWIND range(3000, 0, -1) AS i RETURN 1 / i",
    ),
}


class Subject:
    def __init__(self, dialect, target, connection):
        self.dialect, self.target, self.connection = dialect, target, connection
        self.phrases = PHRASES[dialect.name]

    async def say(self, phrase, on=None, **parameters):
        (statement,) = self.dialect.syntax.split(getattr(self.phrases, phrase, phrase))
        return await (on or self.connection).execute(statement, parameters)

    async def numbers(self, on=None):
        return [n for (n,) in (await self.say("read", on)).rows]


@pytest.fixture(scope="module", params=list(PHRASES))
async def server(request):
    need_dialect(request.param)
    dialect = dialect_named(request.param)
    async with dialect.embedded(Target()) as target:
        yield dialect, target


@pytest.fixture
async def db(server):
    dialect, base = server
    async with dialect.scratch(base, copy=False) as target:
        subject = Subject(dialect, target, await dialect.connect(target))
        await subject.say("create")
        yield subject
        await subject.connection.close()


async def test_declared_abilities_are_real(db):
    assert db.dialect.transactions == isinstance(db.connection, contract.Transactions)
    assert db.dialect.savepoints == isinstance(db.connection, contract.Savepoints)
    assert (await db.say(db.dialect.ping)).rows


async def test_parameters_come_back_as_they_went(db):
    texts = ["", "é😀", "'; DROP TABLE t; --", '"} RETURN 1 //', "$v %s ? :v \\ $$", "a\nb"]
    for value in [None, True, 0, -(2**63), 2**63 - 1, Decimal("1.5"), *texts]:
        result = await db.say("echo", v=value)
        assert list(result.columns) == ["v"]
        assert equal(value, result.rows[0][0], Rules(loose=db.dialect.loosely_typed)), value


async def test_a_parameter_is_left_alone_in_strings_and_comments(db):
    result = await db.say(db.phrases.echo + ", '$v; $w' AS raw /* $w; */", v=1)
    assert list(result.rows[0]) == [1, "$v; $w"]


async def test_an_empty_result_still_names_its_columns(db):
    result = await db.say("read")
    assert (list(result.columns), list(result.rows)) == (["n"], [])


async def test_errors_have_a_code_even_late_in_a_result_and_spare_the_connection(db):
    for phrase in ("NONSENSE", "late_error"):
        with pytest.raises(QueryError) as raised:
            await db.say(phrase)
        assert raised.value.code
    assert await db.numbers() == []


async def test_statements_commit_outside_a_transaction_and_not_inside(db):
    await db.say("insert", n=1)
    await db.connection.begin()
    assert (await db.say("insert", n=2)).wrote
    assert (db.connection.in_transaction, await db.numbers()) == (True, [1, 2])
    assert await db.connection.rollback()
    assert (db.connection.in_transaction, await db.numbers()) == (False, [1])


async def test_nothing_commits_after_an_error_or_a_close(db):
    await db.connection.begin()
    await db.say("insert", n=1)
    with pytest.raises(QueryError):
        await db.say("NONSENSE")
    with suppress(contract.DatabaseError):
        await db.say("insert", n=2)
    await db.connection.close()
    db.connection = await db.dialect.connect(db.target)
    assert await db.numbers() == []


async def test_savepoints_nest_and_can_be_returned_to_twice(db):
    await db.connection.begin()
    if not db.dialect.savepoints:
        assert not hasattr(db.connection, "savepoint")
        return
    for level in (0, 1):
        await db.connection.savepoint(level)
        await db.say("insert", n=level)
    for _ in range(2):
        assert await db.connection.rollback_to(1)
        assert await db.numbers() == [0]
        await db.say("insert", n=9)
    await db.connection.release(1)
    assert await db.numbers() == [0, 9]
    await db.connection.rollback_to(0)
    assert await db.numbers() == []


async def test_a_cancel_stops_the_statement_on_the_server(db):
    await db.connection.begin()
    with anyio.move_on_after(0.3) as scope:
        await db.say("endless")
    assert scope.cancelled_caught
    with anyio.fail_after(20):  # on SQLite, these would wait behind it
        await db.connection.rollback()
        assert await db.numbers() == []
    running = {
        "postgres": "SELECT query FROM pg_stat_activity WHERE state = 'active'",
        "neo4j": "SHOW TRANSACTIONS YIELD currentQuery",
    }
    if db.dialect.name in running:
        assert len((await db.say(running[db.dialect.name])).rows) == 1


async def test_bulk_load_and_the_row_limit(db):
    await db.connection.load(["t"], ["n"], [[n] for n in range(6000)])
    assert await db.numbers() == list(range(6000))
    limited = await db.dialect.connect(replace(db.target, max_rows=5999))
    with pytest.raises(TooManyRowsError):
        await db.say("read", limited)
    assert (await db.say("echo", limited, v=1)).rows
    await limited.close()


async def test_a_scratch_database_is_apart_from_the_others(db):
    await db.say("insert", n=1)
    async with db.dialect.scratch(db.target, copy=False) as other:
        connection = await db.dialect.connect(other)
        await db.say("create", connection)
        assert (other.owned, await db.numbers(connection)) == (True, [])
        await connection.close()


async def test_a_database_that_is_not_there_is_unreachable(db, tmp_path):
    with pytest.raises(UnreachableError):
        await db.dialect.connect(
            Target(uri=db.phrases.unreachable.format(free_port()), folder=tmp_path)
        )
    assert list(tmp_path.iterdir()) == []
