"""Each built-in dialect against the published contract."""

import os
from typing import ClassVar

import pytest

from scheduler.testing import FidelityContract, Phrases
from tests.support import need_dialect
from tests.support.postgres import free_port
from tests.support.suites import ENDLESS

NOWHERE = f"127.0.0.1:{free_port()}"
SQL_WRITES = (
    "INSERT INTO t VALUES (2)",
    "/* SELECT */ UPDATE t SET n = n + 1 RETURNING n",
    "WITH two AS (SELECT 2 AS n) INSERT INTO t SELECT n FROM two",
    "DELETE FROM t WHERE n = 3",
)
WRITE_IN_A_WITH = "WITH added AS (INSERT INTO t VALUES (5) RETURNING n) SELECT count(*) FROM added"


def types(**by_kind):
    return {name: kind for kind, names in by_kind.items() for name in names.split("; ")}


@pytest.fixture(scope="class", autouse=True)
def installed(request):
    need_dialect(request.cls.name)


class TestSQLite(FidelityContract):
    name = "sqlite"
    writes = (*SQL_WRITES, "REPLACE INTO t VALUES (7)")
    column_types: ClassVar = types(
        integer="integer; real; numeric; blob",
        decimal="double; decimal(10,2)",
        text="text; varchar(2)",
        boolean="boolean",
        date="date",
        timestamp="timestamp",
        json="json",
    )
    phrases = Phrases(
        "sqlite:///missing.db", "SELECT json(column1) FROM (VALUES ('1'), ('2'), ('{'))", ENDLESS
    )


class TestPostgres(FidelityContract):
    name = "postgres"
    writes = (*SQL_WRITES, WRITE_IN_A_WITH, "DO $$ BEGIN DELETE FROM t; END $$", "TRUNCATE t")
    column_types: ClassVar = types(
        integer="smallint; bigint; real; numeric(12,-2)",
        decimal="numeric; numeric(10,2); float4; float8; money",
        text="text; varchar(3)",
        boolean="boolean",
        date="date",
        timestamp="timestamp; timestamp(0); timestamptz",
        integers="int[]; numeric(20,0)[]",
        json="json; jsonb",
    )
    phrases = Phrases(
        f"postgres://{NOWHERE}/x",
        "SELECT 1 / (9000 - i) FROM generate_series(1, 9000) AS i",
        ENDLESS,
        running="SELECT query FROM pg_stat_activity WHERE state = 'active'",
    )


class TestNeo4j(FidelityContract):
    """On ArcadeDB, unless this variable names a Neo4j whose `t` nodes may be deleted."""

    name = "neo4j"
    writes = ("CREATE (:t {n: 2})", "MATCH (t:t) SET t.n = t.n + 1 RETURN t.n", "MERGE (:t {n: 9})")
    column_types: ClassVar = {kind: kind for kind in ("integer", "decimal", "text", "integers")}
    create_typed = ""
    read_typed = "MATCH (n:{table}) RETURN n.v"
    uri = os.environ.get("SCHEDCTL_TEST_NEO4J", "")
    phrases = Phrases(
        f"bolt://{NOWHERE}",
        "UNWIND range(3000, 0, -1) AS i RETURN 1 / i",
        "UNWIND range(1, 100000) AS a UNWIND range(1, 100000) AS b RETURN count(a + b)",
        running="SHOW TRANSACTIONS YIELD currentQuery",
        echo="RETURN $v AS v",
        create="RETURN 1",
        insert="CREATE (:t {n: $n})",
        read="MATCH (t:t) RETURN t.n AS n ORDER BY n",
        clear="MATCH (t:t) DELETE t" if uri else "",
    )


class TestDuckDB(FidelityContract):
    name = "duckdb"
    writes = (*SQL_WRITES, WRITE_IN_A_WITH, "TRUNCATE t")
    column_types: ClassVar = types(
        integer="utinyint; bigint; hugeint; float",
        decimal="decimal(10,2); decimal(38,12); real; double",
        text="varchar",
        boolean="boolean",
        date="date",
        timestamp="timestamp; timestamp_s; timestamp_ns; timestamptz",
        integers="int[]",
        json="json",
    )
    phrases = Phrases(
        "duckdb:///missing.duckdb",
        "SELECT if(i < 9000, 1, error('late')) FROM range(9001) AS t (i)",
        "SELECT count(*) FROM range(10000000000000) AS t (i) WHERE hash(i) = 1",
    )


class TestClickHouse(FidelityContract):
    name = "clickhouse"
    writes = ("INSERT INTO t VALUES (2)", "WITH 2 AS two INSERT INTO t SELECT two", "TRUNCATE t")
    column_types: ClassVar = types(
        integer="UInt8; Int64; Int128; Float32",
        decimal="Decimal(10,2); Decimal(38,12); Float64",
        text="String; LowCardinality(String)",
        boolean="Bool",
        date="Date; Date32",
        timestamp="DateTime64(6); DateTime64(9)",
        integers="Array(Int32)",
    )
    create_typed = "CREATE TABLE {table} (v {type}) ENGINE = Memory"
    phrases = Phrases(
        f"clickhouse://{NOWHERE}/x",
        "SELECT intDiv(1, 200000 - number) FROM numbers(200001)",
        "SELECT count() FROM numbers(1e13) WHERE cityHash64(number) = 1",
        running="SELECT query FROM system.processes",
        create="CREATE TABLE t (n Int32) ENGINE = Memory",
    )


class TestMySQL(FidelityContract):
    name = "mysql"
    writes = (
        "INSERT INTO t VALUES (2)",
        "/* SELECT */ UPDATE t SET n = n + 1",
        "/*!40000 REPLACE t VALUES (7) */",
        "DELETE FROM t WHERE n = 3 RETURNING n",
        "SET STATEMENT max_statement_time = 9 FOR INSERT t SET n = 4",
        "BEGIN NOT ATOMIC DELETE FROM t; END",
        "EXECUTE IMMEDIATE 'INSERT INTO t VALUES (5)'",
    )
    column_types: ClassVar = types(
        integer="tinyint unsigned; bigint; bigint unsigned; float; double; bit(40); year",
        decimal="decimal(10,2); decimal(65,30); float; double; double(12,2)",
        text="text; varchar(2); char(3); varchar(9) charset latin1; enum('', '007'); set('null')",
        boolean="boolean; bit(1)",
        date="date",
        timestamp="datetime; datetime(6); timestamp(3)",
        json="json",
    )
    phrases = Phrases(
        f"mysql://{NOWHERE}/x",
        "SELECT IF(seq < 9000, 1, (SELECT seq UNION SELECT 0)) FROM seq_1_to_9001",
        "SELECT count(*) FROM seq_1_to_100000000000 WHERE crc32(seq) = 1",
        running="SELECT info FROM information_schema.processlist WHERE info IS NOT NULL",
    )
