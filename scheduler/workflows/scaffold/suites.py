"""Makes the rows and the tests of one package, and keeps only tests that it has seen pass."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import sqlglot
from msgspec import Struct
from msgspec.structs import replace

from scheduler.events import Event
from scheduler.suites.model import Block, Call, Directives, Test
from scheduler.workflows.launch import tests_not_passing
from scheduler.workflows.scaffold import templates
from scheduler.workflows.scaffold.existing import ExistingTests
from scheduler.workflows.scaffold.graphs import PROPERTIES, GraphProposer
from scheduler.workflows.scaffold.layout import Layout
from scheduler.workflows.scaffold.schema import Schema, Workbench
from scheduler.workflows.scaffold.sources import FoundQuery, obstacle_to, query_name
from scheduler.workflows.scaffold.survey import Package
from scheduler.workflows.scaffold.templates import Scope
from scheduler.workflows.search.catalogue import Catalogue, Table
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.findings import Finding
from scheduler.workflows.search.first_tests import HOLLOW_TEST, NoTest, Proposes, first_tests
from scheduler.workflows.search.rows import RowMaker, TableRows
from scheduler.workflows.search.sandbox import NOWHERE, RefusedError, Sandbox, Setting
from scheduler.workflows.search.statements import SqlWriter
from scheduler.workflows.search.subject import Subject
from scheduler.workflows.search.table_order import with_parents
from scheduler.workflows.search.trials import read_rows
from scheduler.workflows.search.usage import Usage
from scheduler.workflows.sql_parsing import grammar_of

# What is being done, and how many of how many are done.
Progress = Callable[[str, int, int], None]

_RUNS_ON_RANDOM_SEEDS = 12
_TEMPLATE = re.compile(r"%\w+%|%[sdv]\b|\{\{|\$\{|\{[\w:]*\}|<%")


class Tested(Struct):
    """What became of a query or a view. With no `gap`, it has a test, new or not.

    `is_hollow` says that the best result found is one row with nothing in it, such as a count of 0.
    """

    found: FoundQuery
    gap: NoTest | None = None
    is_new: bool = True
    is_hollow: bool = False


class SuiteMaker:
    """Adds the suites of one package to the drafts. `empty_tables` gets those that it could not fill."""

    def __init__(
        self,
        package: Package,
        schema: Schema,
        catalogue: Catalogue,
        layout: Layout,
        bench: Workbench,
    ) -> None:
        self.empty_tables: dict[Table, str] = {}
        self._package = package
        self._schema = schema
        self._catalogue = catalogue
        self._layout = layout
        self._bench = bench
        self._grammar = grammar_of(package.dialect) or sqlglot.Dialect()
        self._tested: dict[FoundQuery, Tested] = {}

    async def make(self, existing: ExistingTests, progress: Progress) -> list[Tested]:
        tables = with_parents(self._catalogue.tables)
        kept = [table for table in tables if self._layout.rows(table).exists()]
        loaded = self._schema.probe([self._layout.rows(table) for table in kept])
        setting = Setting.of(loaded.suites[0])
        usages = self._usages(setting, existing)
        wishes = [condition for usage in usages.values() for condition in usage.conditions]
        async with self._bench.sandbox(loaded) as sandbox:
            maker = RowMaker(sandbox, setting, self._grammar, wishes, self._catalogue.logic)
            for table, group in zip(kept, _groups_in(setting), strict=True):
                maker.made[table] = TableRows(group.setup.steps if group.setup else ())
            for done, table in enumerate(tables):
                progress("making rows", done, len(tables))
                if table not in maker.made:
                    await self._fill(table, maker)
                else:
                    await self._check_kept(table, maker, sandbox, setting)
            found = {}
            # Queries on the same tables go together, so that their rows are loaded once.
            by_tables = sorted(usages, key=lambda query: repr(with_parents(usages[query].tables)))
            for done, query in enumerate(by_tables):
                progress("searching for tests", done, len(usages))
                found[query] = await self._search(query, usages[query], sandbox, setting, maker)
            await self._observe_again(found, sandbox, setting, progress)
        scopes = [self._scope(query, found[query], maker) for query in usages if found[query]]
        progress("checking the suites", 0, 0)
        await self._write([scope for scope in scopes if scope is not None])
        return list(self._tested.values())

    def _usages(self, setting: Setting, existing: ExistingTests) -> dict[FoundQuery, Usage]:
        """Of those that need a test, and could have one."""
        dialect = self._package.dialect
        queries = [
            (each, file.queries) for file in self._package.query_files for each in file.queries
        ]
        for view in (each for each in self._catalogue.logic if each.is_view):
            call = setting.call(f"SELECT * FROM {SqlWriter(self._grammar).name(*view.relation)}")
            queries.append(
                (FoundQuery(query_name("_".join(view.relation)), NOWHERE, None, call.query), ())
            )
        usages = {}
        for found, neighbours in queries:
            tested = self._tested[found] = Tested(found)
            if existing.has(found, neighbours, self._layout.folder):
                tested.is_new = False
            elif obstacle := obstacle_to(found, dialect):
                tested.gap = NoTest(obstacle)
            elif found.query is not None:
                usages[found] = Usage(found.query, self._catalogue, dialect.syntax, self._grammar)
        return usages

    async def _fill(self, table: Table, maker: RowMaker) -> None:
        await maker.fill(table)
        rows = maker.made[table]
        if rows.steps:
            self._bench.drafts[self._layout.rows(table)] = templates.rows_text(table, rows.steps)
        elif rows.refusal:
            self.empty_tables[table] = rows.refusal

    async def _check_kept(
        self, table: Table, maker: RowMaker, sandbox: Sandbox, setting: Setting
    ) -> None:
        """Rows that an earlier run wrote may not suit a later migration."""
        steps = maker.steps_for(each for each in with_parents([table]) if each in maker.made)
        if error := await sandbox.try_steps(setting, steps):
            problem = "these rows are refused now, so tests that load them fail"
            self._bench.notify(f"{error.at}: {problem}: {error.message}")

    async def _search(
        self, found: FoundQuery, usage: Usage, sandbox: Sandbox, schema: Setting, maker: RowMaker
    ) -> dict[str, Finding]:
        tables = with_parents(usage.tables)
        setting = schema.after(maker.steps_for(tables))
        model = Test((), NOWHERE, Directives(), Call(usage.query, {}))
        subject = Subject(sandbox, setting, model, usage, self._grammar)
        chance = Chance(found.name)
        proposer: Proposes
        try:
            if self._package.dialect.syntax.is_sql:
                proposer = await subject.prepare(tables, chance)
            else:
                (nodes,) = await sandbox.results(setting, [setting.call(PROPERTIES)])
                properties: list[Any] = [row[0] for row in nodes.rows]
                proposer = GraphProposer(usage.query, properties, chance)
            outcome = await first_tests(subject, proposer, chance)
        except RefusedError as error:
            outcome = NoTest(f"its rows are refused: {str(error).splitlines()[0]}")
        if isinstance(outcome, NoTest):
            self._tested[found].gap = self._explained(outcome, usage)
            return {}
        return outcome

    def _explained(self, gap: NoTest, usage: Usage) -> NoTest:
        text = usage.query.text
        tokens = self._package.dialect.syntax.tokens(text)
        marks = (_TEMPLATE.match(text, token.start) for token in tokens if token.kind == "symbol")
        if gap.is_likely_bug and (mark := next(filter(None, marks), None)):
            return NoTest(f"it is a template, in which the application fills in {mark[0]}")
        if gap.is_likely_bug and not self._catalogue.tables:
            return NoTest(f"no migration was found that makes its tables: {gap.reason}")
        empty = [table.name for table in usage.tables if table in self.empty_tables]
        if empty and not gap.is_likely_bug:
            return NoTest(f"no rows could be made for {', '.join(empty)}")
        return gap

    async def _observe_again(
        self,
        found: dict[FoundQuery, dict[str, Finding]],
        sandbox: Sandbox,
        setting: Setting,
        progress: Progress,
    ) -> None:
        """On a schema that is made anew. Two runs may well agree on the order of seeds with random ids."""
        tables = [t for t in self._catalogue.tables if any(c.is_random for c in t.columns.values())]
        seeds = await read_rows(sandbox, setting, SqlWriter(self._grammar), tables)
        findings = [finding for own in found.values() for finding in own.values()]
        doubtful = [each for each in findings if any(map(seeds.get, each.subject.usage.tables))]
        for own in [findings, *[doubtful] * _RUNS_ON_RANDOM_SEEDS]:
            await sandbox.start_afresh()
            for done, finding in enumerate(own):
                progress("running them again", done, len(own))
                await finding.observe()

    def _scope(
        self, found: FoundQuery, findings: dict[str, Finding], maker: RowMaker
    ) -> Scope | None:
        tests = {}
        self._tested[found].is_hollow = HOLLOW_TEST in findings
        for name, finding in findings.items():
            if (test := finding.test()) is not None:
                tests[name] = replace(test, directives=Directives())
            elif not tests:
                self._tested[found].gap = NoTest(
                    "its result is not the same from one run to the next"
                )
                return None
        tables = [
            table for table in with_parents(finding.subject.usage.tables) if maker.made[table].steps
        ]
        return Scope(found, tables, tests)

    async def _write(self, scopes: Sequence[Scope]) -> None:
        """Run the suites as a user would, and write them again without any test that fails."""
        drafts = self._bench.drafts
        by_file = defaultdict[Path | None, list[Scope]](list)
        for scope in scopes:
            by_file[scope.found.path].append(scope)
        suites: dict[Path, list[Scope]] = {}
        by_name: dict[tuple[str, str], Scope] = {}
        for source, own in by_file.items():
            suites[path := self._layout.new_suite(source)] = own
            drafts[path], names = templates.suite_text(
                own, self._layout, has_schema=self._schema.has_module
            )
            suite = self._bench.config.project.name_of(path)
            by_name |= {(suite, name): scope for name, scope in zip(names, own, strict=True)}
        for event in await self._failures(list(suites)):
            assert event.path is not None
            scope = by_name[event.suite, event.path[0]]
            if event.path[-1] == next(iter(scope.tests), None):
                reason = event.message.partition("\n")[0]
                self._tested[scope.found].gap = NoTest(
                    f"its test did not pass when it was run again: {reason}"
                )
                scope.tests.clear()
            scope.tests.pop(event.path[-1], None)
        for path, own in suites.items():
            del drafts[path]
            if passing := [scope for scope in own if scope.tests]:
                drafts[path], _ = templates.suite_text(
                    passing, self._layout, has_schema=self._schema.has_module
                )

    async def _failures(self, suites: list[Path]) -> list[Event]:
        if not suites:
            return []
        loaded = self._bench.load(suites)
        return await tests_not_passing(loaded, loaded.plan(), self._bench.pool)


def _groups_in(setting: Setting) -> list[Block]:
    """Those of the probe's one scope."""
    (scope,) = setting.suite.suite.root.children
    assert isinstance(scope, Block)
    return [child for child in scope.children if isinstance(child, Block)]
