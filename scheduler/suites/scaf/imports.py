"""A file with its imports: finds the query or module that a name refers to."""

import glob
from collections.abc import Iterator
from pathlib import Path

from scheduler.checks.rows import RowSet
from scheduler.errors import InputError, LoadError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.expressions.tokens import make_stack_room
from scheduler.suites.model import Declared
from scheduler.suites.queries import CompiledBody
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.library import Library
from scheduler.suites.scaf.parser import parse
from scheduler.suites.sql.named_queries import NamedQuery, query_called


class AlreadyReportedError(LoadError):
    """Something refers to a part that is broken, and that has its own message."""

    def __init__(self) -> None:
        super().__init__([])


class SqlModule:
    """The named queries of the SQL files that one `import` names."""

    def __init__(self, library: Library, queries: list[NamedQuery]) -> None:
        self._library = library
        self._queries = queries
        self._helpers: set[str] = set()

    def declared(self) -> Iterator[Declared]:
        for query in self._queries:
            yield Declared(query.name, query.at, query.at, query.name in self._helpers)

    def own_query(self, name: str, at: Span, *, script: bool, is_scope: bool) -> CompiledBody:
        if (query := query_called(name, self._queries, at)) is None:
            hint = did_you_mean(name, (query.name for query in self._queries))
            raise InputError(f"no query named {name!r}", at=at, hint=hint)
        if not is_scope:
            self._helpers.add(name)
        return _unless_empty(self._library.named(query, script=script), name, query.at)


class Module:
    """The names of one `.scaf` file."""

    def __init__(self, library: Library, path: Path, file: tree.File) -> None:
        self.library = library
        self.folder = path.parent
        self.file = file
        self.imports: dict[str, Module | SqlModule] = {}
        self.used_imports: set[str] = set()
        self._text_places: dict[str, Span] = {}
        self._helpers: set[str] = set()

    def declared(self) -> Iterator[Declared]:
        for name, written in self.file.queries.items():
            if written is not None:
                at = (written.default if isinstance(written, tree.Varying) else written).at
                yield Declared(name, at, self._text_places.get(name), name in self._helpers)

    def query(
        self, reference: tree.Reference, *, script: bool = False, is_scope: bool = False
    ) -> CompiledBody:
        owner = self.imported(reference.module, reference.at) if reference.module else self
        return owner.own_query(reference.name, reference.at, script=script, is_scope=is_scope)

    def own_query(self, name: str, at: Span, *, script: bool, is_scope: bool) -> CompiledBody:
        queries = self.file.queries
        if name not in queries and self.file.is_whole:
            raise InputError(f"no query named {name!r}", at=at, hint=self._hint_for(name))
        if (written := queries.get(name)) is None:
            raise AlreadyReportedError
        body = self.body(written, name, script=script)
        self._text_places[name] = body.plain.at
        if not is_scope:
            self._helpers.add(name)
        return _unless_empty(body, name, self.library.chosen(written).at)

    def body(self, text: tree.Text, name: str | None, *, script: bool) -> CompiledBody:
        """`name` chooses the query if the text is in a file that has several."""
        chosen = self.library.chosen(text)
        if isinstance(chosen, tree.Body):
            return self.library.inline(chosen, script=script)
        return self.library.from_file(self._only_file(chosen), name, chosen.at, script=script)

    def rows(self, rows: tree.Rows | tree.FromFile) -> RowSet:
        if isinstance(rows, tree.Rows):
            return rows.rows
        return self.library.rows_in(self._only_file(rows), rows.at)

    def imported(self, alias: str, at: Span) -> "Module | SqlModule":
        self.used_imports.add(alias)
        if alias in self.imports:
            return self.imports[alias]
        if alias in self.file.imports or not self.file.is_whole:
            raise AlreadyReportedError
        otherwise = f'import it: import {alias} "./{alias}"'
        hint = did_you_mean(alias, [*self.file.imports, *self.file.queries], otherwise=otherwise)
        raise InputError(f"no module named {alias!r}", at=at, hint=hint)

    def _hint_for(self, name: str) -> str:
        for alias, module in self.imports.items():
            if any(each.name == name for each in module.declared()):
                return f"did you mean '{alias}.{name}'?"
        return did_you_mean(name, self.file.queries) or f"declare it: query {name} `...`"

    def _only_file(self, request: tree.FromFile) -> Path:
        return self.library.files.find_one(self.folder, request.pattern, request.at)


def _unless_empty(body: CompiledBody, name: str, at: Span) -> CompiledBody:
    if not body.plain.statements:
        raise InputError(f"the query {name!r} is empty", at=at, hint="give it a statement")
    return body


class Importer:
    """Reads the modules that a suite imports, and those that they import, each once."""

    def __init__(self, library: Library) -> None:
        self.modules: dict[object, Module | SqlModule] = {}
        self._library = library
        self._files = library.files

    def module(self, path: Path, file: tree.File, trail: tuple[Path, ...] = ()) -> Module:
        """The module of a parsed file. `trail` is the files that are importing it."""
        module = Module(self._library, path, file)
        trail = (*trail, path.resolve())
        for alias, request in file.imports.items():
            try:
                if request is not None:
                    module.imports[alias] = self._import(path.parent, request, trail)
            except InputError as error:
                self._files.problems.extend(error.problems)
        return module

    def _import(
        self, folder: Path, request: tree.Import, trail: tuple[Path, ...]
    ) -> Module | SqlModule:
        files = self._files
        path = self._locate(folder, request)
        if path is None:
            return self._import_sql(folder, request)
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

    def _import_sql(self, folder: Path, request: tree.Import) -> Module | SqlModule:
        paths = tuple(self._files.find_some(folder, request.path, request.at))
        queries = [query for path in paths for query in self._library.queries_in(path, request.at)]
        if not queries:
            hint = f'for a file without markers, write: query Name from "{request.path}"'
            raise InputError(f"{request.path} has no named query", at=request.at, hint=hint)
        return self.modules.setdefault(paths, SqlModule(self._library, queries))

    def _locate(self, folder: Path, request: tree.Import) -> Path | None:
        """The `.scaf` file that is meant, or None if the path is one of SQL files."""
        dialect = self._library.dialect
        stem = glob.escape(request.path.replace("\\", "/").removesuffix(".scaf"))
        own = [f".{name}" for name in (dialect.name, *dialect.aliases)]
        for infix in [""] if request.path.endswith(".scaf") else [*own, "", ".*"]:
            if len(found := self._files.find(folder, f"{stem}{infix}.scaf")) == 1:
                return found[0]
        if request.path.lower().endswith(".sql"):
            return None
        beside = self._files.find(folder, f"{Path(stem).parent}/*.scaf")
        names = {path.name.partition(".")[0] for path in beside}
        otherwise = (
            f"looked for {request.path}.scaf and {request.path}{own[0]}.scaf, from this file"
        )
        hint = did_you_mean(Path(stem).name, names - {Path(stem).name}, otherwise=otherwise)
        if self._files.find(folder, f"{stem}.sql"):
            hint = f"did you mean '{request.path}.sql'?"
        raise InputError(f"no module at {request.path!r}", at=request.at, hint=hint)
