"""A dialect written against this release's contract, with each ability. It wraps sqlite3."""

import itertools
import re
import sqlite3
import sys
import tempfile
import time
from contextlib import asynccontextmanager, closing
from decimal import Decimal
from pathlib import Path
from typing import ClassVar

import anyio
from msgspec.structs import replace

from scheduler.dialect import (
    DatabaseError,
    Dialect,
    Kept,
    QueryError,
    Reply,
    Result,
    Syntax,
    TooManyRowsError,
    UnreachableError,
)


class OutsideSyntax(Syntax):
    def split(self, body, *, script=False):
        return super().split(body, script=script)

    def effects(self, words):
        effects = super().effects(words)
        if words[0] == "PRAGMA":
            effects.add("session")
        return effects


class OutsideConnection:
    def __init__(self, target):
        self._target = target
        address = f"file:{target.uri.removeprefix('outside://')}?mode=rw"
        try:
            self._db = sqlite3.connect(
                address, uri=True, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise UnreachableError(str(error), hint="create the file") from None

    async def execute(self, statement, parameters):
        values = {each.name: _bindable(parameters[each.name]) for each in statement.placeholders}
        try:
            return await anyio.to_thread.run_sync(
                self._run, statement.text, values, abandon_on_cancel=True
            )
        except anyio.get_cancelled_exc_class():
            self._db.interrupt()
            with anyio.CancelScope(shield=True):
                await anyio.sleep(0.2)
            raise

    def _run(self, text, values):
        try:
            with closing(self._db.execute(text, values)) as cursor:
                rows = cursor.fetchmany(self._target.max_rows + 1)
                columns = [column[0] for column in cursor.description or ()]
        except sqlite3.Error as error:
            raise QueryError(str(error), code=error.sqlite_errorname, position=None) from None
        if len(rows) > self._target.max_rows:
            raise TooManyRowsError(self._target.max_rows)
        return Result(columns, rows, not re.match("(?i)select", text))

    async def close(self):
        self._db.close()

    @property
    def in_transaction(self):
        return self._db.in_transaction

    async def begin(self):
        self._db.execute("BEGIN")

    async def rollback(self):
        self._db.rollback()
        return True

    async def savepoint(self, level):
        self._db.execute(f"SAVEPOINT level_{level}")

    async def rollback_to(self, level):
        self._db.execute(f"ROLLBACK TO level_{level}")
        return True

    async def release(self, level):
        self._db.execute(f"RELEASE level_{level}")

    async def check_deferred(self):
        if self._db.execute("PRAGMA foreign_key_check").fetchone():
            raise QueryError("a foreign key is broken", code="FOREIGN_KEY")

    def can_batch(self, statement):
        return not statement.effects

    async def run_batch(self, level, tests, timeout, deliver):
        for steps in tests:
            started = time.monotonic()
            results = []
            error = None
            try:
                for step in steps:
                    if step is None:
                        await self.check_deferred()
                    results.append(Result() if step is None else await self.execute(*step))
            except DatabaseError as raised:
                error = raised
            await self.rollback_to(level)
            await deliver(Reply(results, error, time.monotonic() - started))
        return True

    async def column_kinds(self, table):
        columns = self._db.execute("SELECT name FROM pragma_table_info(?)", table)
        return {name: "unknown" for (name,) in columns}

    async def load(self, table, columns, rows):
        insert = f"INSERT INTO {table[0]} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
        self._db.executemany(insert, [[_bindable(value) for value in row] for row in rows])

    async def take_turn(self, waiting):
        """A private file has no other run to wait for."""

    async def end_turn(self):
        """Nor one to let in."""


def _bindable(value):
    return float(value) if isinstance(value, Decimal) else value


class Outside(Dialect):
    name = "outside"
    aliases = ("out",)
    schemes = ("outside",)
    syntax = OutsideSyntax()
    transactions = savepoints = loosely_typed = True
    environment = ("OUTSIDE_",)
    embedded_notice = "this is an outside dialect"
    column_types: ClassVar = {}
    _numbers = itertools.count()

    async def connect(self, target):
        return OutsideConnection(target)

    @asynccontextmanager
    async def embedded(self, target):
        """The server is only a process that makes the file, and waits."""
        folder = Path(tempfile.mkdtemp())
        script = "import time; open('first.db', 'w').close(); time.sleep(600)"
        server = Kept([[sys.executable, "-c", script]], folder, environment={}, is_server=True)
        try:
            while not await anyio.Path(folder / "first.db").exists():
                await anyio.sleep(0.01)
            yield replace(target, uri=f"outside://{folder}/first.db", notes={"folder": str(folder)})
        finally:
            await server.close()

    @asynccontextmanager
    async def scratch(self, target, *, copy):
        path = anyio.Path(target.notes["folder"]) / f"{next(self._numbers)}.db"
        source = anyio.Path(target.uri.removeprefix("outside://"))
        await path.write_bytes(await source.read_bytes() if copy else b"")
        yield replace(target, uri=f"outside://{path}", owned=True)

    async def sweep(self, connection):
        """The folder goes with the server."""
