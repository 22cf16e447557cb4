"""A suite as the planner and engine see it, whatever file it came from.

A `Suite` is for one dialect: its imports are resolved and its bodies are split into statements.
"""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.checks.conditions.tree import Condition
from scheduler.checks.pipeline_trace import ExpectedTrace
from scheduler.checks.rows import RowSet
from scheduler.config.choices import Strategy
from scheduler.config.settings import Retry
from scheduler.dialect import Effect, Statement
from scheduler.dialect.values import Value
from scheduler.spans import Source, Span
from scheduler.suites.e2e_actions import Action, E2eContext
from scheduler.suites.logic_script import LogicScript
from scheduler.suites.psql_script import PsqlScript
from scheduler.suites.services.model import Service
from scheduler.suites.sql.templates import Style, Template


class Query(Struct, frozen=True, eq=False, weakref=True):
    """The statements of one body as they are written, and the parameters that they need.

    The body starts at `at`. If it has placeholders of another style than `$name`, `templates` has
    one entry for each statement, and `style` is what they were found by.
    """

    text: str
    statements: tuple[Statement, ...]
    parameters: tuple[str, ...]
    effects: frozenset[Effect]
    at: Span
    templates: tuple[Template, ...] = ()
    style: Style = Style()

    def bind(self, arguments: Mapping[str, Value]) -> list[tuple[Statement, Mapping[str, Value]]]:
        """Each statement as a dialect takes it, with its values. May raise `CheckError`."""
        if self.templates:
            return [template.bind(arguments) for template in self.templates]
        return [(statement, arguments) for statement in self.statements]


class Declared(Struct, frozen=True):
    """A named query. A helper is one that serves a setup or an assert.

    `text_at` is where its text starts, if the suite has read it.
    """

    name: str
    at: Span
    text_at: Span | None
    is_helper: bool


class GeneratedValue(Struct, frozen=True):
    """An argument that is made each time it is sent: the time, or all of a UUID but its last part.

    UUIDs that are made in one millisecond sort by `sequence`.
    """

    kind: Literal["now", "uuid7_prefix"]
    sequence: int = 0


class LateArgument(Struct, frozen=True):
    """An argument that is worked out each time it is sent, from a setup's row or the clock."""

    condition: Condition
    parameters: Mapping[str, Value]


class Call(Struct, frozen=True):
    """A query and its arguments. Those in `computed` are worked out from the test's result."""

    query: Query
    arguments: Mapping[str, Value]
    computed: Mapping[str, Condition] = {}
    # What a generated statement is for, to say in its error.
    purpose: str = ""
    # Whether some arguments are known only as it is sent.
    is_late: bool = False
    # The name under which a setup keeps the first row of the result.
    keep_as: str = ""
    role: str = ""


class Load(Struct, frozen=True):
    """Rows to insert in bulk. `table` is the parts of a dotted name."""

    table: tuple[str, ...]
    rows: RowSet
    at: Span
    # Whether some cells are read from a setup's row.
    is_late: bool = False
    # The data file that the rows are from, if any.
    file: str = ""


Step: TypeAlias = Call | Load | Action
# A file that runs from top to bottom as one node, and reports its own tests.
FileScript: TypeAlias = PsqlScript | LogicScript


class ExpectedColumn(Struct, frozen=True):
    """The value of one column, or of a path into it, in the first row."""

    name: str
    value: Value


class ExpectedRows(Struct, frozen=True):
    """The rows of a result, or with `subset` some of them.

    With `should_name_all`, a column of the result that no row names is a weak check.
    """

    rows: RowSet
    ordered: bool
    subset: bool
    should_name_all: bool = False


class ExpectedAffected(Struct, frozen=True):
    """How many rows the query's last writing statement must change."""

    count: Value


class ExpectedError(Struct, frozen=True):
    """The error that a query must raise, by its code or by a pattern for its message."""

    code: str | None = None
    pattern: str | None = None


class Assertion(Struct, frozen=True):
    """Conditions or `rows` for the result of `call`, or with no call for the test's own result."""

    call: Call | None
    conditions: tuple[Condition, ...]
    at: Span
    rows: ExpectedRows | None = None

    @property
    def reads_rows(self) -> bool:
        """Whether it looks at all the rows of its result, as opposed to columns of the first."""
        return self.rows is not None or _read_rows(self.conditions)

    @property
    def reads_rows_of_test(self) -> bool:
        """Whether it looks at all the rows of the test's own result."""
        return self.reads_rows if self.call is None else _read_rows(self.call.computed.values())


def _read_rows(conditions: Iterable[Condition]) -> bool:
    return any("rows" in condition.first_names for condition in conditions)


