"""Parses conditions, by precedence climbing."""

from scheduler.checks.conditions import tree
from scheduler.checks.conditions.functions import FUNCTIONS
from scheduler.checks.conditions.operators import pattern_fault
from scheduler.checks.conditions.tree import Accessor, Condition, Expression
from scheduler.checks.values import CheckError
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.expressions import literals
from scheduler.suites.expressions.tokens import Cursor, is_name, is_parameter, is_string

_WORDS = ("in", "contains", "startsWith", "endsWith", "matches")
_SPELLINGS = {"and": "&&", "or": "||", "^": "**", "not": "!"}
OPERATOR_WORDS = (*_WORDS, "and", "or", "not")
_COMPARING = 3
_SIGN = 7
_PRECEDENCE = {
    "||": 1,
    "&&": 2,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARING),
    **dict.fromkeys((*_WORDS, *(f"not {word}" for word in _WORDS)), _COMPARING),
    "..": 4,
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/%", 6),
    "**": 8,
    "??": 9,
}
_HINT = "a condition reads like pages > 400 && title != null"


def parse_condition(cursor: Cursor) -> Condition:
    """One expression. A line break ends it, unless brackets or an operator carry it on."""
    start = cursor.position
    parser = _Parser(cursor)
    expression = parser.expression()
    text = cursor.text_since(start)
    return Condition(text, expression, (*parser.names,), (*parser.parameters,), parser.reads_clock)


