"""A `.scaf` file as it was written. Each part knows its place in the text."""

from typing import TypeAlias

from msgspec import Struct

from scheduler.checks.conditions.tree import Condition
from scheduler.checks.rows import RowSet
from scheduler.dialect.values import Value
from scheduler.spans import Span
from scheduler.suites.model import ExpectedError


class Directive(Struct, frozen=True):
    """A directive, such as `@timeout("5s")`, with its arguments."""

    name: str
    arguments: tuple[Value, ...]
    named: dict[str, Value]
    at: Span


class Body(Struct, frozen=True):
    """Text between backticks. `at` is its first character."""

    text: str
    at: Span


class FromFile(Struct, frozen=True):
    """A body that is in a file: `from "path"`."""

    pattern: str
    at: Span


class Variant(Struct, frozen=True):
    """A body for one dialect: `on dialect ...`."""

    dialect: str
    text: Body | FromFile
    at: Span


class Varying(Struct, frozen=True):
    """A body or file, and those that some dialects have in its place."""

    default: Body | FromFile
    variants: tuple[Variant, ...]


Text: TypeAlias = Body | FromFile | Varying


class Rows(Struct, frozen=True):
    """A list of maps or a table, with the place of each row."""

    rows: RowSet
    places: tuple[Span, ...]
    at: Span


class Reference(Struct, frozen=True):
    """A use of a module or query: `module`, `Query(...)` or `module.Query(...)`.

    Without brackets, `arguments` is None.
    """

    module: str | None
    name: str
    arguments: dict[str, Condition] | None
    at: Span


class Load(Struct, frozen=True):
    """A bulk insert in a setup: `load table rows`."""

    table: tuple[str, ...]
    rows: Rows | FromFile
    at: Span


class Keep(Struct, frozen=True):
    """A setup item that keeps a row: `name = Query(...)`, or the same with a body."""

    name: str
    query: Text | Reference
    at: Span


Item: TypeAlias = Text | Reference | Load | Keep


class Script(Struct, frozen=True):
    """A setup or teardown."""

    items: tuple[Item, ...]
    at: Span


class ExpectRows(Struct, frozen=True):
    """A `rows` expectation, with its modes."""

    rows: Rows | FromFile
    ordered: bool
    subset: bool


class Assert(Struct, frozen=True):
    """An `assert`, which has either conditions or `rows`."""

    query: Text | Reference | None
    conditions: tuple[Condition, ...]
    at: Span
    rows: ExpectRows | None = None


class Affected(Struct, frozen=True):
    """An expectation such as `affected 2`. `at` is the place of the word."""

    count: Value
    at: Span


class Test(Struct):
    """A test as written. `places` has the offset of each parameter (with its `$`) and column."""

    name: str
    directives: tuple[Directive, ...]
    at: Span
    parameters: dict[str, Value] = {}
    columns: dict[str, Value] = {}
    places: dict[str, int] = {}
    setup: Script | None = None
    asserts: tuple[Assert, ...] = ()
    rows: tuple[ExpectRows, ...] = ()
    fails: ExpectedError | None = None
    affected: Affected | None = None
    keywords: tuple[str, ...] = ()
    cases: Rows | FromFile | None = None


class Block(Struct):
    """A file, a scope (which has a `query`) or a group."""

    name: str
    directives: tuple[Directive, ...]
    at: Span
    query: Reference | None = None
    setup: Script | None = None
    teardown: Script | None = None
    children: list["Block | Test"] = []


class Import(Struct, frozen=True):
    """An `import` of another file."""

    path: str
    at: Span


class File(Struct):
    """A whole `.scaf` file.

    A query or import that did not parse is None, so that its uses are not errors as well.
    """

    root: Block
    imports: dict[str, Import | None] = {}
    queries: dict[str, Text | None] = {}
    is_whole: bool = True
    has_stand_ins: bool = False
