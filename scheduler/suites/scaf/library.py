"""Everything that one suite reads on one dialect: its bodies, SQL files and data, each read once."""

from pathlib import Path

from scheduler.checks.rows import RowSet
from scheduler.dialect import Dialect
from scheduler.dialect.registry import dialect_named
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.data.files import read_rows
from scheduler.suites.files import Files
from scheduler.suites.model import Query
from scheduler.suites.queries import CompiledBody, compile_query
from scheduler.suites.scaf import tree
from scheduler.suites.sql.migration_parts import has_down_part
from scheduler.suites.sql.migrations import MigrationFile
from scheduler.suites.sql.named_queries import NamedQuery, listing, named_queries, query_like
from scheduler.suites.sql.templates import Style

_NO_STYLE = Style()


class Library:
    """Compiles bodies and reads files on demand, so a query that nobody uses costs no error.

    `script` says, wherever it is asked for, that a body is for a setup or teardown.
    """

    def __init__(self, files: Files, dialect: Dialect) -> None:
        self.files = files
        self.dialect = dialect
        self.has_variants = False
        self._bodies: dict[tuple[object, bool], CompiledBody] = {}
        self._sql_files: dict[Path, tuple[Source, list[NamedQuery]]] = {}
        self._data: dict[Path, RowSet] = {}

    @property
    def queries(self) -> tuple[Query, ...]:
        """All that has been compiled."""
        return tuple(body.plain for body in self._bodies.values())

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

    def inline(self, body: tree.Body, *, script: bool) -> CompiledBody:
        return self._compiled(body, body.text, body.at, script=script)

    def named(self, query: NamedQuery, *, script: bool) -> CompiledBody:
        return self._compiled(query, query.text, query.at, query.style, script=script)

    def from_file(self, path: Path, name: str | None, at: Span, *, script: bool) -> CompiledBody:
        """The file's query of this name, or all of a file that has no more than one."""
        source, queries = self._sql_file(path, at)
        if not queries and has_down_part(source, self.dialect.syntax):
            message = f"{source.name} is a migration, and as a query its Down part runs too"
            self.files.problems.warn(message, at=at, hint="name it in a setup, with `from`")
        if len(queries) < 2:
            style = queries[0].style if queries else _NO_STYLE
            if queries and self._is_all_of(queries[0], source):
                return self.named(queries[0], script=script)  # as an import of it would give
            return self._compiled(path, source.text, Span(source, 0), style, script=script)
        if name is None:
            raise _several_queries(queries, at)
        return self.named(query_like(name, queries, at), script=script)

    def migration(self, file: MigrationFile, at: Span) -> CompiledBody:
        """Every suite that names it gets the same one."""
        source = file.source
        derived = self.files.disk.derived
        syntax = self.dialect.syntax
        queries = derived(("names", syntax), source, lambda: named_queries(source, syntax))
        queries = [each for each in queries if any(each.at.start in part for part in file.parts)]
        if len(queries) > 1:
            self._check_may_run_together(queries, at)

        def compiled() -> CompiledBody:
            start = Span(source, 0)
            query = compile_query(source.text, start, self.dialect, script=True, parts=file.parts)
            style = queries[0].style if len(queries) == 1 else _NO_STYLE
            return CompiledBody(query, self.dialect, style, None)

        body = derived((self.dialect, file.parts), source, compiled)
        return self._bodies.setdefault(((file.path, file.parts), True), body)

    def queries_in(self, path: Path, at: Span) -> list[NamedQuery]:
        return self._sql_file(path, at)[1]

    def rows_in(self, path: Path, at: Span) -> RowSet:
        if path not in self._data:
            self._data[path] = read_rows(path, self.files, at)
        return self._data[path]

    def _is_all_of(self, query: NamedQuery, source: Source) -> bool:
        around = source.text[: query.at.start], source.text[query.at.start + len(query.text) :]
        return all(
            token.text == ";" for text in around for token in self.dialect.syntax.tokens(text)
        )

    def _check_may_run_together(self, queries: list[NamedQuery], at: Span) -> None:
        """A schema may name its steps. An application's queries never run as one script."""
        for query in queries:
            is_typed = query.style.tool in ("sqlc", "pgtyped")
            if is_typed or self.named(query, script=True).query_for(()).parameters:
                raise _several_queries(queries, at)
        message = f"all of these named queries run, one after another: {listing(queries)}"
        self.files.problems.warn(message, at=at, hint="import the file, and call those you want")

    def _sql_file(self, path: Path, at: Span) -> tuple[Source, list[NamedQuery]]:
        if path not in self._sql_files:
            source = self.files.source(path, at)
            self._sql_files[path] = source, named_queries(source, self.dialect.syntax)
        return self._sql_files[path]

    def _compiled(
        self,
        key: object,
        text: str,
        at: Span,
        style: Style = _NO_STYLE,
        *,
        script: bool,
    ) -> CompiledBody:
        if (body := self._bodies.get((key, script))) is None:
            query = compile_query(text, at, self.dialect, script=script)
            body = CompiledBody(query, self.dialect, style, self.files.problems)
            self._bodies[key, script] = body
        return body


def _several_queries(queries: list[NamedQuery], at: Span) -> InputError:
    name = queries[0].at.source.name
    message = f"{name} has several queries, which cannot run as one: {listing(queries)}"
    return InputError(message, at=at, hint="import the file, and call one of them by its name")
