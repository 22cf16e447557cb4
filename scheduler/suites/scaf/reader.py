"""Turns a parsed `.scaf` file into a Suite for one dialect."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from msgspec.structs import replace

from scheduler.checks.csv_cells import Cell, as_parameter
from scheduler.checks.display.literals import literal
from scheduler.checks.display.values import to_plain
from scheduler.checks.row_pairing import ANY
from scheduler.checks.values import CheckError
from scheduler.dialect import Dialect
from scheduler.dialect.values import Value
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.expressions.tokens import BODY, STRING
from scheduler.suites.files import Files, too_many_tests
from scheduler.suites.model import Block, Directives, Script, Suite, Test
from scheduler.suites.needs import resolve_needs
from scheduler.suites.queries import CompiledBody
from scheduler.suites.scaf import directives, tree
from scheduler.suites.scaf.imports import AlreadyReportedError, Importer, SqlModule
from scheduler.suites.scaf.library import Library
from scheduler.suites.scaf.names import Names
from scheduler.suites.scaf.parser import parse
from scheduler.suites.scaf.steps import ScriptKind, StepBuilder
from scheduler.suites.scaf.test_builder import Enclosing, TestBuilder
from scheduler.suites.services.model import Service, configured_services, with_dependencies

_Path = tuple[str, ...]
# Comments, bodies and strings are matched only to be passed over.
_TEST_HEAD = re.compile(
    rf"""//[^\n]*+|{BODY}|{STRING}|(?<![\w$@.])(test)\s*+(?:{STRING})\s*+\{{""", re.ASCII
)


def least_tests(text: str) -> int:
    """How many tests a file has at least. It takes a fraction of the time and memory of parsing."""
    return 0 if "@dialects" in text else _TEST_HEAD.findall(text).count("test")


class ScafFile:
    """The reader of a `.scaf` file.

    Its faults go to `files.problems`, and a suite that has any is not to be run.
    """

    def __init__(self, path: Path, files: Files) -> None:
        self._path = path
        self._files = files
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
            from scheduler.suites.services.e2e_yaml import services_beside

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
    """Builds the blocks of one suite, and makes a test of each case."""

    def __init__(self, path: Path, file: tree.File, files: Files, dialect: Dialect) -> None:
        self._name = files.name_of(path)
        self._file = file
        self._dialect = dialect
        self._problems = files.problems
        self._most_tests = files.limits.tests
        self._library = Library(files, dialect)
        self._importer = Importer(self._library)
        self._module = self._importer.module(path, file)
        self._steps = StepBuilder(self._library)
        self._tests = TestBuilder(self._module, self._steps)
        self._paths: set[_Path] = set()
        self._scopes: Counter[_Path] = Counter()
        self._is_narrowed = False

    def suite(self) -> Suite:
        written = self._file.root
        faults = len(self._problems.errors)
        settings = directives.inherit(
            Directives(), written.directives, self._problems, is_file=True
        )
        strategy = None
        strategy_at = None
        try:
            strategy, strategy_at = directives.strategy_named(written.directives)
        except InputError as error:
            self._problems.extend(error.problems)
        root = self._block(written, (), Enclosing(settings))
        is_whole = self._file.is_whole and len(self._problems.errors) == faults
        needed = resolve_needs(root, self._paths, self._problems) if self._file.is_whole else {}
        if is_whole and not self._is_narrowed:
            self._warn_of_unused_imports()
        queries = self._library.queries
        modules = (self._module, *self._importer.modules.values())
        declared = tuple(each for module in modules for each in module.declared())
        return Suite(self._name, root, queries, needed, strategy, strategy_at, declared=declared)

    def _warn_of_unused_imports(self) -> None:
        for alias, request in self._file.imports.items():
            if request is not None and alias not in self._module.used_imports:
                hint = f"remove it, or run its setup with: setup {alias}"
                if isinstance(self._module.imports.get(alias), SqlModule):
                    hint = f"remove it, or test one of its queries: {alias}.Query {{ ... }}"
                self._problems.warn(f"the import {alias!r} is not used", at=request.at, hint=hint)

    def _block(self, written: tree.Block, path: _Path, outer: Enclosing) -> Block:
        copy = self._scopes[path]
        self._scopes[path] += 1
        names = Names({}, outer.setup_rows, has_stand_ins=self._file.has_stand_ins)
        setup = self._script(written.setup, "setup", names)
        inner = replace(outer, setup_rows=names.setup_rows)
        children: list[Block | Test] = []
        for child in written.children:
            try:
                children += self._child(child, path, inner)
            except (InputError, AlreadyReportedError) as error:
                self._problems.extend(error.problems)
        teardown = self._script(written.teardown, "teardown", names)
        return Block(path, written.at, outer.directives, setup, teardown, tuple(children), copy)

    def _script(self, written: tree.Script | None, kind: ScriptKind, names: Names) -> Script | None:
        if written is None:
            return None
        return Script(self._steps.script(self._module, written, kind, names), written.at)

    def _child(
        self, written: tree.Block | tree.Test, parent: _Path, outer: Enclosing
    ) -> list[Block | Test]:
        path = (*parent, written.name)
        if parent:  # one query may have several scopes
            self._claim(path, written.at)
        if written.directives:
            settings = directives.inherit(outer.directives, written.directives, self._problems)
            outer = replace(outer, directives=settings)
            only = directives.dialects_named(written.directives, self._problems)
            if only is not None and self._dialect not in only:
                self._is_narrowed = True
                self._paths.discard(path)
                return []
        if isinstance(written, tree.Test):
            if outer.query is None:
                raise AlreadyReportedError
            if written.cases is None:
                return [self._tests.build(written, path, outer)]
            return list(self._cases(written, written.cases, path, outer, outer.query))
        if written.query is not None:
            try:
                outer = replace(outer, query=self._module.query(written.query, is_scope=True))
            except (InputError, AlreadyReportedError) as error:
                self._problems.extend(error.problems)
        return [self._block(written, path, outer)]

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
        outer: Enclosing,
        query: CompiledBody,
    ) -> Iterator[Test]:
        table = self._module.rows(source)
        if not table.rows:
            raise InputError("these cases have no rows", at=source.at, hint="add one for each test")
        if len(self._paths) + len(table.rows) > self._most_tests + len(self._scopes) + 1:
            raise too_many_tests(self._most_tests, source.at)
        names = list(table.columns)
        if isinstance(source, tree.FromFile):
            known = ["case", *(f"${name}" for name in query.possible_names())]
            names = [_column_name(name, known) for name in names]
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
            case = replace(
                written, parameters=written.parameters | given, columns=written.columns | columns
            )
            yield replace(self._tests.build(case, own_path, outer, at), cases_path=path)


def _column_name(name: str, known: list[str]) -> str:
    """A spreadsheet's headers may be in another letter case."""
    if name in known:
        return name
    return next((other for other in known if other.casefold() == name.casefold()), name)


def _parameter(cell: Value, at: Span) -> Value:
    try:
        return as_parameter(cell) if isinstance(cell, Cell) else cell
    except CheckError as error:
        raise InputError(str(error), at=at, hint=error.hint) from None
