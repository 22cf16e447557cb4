"""SQLite: the options of its URI, what a test leaves behind, and values on their way in."""

import json
import sqlite3
from contextlib import closing
from datetime import date
from decimal import Decimal

import pytest

from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    ResultTooLargeError,
    Target,
    UnreachableError,
    UnsupportedError,
    ValueRefusedError,
)
from scheduler.dialect.registry import dialect_named
from tests.support.suites import twice

pytestmark = pytest.mark.anyio
DIALECT = dialect_named("sqlite")


async def say(connection, text, **parameters):
    (statement,) = DIALECT.syntax.split(text)
    return await connection.execute(statement, parameters)


@pytest.fixture
async def db():
    connection = await DIALECT.connect(Target(max_bytes=10**6))
    yield connection
    await connection.close()


@pytest.mark.parametrize("flags", [{}, {"strategy": "reset"}, {"parallel": 2}])
@pytest.mark.parametrize("option", ["mode=ro", "immutable=1"])
def test_the_options_of_a_uri_are_honoured(project, option, flags):
    with closing(sqlite3.connect(project.root / "app.db")) as database:
        database.execute("CREATE TABLE t AS SELECT 1 AS n")
    project.run(
        f"""@parallel query Write `DELETE FROM t`  query Keys `SELECT * FROM pragma_foreign_keys`
        Write {{ {twice("is refused", 'fails matching "readonly"')} }}
        Keys {{ test "pass" {{ foreign_keys: 0 }} }}""",
        uri=f"sqlite:///app.db?{option}&_foreign_keys=off&timeout=5",
        **flags,
    ).assert_as_named()


async def test_a_copy_has_the_options_of_its_source():
    async with DIALECT.scratch(Target(uri="file:x?mode=memory&_fk=0"), copy=True) as copy:
        connection = await DIALECT.connect(copy)
        assert (await say(connection, "PRAGMA foreign_keys")).rows == [(0,)]
        await connection.close()


@pytest.mark.parametrize("options", ["mdoe=ro", "mode=readonly", "_fk=1;x", "mode=ro&mode=rw"])
async def test_an_option_that_cannot_be_honoured_is_refused(options):
    with pytest.raises(UnreachableError, match="URI"):
        await DIALECT.connect(Target(uri=f"sqlite:///:memory:?{options}"))


@pytest.mark.parametrize(
    ("text", "effects"),
    [
        ("EXPLAIN PRAGMA case_sensitive_like = 1", {"session"}),
        ("PRAGMA index_db.query_only = 1", {"session"}),
        ("PRAGMA main.table_info(t)", set()),
        ('SELECT "last_insert_rowid"()', {"session"}),
        ("ATTACH '' || 'x.db' AS other", {"session", "server"}),
        ("ATTACH 'x.db' AS ':memory:'", {"session", "server"}),
        ("ATTACH DATABASE ':memory:' AS other", {"session"}),
        ("VACUUM INTO 'x.db'", {"server"}),
    ],
)
def test_effects_do_not_rest_on_a_word_being_somewhere(text, effects):
    assert DIALECT.syntax.split(text)[0].effects == effects


def test_a_counter_that_moves_with_no_row_changed_is_put_back(project):
    project.run(
        f"""setup `CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, n UNIQUE);
          INSERT INTO t (n) VALUES (1); CREATE VIEW v AS SELECT 1 AS n;
          CREATE TRIGGER g INSTEAD OF DELETE ON v BEGIN INSERT OR IGNORE INTO t (n) VALUES (1); END`
        query Q `WITH x AS (SELECT 1) DELETE FROM v; SELECT seq FROM sqlite_sequence`
        Q {{ {twice("moves", "seq: 2")} }}"""
    ).assert_as_named()


async def test_a_setting_of_the_whole_process_is_refused(db):
    with pytest.raises(UnsupportedError, match="every later test"):
        await say(db, "PRAGMA soft_heap_limit = 0")


# Each declared type, with values that it must accept.
HELD = {
    "INTEGER": [2**63 - 1, True, Decimal("9007199254740993.0"), "n/a"],
    "NUMERIC": [Decimal("0.1"), Decimal("1E+300"), 10**30],
    "REAL": [2**53, Decimal("0.12345678901234567890"), float("inf")],
    "TEXT": ["007", " 1e3 ", "a\0b", "1\0"],
    "BLOB": [b"\0", "5", 5],
    "DATE": [date(2026, 1, 2), "2026-01-02"],
    "JSON": [[1, True, "a"], {"a": Decimal("0.10000000000000000000001"), "b": b"\xff"}],
}
OTHERS = [
    *(2**53 + 1, 2**64 + 1, 10**400, Decimal("9007199254740993.5"), Decimal("1E-400")),
    *(Decimal("1.00000000000000000001"), Decimal("1E+400"), float("nan"), [float("nan")], ".5"),
]


@pytest.mark.parametrize("kind", HELD)
async def test_what_load_accepts_equals_itself(db, kind):
    await say(db, f"CREATE TABLE t (id, v {kind})")
    others = [*OTHERS, *(value for name in HELD if name != kind for value in HELD[name])]
    for number, value in enumerate([*HELD[kind], *others]):
        try:
            await db.load(["t"], ["id", "v"], [[number, value]])
        except ValueRefusedError:
            assert number >= len(HELD[kind]), value
            continue
        ((read,),) = (await say(db, "SELECT v FROM t WHERE id = $id", id=number)).rows
        if isinstance(value, list | dict):
            read = json.loads(read, parse_float=Decimal)
        assert equal(value, read, CompareOptions(loose=True)), (value, read)


async def test_a_refused_value_is_named_and_nothing_is_loaded(db):
    await say(db, "CREATE TABLE t (n REAL)")
    with pytest.raises(ValueRefusedError) as raised:
        await db.load_groups(["t"], [(["n"], [[5], [6]]), (["n"], [[2**53 + 1]])])
    assert (raised.value.row, raised.value.column) == (2, "n")
    assert not (await say(db, "SELECT * FROM t")).rows


async def test_a_strict_tables_any_column_keeps_text(db):
    await say(db, "CREATE TABLE t (v ANY) STRICT")
    await db.load(["t"], ["v"], [["007"]])
    assert (await say(db, "SELECT v FROM t")).rows == [("007",)]


@pytest.mark.parametrize("literal", ["7", "1.0", "1.5e1", "1e0", "1e3", "1e999", str(10**20)])
async def test_a_parameter_is_what_its_literal_is(db, literal):
    value = int(literal) if literal.isdigit() else Decimal(literal)
    bound = await say(db, "SELECT typeof($v), $v / 2", v=value)
    assert bound.rows == (await say(db, f"SELECT typeof({literal}), {literal} / 2")).rows


async def test_nan_is_not_bound_as_null(db):
    with pytest.raises(UnsupportedError, match="NaN"):
        await say(db, "SELECT $v", v=float("nan"))


async def test_an_endless_result_is_refused_for_its_bytes(db):
    endless = "WITH RECURSIVE r AS (SELECT 1 UNION ALL SELECT 1 FROM r) SELECT zeroblob(999) FROM r"
    with pytest.raises(ResultTooLargeError):
        await say(db, endless)
    assert len((await say(db, f"{endless} LIMIT 900")).rows) == 900
