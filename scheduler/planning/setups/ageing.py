"""Finds the steps whose work cannot age: it would be the same if they ran tomorrow.

Only such work may stand in for running the steps again. Whatever is not known to be safe ages.
"""

from collections.abc import Iterator, Sequence

from scheduler.checks.csv_cells import Cell
from scheduler.dialect import Dialect
from scheduler.dialect.abilities import KeepsSetups, MarksInertStatements
from scheduler.planning.databases import Database
from scheduler.planning.setups.statements import Reading, read_statement
from scheduler.planning.setups.words import CLOCK_TEXT
from scheduler.spans import Span
from scheduler.suites.model import Call, GeneratedValue, LateArgument, Load, Query, Step
from scheduler.suites.query_cache import once_per_query


class _Family:
    """Relations whose definitions name each other, such as a table, its partitions and its views.

    It is impure if a default, check, trigger or view of any of them may read the clock, or the like.
    """

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.is_pure = True
        self.has_rows = False


class Ageing:
    """Follows the steps that are run in one database, in order, from its migrations on."""

    def __init__(self, database: Database) -> None:
        self._dialect = database.dialect
        self._families: dict[str, _Family] = {}
        self._is_known = True
        # The first statement of `init` that may age, if there is one.
        self.init_ages_at = next(self._ageing_places(database), None)
        # Whether we have seen the definition of everything in the database.
        is_users = bool(database.target.uri) and not database.has_migrations
        self._is_known = not (is_users or self.init_ages_at or database.migrate)

    def is_ageless(self, step: Step) -> bool:
        """Follow one more step. After a False, the answers for later steps mean nothing."""
        if not isinstance(self._dialect, KeepsSetups):
            return False
        if isinstance(step, Call):
            is_fixed = not step.computed and not _may_vary(step.arguments)
            return is_fixed and all(map(self._follow, readings_of(step.query, self._dialect)))
        if isinstance(step, Load):
            table = step.table[-1].upper()
            insert = Reading("data", table, frozenset([table]), adds_rows=True)
            is_graph = not self._dialect.syntax.is_sql
            return not _may_vary(step.rows.rows) and (is_graph or self._follow(insert))
        return False

    def _ageing_places(self, database: Database) -> Iterator[Span]:
        for query in (migration.query for migration in database.init):
            readings = readings_of(query, self._dialect)
            for statement, reading in zip(query.statements, readings, strict=True):
                # Migrations have a connection of their own.
                if reading.kind != "connection" and not self._follow(reading):
                    yield query.at.shifted(statement.offset)

    def _follow(self, reading: Reading) -> bool:
        if reading.kind == "definition":
            return self._define(reading)
        if reading.kind == "data":
            return self._use(reading)
        return reading.kind == "inert"

    def _define(self, reading: Reading) -> bool:
        if reading.reads_rows and not self._is_known:
            return False
        is_foreign = bool(reading.subject) and reading.subject not in self._families
        family = self._join(reading)
        if is_foreign and not reading.creates:
            family.is_pure = False
            family.has_rows = True
        # A new default fills the rows that are there, and a new view or table leaves them alone.
        may_fill = family.has_rows and bool(reading.subject) and not reading.creates
        family.is_pure &= reading.is_pure
        family.has_rows |= reading.adds_rows
        return family.is_pure if reading.reads_rows else reading.is_pure or not may_fill

    def _join(self, reading: Reading) -> _Family:
        """One family of the subject and all the relations that its definition names."""
        joined = _Family()
        joined.names.update(filter(None, [reading.subject, reading.new_name]))
        for family in self._named_in(reading):
            joined.names |= family.names
            joined.is_pure &= family.is_pure
            joined.has_rows |= family.has_rows
        self._families.update(dict.fromkeys(joined.names, joined))
        return joined

    def _use(self, reading: Reading) -> bool:
        if (reading.reads_rows or reading.changes_rows) and not self._is_known:
            return False
        if reading.adds_rows and reading.subject not in self._families:
            return False
        families = self._named_in(reading)
        if reading.only_changes_rows and not any(family.has_rows for family in families):
            return bool(families)  # such as a migration's backfill, which finds nothing to do
        for family in families:  # a WITH may insert into several
            family.has_rows |= reading.adds_rows
        if reading.changes_rows:  # foreign keys may pass it on to any table
            families |= {family for family in self._families.values() if family.has_rows}
        return reading.is_pure and all(family.is_pure for family in families)

    def _named_in(self, reading: Reading) -> set[_Family]:
        return {self._families[name] for name in reading.names if name in self._families}


@once_per_query
def readings_of(query: Query, dialect: Dialect) -> Sequence[Reading]:
    """One for each of its statements."""
    return [
        Reading("inert")
        if isinstance(dialect, MarksInertStatements) and dialect.is_inert(statement)
        else read_statement(statement, dialect.syntax)
        for statement in query.statements
    ]


def _may_vary(value: object) -> bool:
    """Whether a value is made as it is sent, or is text that a database takes for the time."""
    if isinstance(value, Cell):
        value = value.text
    if isinstance(value, str):
        return CLOCK_TEXT.search(value) is not None
    if isinstance(value, dict):
        return any(map(_may_vary, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_may_vary, value))
    return isinstance(value, LateArgument | GeneratedValue)
