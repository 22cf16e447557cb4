"""Changes that put a column in the place of another of its table and type."""

from collections.abc import Iterator

import sqlglot
from sqlglot import exp

from scheduler.spans import Edit
from scheduler.suites.model import Query
from scheduler.workflows.mutation.operators import Change
from scheduler.workflows.search.catalogue import Catalogue, Column
from scheduler.workflows.search.conditions import is_assignment
from scheduler.workflows.search.resolution import Resolver
from scheduler.workflows.search.statements import SqlWriter
from scheduler.workflows.sql_parsing import masked, tree_of

_CLAUSES = (
    exp.Where,
    exp.Join,
    exp.Having,
    exp.Order,
    exp.Group,
    exp.Returning,
    exp.Select,
    exp.Update,
)


def swaps_in(query: Query, catalogue: Catalogue, grammar: sqlglot.Dialect) -> Iterator[Change]:
    """At most one for each column in each clause."""
    sql = SqlWriter(grammar)
    for statement in query.statements:
        tree = tree_of(masked(statement), grammar)
        if not isinstance(tree, exp.Query | exp.DML):
            continue
        resolver = Resolver(
            tree, catalogue, (), {each.start: each.name for each in statement.placeholders}
        )
        edits = [*_of_references(resolver, statement.text, sql)]
        edits += _of_inserts(resolver, catalogue, statement.text)
        for start, end, text in edits:
            yield Change("column", Edit(statement.offset + start, statement.offset + end, text))


def _of_references(resolver: Resolver, text: str, sql: SqlWriter) -> Iterator[Edit]:
    seen = set()
    for node in resolver.tree.find_all(exp.Column, bfs=False):
        if (
            resolver.parameter(node) is not None
            or "start" not in node.this.meta
            or not _matters(node)
        ):
            continue
        column = resolver.own_column(node)
        place = column, id(node.find_ancestor(*_CLAUSES))
        if column is None or place in seen or (other := _twin(column, _beside(node))) is None:
            continue
        seen.add(place)
        start, end = _span(node.this)
        is_selected = node.arg_key == "expressions" and isinstance(
            node.parent, exp.Select | exp.Returning
        )
        alias = f" AS {text[start:end]}" if is_selected else ""
        yield Edit(start, end, sql.name(other.name) + alias)


def _matters(node: exp.Column) -> bool:
    """To count another column, or to select it under EXISTS, would mostly mean the same."""
    clause = node.find_ancestor(*_CLAUSES)
    is_under_exists = isinstance(clause, exp.Select) and isinstance(clause.parent, exp.Exists)
    return not (is_under_exists or isinstance(node.parent, exp.Count))


def _beside(node: exp.Column) -> set[str]:
    """If the column is assigned to: all those that are."""
    assignment = node.parent
    if (
        assignment is None
        or assignment.parent is None
        or not is_assignment(assignment)
        or node.arg_key != "this"
    ):
        return set()
    return {
        each.this.name.lower() for each in assignment.parent.expressions if isinstance(each, exp.EQ)
    }


def _twin(column: Column, left_out: set[str]) -> Column | None:
    """The one most easily mistaken for it: a key to the same table, or else the next along."""
    columns = list(column.table.columns.values())
    place = columns.index(column)
    alike = [
        each
        for each in (*columns[place + 1 :], *columns[:place])
        if each.type == column.type and each.name.lower() not in left_out
    ]
    return min(alike, key=lambda each: each.parent is not column.parent, default=None)


def _of_inserts(resolver: Resolver, catalogue: Catalogue, text: str) -> Iterator[Edit]:
    """Two names in an INSERT's list of columns change places."""
    for insert in resolver.tree.find_all(exp.Insert):
        target = insert.this.find(exp.Table)
        if target is None or (table := catalogue.table(target.name, target.db)) is None:
            continue
        waiting: dict[object, exp.Expr] = {}
        for name in insert.this.expressions:
            if "start" not in name.meta or (column := table.column(name.name)) is None:
                continue
            if (earlier := waiting.pop(column.type, None)) is None:
                waiting[column.type] = name
                continue
            start, after_first = _span(earlier)
            second, end = _span(name)
            yield Edit(
                start, end, text[second:end] + text[after_first:second] + text[start:after_first]
            )


def _span(name: exp.Expr) -> tuple[int, int]:
    return name.meta["start"], name.meta["end"] + 1
