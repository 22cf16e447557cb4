"""Evaluates conditions against a result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import count, takewhile
from typing import Any, assert_never

from scheduler.checks.conditions import operators, tree
from scheduler.checks.conditions.functions import FUNCTIONS, items_of
from scheduler.checks.conditions.operators import expect, whole
from scheduler.checks.conditions.tree import Accessor, Condition, Expression
from scheduler.checks.display.values import describe, show, to_plain
from scheduler.checks.fields import (
    NoSuchFieldError,
    NoSuchKeyError,
    OtherCaseError,
    find_field,
    member,
)
from scheduler.checks.setup_rows import SetupRows, read_column, resolved
from scheduler.checks.values import CheckError, CompareOptions, decoded, kind_of
from scheduler.checks.weak_checks import never_equal
from scheduler.checks.writes import hidden_write
from scheduler.dialect import Result
from scheduler.dialect.values import Untyped, Value
from scheduler.events import Mismatch, WeakCheck


class _Row(dict[str, Value]):
    """A row as a map, whose names follow the rules for columns."""

    def __init__(self, columns: Sequence[str], values: Sequence[Value]) -> None:
        super().__init__(zip(columns, values, strict=True))
        self.columns = columns
        self.cells = values


class Reads:
    """What has been read of one result, for judging afterwards whether a pass proves anything."""

    def __init__(self) -> None:
        self.first_row: list[str] = []  # the names that were read from it
        self.has_counted_rows = False  # as in `len(rows) == 0`
        self.has_indexed_rows = False  # as in `rows[1]`
        self.has_read_every_row = False  # as in `all(rows, ...)`
        self.weak_checks: list[WeakCheck] = []


class Evaluator:
    """Evaluates conditions against one result, a test's parameters and its setup rows.

    `tick` is called as loops turn, and may raise to end them.
    """

    def __init__(
        self,
        result: Result,
        parameters: Mapping[str, Value],
        options: CompareOptions,
        tick: Callable[[], None] = lambda: None,
        setup_rows: SetupRows | None = None,
        reads: Reads | None = None,
    ) -> None:
        self._reads = reads or Reads()
        self._is_negated = False
        self._setup_rows = setup_rows or {}
        self._now: Value = None
        self._result = result
        self._parameters = parameters
        self._options = options
        self._tick = tick
        self._first = _Row(
            result.columns, result.rows[0] if result.rows else [None] * len(result.columns)
        )
        self._has_rows = "rows" not in map(str.lower, result.columns)
        self._json_reads = 0
        self._items: list[Value] = []
        self._seen: dict[str, Value] = {}

    def check(self, condition: Condition) -> Mismatch | None:
        """A mismatch, showing the values that it read, if the condition is false."""
        if "rows" in condition.first_names and (mismatch := hidden_write(self._result)):
            return mismatch
        try:
            value = self.evaluate(condition)
        except OtherCaseError as error:
            return Mismatch("assertion", condition.text, True, False, f"{error}; {error.hint}")
        if value is True:
            return None
        if value is not False:
            hint = "compare it with something, as in `... == 1`"
            raise CheckError(f"`{condition.text}` is {describe(value)}, not true or false", hint)
        seen = ", ".join(f"{text} = {show(value)}" for text, value in self._seen.items())
        return Mismatch("assertion", condition.text, True, False, seen)

    def evaluate(self, condition: Condition) -> Value:
        self._seen = {}
        self._json_reads = 0
        # Before anything is evaluated, so that a short circuit cannot hide a misspelt name.
        for name in condition.names:
            first, _, rest = name.partition(".")
            if first in self._setup_rows:
                self._check_setup_name(first, rest)
            elif first != "rows":
                find_field(self._result.columns, name)
            elif rest.startswith("#.") and self._has_rows:  # even if there are none to look at
                find_field(self._result.columns, rest[2:])
        return self._value(condition.tree)

    def _check_setup_name(self, name: str, column: str) -> None:
        """To guess between a column and a setup's row could check the wrong one, and pass."""
        own = (each.partition(".")[0].casefold() for each in self._result.columns)
        if name.casefold() in own:
            message = f"{name} names both a column of this result and a setup's row"
            raise CheckError(message, "give the setup's row another name")
        if column:
            read_column(self._setup_rows, name, column)

    @cached_property
    def _rows(self) -> list[_Row]:
        return [_Row(self._result.columns, row) for row in self._result.rows]

    def _value(self, node: Expression) -> Any:
        """Only `in` can use a range without listing it."""
        value = self._lazy_value(node)
        return items_of(value, "a list") if isinstance(value, range) else value

    def _lazy_value(self, node: Expression) -> Any:
        match node:
            case tree.Literal():
                return node.value
            case tree.Name():
                return self._lazy_value(tree.Access(node, (), node.name))
            case tree.Parameter():
                return self._note(f"${node.name}", self._parameter(node.name))
            case tree.CurrentItem():
                return self._items[-1]
            case tree.ListOf():
                return [self._value(item) for item in node.items]
            case tree.MapOf():
                return {key: self._value(item) for key, item in node.entries.items()}
            case tree.Access():
                return self._note(node.text, self._access(node))
            case tree.Unary(operator="!"):
                self._is_negated = not self._is_negated
                value = self._value(node.operand)
                self._is_negated = not self._is_negated
                return not expect(value, "not", "boolean")
            case tree.Unary():
                return operators.arithmetic(node.operator, 0, self._value(node.operand))
            case tree.Chain():
                return self._chain(node)
            case tree.Choice():
                test = expect(self._value(node.test), "?", "boolean")
                return self._value(node.then if test else node.otherwise)
            case tree.Apply():
                return self._note(node.text, self._apply(node))
            case _:
                assert_never(node)

    def _note(self, text: str, value: Value) -> Value:
        if not self._items and text != "rows":
            self._seen[text] = value
        return value

    def _parameter(self, name: str) -> Value:
        value = resolved(self._parameters[name], self._setup_rows)
        return value.guess if isinstance(value, Untyped) else value

    def _chain(self, node: tree.Chain) -> Any:
        json_reads = self._json_reads
        value = self._operand(node.first, excused=node.rest[0][0] == "??")
        compared: list[Any] = []
        for position, (name, operand) in enumerate(node.rest):
            if name == "??":
                excused = any(later == "??" for later, _ in node.rest[position + 1 : position + 2])
                value = self._operand(operand, excused=excused) if value is None else value
            elif name in ("&&", "||"):
                if expect(value, name, "boolean") == (name == "&&"):
                    value = expect(self._value(operand), name, "boolean")
            else:
                left = items_of(value, name) if isinstance(value, range) else value
                right = (
                    self._lazy_value(operand) if name in ("in", "not in") else self._value(operand)
                )
                options = self._options_for(node.first, operand, json_reads)
                if compared and name in operators.COMPARISONS:  # 1 < x < 5
                    value = left and operators.apply(name, compared[0], right, options)
                else:
                    value = operators.apply(name, left, right, options)
                    self._review_comparison(name, left, right, options)
                compared = [right] if name in operators.COMPARISONS else []
        return value

    def _review_comparison(self, name: str, left: Any, right: Any, options: CompareOptions) -> None:
        """Note a test for a difference that the types alone would pass."""
        if not self._result.rows and (left is self._rows or right is self._rows):
            self._reads.has_counted_rows = True
        if self._is_negated == (name == "!=" or name.startswith("not ")):
            return
        name = name.removeprefix("not ")
        if name == "contains":
            left, right = right, left
        if name in ("==", "!="):
            right = [right]
        elif name not in ("in", "contains") or kind_of(right) not in ("list", "set"):
            return
        if weak := never_equal(left, right, options):
            self._reads.weak_checks.append(weak)

    def _options_for(self, left: Expression, right: Expression, json_reads: int) -> CompareOptions:
        """A tolerance is not for counts, and a loose database's booleans are not JSON's."""
        is_count = any(
            isinstance(side, tree.Apply) and side.function in ("len", "count")
            for side in (left, right)
        )
        is_json = self._json_reads > (0 if self._items else json_reads)
        return CompareOptions(
            Decimal(0) if is_count else self._options.tolerance, self._options.loose and not is_json
        )

    def _operand(self, node: Expression, *, excused: bool) -> Any:
        try:
            return self._value(node)
        except NoSuchKeyError:
            if excused and isinstance(node, tree.Access):
                return None
            raise

    def _access(self, node: tree.Access) -> Value:
        accessors = list(node.accessors)
        if not isinstance(node.base, tree.Name):
            value = self._value(node.base)
        elif node.base.name == "rows" and self._has_rows:
            value = self._rows
            if accessors:
                self._reads.has_indexed_rows = True
        elif kept := self._setup_rows.get(node.base.name):
            value = _Row(kept.result.columns, kept.result.rows[0])
        else:
            value = self._first
            accessors = [tree.Member(node.base.name), *accessors]
            self._reads.first_row.append(".".join(_leading_names(accessors)))
        while accessors and value is not None:
            if isinstance(value, _Row) and isinstance(accessors[0], tree.Member):
                value, accessors = _column(value, accessors)
                if accessors and isinstance(accessors[0], tree.Member) and isinstance(value, str):
                    value = decoded(value)
                    self._json_reads += 1
                continue
            accessor = accessors.pop(0)
            try:
                value = self._step(value, accessor)
            except NoSuchKeyError as error:
                if accessor.optional:
                    return None
                if isinstance(error, OtherCaseError):
                    raise
                error.hint = f"{error.hint}; where it may be absent, use ?. or ??".removeprefix(
                    "; "
                )
                raise
        return value

    def _step(self, value: Any, accessor: Accessor) -> Value:
        if isinstance(accessor, tree.Member):
            return member(value, accessor.name)
        sequence = value if kind_of(value) == "text" else None
        if isinstance(accessor, tree.Slice):
            low, high = (
                None if bound is None else whole(self._value(bound), "a slice")
                for bound in (accessor.low, accessor.high)
            )
            return (items_of(value, "a slice") if sequence is None else sequence)[low:high]
        key = self._value(accessor.key)
        if isinstance(key, str):
            is_row = isinstance(value, _Row)
            return (
                find_field(value.columns, key).read(value.cells) if is_row else member(value, key)
            )
        if sequence is None:
            sequence = value if isinstance(value, list) else items_of(value, "an index")
        if not -len(sequence) <= (index := whole(key, "an index")) < len(sequence):
            raise NoSuchKeyError(f"there is no item {show(index)} among {len(sequence)}")
        return sequence[index]

    def _apply(self, node: tree.Apply) -> Value:
        function = FUNCTIONS[node.function]
        if node.function == "now":  # one instant for all conditions on a result
            self._now = self._now or function.run()
            return self._now
        if not function.per_item:
            arguments = [self._value(argument) for argument in node.arguments]
            if node.function == "len" and not self._result.rows and arguments[0] is self._rows:
                self._reads.has_counted_rows = True
            return function.run(*arguments)
        collection = self._value(node.arguments[0])
        if node.function in ("all", "none") and not self._result.rows and collection is self._rows:
            self._reads.has_read_every_row = True
        items = items_of(collection, node.function)
        if len(node.arguments) == 1:
            return function.run(items, items)
        last: list[Value] = []
        was_negated = self._is_negated
        self._is_negated = was_negated != (node.function == "none")
        value = function.run(items, self._each(items, node.arguments[1], last))
        self._is_negated = was_negated
        if last and (node.function, value) in (("all", False), ("none", False)):
            self._note(f"the item that breaks {node.function}", to_plain(last[0]))
        return value

    def _each(self, items: list[Value], body: Expression, last: list[Value]) -> Iterator[Value]:
        for item in items:
            self._tick()
            last[:] = [item]
            self._items.append(item)
            try:
                value = self._value(body)
            finally:
                self._items.pop()
            yield value


def loop_budget() -> Callable[[], None]:
    """A `tick` for a call's argument, which no test's timeout guards."""
    turns = count()

    def tick() -> None:
        if next(turns) > 100_000:
            raise CheckError("this argument takes too long to work out")

    return tick


def _leading_names(accessors: list[Accessor]) -> list[str]:
    members = takewhile(lambda accessor: isinstance(accessor, tree.Member), accessors)
    return [accessor.name for accessor in members if isinstance(accessor, tree.Member)]


def _column(row: _Row, accessors: list[Accessor]) -> tuple[Value, list[Accessor]]:
    """Use up as many leading `.name` accessors as spell a column's name."""
    names = _leading_names(accessors)
    try:
        field = find_field(row.columns, ".".join(names))
    except NoSuchFieldError as error:
        raise CheckError(str(error), error.hint) from None
    return row.cells[field.index], accessors[len(names) - len(field.path) :]
