"""Finds the catalogue's column, or the parameter, behind a name in a parsed statement."""

from collections.abc import Iterator, Mapping, Sequence

from sqlglot import exp

from scheduler.workflows.search.catalogue import Catalogue, Column, Table
from scheduler.workflows.search.conditions import JsonPath, items_of

_SCOPES = (exp.Select, exp.Update, exp.Delete, exp.Insert, exp.Merge)
_JSON_ITEMS = ("json_each", "json_array_elements", "jsonb_array_elements")


class Resolver:
    """The names of one statement. `placeholders` has each parameter's name by where it starts.

    A name that comes from a view or a subquery is taken for the column of that name in `reached`.
    """

    def __init__(
        self,
        tree: exp.Expr,
        catalogue: Catalogue,
        reached: Sequence[Table],
        placeholders: Mapping[int, str],
    ) -> None:
        self.tree = tree
        self._catalogue = catalogue
        self._reached = reached
        self.placeholders = placeholders

    def parameter(self, node: exp.Expr) -> str | None:
        if not isinstance(node, exp.Column) or node.table:
            return None
        return self.placeholders.get(node.this.meta.get("start", -1))

    def parameters_in(self, node: exp.Expr) -> list[str]:
        """Those whose values the expression may pass on."""
        names = (self.parameter(each) for each in _values_in(node))
        return [name for name in names if name is not None]

    def own_column(self, node: exp.Column) -> Column | None:
        """The column of a table that the statement itself names, in the nearest scope that has one."""
        scope = node.find_ancestor(*_SCOPES)
        while scope is not None:
            for source in scope.find_all(exp.Table):
                is_meant = node.table.lower() in ("", "excluded", source.alias_or_name.lower())
                if is_meant and source.find_ancestor(*_SCOPES) is scope:
                    table = self._catalogue.table(source.name, source.db)
                    if table and (column := table.column(node.name)):
                        return column
            scope = scope.find_ancestor(*_SCOPES)
        return None

    def column(self, node: exp.Expr) -> Column | None:
        if not isinstance(node, exp.Column) or self.parameter(node) is not None:
            return None
        return self.own_column(node) or self._derived_column(node)

    def subject(self, side: exp.Expr) -> tuple[Column, JsonPath] | None:
        """The first column that one side of a comparison reads, and the path that it takes into it."""
        for node in _values_in(side):
            if column := self.column(node):
                return column, _path_from(node)
            path = _path_from(node) if isinstance(node, exp.Column) else ()
            if path and (column := self._list_of_items()):
                return column, (0, *path)
        return None

    def targets_of(self, node: exp.Expr) -> list[Column | None]:
        """The column that an INSERT puts this item into. All of them, if it is a whole row."""
        row = node.parent
        if node.arg_key != "expressions" or not isinstance(row, exp.Tuple | exp.Select):
            return []
        source: exp.Expr | None = row.parent if isinstance(row, exp.Tuple) else row
        while source is not None and isinstance(source.parent, exp.Subquery | exp.Paren):
            source = source.parent
        if source is None or not isinstance(insert := source.parent, exp.Insert):
            return []
        target = insert.this.find(exp.Table)
        table = self._catalogue.table(target.name, target.db) if target else None
        if table is None or source.arg_key != "expression":
            return []
        names = [each.name for each in insert.this.expressions] or list(table.columns)
        columns = [table.column(name) for name in names]
        return columns if len(row.expressions) == 1 else columns[node.index :][:1]

    def _derived_column(self, node: exp.Column) -> Column | None:
        """First in the tables behind the subquery or WITH that its qualifier names."""
        tables = list(self._reached)
        for query in self.tree.find_all(exp.CTE, exp.Subquery):
            if node.table and query.alias.lower() == node.table.lower():
                behind = (self._catalogue.table(each.name) for each in query.find_all(exp.Table))
                tables = [*filter(None, behind), *tables]
        return next(filter(None, (table.column(node.name) for table in tables)), None)

    def _list_of_items(self) -> Column | None:
        """The column of JSON that the statement turns into rows."""
        for call in self.tree.find_all(exp.Anonymous):
            if call.name.lower() in _JSON_ITEMS and call.expressions:
                return self.column(call.expressions[0])
        return None


def _values_in(node: exp.Expr) -> Iterator[exp.Expr]:
    """The parts of an expression that its value comes from: no condition, nor a subquery's filter."""
    yield node
    children = node.selects[:1] if isinstance(node, exp.Select) else node.iter_expressions()
    for child in children:
        if not (isinstance(node, exp.If) and child.arg_key == "this"):
            yield from _values_in(child)


def _path_from(node: exp.Expr) -> JsonPath:
    parent = node.parent
    if isinstance(parent, exp.Paren | exp.Cast):
        return _path_from(parent)
    if isinstance(parent, exp.JSONBExtract | exp.JSONBExtractScalar) and node.arg_key == "this":
        return (*map(str, items_of(parent.expression.name)), *_path_from(parent))
    if not isinstance(parent, exp.JSONExtract | exp.JSONExtractScalar) or node.arg_key != "this":
        return ()
    steps = parent.expression.expressions
    keys = (
        step.this for step in steps if isinstance(step, exp.JSONPathKey | exp.JSONPathSubscript)
    )
    return (*(key for key in keys if isinstance(key, str | int)), *_path_from(parent))