class _Parser:
    """The parser of one condition, which notes the names and parameters that it reads."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.names: dict[str, None] = {}
        self.parameters: dict[str, None] = {}
        self.reads_clock = False
        self._brackets = 0
        # For each predicate that we are in, whether its items are the result's rows.
        self._predicates: list[bool] = []

    def expression(self) -> Expression:
        test = self._binary(0)
        if not self.cursor.accept("?"):
            return test
        with self.cursor.nested():
            then = self.expression()
            self.cursor.expect(":", "a choice reads test ? this : that")
            return tree.Choice(test, then, self.expression())

    def _inner(self) -> Expression:
        self._brackets += 1
        expression = self.expression()
        self._brackets -= 1
        return expression

    @property
    def _on_new_line(self) -> bool:
        return not self._brackets and self.cursor.starts_line

    def _operator(self) -> str:
        cursor = self.cursor
        token = self.cursor.token
        if token == "=":
            raise cursor.unexpected("an operator", "compare with ==")
        if self._on_new_line and (token in ("-", "+") or self._is_column(token)):
            return ""
        return f"not {cursor.peek()}" if token == "not" else _SPELLINGS.get(token, token)

    def _is_column(self, token: str) -> bool:
        """Whether a word that starts a line is a column, as in `matches == 3`."""
        after = self.cursor.peek()
        return token in _WORDS and (after in _PRECEDENCE or after in (".", "}", ";"))

    def _binary(self, weakest: int) -> Expression:
        first = self._unary()
        rest = []
        while (strength := _PRECEDENCE.get(name := self._operator(), 0)) > weakest:
            self.cursor.position += len(name.split())
            at = self.cursor.here
            if name == "**":  # the one operator that groups from the right
                with self.cursor.nested():
                    operand = self._binary(strength - 1)
            else:
                operand = self._binary(strength)
            if name.endswith("matches") and isinstance(operand, tree.Literal):
                check_pattern(operand.value, at)
            rest.append((name, operand))
        return tree.Chain(first, tuple(rest)) if rest else first

    def _unary(self) -> Expression:
        token = self.cursor.token
        if token not in ("!", "not", "-", "+"):
            return self._access()
        self.cursor.take()
        with self.cursor.nested():
            # `not a == b` reads as in SQL; `!a == b` as in C.
            operand = self._binary(_COMPARING - 1 if token == "not" else _SIGN)
        return tree.Unary(_SPELLINGS.get(token, token), operand)

    def _access(self) -> Expression:
        start = self.cursor.position
        base = self._primary()
        accessors: list[Accessor] = []
        while (token := self.cursor.token) in (".", "?.") or (
            token == "[" and not self._on_new_line
        ):
            self.cursor.take()
            if token == "[" or (token == "?." and self.cursor.accept("[")):
                accessors.append(self._index(optional=token == "?."))
            elif self.cursor.token[:1].isdigit():
                accessors += [tree.Member(n, token == "?.") for n in self.cursor.take().split(".")]
            else:
                accessors.append(tree.Member(self.cursor.name("a name", _HINT), token == "?."))
        if isinstance(base, tree.Name) or (
            isinstance(base, tree.CurrentItem) and self._predicates[-1]
        ):
            names = [base.name if isinstance(base, tree.Name) else "rows.#"]
            for accessor in accessors:
                if not isinstance(accessor, tree.Member):
                    break
                names.append(accessor.name)
            self.names[".".join(names)] = None
        if not accessors:
            return base
        return tree.Access(base, tuple(accessors), self.cursor.text_since(start))

    def _index(self, *, optional: bool) -> Accessor:
        cursor = self.cursor
        with cursor.nested():
            low = None if cursor.token == ":" else self._inner()
            if low is not None and cursor.accept("]"):
                return tree.Index(low, optional)
            cursor.expect(":", "an index reads list[0], and a slice list[1:3]")
            high = None if cursor.token == "]" else self._inner()
        cursor.expect("]", "close the bracket")
        return tree.Slice(low, high, optional)

    def _primary(self) -> Expression:
        cursor = self.cursor
        token = self.cursor.token
        if token[:1].isdigit() or is_string(token) or token in literals.CONSTANTS:
            return tree.Literal(literals.value(cursor))
        if is_parameter(token):
            self.parameters[token[1:]] = None
            return tree.Parameter(cursor.take()[1:])
        if token in ("#", ".") and self._predicates:
            cursor.accept("#")
            return tree.CurrentItem()
        if is_name(token):
            return self._name_or_call()
        if cursor.accept("["):
            return tree.ListOf(tuple([self._inner() for _ in cursor.items("]", _HINT)]))
        if cursor.accept("{"):
            return self._map()
        if cursor.accept("("):
            return self._enclosed(")")
        raise cursor.unexpected("a value or a column", _HINT)

    def _enclosed(self, closer: str) -> Expression:
        with self.cursor.nested():
            inner = self._inner()
        self.cursor.expect(closer, "close the bracket")
        return inner

    def _map(self) -> Expression:
        entries: dict[str, Expression] = {}
        for _ in self.cursor.items("}", "a map reads {a: 1, b: 2}"):
            name = literals.new_key(self.cursor, entries)
            entries[name] = self._inner()
        return tree.MapOf(entries)

    def _name_or_call(self) -> Expression:
        cursor = self.cursor
        start = cursor.position
        at = cursor.here
        name = cursor.take()
        if cursor.token != "(" or self._on_new_line:
            return tree.Name(name)
        if (function := FUNCTIONS.get(name)) is None:
            raise InputError(
                f"no function named {name!r}", at=at, hint=did_you_mean(name, FUNCTIONS)
            )
        cursor.take()
        arguments: list[Expression] = []
        for _ in cursor.items(")", 'a column named like a call is read as rows[0]["count(*)"]'):
            per_item = function.per_item and len(arguments) == 1
            if per_item:
                self._predicates.append(_is_rows(arguments[0]))
            # expr-lang allows braces around a predicate.
            braced = per_item and cursor.token == "{" and cursor.peek(2) != ":"
            arguments.append(self._enclosed("}") if braced and cursor.take() else self._inner())
            if per_item:
                self._predicates.pop()
        if not function.fewest <= len(arguments) <= function.most:
            hint = f"it takes {function.fewest}"
            if function.most > function.fewest:
                hint += " or more"
            raise InputError(f"{name} cannot take {len(arguments)} arguments", at=at, hint=hint)
        if name == "now":
            self.reads_clock = True
        if name in ("date", "duration") and isinstance(arguments[0], tree.Literal):
            try:
                function.run(arguments[0].value)
            except CheckError as error:
                raise InputError(str(error), at=at, hint=error.hint) from None
        return tree.Apply(name, tuple(arguments), cursor.text_since(start))


def _is_rows(items: Expression) -> bool:
    if isinstance(items, tree.Apply) and items.function == "filter":
        return _is_rows(items.arguments[0])
    return items == tree.Name("rows")


def check_pattern(pattern: object, at: Span) -> None:
    if isinstance(pattern, str) and (fault := pattern_fault(pattern)):
        hint = "put \\\\ before a character such as ( or [ to match it as it is"
        raise InputError(f"this is not a regular expression: {fault}", at=at, hint=hint)
