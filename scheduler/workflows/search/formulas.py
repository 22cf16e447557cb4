"""Comparisons with an expression, such as `first || ' ' || last = $name`, which only the database can work out."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sqlglot import exp

_DROPPED = ("where", "having", "order", "limit", "offset", "distinct", "locks", "qualify")


class Formula(NamedTuple):
    """An expression that a column must equal. `parameters` has the name of each by its place in the text."""

    tree: exp.Expr
    parameters: Mapping[int, str]

    def filled_in(self, literal_of: Callable[[str], exp.Expr]) -> exp.Expr:
        """Fit for an UPDATE of that column's table: with no parameter, and no qualifier."""

        def plain(node: exp.Expr) -> exp.Expr:
            if not isinstance(node, exp.Column):
                return node
            name = self.parameters.get(node.this.meta.get("start", -1))
            return exp.column(node.this.copy()) if name is None else literal_of(name)

        return self.tree.transform(plain)


def values_query(side: exp.Expr) -> exp.Expr | None:
    """A query for the values that one side of a comparison has, in the rows that it is tested on."""
    scope = side.find_ancestor(exp.Select, exp.Update, exp.Delete)
    if scope is None:
        return None
    if not isinstance(scope, exp.Select):
        return exp.select(side.copy()).from_(scope.this.copy()).limit(10)
    query = scope.copy()
    for clause in _DROPPED if side.find(exp.AggFunc) else (*_DROPPED, "group"):
        query.set(clause, None)
    query.set("expressions", [side.copy()])
    return query.limit(10)
