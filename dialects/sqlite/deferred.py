"""Finds the foreign key violations that a commit would, which SQLite has no statement for."""

import sqlite3
from collections import Counter

from dialects._quoting import identifier
from scheduler.dialect import QueryError


class DeferredKeys:
    """A check of one connection's deferred foreign keys.

    Violations that were there before the transaction do not count, as at a real commit.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._inherited = self._violations(every_table=False)

    def before_deferring_all(self) -> None:
        """`PRAGMA defer_foreign_keys` is about to bring every table into the check."""
        if not self._defers_all():
            self._inherited |= self._violations(every_table=True) - self._violations(
                every_table=False
            )

    def check(self) -> None:
        for _, table, _, parent, _ in (
            self._violations(every_table=self._defers_all()) - self._inherited
        ):
            message = f"FOREIGN KEY constraint failed\na row of {table} has no match in {parent}"
            raise QueryError(message, code="SQLITE_CONSTRAINT_FOREIGNKEY")

    def _defers_all(self) -> bool:
        return bool(self._database.execute("PRAGMA defer_foreign_keys").fetchone()[0])

    def _violations(self, *, every_table: bool) -> Counter[tuple[str, str, int | None, str, int]]:
        found: Counter[tuple[str, str, int | None, str, int]] = Counter()
        execute = self._database.execute
        pattern = "%references%" if every_table else "%deferred%"
        for _, schema, _ in execute("PRAGMA database_list").fetchall():
            catalogue = f"{identifier(schema)}.sqlite_master"
            tables = f"SELECT name FROM {catalogue} WHERE type = 'table' AND sql LIKE ?"
            for (table,) in execute(tables, [pattern]).fetchall():
                try:
                    rows = execute(
                        f"PRAGMA {identifier(schema)}.foreign_key_check({identifier(table)})"
                    )
                    found.update((schema, *row) for row in rows)
                except sqlite3.OperationalError as error:
                    # SQLite itself refuses any write that such a key would have to check.
                    if "foreign key mismatch" not in str(error):
                        raise
        return found
