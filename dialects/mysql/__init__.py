"""MySQL and MariaDB, through asyncmy."""

from contextlib import AbstractAsyncContextManager
from typing import ClassVar

from dialects._server import package_folder
from dialects.mysql.description import CATALOGUE
from dialects.mysql.syntax import SYNTAX
from scheduler.dialect import Connection, Dialect, Target

_INVENTORY = """
SELECT 'table', table_name, '' FROM information_schema.tables WHERE table_schema = DATABASE()
UNION ALL
SELECT 'database', schema_name, default_collation_name FROM information_schema.schemata
WHERE schema_name NOT REGEXP '^schedctl_[0-9a-f]{24}$'
UNION ALL
SELECT 'user', grantee, privilege_type FROM information_schema.user_privileges"""


class MySQL(Dialect):
    """The dialect of MySQL and MariaDB."""

    name = "mysql"
    aliases = ("mariadb",)
    schemes = ("mysql", "mariadb", "mysql2")
    syntax = SYNTAX
    environment = ("MYSQL_PWD", "MYSQL_HOST", "MYSQL_TCP_PORT", "MYSQL_UNIX_PORT")
    transactions = savepoints = True
    commits_setups = True
    keeps_setups = True
    loosely_typed = True
    inventory = _INVENTORY
    catalogue = CATALOGUE
    column_types: ClassVar = {
        "string": "longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_bin",
        "integer": "bigint",
        "decimal": "decimal(65, 30)",
        "boolean": "boolean",
        "date": "date",
        "timestamp": "datetime(6)",
    }

    async def connect(self, target: Target) -> Connection:
        _need_driver()
        from dialects.mysql.connection import MySQLConnection

        return await MySQLConnection.open(target)

    def embedded(self, target: Target) -> AbstractAsyncContextManager[Target]:
        _need_driver()
        from dialects.mysql.embedded import embedded

        return embedded(target)

    def scratch(self, target: Target, *, copy: bool) -> AbstractAsyncContextManager[Target]:
        _need_driver()
        from dialects.mysql.scratch import scratch

        return scratch(target, copy=copy)

    async def sweep(self, connection: Connection) -> None:
        from dialects.mysql.scratch import sweep

        await sweep(connection)

    def shared(self, scratch: Target) -> AbstractAsyncContextManager[Target]:
        from dialects.mysql.sharing import for_other_programs

        return for_other_programs(scratch)


def _need_driver() -> None:
    package_folder("asyncmy", extra="mysql", what="the MySQL driver", has_servers=False)
