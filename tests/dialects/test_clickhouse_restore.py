"""ClickHouse: going back to a checkpoint gives what running the setups again would."""

import subprocess
import sys
from contextlib import contextmanager, suppress
from random import Random

import anyio
import pytest

from scheduler.dialect import QueryError
from tests.dialects.test_clickhouse import DIALECT, server  # noqa: F401
from tests.support.connections import Session

COLUMNS = """(k Int32, v Int64 DEFAULT 7, sign Int8 DEFAULT 1, raw String EPHEMERAL 'abc',
  m UInt64 MATERIALIZED length(raw), a Int64 ALIAS v + 1, CONSTRAINT small CHECK k < 100)"""
ENGINES = {
    "memory": "Memory",
    "plain": "MergeTree ORDER BY k",
    "parted": "MergeTree PARTITION BY k % 3 ORDER BY k",
    "Replacing": "ReplacingMergeTree ORDER BY k",
    "`sum ming`": "SummingMergeTree(v) PARTITION BY k % 2 ORDER BY k",
    "collapsing": "CollapsingMergeTree(sign) ORDER BY k",
}
VIEWS = """CREATE TABLE sink (k Int32, v Int64) ENGINE = Memory;
CREATE MATERIALIZED VIEW feeds TO sink AS SELECT k, v FROM plain;
CREATE TABLE entry (k Int32, v Int64) ENGINE = Null;
CREATE MATERIALIZED VIEW enters TO parted AS SELECT k, v FROM entry;
CREATE MATERIALIZED VIEW holds ENGINE = MergeTree ORDER BY k AS SELECT k, v FROM parted"""
WRITES = (
    "INSERT INTO {table} (k, v) VALUES ({k}, 1), ({k}, 2), (5, 3)",
    "INSERT INTO TABLE {table} (k, sign, raw) VALUES ({k}, -1, 'longer')",
    "INSERT INTO {table} (k) SELECT k + 1 FROM plain WHERE k < 9 ORDER BY k",
    "INSERT INTO {table} (k) SELECT 99 UNION ALL SELECT 100 + sleep(0.01)",
    "INSERT INTO entry VALUES ({k}, 4)",
    "INSERT INTO holds VALUES ({k}, 4)",
    "ALTER TABLE {table} UPDATE v = v + 1 WHERE k = {k}",
    "ALTER TABLE {table} DELETE WHERE k = {k}",
    "DELETE FROM plain WHERE k = {k}",
    "TRUNCATE {table}",
)
TABLE = "CREATE TABLE t (n UInt64) ENGINE = MergeTree ORDER BY n"
INSERT = "INSERT INTO t VALUES (1)"
DATABASES = "SELECT name FROM system.databases ORDER BY name"


class Restoring(Session):
    def checkpoint(self):
        self.portal.call(self.connection.checkpoint)

    def restore(self):
        return self.portal.call(self.connection.restore)

    def attempt(self, statements):
        for statement in statements:
            with suppress(QueryError):
                self.run(statement)

    def state(self):
        """Rows that only a merge could make one are left out of what merging engines hold."""
        selects = [
            f"SELECT '{name}', toString((k, v, sign, m, a)) FROM {name}"
            + (" FINAL" if engine.partition("MergeTree")[0] not in ("", "Memory") else "")
            for name, engine in ENGINES.items()
        ]
        selects += [f"SELECT '{name}', toString((k, v)) FROM {name}" for name in ("sink", "holds")]
        selects += [
            f"SELECT 'count', toString(count()) FROM {name}" for name in ("plain", "parted")
        ]
        selects.append(
            "SELECT 'table', name FROM system.tables WHERE database = currentDatabase() AND name NOT LIKE '.%'"
        )
        return sorted(self.run(" UNION ALL ".join(selects)))


@pytest.fixture
def fresh(warm, server):  # noqa: F811
    @contextmanager
    def fresh(setup):
        with warm[0].wrap_async_context_manager(DIALECT.scratch(server, copy=False)) as target:
            session = Restoring(DIALECT, warm[0], target)
            session.run(setup)
            yield session

    return fresh


