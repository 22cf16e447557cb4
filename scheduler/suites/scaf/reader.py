"""Turns a parsed `.scaf` file into a Suite for one dialect."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from msgspec.structs import replace

from scheduler.checks.cells import Cell, as_parameter
from scheduler.checks.display import to_plain
from scheduler.checks.literals import literal
from scheduler.checks.matching import ANY
from scheduler.checks.values import CheckError
from scheduler.datatypes import Value
from scheduler.dialect import Dialect
from scheduler.errors import InputError, Span, did_you_mean
from scheduler.suites.files import Files
from scheduler.suites.model import (
    Assertion,
    Block,
    Call,
    Directives,
    ExpectedRows,
    Query,
    Script,
    Suite,
    Test,
)
from scheduler.suites.needs import resolve_needs
from scheduler.suites.scaf import directives, tree
from scheduler.suites.scaf.modules import AlreadyReportedError, Library
from scheduler.suites.scaf.parameters import Parameters
from scheduler.suites.scaf.parser import parse
from scheduler.suites.services import Service, configured_services, with_dependencies

_Path = tuple[str, ...]


class ScafFile:
    """A parsed file. Its faults go to `files.problems`; a suite that has any is not to be run."""

    def __init__(self, path: Path, files: Files) -> None:
        self._path, self._files = path, files
        self._tree = parse(files.source(path), files.problems, files.limits.nesting)
        self.dialects = directives.dialects_named(self._tree.root.directives, files.problems)

    @staticmethod
    def runs_on(dialect: Dialect) -> bool:
        return True

    def suites(self, dialect: Dialect) -> list[Suite]:
        suite = _Builder(self._path, self._tree, self._files, dialect).suite()
        return [replace(suite, services=self._services())]

    def _services(self) -> dict[str, Service]:
        """In the order in which they are named. The config's come before those of an e2e.yaml."""
        named = dict(directives.services_named(self._tree.root))
        if not named:
            return {}
        known: Mapping[str, Service] = configured_services(self._files)
        if not named.keys() <= known.keys():
            from scheduler.suites.e2e.reader import services_beside

            beside = services_beside(self._path, self._files)
            known = beside if len(named.keys() & beside) > len(named.keys() & known) else known
        for name, at in named.items():
            if name not in known:
                otherwise = f"add a [services.{name}] table to config.toml"
                hint = did_you_mean(name, known, otherwise=otherwise)
                raise InputError(f"no service named {name!r}", at=at, hint=hint)
        return {name: known[name] for name in named} | {
            service.name: service for service in with_dependencies(named, known)
        }


