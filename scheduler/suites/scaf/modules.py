"""A file with its imports: finds what a name refers to, and turns setups into steps."""

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import assert_never

from scheduler.checks.rows import RowSet
from scheduler.dialect import Dialect
from scheduler.errors import InputError, LoadError, Span, did_you_mean
from scheduler.registry import dialect_named
from scheduler.suites.bodies import compile_query
from scheduler.suites.datafiles import read_rows
from scheduler.suites.files import Files
from scheduler.suites.model import Call, Declared, Load, Query, Step
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.parameters import Parameters, constant, listed
from scheduler.suites.scaf.parser import parse
from scheduler.suites.scaf.tokens import make_stack_room


class AlreadyReportedError(LoadError):
    """Something refers to a part that is broken, and that has its own message."""

    def __init__(self) -> None:
        super().__init__([])


class Library:
    """The modules of one suite on one dialect, and every query compiled from them."""

    def __init__(self, files: Files, dialect: Dialect) -> None:
        self.files = files
        self.dialect = dialect
        self.modules: dict[Path, Module] = {}
        self.queries: dict[tuple[tree.Body | Path, bool], Query] = {}
        self.data: dict[Path, RowSet] = {}
        self.has_variants = False

    def module(self, path: Path, file: tree.File, trail: tuple[Path, ...] = ()) -> "Module":
        """The module of a parsed file. `trail` is the files that are importing it."""
        module, trail = Module(self, path, file), (*trail, path.resolve())
        for alias, request in file.imports.items():
            try:
                if request is not None:
                    module.imports[alias] = self._import(path.parent, request, trail)
            except InputError as error:
                self.files.problems.extend(error.problems)
        return module

    def _import(self, folder: Path, request: tree.Import, trail: tuple[Path, ...]) -> "Module":
        files = self.files
        path = self._locate(folder, request)
        if (real := path.resolve()) in trail:
            names = " -> ".join(files.name_of(p) for p in (*trail[trail.index(real) :], real))
            hint = "move what they share into a file of its own"
            raise InputError(f"these files import each other: {names}", at=request.at, hint=hint)
        if len(trail) > files.limits.nesting:
            hint = "import more directly, or raise `nesting` under [limits] in config.toml"
            raise InputError("imports nest too deep", at=request.at, hint=hint)
        make_stack_room(len(trail))
        if real not in self.modules:
            file = parse(files.source(path, request.at), files.problems, files.limits.nesting)
            self.modules[real] = self.module(path, file, trail)
        return self.modules[real]

    def _locate(self, folder: Path, request: tree.Import) -> Path:
        stem = glob.escape(request.path.replace("\\", "/").removesuffix(".scaf"))
        own = [f".{name}" for name in (self.dialect.name, *self.dialect.aliases)]
        for infix in [""] if request.path.endswith(".scaf") else [*own, "", ".*"]:
            if len(found := self.files.find(folder, f"{stem}{infix}.scaf")) == 1:
                return found[0]
        names = [
            p.name.partition(".")[0] for p in self.files.find(folder, f"{Path(stem).parent}/*.scaf")
        ]
        otherwise = (
            f"looked for {request.path}.scaf and {request.path}{own[0]}.scaf, from this file"
        )
        hint = did_you_mean(Path(stem).name, set(names) - {Path(stem).name}, otherwise=otherwise)
        raise InputError(f"no module at {request.path!r}", at=request.at, hint=hint)

    def chosen(self, text: tree.Text) -> tree.Body | tree.FromFile:
        """The one that is for this dialect."""
        if not isinstance(text, tree.Varying):
            return text
        self.has_variants = True
        bodies: dict[Dialect, tree.Body | tree.FromFile] = {}
        for variant in text.variants:
            dialect = dialect_named(variant.dialect, variant.at)
            if bodies.setdefault(dialect, variant.text) is not variant.text:
                message = f"there are two bodies for {dialect.name}"
                raise InputError(message, at=variant.at, hint="keep one of them")
        return bodies.get(self.dialect, text.default)

    def compile(self, body: tree.Body | Path, at: Span, *, script: bool) -> Query:
        """`at` is where a file was asked for."""
        if (query := self.queries.get((body, script))) is None:
            if isinstance(body, Path):
                source = self.files.source(body, at)
                text, start = source.text, Span(source, 0)
            else:
                text, start = body.text, body.at
            query = self.queries[body, script] = compile_query(
                text, start, self.dialect, script=script
            )
        return query