def writes(random, count, tables=tuple(ENGINES)):
    return [
        random.choice(WRITES).format(table=random.choice(tables), k=random.randrange(4))
        for _ in range(count)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_restoring_equals_replaying(fresh, seed):
    random = Random(seed)
    steps = [f"CREATE TABLE {name} {COLUMNS} ENGINE = {kind}" for name, kind in ENGINES.items()]
    steps.append(VIEWS)
    steps += [WRITES[0].format(table=name, k=1) for name in random.sample(list(ENGINES), 4)]
    setup = ";".join(steps)
    more = writes(random, 4, ("memory", "plain", "parted"))
    with fresh(setup) as restored, fresh(setup) as replayed:
        for session in (restored, replayed):
            session.attempt(more)
        restored.checkpoint()
        for _ in range(4):
            test = writes(random, 4)
            restored.attempt(test)
            assert restored.restore(), test
            assert restored.state() == replayed.state(), test
        # What a restored table does with a later write must be the same too.
        test = [write for write in writes(random, 8) if "sleep" not in write]
        for session in (restored, replayed):
            session.attempt(test)
        assert restored.state() == replayed.state(), test


@pytest.mark.parametrize("engine", ["Memory", "ReplacingMergeTree ORDER BY n"])
def test_rows_come_back_unmerged_in_their_order_and_with_their_computed_values(fresh, engine):
    setup = f"""CREATE TABLE t (n Int8, d UInt64 DEFAULT rand64(), m UInt64 MATERIALIZED rand64()) ENGINE = {engine};
      INSERT INTO t (n) SETTINGS optimize_on_insert = 0 VALUES (2), (1), (1)"""
    if engine == "Memory":
        setup += "; INSERT INTO t (n) VALUES (0)"
    query = "SELECT n, d, m, blockSize() FROM t SETTINGS max_threads = 1"
    with fresh(setup) as session:
        before = session.run(query)
        session.checkpoint()
        session.load(["n"], [[1]])
        assert session.restore()
        assert session.run(query) == before


def test_a_later_checkpoint_replaces_the_earlier(fresh):
    with fresh(TABLE) as session:
        assert not session.restore()
        for count in (0, 1, 2):
            session.checkpoint()
            session.run(INSERT)
            assert session.restore()
            assert session.run("SELECT count() FROM t") == [[count]]
            session.run(INSERT)


@pytest.mark.parametrize(
    ("setup", "test"),
    [
        (TABLE, "ALTER TABLE t ADD COLUMN x Int8"),
        (TABLE, "ALTER TABLE t DELETE WHERE 1, MODIFY COMMENT 'c'"),
        (TABLE, "ALTER TABLE t DETACH PARTITION tuple()"),
        (TABLE, "CREATE TABLE u AS t"),
        (TABLE, "SET max_threads = 1"),
        (TABLE, "INSERT INTO t SETTINGS async_insert = 1 VALUES (1)"),
        (f"{TABLE}; SET final = 1", INSERT),
        (f"{TABLE}; CREATE TEMPORARY TABLE t (n Int8)", INSERT),
        (f"{TABLE} SETTINGS non_replicated_deduplication_window = 9", INSERT),
        (f"{TABLE} TTL toDate(n) + INTERVAL 99 YEAR", INSERT),
        (f"{TABLE}; {INSERT}", "ALTER TABLE t DELETE WHERE throwIf(n = 1)"),
        (f"{TABLE}; CREATE VIEW v AS SELECT _part FROM t", INSERT),
        (
            f"{TABLE}; CREATE DICTIONARY d (n UInt64) PRIMARY KEY n"
            " SOURCE(CLICKHOUSE(TABLE 't')) LAYOUT(FLAT()) LIFETIME(0)",
            INSERT,
        ),
        (
            f"{TABLE}; CREATE TABLE s (n UInt64) ENGINE = Set;"
            " CREATE MATERIALIZED VIEW v TO s AS SELECT n FROM t",
            INSERT,
        ),
        (
            f"CREATE TABLE t (n Int8) ENGINE = Memory; {INSERT};"
            " CREATE MATERIALIZED VIEW v ENGINE = Memory AS SELECT n FROM t",
            INSERT,
        ),
        (
            f"{TABLE}; CREATE TABLE r (n Int8) ENGINE = ReplacingMergeTree ORDER BY n"
            " SETTINGS max_bytes_to_merge_at_max_space_in_pool = 0;"
            " INSERT INTO r VALUES (1); INSERT INTO r VALUES (1)",
            INSERT,
        ),
    ],
)
def test_what_is_not_known_to_be_undone_has_the_database_replaced(fresh, setup, test):
    with fresh(setup) as session:
        session.checkpoint()
        session.attempt([test])
        assert not session.restore()


def test_a_cancelled_insert_has_the_database_replaced(fresh):
    (endless,) = DIALECT.syntax.split(
        "INSERT INTO t SELECT max(cityHash64(number)) FROM numbers(1e13)"
    )

    async def cancel(connection):
        with anyio.move_on_after(0.2):
            await connection.execute(endless, {})

    with fresh(TABLE) as session:
        session.checkpoint()
        session.portal.call(cancel, session.connection)
        assert not session.restore()


def test_a_users_database_is_never_restored(warm, server):  # noqa: F811
    session = Restoring(DIALECT, warm[0], server)
    session.checkpoint()
    assert not session.restore()


@pytest.mark.parametrize(
    ("query", "sees"),
    [
        ("SELECT _part FROM t", True),
        ("SELECT name FROM `system`.`parts`", True),
        ("SELECT count() FROM system.mutations", True),
        ("SELECT total_bytes FROM system.tables", True),
        ("SELECT n FROM t SETTINGS use_query_cache = 1", True),
        ("ALTER TABLE t DROP PART 'all_1_1_0'", True),
        ("SELECT name FROM system.tables JOIN system.columns USING name", False),
        ("SELECT _partition_id, system FROM t WHERE role = 'system.parts'", False),
    ],
)
def test_a_query_that_sees_how_rows_are_stored_is_marked(query, sees):
    assert ("session" in DIALECT.syntax.split(query)[0].effects) == sees


def test_a_run_restores_its_database_instead_of_making_one_for_each_test(project, monkeypatch):
    made = []
    make = DIALECT.scratch

    def counted(target, *, copy):
        made.append(target)
        return make(target, copy=copy)

    monkeypatch.setattr(DIALECT, "scratch", counted)
    tests = " ".join(f'test "pass {n}" {{ n: 2 }}' for n in range(8))
    project.run(
        f"setup `{TABLE}; {INSERT}` query Q `{INSERT}; SELECT count() AS n FROM t` Q {{ {tests} }}",
        dialect="clickhouse",
    ).assert_as_named()
    assert len(made) == 1


def test_a_query_about_parts_never_finds_a_restored_table(project):
    tests = " ".join(f'test "pass {n}" {{ n: 2 }}' for n in range(4))
    project.run(
        f"""setup `{TABLE}; {INSERT}`
        query Q `{INSERT}; SELECT count() AS n FROM t` Q {{ {tests} }}
        query Part `SELECT _part AS part FROM t` Part {{ test "pass" {{ part: "all_1_1_0" }} }}""",
        dialect="clickhouse",
    ).assert_as_named()


def test_rows_that_a_merge_could_change_are_not_kept_for_a_later_run(project):
    suite = f"""setup `CREATE TABLE t (n Int8) ENGINE = ReplacingMergeTree ORDER BY n;
      INSERT INTO t SELECT 1 FROM numbers(1); {INSERT}`
    query Q `SELECT currentDatabase() AS name` Q {{ test "tells" {{ name: "" }} }}"""
    told = {project.run(suite, dialect="clickhouse")["tells"].message for _ in range(2)}
    assert len(told) == 2


def test_saved_tables_are_out_of_sight_and_go_with_their_database(warm, server, fresh):  # noqa: F811
    outside = Session(DIALECT, warm[0], server)
    before = outside.run(DATABASES)
    with fresh(f"{TABLE}; {INSERT}") as session:
        session.checkpoint()
        session.run(INSERT)
        assert session.restore()
        assert session.run("SHOW TABLES") == [["t"]]
        assert session.run("SELECT count() FROM system.columns WHERE table = 't'") == [[1]]
    assert outside.run(DATABASES) == before


KILLED = f"""
import anyio, os, sys
from scheduler.dialect import Statement, Target
from scheduler.dialect.registry import dialect_named

async def main(dialect):
    async with dialect.scratch(Target(uri=input()), copy=False) as scratch:
        connection = await dialect.connect(scratch)
        await connection.execute(Statement({TABLE!r}), {{}})
        await connection.checkpoint()
        await connection.execute(Statement({INSERT!r}), {{}})
        os.kill(os.getpid(), 9)

anyio.run(main, dialect_named("clickhouse"))
"""


def test_a_sweep_removes_the_saved_tables_of_a_killed_run(warm, server):  # noqa: F811
    outside = Session(DIALECT, warm[0], server)
    before = outside.run(DATABASES)
    subprocess.run([sys.executable, "-c", KILLED], input=server.uri, text=True, check=False)
    assert len(outside.run(DATABASES)) == len(before) + 2
    warm[0].call(DIALECT.sweep, outside.connection)
    assert outside.run(DATABASES) == before