class _Builder:
    def __init__(self, path: Path, file: tree.File, files: Files, dialect: Dialect) -> None:
        self._name, self._file, self._dialect = files.name_of(path), file, dialect
        self._problems, self._most_tests = files.problems, files.limits.tests
        self._library = Library(files, dialect)
        self._module = self._library.module(path, file)
        self._paths: set[_Path] = set()
        self._scopes: Counter[_Path] = Counter()
        self._is_narrowed = False

    def suite(self) -> Suite:
        written, faults = self._file.root, len(self._problems.errors)
        settings = directives.inherit(
            Directives(), written.directives, self._problems, is_file=True
        )
        strategy, strategy_at = None, None
        try:
            strategy, strategy_at = directives.strategy_named(written.directives)
        except InputError as error:
            self._problems.extend(error.problems)
        root = self._block(written, (), settings, None)
        is_whole = self._file.is_whole and len(self._problems.errors) == faults
        needed = resolve_needs(root, self._paths, self._problems) if self._file.is_whole else {}
        if is_whole and not self._is_narrowed:
            self._warn_of_unused_imports()
        queries = tuple(self._library.queries.values())
        modules = (self._module, *self._library.modules.values())
        declared = tuple(each for module in modules for each in module.declared())
        return Suite(self._name, root, queries, needed, strategy, strategy_at, declared=declared)

    def _warn_of_unused_imports(self) -> None:
        for alias, request in self._file.imports.items():
            if request is not None and alias not in self._module.used_imports:
                hint = f"remove it, or run its setup with: setup {alias}"
                self._problems.warn(f"the import {alias!r} is not used", at=request.at, hint=hint)

    def _block(
        self, written: tree.Block, path: _Path, settings: Directives, query: Query | None
    ) -> Block:
        copy = self._scopes[path]
        self._scopes[path] += 1
        children: list[Block | Test] = []
        for child in written.children:
            try:
                children += self._child(child, path, settings, query)
            except (InputError, AlreadyReportedError) as error:
                self._problems.extend(error.problems)
        setup = self._script(written.setup, "setup")
        teardown = self._script(written.teardown, "teardown")
        return Block(path, written.at, settings, setup, teardown, tuple(children), copy)

    def _script(self, written: tree.Script | None, word: str) -> Script | None:
        return None if written is None else Script(self._module.steps(written, word), written.at)

    def _child(
        self,
        written: tree.Block | tree.Test,
        parent: _Path,
        settings: Directives,
        query: Query | None,
    ) -> list[Block | Test]:
        path = (*parent, written.name)
        if parent:  # one query may have several scopes
            self._claim(path, written.at)
        if written.directives:
            settings = directives.inherit(settings, written.directives, self._problems)
            only = directives.dialects_named(written.directives, self._problems)
            if only is not None and self._dialect not in only:
                self._is_narrowed = True
                self._paths.discard(path)
                return []
        if isinstance(written, tree.Test):
            if query is None:
                raise AlreadyReportedError
            if written.cases is None:
                return [
                    self._test(
                        written,
                        path,
                        settings,
                        query,
                        written.parameters,
                        written.columns,
                        written.at,
                    )
                ]
            return list(self._cases(written, written.cases, path, settings, query))
        if written.query is not None:
            try:
                query = self._module.query(written.query, is_scope=True)
            except (InputError, AlreadyReportedError) as error:
                self._problems.extend(error.problems)
        return [self._block(written, path, settings, query)]

    def _claim(self, path: _Path, at: Span) -> None:
        if path in self._paths:
            message = f"the name {path[-1]!r} is repeated in this block"
            self._problems.error(message, at=at, hint="rename one of them")
        self._paths.add(path)

    def _cases(
        self,
        written: tree.Test,
        source: tree.Rows | tree.FromFile,
        path: _Path,
        settings: Directives,
        query: Query,
    ) -> Iterator[Test]:
        table = self._module.rows(source)
        if not table.rows:
            raise InputError("these cases have no rows", at=source.at, hint="add one for each test")
        if len(self._paths) + len(table.rows) > self._most_tests + len(self._scopes) + 1:
            raise too_many_tests(self._most_tests, source.at)
        names = [
            _column_name(name, query, from_file=isinstance(source, tree.FromFile))
            for name in table.columns
        ]
        if repeated := [name for name in names if name in written.places]:
            message = f"the key {repeated[0]!r} is both in the test and in its cases"
            raise InputError(message, at=source.at, hint="keep one of them")
        places = source.places if isinstance(source, tree.Rows) else [source.at] * len(table.rows)
        for number, (row, at) in enumerate(zip(table.rows, places, strict=True), 1):
            cells = {name: cell for name, cell in zip(names, row, strict=True) if cell is not ANY}
            label = to_plain(cells.pop("case", None))
            label = number if label is None else label if isinstance(label, str) else literal(label)
            own_path = (*path[:-1], f"{path[-1]}[{label}]")
            self._claim(own_path, at)
            given = {n[1:]: _parameter(cell, at) for n, cell in cells.items() if n.startswith("$")}
            columns = {name: cell for name, cell in cells.items() if not name.startswith("$")}
            parameters, columns = written.parameters | given, written.columns | columns
            yield self._test(written, own_path, settings, query, parameters, columns, at, path)

    def _test(
        self,
        written: tree.Test,
        path: _Path,
        settings: Directives,
        query: Query,
        values: Mapping[str, Value],
        columns: Mapping[str, Value],
        at: Span,
        family: _Path = (),
    ) -> Test:
        module, parameters = self._module, Parameters(values)
        setup = module.steps(written.setup, "setup", parameters) if written.setup else ()
        assertions = tuple(self._assertions(written.asserts, parameters)) if written.asserts else ()
        rows = tuple([ExpectedRows(module.rows(r.rows), r.ordered, r.subset) for r in written.rows])
        call = Call(query, parameters.bind(query, at))
        test = Test(
            path,
            at,
            settings,
            call,
            values,
            setup,
            columns,
            rows,
            written.fails,
            assertions,
            family,
        )
        self._review(test, written, parameters)
        return test

    def _assertions(
        self, asserts: tuple[tree.Assert, ...], parameters: Parameters
    ) -> Iterator[Assertion]:
        for written in asserts:
            try:
                for condition in written.conditions:
                    parameters.require(condition.parameters, written.at)
                call = None
                if isinstance(written.query, tree.Reference):
                    call = self._module.call(written.query, parameters, script=False)
                elif written.query is not None:
                    call = self._module.inline_call(written.query, parameters, script=False)
                yield Assertion(call, written.conditions, written.at)
            except (InputError, AlreadyReportedError) as error:
                self._problems.extend(error.problems)

    def _review(self, test: Test, written: tree.Test, parameters: Parameters) -> None:
        warn, at = self._problems.warn, written.at
        if test.error is not None:
            reads_result = any(a.call is None or a.call.computed for a in test.assertions)
            if test.columns or test.rows or reads_result:
                hint = "remove one or the other; an assert with a query of its own may stay"
                raise InputError("a query that fails has no result to check", at=at, hint=hint)
        elif not test.columns:
            has_rows = any(expected.rows.rows or not expected.subset for expected in test.rows)
            if not (has_rows or any(a.conditions for a in written.asserts)):
                hint = "add a column, rows, an assert or fails"
                warn("this test checks nothing but that its query runs", at=at, hint=hint)
        # Another dialect's body may be the one that uses it.
        if len(parameters.used) < len(parameters.values) and not self._library.has_variants:
            for name in parameters.values.keys() - parameters.used:
                place = Span(at.source, written.places.get(f"${name}", at.start))
                warn(f"the parameter ${name} is not used", at=place, hint="remove it")


def too_many_tests(most: int, at: Span | None = None) -> InputError:
    hint = "run fewer at once, or raise `tests` under [limits] in config.toml"
    return InputError(f"a run cannot have more than {most:,} tests", at=at, hint=hint)


def _column_name(name: str, query: Query, *, from_file: bool) -> str:
    """A spreadsheet's headers may be in another letter case."""
    if not from_file or name[1:] in query.parameters:
        return name
    known = ["case", *(f"${parameter}" for parameter in query.parameters)]
    return next((other for other in known if other.casefold() == name.casefold()), name)


def _parameter(cell: Value, at: Span) -> Value:
    try:
        return as_parameter(cell) if isinstance(cell, Cell) else cell
    except CheckError as error:
        raise InputError(str(error), at=at, hint=error.hint) from None