# All that a test can expect. Each `match` on one ends in `assert_never`, so after a new member is
# added here, mypy lists every place that has to handle it.
Expectation: TypeAlias = (
    ExpectedColumn
    | ExpectedRows
    | ExpectedAffected
    | ExpectedError
    | Assertion
    | ExpectedTrace[Call]
)


def checks_something(expectation: Expectation) -> bool:
    """False for one that no result could fail, such as `rows subset []` or `assert { true }`."""
    if isinstance(expectation, ExpectedRows):
        return bool(expectation.rows.rows) or not expectation.subset
    if isinstance(expectation, Assertion):
        if expectation.rows is not None and checks_something(expectation.rows):
            return True
        return any(condition.names for condition in expectation.conditions)
    return True


class Need(Struct, frozen=True):
    """The path of a test or block that must pass first."""

    path: str
    at: Span


class Directives(Struct, frozen=True):
    """The settings of a test or block, with those that it inherits. None leaves a setting to the run."""

    parallel: bool = False
    timeout: float | None = None
    skip: str | None = None
    tags: frozenset[str] = frozenset()
    retry: Retry | None = None
    needs: tuple[Need, ...] = ()
    tolerance: Decimal = Decimal(0)
    services: tuple[str, ...] = ()
    # Seconds that its steps have asked to wait, which are added to the timeout.
    extra_timeout: float = 0
    role: str = ""


class Test(Struct, frozen=True, eq=False):
    """One test: a call, and the expectations that are checked after it, in order.

    `parameters` are for its conditions, and `cases_path` is the path that its fellow cases share.
    """

    path: tuple[str, ...]
    at: Span
    directives: Directives
    call: Call | Action | FileScript
    parameters: Mapping[str, Value] = {}
    setup: tuple[Step, ...] = ()
    expectations: tuple[Expectation, ...] = ()
    cases_path: tuple[str, ...] = ()
    # Columns that are dropped from the result before anything looks at it.
    hidden: frozenset[str] = frozenset()
    # What to call the result's columns, if not as the database does.
    names: tuple[str, ...] = ()
    # Whether a failure's event has all the rows, to be saved.
    saves_rows: bool = False
    # What to call an error of any of its statements, if not a query's or a setup's.
    error_type: Literal["execution_error"] | None = None

    @property
    def error(self) -> ExpectedError | None:
        """The error that its query must raise, if any."""
        for expectation in self.expectations:
            if isinstance(expectation, ExpectedError):
                return expectation
        return None

    @property
    def checks_something(self) -> bool:
        return any(map(checks_something, self.expectations))

    @property
    def reads_rows(self) -> bool:
        """Whether an expectation looks at all the rows of its query's result."""
        return any(
            isinstance(each, ExpectedRows)
            or (isinstance(each, Assertion) and each.reads_rows_of_test)
            for each in self.expectations
        )

    def steps(self) -> list[Step]:
        """Its setup, its call and the queries of its asserts, in order."""
        asserts = [e.call for e in self.expectations if isinstance(e, Assertion) and e.call]
        own = [] if isinstance(self.call, FileScript) else [self.call]
        return [*self.setup, *own, *asserts]


class Script(Struct, frozen=True):
    """A block's setup or teardown."""

    steps: tuple[Step, ...]
    at: Span


class Block(Struct, frozen=True, eq=False):
    """A file, scope or group. `copy` counts earlier blocks with the same path."""

    path: tuple[str, ...]
    at: Span
    directives: Directives
    setup: Script | None
    teardown: Script | None
    children: tuple["Block | Test", ...]
    copy: int = 0

    def tests(self) -> Iterator[Test]:
        for child in self.children:
            if isinstance(child, Test):
                yield child
            else:
                yield from child.tests()


class Suite(Struct, frozen=True, eq=False):
    """The tests of one file, compiled for one dialect.

    `queries` is all that it may send; `needed` has the tests behind each `Need`'s path.

    `services` has those that its directives name, and their dependencies. Suites that share a
    database run one at a time, unless their `concurrency` allows that many at once.

    A suite with a `script` has one test, whose call that is. Its `queries` leave out plain reads and writes.
    """

    name: str
    root: Block
    queries: tuple[Query, ...] = ()
    needed: Mapping[str, tuple[Test, ...]] = {}
    strategy: Strategy | None = None
    strategy_at: Span | None = None
    services: Mapping[str, Service] = {}
    e2e_context: E2eContext | None = None
    concurrency: int = 1
    declared: tuple[Declared, ...] = ()
    script: FileScript | None = None


def script_suite(source: Source, script: FileScript, queries: tuple[Query, ...]) -> Suite:
    start = Span(source, 0)
    test = Test((source.name.rpartition("/")[2],), start, Directives(), script)
    root = Block((), start, Directives(), setup=None, teardown=None, children=(test,))
    return Suite(source.name, root, queries, script=script)
