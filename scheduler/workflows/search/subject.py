"""A query in its setting, ready to be tried."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import sqlglot
from msgspec import Struct
from msgspec.structs import replace
from sqlglot import exp
from sqlglot.errors import SqlglotError

from scheduler.checks.display.values import to_plain
from scheduler.checks.values import CheckError
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.engine.outcomes import Errored
from scheduler.errors import InputError
from scheduler.suites.model import Assertion, Call, Query, Step, Test
from scheduler.workflows.search.arguments import focus_of
from scheduler.workflows.search.catalogue import Table
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.proposer import Proposer
from scheduler.workflows.search.sandbox import NOWHERE, RefusedError, Sandbox, Setting
from scheduler.workflows.search.statements import SqlWriter
from scheduler.workflows.search.trials import (
    MOST_ROWS,
    Rows,
    Trial,
    read_rows,
    steps_of,
)
from scheduler.workflows.search.usage import Usage

# No query on a few rows should take longer, in seconds.
_TIMEOUT = 5


class Seen(Struct, frozen=True):
    """What a query returned, and what it left in each of the tables that it may change."""

    result: Result
    tables: Sequence[Result] = ()


class Version(Struct, frozen=True):
    """The query in another form, or steps that change what it does, such as by replacing a view."""

    query: Query | None = None
    steps: tuple[Step, ...] = ()

    def applied_to(self, test: Test) -> Test:
        """An error of its steps is then not taken for one of the test's own setup."""
        assert isinstance(test.call, Call)
        if self.query is not None:
            return replace(test, call=replace(test.call, query=self.query))
        return replace(test, setup=(*test.setup, *self.steps), error_type="execution_error")


class Subject:
    """The query of a test, which gives trials their setup and role. Call `prepare` first."""

    def __init__(
        self,
        sandbox: Sandbox,
        setting: Setting,
        model: Test,
        usage: Usage,
        grammar: sqlglot.Dialect,
    ) -> None:
        assert isinstance(model.call, Call)
        self.sandbox = sandbox
        self.setting = setting
        self.model = model
        self.usage = usage
        self.sql = SqlWriter(grammar)
        self.rows: Rows = {}
        self.watched: list[Table] = []
        self._call = model.call
        self._snapshots: list[Call] = []

    async def prepare(self, tables: Sequence[Table], chance: Chance) -> Proposer:
        """Read these tables, and the parameters' types. Raises `RefusedError` if a setup fails."""
        self.rows = await read_rows(self.sandbox, self.setting, self.sql, tables, self.model.setup)
        self.watched = [
            t for t in self.usage.written if t in self.rows and len(self.rows[t]) < MOST_ROWS
        ]
        self._snapshots = [self.setting.call(self.sql.select(table)) for table in self.watched]
        for parameter in self.usage.parameters:
            parameter.computed = [
                value for query in parameter.compared for value in await self._values(query)
            ]
        with suppress(CheckError):
            await self._learn_types(Proposer(self.usage, self.rows, chance).likeliest()[0])
        return Proposer(self.usage, self.rows, chance)

    async def _values(self, query: exp.Expr) -> list[Value]:
        """Those of its first column, the focus first. It may well fail, for it is only a part of another."""
        try:
            call = self.setting.call(self.sql.text_of(query))
            (result,) = await self.sandbox.results(self.setting, [call], self.model.setup)
        except (RefusedError, InputError, SqlglotError):
            return []
        values: list[Value] = [to_plain(row[0]) for row in result.rows if row[0] is not None]
        return [*values[focus_of(len(values)) :], *values]

    async def _learn_types(self, trial: Trial) -> None:
        query = self.usage.query
        for number, (statement, _) in enumerate(query.bind(trial.arguments)):
            if statement.placeholders:
                types = await self.sandbox.parameter_types(self.setting, statement)
                paths = query.templates[number].paths(trial.arguments) if query.templates else {}
                self.usage.take_types({paths.get(name, (name,)): types[name] for name in types})

    def own_steps(self, trial: Trial) -> list[Step]:
        """What a trial adds to the setup. A materialized view shows no row until it is refreshed."""
        stale = [each for each in reversed(self.usage.logic) if each.kind == "materialized view"]
        refreshes = [f"REFRESH MATERIALIZED VIEW {self.sql.name(*each.relation)}" for each in stale]
        return [
            *steps_of(trial.edits, self.rows, self.sql, self.setting),
            *map(self.setting.call, refreshes),
        ]

    def test_of(self, trial: Trial) -> Test:
        """With no expectation."""
        model = self.model
        return replace(
            model,
            directives=replace(model.directives, timeout=_TIMEOUT),
            call=replace(self._call, arguments=trial.arguments),
            parameters=_in_order({**(model.parameters if model.setup else {}), **trial.arguments}),
            setup=(*model.setup, *self.own_steps(trial)),
            expectations=(),
        )

    async def run(
        self, trial: Trial, version: Version | None = None, *, with_tables: bool = True
    ) -> Seen | Errored:
        test = self.test_of(trial)
        return await self._seen(
            version.applied_to(test) if version else test, with_tables=with_tables
        )

    async def before(self, trial: Trial) -> Seen | Errored:
        """The tables as the query finds them."""
        if not self.watched:
            return Seen(Result())
        return await self._seen(
            replace(self.test_of(trial), call=self.setting.ping), with_tables=True
        )

    async def _seen(self, test: Test, *, with_tables: bool) -> Seen | Errored:
        if with_tables:
            asserts = tuple(Assertion(call, (), NOWHERE) for call in self._snapshots)
            test = replace(test, expectations=asserts)
        attempt = await self.sandbox.attempt(self.setting, test)
        if isinstance(attempt.outcome, Errored):
            return attempt.outcome
        assert attempt.observed is not None
        return Seen(attempt.observed.result, attempt.observed.assert_results)


def _in_order(parameters: dict[str, Value]) -> dict[str, Value]:
    """`$1` before `$2`. Names keep the order of the query's text."""
    return dict(
        sorted(parameters.items(), key=lambda entry: int(entry[0]) if entry[0].isdigit() else 0)
    )


async def shrunk(trial: Trial, start: Trial, is_good: Callable[[Trial], Awaitable[bool]]) -> Trial:
    """As near to the start as it can be and still be good: with few edits, and few other arguments."""
    for edit in reversed(trial.edits):
        if await is_good(fewer := trial.without(edit)):
            trial = fewer
    for name, value in start.arguments.items():
        if trial.arguments[name] != value and await is_good(
            plainer := trial.giving(name, (), value)
        ):
            trial = plainer
    return trial
