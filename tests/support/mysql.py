"""A MariaDB that stands for a user's own server."""

import shutil
import subprocess

import pytest

from scheduler.dialect import Statement, Target
from scheduler.dialect.registry import dialect_named
from tests.support import need, need_dialect


class UsersServer:
    """Its database `app` is at `uri`. What `sql` sends commits, with no guard."""

    def __init__(self, portal, target):
        self._portal = portal
        self._dialect = dialect_named("mysql")
        self._root = Target(uri=target.uri)
        self.socket = target.uri.partition("socket=")[2]
        self.port = target.notes["port"]
        self.uri = self.uri_of("root")

    def uri_of(self, user):
        return f"mysql://{user}@localhost/app?socket={self.socket}"

    def sql(self, script, database="app"):
        """The rows of the last statement."""
        return self._portal.call(self._sql, f"USE {database}; {script}")

    async def _sql(self, script):
        connection = await self._dialect.connect(self._root)
        try:
            for statement in self._dialect.syntax.split(script):
                result = await connection.execute(Statement(statement.text), {})
        finally:
            await connection.close()
        return [tuple(row) for row in result.rows]

    def start_afresh(self):
        for name in self.databases():
            self.sql(f"DROP DATABASE {name}", "mysql")
        self.sql("CREATE DATABASE app", "mysql")

    def databases(self):
        names = {name for (name,) in self.sql("SHOW DATABASES", "mysql")}
        return names - {"mysql", "sys", "information_schema", "performance_schema"}

    def dump(self, *arguments):
        """With no arguments, all that its databases hold, counters included."""
        tool = need(shutil.which("mariadb-dump"), "mariadb-dump")
        command = [tool, "--no-defaults", f"--socket={self.socket}", "--user=root", "--routines"]
        command += ["--skip-dump-date", *(arguments or ["--databases", *sorted(self.databases())])]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def running_mariadb(warm):
    need_dialect("mysql")
    portal, _ = warm
    with portal.wrap_async_context_manager(dialect_named("mysql").embedded(Target())) as target:
        yield UsersServer(portal, target)


@pytest.fixture
def mariadb(running_mariadb):
    running_mariadb.start_afresh()
    return running_mariadb
