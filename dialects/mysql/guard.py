"""Refuses, before it is sent, what would leave a mark that neither a rollback nor a drop removes.

The server itself refuses whatever would commit, since the transaction is one of XA. What it would
let through is found here: tables that cannot roll back, other databases, and the server's state.
"""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from dialects.mysql.catalog import Catalog, Reach, Table
from dialects.mysql.effects import is_known, without_prefix
from dialects.mysql.tokens import name_of, words_in
from dialects.mysql.usage import Usage, usage_of
from dialects.mysql.wire import NO_BACKSLASH_ESCAPES, Wire
from scheduler.dialect import Target, UnsupportedError

WAY_OUT = (
    'use @strategy("reset"), which runs without a transaction in a scratch database,'
    " or move it to the database's `init`"
)
_USE_A_COPY = 'run in a scratch database: use @strategy("reset"), or give the database an `init`'
_USE_NONE = 'leave it out, or put @strategy("none") at the top of the file and clean up afterwards'
_SHORT_TEXT = 4000


class Guard:
    """Knows what each statement on one connection may do, and whether it is allowed there."""

    def __init__(self, wire: Wire, target: Target) -> None:
        self.catalog = Catalog(wire)
        self._wire = wire
        self._own = target.notes.get("database", "") if target.owned else ""
        self._source = target.notes.get("source", "")
        self._is_private = "private" in target.notes
        # Migrations on a server of ours may make other databases, and then write to them.
        self._is_confined = target.owned
        self._prepared: dict[str, str] = {}

    async def check(self, text: str, *, in_transaction: bool) -> Reach | None:
        """What the statement may do. None where nothing is undone, and so nothing is looked into."""
        if not (in_transaction or self._is_confined):
            return None
        words, usage = await self._read(text)
        if "server" in usage.effects and self._is_private and not in_transaction:
            self._is_confined = False
            return None
        is_definition = "permanent" in usage.effects and not {"SELECT", ";"} & {*words[1:]}
        reach = await self.catalog.reach_of(usage, is_definition=is_definition)
        if usage.is_dynamic and not self._is_private:
            raise _unseen("this block runs a text as SQL")
        if "server" in reach.effects:
            message = "this reaches past its own database, where it cannot be undone"
            raise UnsupportedError(message, hint=_USE_NONE)
        if self._own:
            self._keep_inside(reach, in_transaction=in_transaction)
        if in_transaction:
            await self._keep_undoable(reach)
        return reach

    def is_ours(self, table: Table) -> bool:
        return table.database == self._own

    async def _read(self, text: str) -> tuple[Sequence[str], Usage]:
        """For EXECUTE, it is the statement that was prepared that counts."""
        if self._wire.status & NO_BACKSLASH_ESCAPES and re.search(r"\\['\"]", text):
            message = "under NO_BACKSLASH_ESCAPES, a backslash before a quote cannot be read"
            raise UnsupportedError(message, hint="pass that text as a parameter")
        words, usage = (_read if len(text) > _SHORT_TEXT else _read_again)(text)
        if not is_known(words):
            await self._wire.parse(text)
            raise _unseen(f"{words[0]} is not a statement that schedctl knows")
        match without_prefix(words):
            case ["PREPARE", name, "FROM", *source]:
                self._prepared[name_of(name)] = await self._value_of(source)
            case ["EXECUTE", "IMMEDIATE", *rest] if rest:
                source = rest[: rest.index("USING")] if "USING" in rest else rest
                return await self._read_inner(await self._value_of(source), usage)
            case ["EXECUTE", name, *_]:
                return await self._read_inner(self._prepared.get(name_of(name), ""), usage)
        return words, usage

    async def _read_inner(self, text: str, outer: Usage) -> tuple[Sequence[str], Usage]:
        if not words_in(text):
            raise _unseen("the text that this runs as SQL is not known")
        words, usage = await self._read(text)
        return words, usage._replace(
            named=usage.named | outer.named, called=usage.called | outer.called
        )

    async def _value_of(self, source: Sequence[str]) -> str:
        """Only a text or a variable is worked out here, since anything else might have an effect."""
        match source:
            case [text] if text[0] in "'\"":
                expression = text
            case ["@", variable]:
                expression = f"@{variable}"
            case _:
                return ""
        ((value,),) = await self._wire.ask(f"SELECT {expression}")
        return str(value or "")

    def _keep_inside(self, reach: Reach, *, in_transaction: bool) -> None:
        others = reach.changed_databases - {self._own}
        if self._is_private and in_transaction:
            others = set()
        if others or self._source in reach.databases:
            name = min(others, default=self._source)
            message = f"this runs in a scratch database, and would reach the database {name}"
            raise UnsupportedError(message, hint=f"name its tables and routines without `{name}.`")
        if reach.unseen and not self._is_private:
            for code in reach.unseen:
                if code.text or code.kind != "view":
                    raise _unseen(f"what {code.title} does cannot be seen")

    async def _keep_undoable(self, reach: Reach) -> None:
        if reach.catches_errors and not reach.effects.isdisjoint(("transaction", "permanent")):
            message = (
                "this runs a routine that commits, and whose handler would hide that it cannot"
            )
            raise UnsupportedError(message, hint=WAY_OUT)
        for table in sorted(reach.written):
            if table.lasting and not self.is_ours(table):
                message = f"this may write to {table}, which {table.lasting} and cannot roll back"
                raise UnsupportedError(message, hint=_USE_A_COPY)
        for code in reach.unseen:
            tables = (await self.catalog.schema(code.database)).all_tables
            reach.written.update(tables)
            reach.writes = True
            if table_at_risk := _first_lasting(tables, but_in=self._own):
                message = (
                    f"what {code.title} does cannot be seen, and {table_at_risk} cannot roll back"
                )
                raise UnsupportedError(message, hint=_USE_A_COPY)


def _first_lasting(tables: Collection[Table], *, but_in: str) -> Table | None:
    return min((each for each in tables if each.lasting and each.database != but_in), default=None)


def _unseen(reason: str) -> UnsupportedError:
    hint = 'write the statement out, or leave out the uri to use a private server, or use @strategy("none")'
    return UnsupportedError(f"{reason}, so it might change something for good", hint=hint)


def _read(text: str) -> tuple[Sequence[str], Usage]:
    words = words_in(text) or ["DO"]
    return words, usage_of(words)


_read_again = lru_cache(maxsize=512)(_read)
