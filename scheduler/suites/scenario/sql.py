"""Writes the steps of a scenario. Names are always quoted, and values always bound.

Every table is temporary, so that it hides one of the user's with its name and outlives nothing.
"""

from collections.abc import Iterable, Mapping
from itertools import count, pairwise

from scheduler.checks.rows import RowSet
from scheduler.dialect import Dialect
from scheduler.dialect.values import Value
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.model import Call, GeneratedValue, Load, Query, Step
from scheduler.suites.queries import compile_query
from scheduler.suites.scenario.datasets import SYSTEM, Period, Table
from scheduler.suites.scenario.decimals import COMPUTED_SCALE, scale_of, scaled_type

# A new row has these twelve digits as its id until it is stamped; they then end its UUID.
_FIRST_NUMBER = 10**11


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(quoted, names))


def row_number(order: str = "") -> str:
    return f"('' || ({_FIRST_NUMBER} + row_number() OVER ({order})))"


class Writer:
    """Collects the SQL steps of a scenario. Each is blamed on `at`, and named by `purpose` if it fails."""

    def __init__(
        self, dialect: Dialect, tables: list[Table], periods: list[Period], dataset_id: str
    ) -> None:
        self.dialect = dialect
        self.periods = periods
        self._dataset_id = dataset_id
        self.main, *self.lookups = tables
        self.table = quoted(self.main.alias)
        # The main table's own columns so far. One that an operation has added has no known type.
        self.columns: dict[str, str] = dict(self.main.columns)
        self.steps: list[Step] = []
        self.queries: list[Query] = []
        self.at = self.main.at
        self.purpose = ""
        # The places of each decimal column, by table and name, where the dialect fixes them.
        self._scales: dict[tuple[str, str], int] = {}
        self._numbers = count(1)
        self._stamps = count()
        # Where a change of schema commits, only making and dropping a temporary table does not.
        self.can_alter = not getattr(dialect, "commits_setups", False)
        if dialect.syntax.standard_mode:
            self.do(dialect.syntax.standard_mode)

    def call(self, text: str, arguments: Mapping[str, Value] | None = None) -> Call:
        at = self.at._replace(is_pinned=True)
        query = compile_query(text, at, self.dialect, script=False)
        if len(query.statements) != 1:
            raise InputError("this must be one piece of SQL", at=at, hint="remove the semicolon")
        given = {f"schedctl_period_{n}": p.identifier for n, p in enumerate(self.periods)}
        given |= {f"schedctl_start_{n}": p.start for n, p in enumerate(self.periods)}
        return self.bound(query, {**given, **(arguments or {})})

    def bound(self, query: Query, arguments: Mapping[str, Value]) -> Call:
        for name in query.parameters:
            if name not in arguments:
                message = f"a scenario has no parameter ${name}"
                raise InputError(message, at=self.at, hint="write the value in its place")
        self.queries.append(query)
        return Call(
            query, {name: arguments[name] for name in query.parameters}, purpose=self.purpose
        )

    def do(self, text: str, **arguments: Value) -> None:
        self.steps.append(self.call(text, arguments))

    def keep(self, select: str, about: str = "") -> str:
        """Store a query's rows in a new table, and return its quoted name."""
        name = quoted(f"schedctl {next(self._numbers)} {about}".strip())
        self.do(f"CREATE TEMPORARY TABLE {name} AS {select}")
        return name

    def keep_by_id(self, select: str, about: str) -> str:
        """As `keep`, with a unique index on the column `id`. `about` names that index."""
        if self.can_alter:
            name = self.keep(select, about)
            self.do(f'CREATE UNIQUE INDEX {name[:-1]}!" ON {name} ("id")')
            return name
        name = quoted(f"schedctl {next(self._numbers)}")
        key = f'"id" varchar(36), CONSTRAINT {quoted(about)} UNIQUE ("id")'
        self.do(f"CREATE TEMPORARY TABLE {name} ({key}) AS {select}")
        return name

    def drop(self, table: str) -> None:
        self.do(f"DROP TABLE {table}" if self.can_alter else f"DROP TEMPORARY TABLE {table}")

    def replace_main(self, select: str) -> None:
        """Make the main table anew, from a query that may read it."""
        new = self.keep(select)
        self.drop(self.table)
        if self.can_alter:
            self.do(f"ALTER TABLE {new} RENAME TO {self.table}")
        else:
            self.do(f"CREATE TEMPORARY TABLE {self.table} AS SELECT * FROM {new}")

    def make_room(self, source: str, models: Mapping[str, str]) -> None:
        """Let columns that operations have added hold the values of these columns of `source` too.

        MySQL gives such a column just the length and places of its first values.
        """
        added = {name: model for name, model in models.items() if self.columns.get(name) == ""}
        if self.can_alter or not added:
            return
        columns = []
        for name in self.columns | SYSTEM:
            value = f"{self.table}.{quoted(name)}"
            if name in added:
                value = f"coalesce({value}, {source}.{quoted(added[name])})"
            columns.append(f"{value} AS {quoted(name)}")
        self.replace_main(
            f"SELECT {', '.join(columns)} FROM {self.table} LEFT JOIN {source} ON FALSE"
        )

    def type_of(self, kind: str) -> str:
        return self.dialect.column_types[kind]

    def column_type(self, table: Table, column: str, kind: str) -> str:
        if (scale := self._scales.get((table.alias, column))) is None:
            return self.type_of(kind)
        return scaled_type(self.dialect, scale)

    def widen(self, table: Table, columns: Iterable[str]) -> None:
        """Give decimal columns that are about to be written more places than their data needed."""
        for column in columns:
            if (scale := self._scales.get((table.alias, column))) is None:
                continue
            namesakes = (places for (_, name), places in self._scales.items() if name == column)
            if (wider := max(COMPUTED_SCALE, *namesakes)) > scale:
                self._scales[table.alias, column] = wider
                kind = self.column_type(table, column, "decimal")
                self.do(f"ALTER TABLE {quoted(table.alias)} ALTER {quoted(column)} TYPE {kind}")

    def widen_for(self, script: str) -> None:
        """Widen every column that the user's own SQL may write."""
        syntax = self.dialect.syntax
        for statement in syntax.split(script, script=True):
            words = [token.text.strip('"').casefold() for token in syntax.tokens(statement.text)]
            assigned = {word for word, after in pairwise(words) if after == "="}
            is_plain = words[0] in ("update", "delete", "select") and ")" not in assigned
            adds_column = words[0] == "alter" and "add" in words
            for table in (self.main, *self.lookups):
                written = (name for name in table.columns if name.casefold() in assigned)
                self.widen(table, written if is_plain or adds_column else table.columns)

    def cast(self, column: str, expression: str) -> str:
        """An expression as the type of a column of the main table, which it is to be written to."""
        kind = self.columns[column]
        if (scale := self._scales.get((self.main.alias, column))) is None:
            return f"CAST({expression} AS {self.type_of(kind)})"
        wide = scaled_type(self.dialect, max(scale, COMPUTED_SCALE))
        # By way of text, a float is the decimal that it prints as, without its binary noise.
        return f"CAST(CAST({expression} AS {self.type_of('string')}) AS {wide})"

    def create(self, table: Table, rows: list[list[Value]]) -> None:
        self.at = table.at
        self.purpose = f"loading {table.alias}"
        for place, (name, kind) in enumerate(table.columns.items()):
            if kind == "decimal" and "scaled_decimal" in self.dialect.column_types:
                self._scales[table.alias, name] = scale_of(row[place] for row in rows)
        columns = [
            f"{quoted(name)} {self.column_type(table, name, kind)}"
            for name, kind in (table.columns | SYSTEM).items()
        ]
        self.do(f"CREATE TEMPORARY TABLE {quoted(table.alias)} ({', '.join(columns)})")
        numbered = [[*row, str(_FIRST_NUMBER + number)] for number, row in enumerate(rows, 1)]
        self.steps.append(
            Load((table.alias,), RowSet((*table.columns, "_row_id"), numbered), table.at)
        )
        self.stamp(table)

    def stamp(self, table: Table) -> None:
        """Give new rows their system columns. Their ids sort in the order in which they were made."""
        self.do(
            f"UPDATE {quoted(table.alias)} SET"
            """ "_row_id" = $prefix || "_row_id", "_deleted" = coalesce("_deleted", FALSE),"""
            """ "_created_at" = $now, "_updated_at" = $now, "_source_dataset_id" = $dataset,"""
            """ "_source_table" = coalesce("_source_table", $source) WHERE length("_row_id") = 12""",
            prefix=GeneratedValue("uuid7_prefix", next(self._stamps)),
            now=GeneratedValue("now"),
            dataset=self._dataset_id,
            source=table.name,
        )

    def joined(self, *sql: str) -> str:
        """The main table with those lookups that this SQL mentions: another could multiply its rows."""
        tokens = (token.text for text in sql for token in self.dialect.syntax.tokens(text))
        words = {text.strip('"`[]').casefold() for text in tokens}
        own = set(map(str.casefold, self.columns))
        joins = []
        for lookup in reversed(self.lookups):
            if not words.isdisjoint(
                {*map(str.casefold, lookup.columns)} - own | {lookup.alias.casefold()}
            ):
                joins.append(self._join(lookup))
                words.update(source.partition(".")[0].casefold() for source, _ in lookup.joins)
        return " ".join([self.table, *reversed(joins)])

    def _join(self, lookup: Table) -> str:
        alias = quoted(lookup.alias)
        pairs = list(lookup.joins)
        if self.main.mode == lookup.mode == "period":
            pairs = list(dict.fromkeys([*pairs, ("_period", "_period")]))
        conditions = [
            f"{self.column(source, lookup.at)} = {alias}.{quoted(own)}" for source, own in pairs
        ]
        head = f"LEFT JOIN (SELECT {listed(lookup.columns)} FROM {alias}) AS {alias}"
        if (self.main.mode, lookup.mode) == ("period", "bitemporal") and len(self.periods) > 1:
            cases = (
                f"WHEN $schedctl_period_{n} THEN $schedctl_start_{n}"
                for n in range(len(self.periods))
            )
            start = f"""CASE {self.table}."_period" {" ".join(cases)} END"""
            conditions.append(f"""{alias}."_period_from" <= {start}""")
            conditions.append(f"""coalesce({alias}."_period_to", '9999') > {start}""")
        elif pairs and all(source == own for source, own in pairs):
            # USING makes the two columns one, so that its bare name is not ambiguous.
            return f"{head} USING ({listed(own for _, own in pairs)})"
        return f"{head} ON {' AND '.join(conditions) or 'TRUE'}"

    def column(self, name: str, at: Span) -> str:
        """A column of the main table, or `lookup.column`, as SQL."""
        tables = {
            self.main.alias: self.columns | SYSTEM,
            **{t.alias: t.columns for t in self.lookups},
        }
        known = {
            f"{alias}.{own}": (alias, own) for alias, columns in tables.items() for own in columns
        }
        known |= {
            own: (alias, own) for alias, columns in reversed(tables.items()) for own in columns
        }
        if name not in known:
            raise InputError(f"there is no column {name!r}", at=at, hint=did_you_mean(name, known))
        return ".".join(map(quoted, known[name]))
