"""What the server has, and all of it that a statement reaches through views, triggers and routines."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from dialects.mysql.tokens import quoted_text, words_in
from dialects.mysql.usage import Name, Usage, usage_of_code
from dialects.mysql.wire import Wire
from scheduler.dialect import Effect

_DATABASES = "SELECT schema_name, schema_name = BINARY DATABASE() FROM information_schema.schemata"
_TABLES = """
SELECT table_name, table_type, engine, auto_increment IS NOT NULL,
       engine IN (SELECT engine FROM information_schema.engines WHERE savepoints = 'YES')
FROM information_schema.tables WHERE table_schema = {0} AND table_type <> 'TEMPORARY'"""
_CODE = {
    "trigger": "SELECT event_object_table, action_statement FROM information_schema.triggers"
    " WHERE event_object_schema = {0}",
    "routine": "SELECT routine_name, routine_definition FROM information_schema.routines"
    " WHERE routine_schema = {0}",
    "view": "SELECT table_name, view_definition FROM information_schema.views"
    " WHERE table_schema = {0}",
    "default": "SELECT table_name, column_default FROM information_schema.columns"
    " WHERE table_schema = {0} AND column_default LIKE '%val(%'",
}


class Table(NamedTuple):
    """A table or sequence. `lasting` is what keeps a write to it from being rolled back, if anything."""

    database: str
    name: str
    lasting: str
    has_counter: bool
    is_sequence: bool

    def __str__(self) -> str:
        return f"{self.database}.{self.name}"


class Code:
    """The text of a view, trigger, routine or default. It is empty if we may not read it."""

    def __init__(self, kind: str, database: str, name: str, text: str | None) -> None:
        self.kind = kind
        self.database = database
        self.title = f"a trigger on {name}" if kind == "trigger" else f"the {kind} {name}"
        self.text = text or ""

    @cached_property
    def usage(self) -> Usage:
        return usage_of_code(words_in(self.text))


class Schema:
    """The tables and code of one database, by their names in upper case."""

    def __init__(self) -> None:
        self.tables: defaultdict[str, list[Table]] = defaultdict(list)
        self.code: defaultdict[str, list[Code]] = defaultdict(list)

    @property
    def all_tables(self) -> list[Table]:
        return [table for namesakes in self.tables.values() for table in namesakes]


class Reach:
    """All that one statement may do.

    `unseen` is the code of which that cannot be told, and `databases` those whose objects it uses.
    """

    def __init__(self) -> None:
        self.read: set[Table] = set()
        self.written: set[Table] = set()
        self.databases: set[str] = set()
        self.changed_databases: set[str] = set()
        self.effects: set[Effect] = set()
        self.unseen: list[Code] = []
        self.writes = False
        self.runs_code = False
        self.catches_errors = False
        self.searches = False
        self.makes_temporary_tables = False


class Catalog:
    """The databases of a server, each read when a statement first names it."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self.current = ""
        self._databases: dict[str, list[str]] | None = None
        self._schemas: dict[str, Schema] = {}

    def forget(self) -> None:
        self._databases = None
        self._schemas.clear()

    async def schema(self, database: str) -> Schema:
        if database not in self._schemas:
            self._schemas[database] = await _read_schema(self._wire, database)
        return self._schemas[database]

    async def databases(self) -> dict[str, list[str]]:
        """By their names in upper case, since whether case matters depends on the server."""
        if self._databases is None:
            databases: dict[str, list[str]] = {}
            self.current = ""
            for name, is_current in await self._wire.ask(_DATABASES):
                if name.lower() != "information_schema":
                    databases.setdefault(name.upper(), []).append(name)
                if is_current == "1":
                    self.current = name
            self._databases = databases
        return self._databases

    async def reach_of(self, usage: Usage, *, is_definition: bool) -> Reach:
        """A definition runs no code of its own database, which therefore need not be read."""
        await self.databases()
        reach = Reach()
        pending = [(usage, "" if is_definition else self.current, False)]
        seen: set[tuple[Code, bool]] = set()
        while pending:
            for code, is_written in await self._follow(reach, *pending.pop()):
                if (code, is_written) in seen:
                    continue
                seen.add((code, is_written))
                reach.runs_code |= code.kind in ("trigger", "routine")
                if not code.text or code.usage.is_dynamic:
                    reach.unseen.append(code)
                pending.append((code.usage, code.database, is_written))
        return reach

    async def _follow(
        self, reach: Reach, usage: Usage, home: str, is_all_written: bool
    ) -> list[tuple[Code, bool]]:
        """Add what one text does, and list the code that it runs. A write to a view is to its tables."""
        reach.effects |= usage.effects
        reach.writes |= bool(usage.written)
        reach.catches_errors |= usage.catches_errors
        reach.searches |= usage.searches
        reach.makes_temporary_tables |= Name("", "TEMPORARY") in usage.named
        run: list[tuple[Code, bool]] = []
        for name in usage.named:
            is_written = is_all_written or name in usage.written
            for database in await self._databases_of(name, home):
                schema = await self.schema(database)
                tables = schema.tables.get(name.name, [])
                run += _run_by(schema.code.get(name.name, []), is_written, name in usage.called)
                changed = [table for table in tables if is_written or table.is_sequence]
                reach.read.update(tables)
                reach.written.update(changed)
                reach.writes |= bool(changed)
                is_meant = bool(tables or name.name in schema.code) or name in usage.made
                if is_meant:
                    reach.databases.add(database)
                if changed or (is_meant and is_written):
                    reach.changed_databases.add(database)
        return run

    async def _databases_of(self, name: Name, home: str) -> list[str]:
        if not name.database:
            return [home] if home else []
        return (await self.databases()).get(name.database, [])


def _run_by(
    namesakes: Iterable[Code], is_written: bool, is_called: bool
) -> Iterable[tuple[Code, bool]]:
    for code in namesakes:
        if code.kind == "view":
            yield code, is_written
        elif is_called if code.kind == "routine" else is_written:
            yield code, False


async def _read_schema(wire: Wire, database: str) -> Schema:
    schema = Schema()
    literal = quoted_text(database)
    kinds = ["trigger", "routine"]
    for name, kind, engine, has_counter, rolls_back in await wire.ask(_TABLES.format(literal)):
        if "VIEW" in kind:
            kinds.append("view")
            continue
        lasting = "" if rolls_back == "1" else f"has the {engine} engine"
        if is_sequence := kind == "SEQUENCE":
            kinds.append("default")
            lasting = "is a sequence"
        table = Table(database, name, lasting, has_counter == "1", is_sequence)
        schema.tables[name.upper()].append(table)
    for kind in dict.fromkeys(kinds):
        for name, text in await wire.ask(_CODE[kind].format(literal)):
            schema.code[name.upper()].append(Code(kind, database, name, text))
    return schema
