"""DuckDB: what a test leaves behind, and values on their way in and out."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import pytest

from scheduler.checks.values import CompareOptions, equal
from scheduler.dialect import (
    DatabaseError,
    Duration,
    Nanotime,
    QueryError,
    ResultTooLargeError,
    Target,
    TransactionEndedError,
    UnreachableError,
    UnsupportedError,
    ValueRefusedError,
)
from scheduler.dialect.registry import dialect_named
from tests.support.suites import twice

duckdb = pytest.importorskip("duckdb")
pytestmark = pytest.mark.anyio
DIALECT = dialect_named("duckdb")
NANOS = Nanotime(datetime(2026, 1, 2, 3, 4, 5, 123456), 789)


async def say(connection, text, **parameters):
    (statement,) = DIALECT.syntax.split(text)
    return await connection.execute(statement, parameters)


@pytest.fixture
def target(tmp_path):
    with duckdb.connect(str(tmp_path / "app.duckdb")) as database:
        database.execute("CREATE TABLE t AS SELECT 1 AS n")
        database.execute("CREATE MACRO watch() AS TABLE FROM enable_logging()")
    return Target(uri="duckdb:///app.duckdb", folder=tmp_path, max_bytes=10**6)


@pytest.fixture
async def db(target):
    connection = await DIALECT.connect(target)
    yield connection
    await connection.close()


@pytest.mark.parametrize(
    ("query", "wrote"),
    [
        ("WITH x AS (INSERT INTO t VALUES (2) RETURNING n) SELECT count(*) FROM x", True),
        ("WITH x AS (DELETE FROM t) SELECT 1", True),
        ("WITH x AS (UPDATE t SET n = 5) SELECT 1", True),
        ("FROM watch()", True),
        ("WITH x AS (SELECT 'INSERT' AS n) SELECT n, count(*) FROM x GROUP BY n ORDER BY 1", False),
    ],
)
async def test_only_a_query_that_changes_nothing_wrote_nothing(db, query, wrote):
    assert (await say(db, query)).wrote is wrote


@pytest.mark.parametrize("change", ["CALL enable_logging()", "FROM watch()"])
@pytest.mark.parametrize("strategy", ["auto", "reset"])
def test_a_setting_that_a_function_changes_does_not_stay(project, target, change, strategy):
    read = "SELECT current_setting('enable_logging')::boolean AS is_on"
    project.run(
        f"""query Change `{change}; {read}`  query Read `{read}`
        Change {{ test "pass: on" {{ is_on: true }} }}
        Read {{ test "pass: off" {{ is_on: false }} }}""",
        uri=target.uri,
        strategy=strategy,
    ).assert_as_named()


@pytest.mark.parametrize(
    "text", ["EXPLAIN ANALYZE COMMIT", "EXPLAIN (ANALYZE, FORMAT json) END", "IMPORT DATABASE '%s'"]
)
async def test_a_commit_by_another_name_is_refused(db, tmp_path, text):
    (tmp_path / "schema.sql").write_text("COMMIT;")
    (tmp_path / "load.sql").write_text("")
    await db.begin()
    await say(db, "DELETE FROM t")
    with pytest.raises(UnsupportedError):
        await say(db, text.replace("%s", str(tmp_path)))
    await db.rollback()
    assert (await say(db, "FROM t")).rows == [[1]]


async def test_an_export_can_be_imported_in_a_transaction(db, tmp_path):
    with duckdb.connect() as other:
        other.execute(f"CREATE TABLE u AS SELECT 7 AS n; EXPORT DATABASE '{tmp_path}/out'")
    await db.begin()
    await say(db, f"IMPORT DATABASE '{tmp_path}/out'")
    assert (await say(db, "FROM u")).rows == [[7]]


async def test_nothing_runs_once_the_transaction_has_ended_unforeseen(db, monkeypatch):
    monkeypatch.setattr("dialects.duckdb.connection.refuse_commit", lambda words: None)
    await db.begin()
    for text in ("EXPLAIN ANALYZE ROLLBACK", "DELETE FROM t"):
        with pytest.raises(TransactionEndedError):
            await say(db, text)
    with pytest.raises(DatabaseError, match="had ended"):
        await db.rollback()
    assert (await say(db, "FROM t")).rows == [[1]]


async def test_persistent_secrets_are_left_as_they_were(db, tmp_path):
    await say(db, f"SET secret_directory = '{tmp_path}/secrets'")
    await say(db, "CREATE PERSISTENT SECRET theirs (TYPE http)")
    await db.begin()
    for text in (
        "CREATE PERSISTENT SECRET s (TYPE http)",
        "CREATE OR REPLACE SECRET s IN local_file (TYPE http)",
        "DROP SECRET theirs",
        "EXPLAIN ANALYZE DROP PERSISTENT SECRET theirs",
    ):
        with pytest.raises(UnsupportedError, match="persistent secret"):
            await say(db, text)
    for text in ("CREATE SECRET s (TYPE http)", "DROP SECRET s", "CREATE TABLE secret (n int)"):
        await say(db, text)
    await db.rollback()
    assert [path.stem for path in (tmp_path / "secrets").iterdir()] == ["theirs"]


@pytest.mark.parametrize("flags", [{}, {"strategy": "reset"}, {"parallel": 2}])
def test_the_options_of_a_uri_are_honoured(project, target, flags):
    project.run(
        f"""@parallel query Write `DELETE FROM t`
        query Read `SELECT current_setting('TimeZone') AS zone, current_setting('threads') AS n`
        Write {{ {twice("is refused", 'fails matching "read-only"')} }}
        Read {{ test "pass" {{ zone: "Asia/Tokyo"  n: 3 }} }}""",
        uri=f"{target.uri}?access_mode=read_only&TimeZone=Asia/Tokyo&threads=3",
        **flags,
    ).assert_as_named()


@pytest.mark.parametrize(
    "options", ["acces_mode=read_only", "access_mode=no", "threads=1&threads=2"]
)
async def test_an_option_that_cannot_be_honoured_is_refused(target, options):
    with pytest.raises(UnreachableError):
        await DIALECT.connect(Target(uri=f"{target.uri}?{options}", folder=target.folder))


# Each type, with values that it must accept.
HELD = {
    "BOOLEAN": [True],
    "TINYINT": [-128, Decimal("2.0")],
    "UHUGEINT": [2**128 - 1],
    "BIGNUM": [10**50 + 1],
    "DECIMAL(5, 2)": [Decimal("1.25"), 300, Decimal("1E+2")],
    "FLOAT": [Decimal("0.1"), "NaN"],
    "DOUBLE": [Decimal("0.123456789"), Decimal("1E+300"), float("inf")],
    "VARCHAR": ["007", "a\0'b"],
    "BLOB": [b"\0\xff", "\\x00ff"],
    "UUID": [UUID(int=1), str(UUID(int=2**127 + 11)).upper()],
    "ENUM('a', 'b')": ["a"],
    "DATE": [date(2026, 1, 2), "2026-01-02", "infinity"],
    "TIME": [time(3, 4), "03:04:05.5"],
    "TIMETZ": ["03:04:05+02:00"],
    "TIMESTAMP_S": ["2026-01-02T03:04:05Z"],
    "TIMESTAMP": ["2026-01-02 03:04:05.123456", datetime(2026, 1, 2, tzinfo=UTC)],
    "TIMESTAMPTZ": ["2026-01-02 03:04:05+02:00"],
    "TIMESTAMP_NS": [NANOS, "2026-01-02 03:04:05.123456789"],
    "TIMESTAMPTZ_NS": [NANOS],
    "INTERVAL": [Duration(14, Decimal("-1.5")), timedelta(days=40), "P1MT2S"],
    "JSON": [
        *([1, True], [1, "a"], [{"a": 1}, {"b": 2}], {"key": ["a"], "value": [1]}, {}, [], "1"),
        Decimal("0.1234567890123456789012345678901234567890123"),
    ],
    "JSON[]": [[{"a": [1, True]}, None]],
    "INTEGER[]": [[1, None], []],
    "INTEGER[2]": [[1, 2]],
    "VARCHAR[]": [["a,b", "NULL"]],
    "STRUCT(key VARCHAR[], value INTEGER[])": [{"key": ["a"], "value": [1]}],
    "STRUCT(a DECIMAL(3, 1), b INTERVAL)": [{"a": Decimal("1.5"), "b": "P1M"}],
    "MAP(INTEGER, DATE)": [{"1": "2026-01-02"}, {}],
    "UNION(n INTEGER, s VARCHAR)": [1, "a"],
    "VARIANT": [[1, True, "a"], {"a": [{"b": 1}, {"c": 2}]}],
}
OTHERS = [
    *(0, 1, 2**53 + 1, Decimal("1.255"), Decimal("1E-400"), Decimal("1E+400"), float("nan")),
    *("", "5", "true", "2026-01-02 03:04:05.1234567891", [Decimal("1.5")], [float("nan")]),
    *({"a": 1, "c": 2}, {"A": 1, "b": None}, Duration(0, Decimal("1E-9"))),
]


@pytest.mark.parametrize("kind", HELD)
async def test_what_load_accepts_equals_itself(db, kind):
    await say(db, f"CREATE TEMPORARY TABLE typed (id INTEGER, v {kind})")
    others = [*OTHERS, *(value for name in HELD if name != kind for value in HELD[name])]
    for number, value in enumerate([*HELD[kind], *others]):
        try:
            await db.load(["typed"], ["id", "v"], [[number, value]])
        except (ValueRefusedError, QueryError):
            assert number >= len(HELD[kind]), value
            continue
        ((read,),) = (await say(db, "SELECT v FROM typed WHERE id = $id", id=number)).rows
        is_own_spelling = kind == "INTERVAL" and isinstance(value, str) and value[0] != "P"
        assert is_own_spelling or equal(value, read, CompareOptions()), (value, read)


async def test_the_rows_of_one_load_do_not_change_each_others_types(db):
    await say(db, "CREATE TABLE m (n DECIMAL(30, 2), at_ TIMESTAMP_NS, doc JSON)")
    rows = [[10**25 + 1, NANOS, [1, True]], [0.25, "2026-01-02", "a"], [None, date(2026, 1, 2), 1]]
    await db.load(["m"], ["n", "at_", "doc"], rows)
    assert equal(rows, (await say(db, "FROM m")).rows, CompareOptions())


async def test_a_refused_value_is_named_and_nothing_is_loaded(db):
    with pytest.raises(ValueRefusedError, match="would become 2") as raised:
        await db.load_groups(["t"], [(["n"], [[5], [6]]), (["n"], [[Decimal("1.5")]])])
    assert (raised.value.row, raised.value.column) == (2, "n")
    assert (await say(db, "FROM t")).rows == [[1]]


def test_a_csv_file_can_spell_lists_documents_and_intervals(project):
    project.write(
        "t.csv", 'doc,tags,span\n"{""a"": [1, true]}","[x, y z]",1 hour\n5,"[""x""]",P1M\n'
    )
    project.run(
        """setup { `CREATE TABLE t (doc JSON, tags VARCHAR[], span INTERVAL)` load t from "t.csv" }
        query Q `FROM t`
        Q { test "pass" { rows [{doc: {a: [1, true]}, tags: ["x", "y z"], span: "PT1H"},
                                {doc: 5, tags: ["x"], span: "P1M"}] } }""",
        dialect="duckdb",
    ).assert_as_named()


@pytest.mark.parametrize(
    ("value", "literal"),
    [
        *((n, str(n)) for n in (-5, -(2**31), 2**63, 2**128, -(10**60))),
        *((Decimal(text), text) for text in ("1.0", "-0.001", "1e3", "1e300", "1.5e-50")),
        ([1, Decimal("1.5"), None], "[1, 1.5, NULL]"),
        ({"key": ["a"], "value": [1]}, "{'key': ['a'], 'value': [1]}"),
        ({"it's": "a"}, "{'it''s': 'a'}"),
        (Duration(1, Decimal(86_401)), "INTERVAL '1 month 1 day 1 second'"),
        (NANOS, "TIMESTAMP_NS '2026-01-02 03:04:05.123456789'"),
    ],
)
async def test_a_parameter_is_what_its_literal_is(db, value, literal):
    bound = await say(db, "SELECT typeof($v), $v, $v::VARCHAR", v=value)
    written = await say(db, f"SELECT typeof({literal}), {literal}, ({literal})::VARCHAR")
    assert bound.rows == written.rows


async def test_text_parameters_keep_their_places(db):
    query = "SELECT $b || n AS v, $a, 0.5::FLOAT FROM t WHERE $a IN $all GROUP BY $b || n"
    assert (await say(db, query, a="a", b="b", all=["a"])).rows == [["b1", "a", 0.5]]


@pytest.mark.parametrize(
    "expression",
    [
        "union_value(a := INTERVAL 1 MONTH)",
        "[{'a': INTERVAL 1 YEAR}::VARIANT]",
        "'2026-01-02 03:04:05.123456789'::TIMESTAMP_NS::VARIANT",
    ],
)
async def test_what_the_driver_would_round_is_an_error_that_says_to_cast(db, expression):
    with pytest.raises(UnsupportedError) as raised:
        await say(db, f"SELECT {expression}")
    assert "cast it" in raised.value.hint


async def test_a_result_is_refused_for_its_bytes_before_it_is_all_read(db):
    with pytest.raises(ResultTooLargeError):
        await say(db, "SELECT repeat('x', 1000) || range FROM range(900000)")
    assert len((await say(db, "SELECT repeat('x', 1000) FROM range(900)")).rows) == 900
