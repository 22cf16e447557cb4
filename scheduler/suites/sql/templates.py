"""Turns a statement with another tool's placeholders into one with `$name` alone.

Dialects therefore know only one style. Values are never pasted in: a list that is spread becomes
one placeholder for each of its items.
"""

import re
from collections.abc import Mapping
from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.display.values import describe
from scheduler.checks.fields import NoSuchFieldError, member
from scheduler.checks.values import CheckError
from scheduler.dialect import Placeholder, Statement
from scheduler.dialect.values import Value

# The family of tools that a query's marker belongs to. `yesql` covers aiosql, goyesql and
# RegreSQL, and `hugsql` covers PugSQL.
Tool: TypeAlias = Literal["sqlc", "yesql", "hugsql", "pgtyped"]


class Spread(Struct, frozen=True):
    """How one parameter becomes several bound values.

    With `fields`, the value is a map whose keys are taken in that order. With `is_nested`, it is a
    list of such values. An `is_optional` spread binds anything but a list as one value.
    """

    has_brackets: bool = False
    is_nested: bool = False
    fields: tuple[str, ...] = ()
    when_empty: str = ""
    is_optional: bool = False


class Style(Struct, frozen=True):
    """What decides which spellings in a query are placeholders.

    `given` is the parameters that the test gives, `spreads` those that a PgTyped marker declares,
    and `escapes` the doubled characters that stand for a single one.
    """

    tool: Tool | None = None
    spreads: Mapping[str, Spread] = {}
    given: frozenset[str] = frozenset()
    escapes: frozenset[str] = frozenset()


class Slot(Struct, frozen=True):
    """A place for a parameter's value, or for the part of it at `path`."""

    name: str
    path: tuple[str, ...] = ()
    spread: Spread | None = None


class Template(Struct, frozen=True):
    """A statement as written, cut into text and slots."""

    written: Statement
    parts: tuple[str | Slot, ...]

    def bind(self, arguments: Mapping[str, Value]) -> tuple[Statement, dict[str, Value]]:
        """The statement to send, and its values. Raises `CheckError` if a value has the wrong shape."""
        writer = self._written(arguments)
        statement = replace(self.written, text=writer.text, placeholders=tuple(writer.placeholders))
        return statement, writer.values

    def paths(self, arguments: Mapping[str, Value]) -> dict[str, tuple[str, ...]]:
        """For each name that `bind` gives: the parameter, and the keys or indexes that lead into it."""
        return {name: path for path, name in self._written(arguments).names.items()}

    def _written(self, arguments: Mapping[str, Value]) -> "_Writer":
        writer = _Writer()
        for part in self.parts:
            if isinstance(part, str):
                writer.write(part)
            else:
                writer.fill(part, arguments[part.name])
        return writer


class _Writer:
    """Builds the text of a statement, and notes each placeholder and value that it adds."""

    def __init__(self) -> None:
        self.text = ""
        self.placeholders: list[Placeholder] = []
        self.values: dict[str, Value] = {}
        # Some databases need a repeated parameter to be the same one, as in a GROUP BY.
        self.names: dict[tuple[str, ...], str] = {}

    def write(self, text: str) -> None:
        if re.match(r"[\w$]{2}", self.text[-1:] + text[:1]):  # as in `LIMIT?`
            self.text += " "
        self.text += text

    def fill(self, slot: Slot, value: Value) -> None:
        path: tuple[str, ...] = (slot.name,)
        for key in slot.path:
            value = _member(path, value, key)
            path = (*path, key)
        spread = slot.spread
        if spread is None or (spread.is_optional and not isinstance(value, list)):
            self._bind(path, value)
        elif spread.is_nested:
            for index, item in enumerate(_items(path, value)):
                if index:
                    self.write(", ")
                self._spread((*path, str(index)), item, spread)
        else:
            self._spread(path, value, spread)

    def _spread(self, path: tuple[str, ...], value: Value, spread: Spread) -> None:
        if spread.fields:
            items = {key: _member(path, value, key) for key in spread.fields}
        else:
            items = {str(index): item for index, item in enumerate(_items(path, value))}
        if spread.has_brackets:
            self.write("(")
        if not items:
            self.write(spread.when_empty)
        for position, (key, item) in enumerate(items.items()):
            if position:
                self.write(", ")
            self._bind((*path, key), item)
        if spread.has_brackets:
            self.write(")")

    def _bind(self, path: tuple[str, ...], value: Value) -> None:
        name = self.names.setdefault(path, f"parameter_{len(self.names) + 1}")
        self.write(f"${name}")
        end = len(self.text)
        self.placeholders.append(Placeholder(name, end - len(name) - 1, end))
        self.values[name] = value


def _items(path: tuple[str, ...], value: Value) -> list[Value]:
    if not isinstance(value, list):
        message = f"the query spreads ${'.'.join(path)}, which is {describe(value)} and not a list"
        raise CheckError(message, "write it in brackets, as in [1, 2]")
    return value


def _member(path: tuple[str, ...], value: Value, key: str) -> Value:
    try:
        return member(value, key)
    except NoSuchFieldError as error:
        message = f"the query reads {key!r} from ${'.'.join(path)}, but {error}"
        raise CheckError(message, error.hint or f"give it a map, as in {{{key}: 1}}") from None
