"""Turns a scenario file into a Suite of one test."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scheduler.checks.pipeline_trace import CHANGES, ExpectedTrace, TraceAssertion
from scheduler.dialect import Dialect
from scheduler.dialect.values import Value
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Source, Span
from scheduler.suites.data.files import from_maps
from scheduler.suites.files import Files
from scheduler.suites.model import Block, Call, Directives, ExpectedRows, Suite, Test
from scheduler.suites.scenario import datasets
from scheduler.suites.scenario.datasets import NOTES, SYSTEM, Table
from scheduler.suites.scenario.decimals import TOLERANCE, has_only_floats
from scheduler.suites.scenario.operations import Pipeline
from scheduler.suites.scenario.sql import Writer
from scheduler.text.yaml import YamlNode, read_document

_DIRECTIVES = Directives(tolerance=TOLERANCE)
_KEYS = (
    "name",
    "description",
    "periods",
    "input",
    "project",
    "expected_output",
    "expected_trace",
    "config",
)
_FLAGS = {
    "validate_metadata": False,
    "validate_traceability": False,
    "snapshot_on_failure": True,
    "order_sensitive": False,
}


class ScenarioFile:
    """The reader of a `.scenario.yaml`.

    Its faults go to `files.problems`, each with one of the scenario error types.
    """

    dialects = None

    def __init__(self, path: Path, files: Files) -> None:
        self._path = path
        self._files = files
        self._problems = files.problems
        self._root: YamlNode | None = None
        with self._noting("parse_error"):
            self._root = read_document(files.source(path), files.limits.nesting)

    @staticmethod
    def runs_on(dialect: Dialect) -> bool:
        return dialect.transactions and bool(dialect.column_types)

    def suites(self, dialect: Dialect) -> list[Suite]:
        tests = list[Test]()
        writer = None
        if self._root is not None:
            with self._noting("schema_validation_error"):
                self._check_keys(self._root)
                writer = self._load_data(self._root, dialect)
                tests.append(self._test(self._root, writer))
        at = tests[0].at if tests else Span(Source("", ""), 0)
        root = Block((), at, _DIRECTIVES, None, None, tuple(tests))
        return [
            Suite(self._files.name_of(self._path), root, tuple(writer.queries if writer else ()))
        ]

    @contextmanager
    def _noting(self, kind: str) -> Iterator[None]:
        """Note an error and carry on after the block. Those with no type yet get this one."""
        errors = self._problems.errors
        known = len(self._problems.errors)
        try:
            yield
        except InputError as error:
            self._problems.extend(error.problems)
        errors[known:] = [found._replace(type=found.type or kind) for found in errors[known:]]

    def _check_keys(self, root: YamlNode) -> None:
        """A key that is nearly one of ours may be a check that would silently not be made."""
        for key, item in root.entries().items():
            if key not in _KEYS:
                hint = did_you_mean(key, _KEYS, otherwise="remove it")
                matters = key.startswith("expect") or "'config'" in hint or "'expected_" in hint
                report = self._problems.error if matters else self._problems.warn
                report(f"unknown key {key!r}", at=item.key_at, hint=hint)

    def _load_data(self, root: YamlNode, dialect: Dialect) -> Writer:
        problems = self._problems
        given = root.need("input")
        periods = datasets.read_periods(root.need("periods"), problems)
        dataset = given.allow(("dataset", "data"), problems, harmless=True).need("dataset")
        tables = datasets.read_tables(dataset, problems)
        data = given.need("data")
        name = root.need("name").text()
        dataset_id = dataset.get("id").text(str(uuid.uuid5(uuid.NAMESPACE_OID, name)))
        writer = Writer(dialect, tables, periods, dataset_id)
        names = {name for table in tables for name in (table.alias, table.name)}
        for key, item in data.entries().items():
            if key not in names:
                message = f"the dataset has no table {key!r}, so this data is not used"
                problems.warn(message, at=item.key_at, hint=did_you_mean(key, sorted(names)))
        for table in tables:
            with self._noting("schema_validation_error"):
                writer.create(table, self._rows(table, data, writer))
        return writer

    def _rows(self, table: Table, data: YamlNode, writer: Writer) -> list[list[Value]]:
        block = data.need(table.alias if table.alias in data.entries() else table.name)
        written = datasets.written_rows(block, self._path.parent, self._files)
        for _, cells in written:
            _check_decimals(cells, table.columns, writer.dialect)
        return list(datasets.rows_of(table, written, writer.periods, self._problems))

    def _test(self, root: YamlNode, writer: Writer) -> Test:
        config = root.get("config").allow((*_FLAGS, "match_mode"), self._problems)
        flags = {key: config.get(key).flag(default=default) for key, default in _FLAGS.items()}
        is_subset = config.get("match_mode").choice(("exact", "subset"), "exact") == "subset"
        pipeline = self._pipeline(
            root.need("project"), writer, traced=flags["validate_traceability"]
        )
        call = pipeline.result()
        types = writer.columns | SYSTEM
        block = root.need("expected_output").allow(("data",), self._problems).need("data")
        rows = [
            _expected(cells, types, writer.dialect)
            for _, cells in datasets.written_rows(block, self._path.parent, self._files)
        ]
        named = {name.lower() for row in rows for name in row} & SYSTEM.keys()
        if named and not flags["validate_metadata"]:
            hint = "set validate_metadata: true under config"
            self._problems.warn(f"{min(named)} is not compared", at=block.key_at, hint=hint)
            rows = [{k: v for k, v in row.items() if k.lower() not in SYSTEM} for row in rows]
            named = set()
        trace = self._trace(root.get("expected_trace"), pipeline, types, writer.dialect)
        if not flags["validate_traceability"] and trace.assertions:
            hint = "set validate_traceability: true under config"
            self._problems.warn(
                "the trace is not checked", at=root.get("expected_trace").key_at, hint=hint
            )
        if is_subset and not rows and not flags["validate_traceability"]:
            self._problems.warn(
                "this scenario checks nothing", at=block.key_at, hint="expect some rows"
            )
        name = root.need("name")
        expected = ExpectedRows(
            from_maps(rows), flags["order_sensitive"], is_subset, should_name_all=not is_subset
        )
        return Test(
            (name.text(),),
            name.at,
            _DIRECTIVES,
            call,
            setup=tuple(writer.steps),
            expectations=(expected, trace) if flags["validate_traceability"] else (expected,),
            hidden=frozenset(SYSTEM.keys() - named),
            saves_rows=flags["snapshot_on_failure"],
            error_type="execution_error",
        )

    def _pipeline(self, project: YamlNode, writer: Writer, *, traced: bool) -> Pipeline:
        if "operations" not in project.entries() and "id" in project.entries():
            project = self._referenced(project)
        project.allow((*NOTES, "operations", "selectors"), self._problems, harmless=True)
        pipeline = Pipeline(
            writer,
            project.get("selectors").entries(),
            self._path.parent,
            self._files,
            traced=traced,
        )
        operations: dict[int, YamlNode] = {}
        for operation in project.need("operations").items():
            if (
                operations.setdefault(order := operation.need("order").whole(), operation)
                is not operation
            ):
                raise operation.error(
                    f"two operations have the order {order}", "renumber one of them"
                )
        for order in sorted(operations):
            with self._noting("schema_validation_error"):
                pipeline.add(order, operations[order])
        return pipeline

    def _referenced(self, reference: YamlNode) -> YamlNode:
        files = self._files
        wanted = reference.need("id")
        reference.allow(NOTES, self._problems)
        projects: list[YamlNode] = []
        for path in files.find(self._path.parent, "projects.yaml"):
            try:
                projects = read_document(files.source(path), files.limits.nesting).items()
            except InputError as error:
                error.problems = tuple(
                    found._replace(type="parse_error") for found in error.problems
                )
                raise
        found = [
            project
            for project in projects
            if project.need("id").text().lower() == wanted.text().lower()
        ]
        if not found:
            hint = did_you_mean(wanted.text(), (p.need("id").text() for p in projects))
            raise InputError(
                f"there is no project {wanted.text()!r}",
                at=wanted.at,
                hint=hint or "list it in a projects.yaml beside this file, or give its operations",
                type="project_not_found",
            )
        version = reference.get("version")
        project = next(
            (p for p in found if p.get("version").text("") == version.text("")), found[-1]
        )
        if version.value is not None and (now := project.get("version").text("")) != version.text():
            message = f"version drift: this was written for version {version.text()}"
            message += f", and the project is at {now or 'none'}"
            self._problems.warn(
                message, at=version.at, hint="check the scenario, and update its version"
            )
        return project

    def _trace(
        self, written: YamlNode, pipeline: Pipeline, types: dict[str, str], dialect: Dialect
    ) -> ExpectedTrace[Call]:
        assertions = []
        for item in written.items():
            item.allow(
                ("operation_order", "change_type", "row_match", "expected_diff"), self._problems
            )
            order = item.need("operation_order").whole()
            change = item.need("change_type").choice(CHANGES)
            diff = {}
            for column, entry in item.get("expected_diff").entries().items():
                is_pair = isinstance(entry.value, dict)
                sides = (
                    entry.allow(("old", "new"), self._problems).entries()
                    if is_pair
                    else {"new": entry}
                )
                diff[column] = {
                    side: _expected({column: v}, types, dialect)[column]
                    for side, v in sides.items()
                }
            if diff and change != "updated":
                raise item.error(f"a {change} event has no diff", "put these values in row_match")
            match = _expected(item.need("row_match").entries(), types, dialect)
            assertions.append(TraceAssertion(order, change, match, diff))
        named = {assertion.operation_order for assertion in assertions}
        stages = [
            stage for stage in pipeline.stages if stage.before is not None or stage.order in named
        ]
        return ExpectedTrace(tuple(stages), tuple(assertions))


def _expected(
    cells: dict[str, YamlNode], types: dict[str, str], dialect: Dialect
) -> dict[str, Value]:
    _check_decimals(cells, types, dialect)
    return datasets.expected_values(cells, types)


def _check_decimals(cells: dict[str, YamlNode], types: dict[str, str], dialect: Dialect) -> None:
    if has_only_floats(dialect):
        datasets.refuse_blurred(cells, types, dialect.name)
