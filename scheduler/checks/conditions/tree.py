"""The tree of a condition. Chains are flat, so that only real nesting makes it deep."""

from typing import TypeAlias

from msgspec import Struct

from scheduler.dialect.values import Value


class Literal(Struct, frozen=True):
    """A value that is written out, such as `3` or `"a"`."""

    value: Value


class Name(Struct, frozen=True):
    """A column, or `rows`."""

    name: str


class Parameter(Struct, frozen=True):
    """A test's parameter, `$name`."""

    name: str


class CurrentItem(Struct, frozen=True):
    """`#`: the item that `all`, `map` and their kin are looking at."""


class ListOf(Struct, frozen=True):
    """A list of expressions, `[a, b]`."""

    items: tuple["Expression", ...]


class MapOf(Struct, frozen=True):
    """A map of expressions, `{key: a}`."""

    entries: dict[str, "Expression"]


class Member(Struct, frozen=True):
    """An accessor by name: `.name` or `?.name`."""

    name: str
    optional: bool = False


class Index(Struct, frozen=True):
    """An accessor by position or key: `[key]` or `?.[key]`."""

    key: "Expression"
    optional: bool = False


class Slice(Struct, frozen=True):
    """An accessor for a range of items: `[low:high]`."""

    low: "Expression | None"
    high: "Expression | None"
    optional: bool = False


Accessor: TypeAlias = Member | Index | Slice


class Access(Struct, frozen=True):
    """A value followed by accessors. `text` is how it was written."""

    base: "Expression"
    accessors: tuple[Accessor, ...]
    text: str


class Unary(Struct, frozen=True):
    """An operator before one operand, such as `-x` or `!x`."""

    operator: str
    operand: "Expression"


class Chain(Struct, frozen=True):
    """Operators applied from left to right, each to the result so far."""

    first: "Expression"
    rest: tuple[tuple[str, "Expression"], ...]


class Choice(Struct, frozen=True):
    """A conditional expression: `test ? then : otherwise`."""

    test: "Expression"
    then: "Expression"
    otherwise: "Expression"


class Apply(Struct, frozen=True):
    """A function call. `text` is how it was written."""

    function: str
    arguments: tuple["Expression", ...]
    text: str


Expression: TypeAlias = (
    Literal
    | Name
    | Parameter
    | CurrentItem
    | ListOf
    | MapOf
    | Access
    | Unary
    | Chain
    | Choice
    | Apply
)


class Condition(Struct, frozen=True):
    """An expression as written, with the dotted column names and the parameters that it reads.

    A column that it reads from each of the rows is named `rows.#.column`.
    """

    text: str
    tree: Expression
    names: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    reads_clock: bool = False

    @property
    def first_names(self) -> set[str]:
        """The first part of each dotted name."""
        return {name.partition(".")[0] for name in self.names}
