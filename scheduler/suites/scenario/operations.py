"""The six operations of a pipeline, each as SQL."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from pathlib import Path

from scheduler.checks.pipeline_trace import Stage
from scheduler.errors import did_you_mean
from scheduler.spans import Span
from scheduler.suites.files import Files
from scheduler.suites.model import Call, GeneratedValue
from scheduler.suites.queries import compile_query
from scheduler.suites.scenario.datasets import SYSTEM
from scheduler.suites.scenario.sql import Writer, listed, quoted, row_number
from scheduler.text.yaml import YamlNode

_PARAMETERS = {
    "update": ("selector", "assignments"),
    "delete": ("selector",),
    "aggregate": ("selector", "group_by", "aggregations"),
    "append": ("source", "source_selector"),
    "sql": ("query", "file"),
    "output": ("selector", "columns", "include_deleted", "destination", "query"),
}
_SELECTOR = re.compile(r"\{\{\s*([^\W\d]\w*)\s*\}\}")
_KEYS = ("order", "type", "parameters", "selector", "name", "alias", "description")


class Pipeline:
    """Turns a scenario's operations into SQL steps.

    `stages` has a query for the rows on each side of each operation.
    """

    def __init__(
        self,
        writer: Writer,
        selectors: Mapping[str, YamlNode],
        folder: Path,
        files: Files,
        *,
        traced: bool,
    ) -> None:
        self._sql = writer
        self._selectors = selectors
        self._folder = folder
        self._files = files
        self._table = writer.table
        self._id = f'{writer.table}."_row_id"'
        self._state = self._copy() if traced else None
        self._outputs: list[tuple[bool, str]] = []
        self._summaries: list[str] = []
        self.stages: list[Stage[Call]] = []

    def add(self, order: int, operation: YamlNode) -> None:
        sql = self._sql
        problems = self._files.problems
        kind = operation.allow(_KEYS, problems).need("type").choice(_PARAMETERS)
        entries = dict(operation.get("parameters").entries())
        if (beside := operation.get("selector")).value is not None and entries.setdefault(
            "selector", beside
        ) is not beside:
            raise beside.error("this operation has two selectors", "keep one of them")
        parameters = YamlNode(entries, operation.at, f"this {kind}").allow(
            _PARAMETERS[kind], problems
        )
        sql.at = operation.at
        sql.purpose = f"operation {order} ({kind})"
        writers: dict[str, Callable[[YamlNode], None]] = {
            "update": self._update,
            "delete": self._delete,
            "aggregate": self._aggregate,
            "append": self._append,
            "sql": self._own_sql,
            "output": self._output,
        }
        writers[kind](parameters)
        if kind in ("update", "append", "sql"):
            self._refuse_nulls()
        if self._state is not None and kind == "output":
            self.stages.append(
                Stage(order, None, sql.call(f"SELECT * FROM {self._outputs[-1][1]}"))
            )
        elif self._state is not None:
            before = self._state
            self._state = self._copy()
            self.stages.append(Stage(order, before, self._state))

    def result(self) -> Call:
        """The last output to the default destination, else the last, else the rows that are left."""
        if not self._outputs:
            self._output(YamlNode({}, self._sql.at, "the output"))
        _, table = max(reversed(self._outputs), key=lambda output: output[0])
        self._sql.purpose = ""
        return self._sql.call(f"SELECT * FROM {table}")

    def _copy(self) -> Call:
        copy = self._sql.keep(f"SELECT * FROM {self._table}")
        return self._sql.call(f'SELECT * FROM {copy} ORDER BY "_row_id"')

    def _expand(self, written: YamlNode, default: str | None = None) -> str:
        """The user's SQL, with `{{NAME}}` filled in."""

        def selector(found: re.Match[str]) -> str:
            if (item := self._selectors.get(name := found[1])) is None:
                hint = did_you_mean(name, self._selectors) or "add it under the project's selectors"
                raise written.error(f"there is no selector {name!r}", hint)
            if _SELECTOR.search(item.text()):
                raise item.error("a selector cannot use another", "write it out")
            return _bracketed(item.text())

        return _SELECTOR.sub(selector, written.text(default))

    def _chosen(self, parameters: YamlNode, *, with_deleted: bool = False) -> str:
        """A query for the ids of the rows that the selector takes."""
        selector = _bracketed(self._expand(parameters.get("selector"), "TRUE"))
        is_live = "TRUE" if with_deleted else f'NOT {self._table}."_deleted"'
        return f"SELECT {self._id} FROM {self._sql.joined(selector)} WHERE {is_live} AND {selector}"

    def _assignments(self, written: YamlNode) -> list[tuple[str, str]]:
        pairs = []
        for item in written.items():
            item.allow(("column", "expression"), self._files.problems)
            column = item.need("column").text()
            expression = item.get("expression")
            if column in SYSTEM or "expression" not in item.entries():
                raise item.error(
                    "this must set one of the table's own columns", "give its column and expression"
                )
            column = next(
                (c for c in self._sql.columns if c.casefold() == column.casefold()), column
            )
            pairs.append((column, self._expand(expression, "NULL")))
        if not pairs:
            raise written.error(f"{written.name} is empty", "add {column: ..., expression: ...}")
        return pairs

    def _as_type(self, column: str, expression: str) -> str:
        """Kept in a table, a bare NULL or quoted date would otherwise become text."""
        if not self._sql.columns.get(column) or self._sql.dialect.loosely_typed:
            return _bracketed(expression)
        return self._sql.cast(column, _bracketed(expression))

    def _add_column(self, column: str, source: str, model: str) -> None:
        """By copying the table: only the database knows the type of `model` in the table `source`."""
        sql = self._sql
        like = f"{source}.{quoted(model)}"
        sql.replace_main(
            f"SELECT {self._table}.*, {like} AS {quoted(column)} FROM {self._table} LEFT JOIN {source} ON FALSE"
        )
        sql.columns[column] = ""

    def _update(self, parameters: YamlNode) -> None:
        sql = self._sql
        chosen = f'{self._id} IN (SELECT "_row_id" FROM {sql.keep(self._chosen(parameters))})'
        for column, expression in self._assignments(parameters.need("assignments")):
            value = "NULL"
            if expression.strip().upper() != "NULL" or column not in sql.columns:
                select = f'SELECT DISTINCT {self._id} AS "id", {self._as_type(column, expression)} AS "value"'
                values = sql.keep_by_id(
                    f"{select} FROM {sql.joined(expression)} WHERE {chosen}",
                    "a lookup gives a row two values",
                )
                sql.make_room(values, {column: "value"})
                if column not in sql.columns:
                    self._add_column(column, values, "value")
                sql.widen(sql.main, [column])
                value = f'(SELECT "value" FROM {values} WHERE {values}."id" = {self._id})'
            sql.do(
                f'UPDATE {self._table} SET {quoted(column)} = {value}, "_updated_at" = $now WHERE {chosen}',
                now=GeneratedValue("now"),
            )

    def _delete(self, parameters: YamlNode) -> None:
        chosen = self._sql.keep(self._chosen(parameters))
        self._sql.do(
            f'UPDATE {self._table} SET "_deleted" = TRUE, "_updated_at" = $now'
            f' WHERE "_row_id" IN (SELECT * FROM {chosen})',
            now=GeneratedValue("now"),
        )

    def _aggregate(self, parameters: YamlNode) -> None:
        sql = self._sql
        names = parameters.need("group_by").items()
        groups = {_bare(item.text(), sql): sql.column(item.text(), item.at) for item in names}
        if sql.main.mode == "period":  # a summary belongs to one period
            groups.setdefault("_period", sql.column("_period", sql.at))
        totals = self._assignments(parameters.need("aggregations"))
        selector = _bracketed(self._expand(parameters.get("selector"), "TRUE"))
        outputs = groups | {
            column: self._as_type(column, expression) for column, expression in totals
        }
        keys = ", ".join(groups.values())
        # Databases disagree on where nulls sort.
        order = (
            "ORDER BY " + ", ".join(f"{key} IS NULL, {key}" for key in groups.values())
            if groups
            else ""
        )
        columns = ", ".join(f"{text} AS {quoted(name)}" for name, text in outputs.items())
        grouping = f" GROUP BY {keys}" if groups else ""
        summary = sql.keep(
            f'SELECT {row_number(order)} AS "_row_id", {columns} FROM {sql.joined(selector, *outputs.values())}'
            f' WHERE NOT {self._table}."_deleted" AND {selector}{grouping}'
        )
        sql.make_room(summary, {column: column for column in outputs})
        for column in [column for column in outputs if column not in sql.columns]:
            self._add_column(column, summary, column)
        sql.widen(sql.main, outputs)
        sql.do(f'INSERT INTO {self._table} ("_row_id", {listed(outputs)}) SELECT * FROM {summary}')
        older = sql.keep(f'SELECT "_row_id" FROM {self._table}')
        sql.stamp(sql.main)
        self._summaries.append(
            sql.keep(f'SELECT "_row_id" FROM {self._table} EXCEPT SELECT * FROM {older}')
        )

    def _append(self, parameters: YamlNode) -> None:
        sql = self._sql
        written = parameters.need("source")
        tables = {name: table for table in sql.lookups for name in (table.name, table.alias)}
        if (source := tables.get(name := written.text())) is None:
            hint = did_you_mean(name, tables) or "add it to the dataset's lookups"
            raise written.error(f"the dataset has no other table {name!r}", hint)
        alias = quoted(source.alias)
        values = {
            column: quoted(column)
            for column in source.columns
            if not column.startswith("_period") or column in sql.columns
        }
        if sql.main.mode == "period":
            values.setdefault("_period", "$schedctl_period_0")
        sql.make_room(alias, {column: column for column in source.columns})
        for column in [column for column in values if column not in sql.columns]:
            self._add_column(column, alias, column)
        selector = _bracketed(self._expand(parameters.get("source_selector"), "TRUE"))
        sql.widen(sql.main, values)
        number = row_number('ORDER BY "_row_id"')
        sql.do(
            f'INSERT INTO {self._table} ("_row_id", "_source_table", {listed(values)})'
            f' SELECT {number}, "_source_table", {", ".join(values.values())} FROM {alias} WHERE {selector}'
        )
        sql.stamp(sql.main)

    def _own_sql(self, parameters: YamlNode) -> None:
        sql = self._sql
        text = parameters.get("query")
        file = parameters.get("file")
        if (text.value is None) == (file.value is None):
            raise parameters.error("this must have either a query or a file", "give one of the two")
        if file.value is None:
            body = self._expand(text)
            at = text.at._replace(is_pinned=True)
        else:
            source = self._files.source(
                self._files.find_one(self._folder, file.text(), file.at), file.at
            )
            body = source.text
            at = Span(source, 0)
        sql.widen_for(body)
        with self._without_deleted():
            sql.steps.append(sql.bound(compile_query(body, at, sql.dialect, script=True), {}))
        self._note_added_columns(body)
        # The rows that it inserted have no id, and nothing else to tell them apart by.
        new = sql.keep(
            f'SELECT *, {row_number()} AS "_number" FROM {self._table} WHERE "_row_id" IS NULL'
        )
        sql.do(f'UPDATE {new} SET "_row_id" = "_number"')
        sql.do(f'DELETE FROM {self._table} WHERE "_row_id" IS NULL')
        if sql.can_alter:  # its SQL may have changed the columns in ways that we cannot follow
            sql.do(f'ALTER TABLE {new} DROP COLUMN "_number"')
            sql.do(f"INSERT INTO {self._table} SELECT * FROM {new}")
        else:
            columns = listed(sql.columns | SYSTEM)
            sql.do(f"INSERT INTO {self._table} ({columns}) SELECT {columns} FROM {new}")
        sql.stamp(sql.main)

    def _note_added_columns(self, body: str) -> None:
        syntax = self._sql.dialect.syntax
        for statement in syntax.split(body, script=True):
            tokens = [
                t
                for t in syntax.tokens(statement.text)
                if t.text not in ("COLUMN", "IF", "NOT", "EXISTS")
            ]
            names = [statement.text[t.start : t.end].strip('"') for t in tokens]
            if [n.casefold() for n in names[:3]] == [
                "alter",
                "table",
                self._sql.main.alias.casefold(),
            ]:
                self._sql.columns |= {b: "" for a, b in pairwise(names) if a.upper() == "ADD"}

    @contextmanager
    def _without_deleted(self) -> Iterator[None]:
        """The user's SQL does not know to pass over deleted rows."""
        sql = self._sql
        columns = listed(self._sql.columns | SYSTEM)
        aside = sql.keep(f'SELECT {columns} FROM {self._table} WHERE "_deleted"')
        sql.do(f'DELETE FROM {self._table} WHERE "_deleted"')
        yield
        sql.do(f"INSERT INTO {self._table} ({columns}) SELECT * FROM {aside}")

    def _output(self, parameters: YamlNode) -> None:
        sql = self._sql
        query = parameters.get("query")
        with_deleted = parameters.get("include_deleted").flag(default=False)
        if query.value is None:
            names = parameters.get("columns").items()
            chosen = {_bare(item.text(), sql): sql.column(item.text(), item.at) for item in names}
            chosen |= {name: sql.column(name, sql.at) for name in SYSTEM if chosen}
            columns = (
                ", ".join(f"{text} AS {quoted(name)}" for name, text in chosen.items())
                or f"{self._table}.*"
            )
            # MySQL cannot name a temporary table twice in one statement.
            ids = sql.keep(self._chosen(parameters, with_deleted=with_deleted))
            table = sql.keep(
                f"SELECT {columns} FROM {sql.joined(columns)}"
                f" WHERE {self._id} IN (SELECT * FROM {ids}) ORDER BY {self._id}"
            )
        elif parameters.entries().keys() & {"selector", "columns"}:
            raise query.error(
                "a query cannot go with a selector or columns", "put them in the query"
            )
        else:
            with nullcontext() if with_deleted else self._without_deleted():
                table = sql.keep(self._expand(query))
        self._outputs.append((parameters.get("destination").plain() in (None, "default"), table))

    def _refuse_nulls(self) -> None:
        """The table itself allows nulls, since a summary row has no value for most columns."""
        sql = self._sql
        required = self._sql.main.required
        if required:
            guard = quoted(f"not nullable in {sql.main.alias}"[:60])
            columns = ", ".join(
                f"{quoted(name)} {sql.column_type(sql.main, name, sql.columns[name])} NOT NULL"
                for name in required
            )
            sql.do(f"CREATE TEMPORARY TABLE {guard} ({columns})")
            others = "".join(
                f' AND "_row_id" NOT IN (SELECT * FROM {ids})' for ids in self._summaries
            )
            sql.do(
                f'INSERT INTO {guard} SELECT {listed(required)} FROM {self._table} WHERE NOT "_deleted"{others}'
            )
            sql.drop(guard)


def _bracketed(sql: str) -> str:
    return f"({sql}\n)" if "--" in sql else f"({sql})"


def _bare(name: str, sql: Writer) -> str:
    """`lookup.column` without its table."""
    return name if name in sql.columns else name.partition(".")[2] or name
