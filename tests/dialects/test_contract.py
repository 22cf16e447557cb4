"""Each built-in dialect against the published contract."""

import os

import pytest

from scheduler.testing import DialectContract, Phrases
from tests.support import need_dialect
from tests.support.postgres import free_port
from tests.support.suites import ENDLESS

NOWHERE = f"127.0.0.1:{free_port()}"


@pytest.fixture(scope="class", autouse=True)
def installed(request):
    need_dialect(request.cls.name)


class TestSQLite(DialectContract):
    name = "sqlite"
    phrases = Phrases(
        "sqlite:///missing.db", "SELECT json(column1) FROM (VALUES ('1'), ('2'), ('{'))", ENDLESS
    )


class TestPostgres(DialectContract):
    name = "postgres"
    phrases = Phrases(
        f"postgres://{NOWHERE}/x",
        "SELECT 1 / (9000 - i) FROM generate_series(1, 9000) AS i",
        ENDLESS,
        running="SELECT query FROM pg_stat_activity WHERE state = 'active'",
    )


class TestNeo4j(DialectContract):
    """On ArcadeDB, unless this variable names a Neo4j whose `t` nodes may be deleted."""

    name = "neo4j"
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


class TestDuckDB(DialectContract):
    name = "duckdb"
    phrases = Phrases(
        "duckdb:///missing.duckdb",
        "SELECT if(i < 9000, 1, error('late')) FROM range(9001) AS t (i)",
        "SELECT count(*) FROM range(10000000000000) AS t (i) WHERE hash(i) = 1",
    )


class TestClickHouse(DialectContract):
    name = "clickhouse"
    phrases = Phrases(
        f"clickhouse://{NOWHERE}/x",
        "SELECT intDiv(1, 200000 - number) FROM numbers(200001)",
        "SELECT count() FROM numbers(1e13) WHERE cityHash64(number) = 1",
        running="SELECT query FROM system.processes",
        create="CREATE TABLE t (n Int32) ENGINE = Memory",
    )