class Module:
    """The names of one file."""

    def __init__(self, library: Library, path: Path, file: tree.File) -> None:
        self.file = file
        self.imports: dict[str, Module] = {}
        self.used_imports: set[str] = set()
        self._library = library
        self._files = library.files
        self._folder = path.parent
        self._own_steps: dict[str, tuple[Step, ...]] = {}
        self._tested: dict[str, Query] = {}
        self._helpers: set[str] = set()

    def declared(self) -> Iterator[Declared]:
        for name, written in self.file.queries.items():
            if written is not None:
                at = (written.default if isinstance(written, tree.Varying) else written).at
                yield Declared(name, at, self._tested.get(name), name in self._helpers)

    def query(
        self, reference: tree.Reference, *, script: bool = False, is_scope: bool = False
    ) -> Query:
        owner = self._imported(reference.module, reference.at) if reference.module else self
        name, queries = reference.name, owner.file.queries
        if name not in queries and owner.file.is_whole:
            hint = did_you_mean(name, queries) or f"declare it: query {name} `...`"
            raise InputError(f"no query named {name!r}", at=reference.at, hint=hint)
        if (written := queries.get(name)) is None:
            raise AlreadyReportedError
        body = self._library.chosen(written)
        text = body if isinstance(body, tree.Body) else owner.only_file(body)
        query = self._library.compile(text, body.at, script=script)
        if not query.statements:
            raise InputError(f"the query {name!r} is empty", at=body.at, hint="give it a statement")
        if is_scope:
            owner._tested[name] = query
        else:
            owner._helpers.add(name)
        return query

    def only_file(self, request: tree.FromFile) -> Path:
        return self._files.find_one(self._folder, request.pattern, request.at)

    def rows(self, rows: tree.Rows | tree.FromFile) -> RowSet:
        if isinstance(rows, tree.Rows):
            return rows.rows
        if (path := self.only_file(rows)) not in self._library.data:
            self._library.data[path] = read_rows(path, self._files, rows.at)
        return self._library.data[path]

    def steps(
        self, script: tree.Script, word: str, parameters: Parameters | None = None
    ) -> tuple[Step, ...]:
        """The steps of a setup or teardown, as `word` says. Only a test's has `parameters`."""
        steps: list[Step] = []
        for item in script.items:
            try:
                steps += self._item_steps(item, word, parameters or Parameters({}))
            except (InputError, AlreadyReportedError) as error:
                self._files.problems.extend(error.problems)
            if len(steps) > self._files.limits.tests:  # modules that each run the next twice
                hint = "run each module's setup once"
                raise InputError(f"this {word} has too many steps", at=script.at, hint=hint)
        return tuple(steps)

    def _item_steps(self, item: tree.Item, word: str, parameters: Parameters) -> list[Step]:
        match item:
            case tree.Body():
                return [self.inline_call(item, parameters, script=True)]
            case tree.FromFile():
                paths = self._files.find_some(self._folder, item.pattern, item.at)
                queries = [self._library.compile(path, item.at, script=True) for path in paths]
                return [Call(query, parameters.bind(query, item.at)) for query in queries]
            case tree.Varying():
                return self._item_steps(self._library.chosen(item), word, parameters)
            case tree.Load():
                return [Load(item.table, self.rows(item.rows), item.at)]
            case tree.Reference(module=None, arguments=None) if item.name not in self.file.queries:
                return list(self._imported(item.name, item.at).own_steps(word, item))
            case tree.Reference():
                return [self.call(item, parameters, script=True)]
            case _:
                assert_never(item)

    def own_steps(self, word: str, asker: tree.Reference) -> tuple[Step, ...]:
        """The setup or teardown at the top level of this file."""
        if word not in self._own_steps:
            if (script := getattr(self.file.root, word)) is None:
                hint = f"give it one, or call one of its queries: {asker.name}.Query()"
                raise InputError(f"the module {asker.name!r} has no {word}", at=asker.at, hint=hint)
            self._own_steps[word] = self.steps(script, word)
        return self._own_steps[word]

    def inline_call(self, text: tree.Text, parameters: Parameters, *, script: bool) -> Call:
        body = self._library.chosen(text)
        place = body if isinstance(body, tree.Body) else self.only_file(body)
        query = self._library.compile(place, body.at, script=script)
        return Call(query, parameters.bind(query, body.at))

    def call(self, reference: tree.Reference, parameters: Parameters, *, script: bool) -> Call:
        """A call by name. Only an assert's arguments may read columns; a script's may not."""
        query, at = self.query(reference, script=script), reference.at
        written = reference.arguments or {}
        if missing := [name for name in query.parameters if name not in written]:
            hint = f"pass it: {reference.name}(${missing[0]}: ...)"
            raise InputError(f"{reference.name} needs {listed(missing)}", at=at, hint=hint)
        arguments, computed = {}, {}
        for name, formula in written.items():
            parameters.require(formula.parameters, at)
            if name not in query.parameters:
                message = f"{reference.name} has no parameter ${name}"
                self._files.problems.warn(message, at=at, hint="remove the argument")
            elif not formula.names:
                arguments[name] = constant(formula, parameters.values, at)
            elif script:
                hint = "put text in quotes; only the arguments of an assert can name columns"
                raise InputError(f"{formula.names[0]!r} is not a value", at=at, hint=hint)
            else:
                computed[name] = formula
        return Call(query, arguments, computed)

    def _imported(self, alias: str, at: Span) -> "Module":
        self.used_imports.add(alias)
        if alias in self.imports:
            return self.imports[alias]
        if alias in self.file.imports or not self.file.is_whole:
            raise AlreadyReportedError
        otherwise = f'import it: import {alias} "./{alias}"'
        hint = did_you_mean(alias, [*self.file.imports, *self.file.queries], otherwise=otherwise)
        raise InputError(f"no module named {alias!r}", at=at, hint=hint)
