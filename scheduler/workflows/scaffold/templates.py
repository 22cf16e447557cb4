"""The text of the files that `init` writes."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec import Struct

from scheduler.checks.display.literals import literal
from scheduler.config.settings import DatabaseSettings
from scheduler.dialect import Dialect
from scheduler.spans import Source
from scheduler.suites.model import Step, Test
from scheduler.suites.scaf.editing.formatter import laid_out
from scheduler.suites.scaf.editing.writer import body_text, script_text, step_text, test_text
from scheduler.text import printable
from scheduler.workflows.scaffold.layout import Layout, free_name
from scheduler.workflows.scaffold.sources import FoundQuery
from scheduler.workflows.search.catalogue import Table

_RECORDED = (
    "// These tests record what the queries did when `schedctl init` ran. Check that it is right."
)

_SQL_SAMPLE = """// Run this with `schedctl test`. Each test is undone before the next.

query Lent `SELECT title, days FROM loans WHERE days > $limit ORDER BY days DESC`

setup {
  `CREATE TABLE loans (title text, days integer)`
  load loans {
    | title | days |
    | "Atlas" | 14 |
    | "Cookbook" | 15 |
    | "Dictionary" | 30 |
  }
}

Lent {
  test "lists the overdue ones, longest first" {
    $limit: 14
    rows ordered [{title: "Dictionary", days: 30}, {title: "Cookbook", days: 15}]
  }
  test "may find none" { $limit: 30  rows [] }
}
"""


class Scope(Struct, eq=False):
    """The tests of one query, by their names, and the tables whose rows they need."""

    found: FoundQuery
    tables: Sequence[Table]
    tests: dict[str, Test]


def config_text(folder: str, databases: Mapping[str, DatabaseSettings]) -> str:
    """The first database is the default."""
    text = (
        f'[schedctl]\nsuites = ["{folder}"]\ndatabase = "{next(iter(databases))}"\n'
        "strict = true  # a pass that proves little is a failure\n"
    )
    for name, settings in databases.items():
        text += f"\n[databases.{name}]\ndialect = {json.dumps(settings.dialect)}\n"
        if settings.init:
            text += f"{init_line(settings.init)}\n"
        text += '# uri = "${DATABASE_URL}"  # without one, the dialect starts its own database\n'
    return text


def init_line(paths: Sequence[str]) -> str:
    return f"init = {json.dumps(paths, ensure_ascii=False)}"


def sample_text(dialect: Dialect, *, is_sql: bool) -> str:
    if is_sql:
        return _tidy(_SQL_SAMPLE)
    return _tidy(
        f'query Ping `{dialect.ping}` Ping {{ test "answers" {{ assert {{ len(rows) == 1 }} }} }}'
    )


def schema_text(paths: Sequence[str]) -> str:
    setup = script_text([f"from {literal(path)}" for path in paths])
    return _tidy(f"// What every suite starts from.\n\n{setup}")


def rows_text(table: Table, steps: Sequence[Step]) -> str:
    note = f"// Made-up rows for {printable(table.name)}."
    if parents := sorted(
        {printable(parent.name) for parent in table.parents if parent is not table}
    ):
        note += f" They refer to those of {', '.join(parents)}."
    return _tidy(f"{note}\n\n{script_text(list(map(step_text, steps)))}")


def probe_text(dialect: Dialect, modules: Sequence[Path], *, has_schema: bool) -> str:
    """A suite that is never saved: a test on the schema alone, and a group on each of these modules."""
    imports = [f"import m{number} {literal(str(path))}" for number, path in enumerate(modules)]
    groups = [f'group "{number}" {{ setup m{number} }}' for number in range(len(modules))]
    schema = ['import schema "./schema"', "setup schema"] if has_schema else []
    scope = ["Ping {", 'test "answers" { assert { len(rows) == 1 } }', *groups, "}"]
    return "\n".join([*imports, *schema, f"query Ping `{dialect.ping}`", *scope])


def suite_text(
    scopes: Sequence[Scope], layout: Layout, *, has_schema: bool
) -> tuple[str, list[str]]:
    """Also gives the name of each scope."""
    taken = {"schema"}
    names = [free_name(scope.found.name, taken) for scope in scopes]
    tables = dict.fromkeys(table for scope in scopes for table in scope.tables)
    aliases = {table: free_name(table.name, taken, "_rows") for table in tables}
    imports = ['import schema "./schema"'] if has_schema else []
    imports += sorted(f"import {aliases[t]} {literal(layout.rows_module(t))}" for t in tables)
    module = free_name("queries", taken)
    blocks = []
    for place, scope in enumerate(scopes):
        found = scope.found
        path = found.path and literal(os.path.relpath(found.path, layout.folder))
        if found.needs_import:
            imports += {f"import {module} {path}"}.difference(imports)
            names[place] = f"{module}.{found.name}"
        else:
            assert found.query is not None
            source = f"from {path}" if path else body_text(found.query.text)
            blocks.append(f"query {names[place]} {source}")
        setup = script_text([aliases[table] for table in scope.tables])
        tests = (
            test_text(name, test, list(map(step_text, test.setup)))
            for name, test in scope.tests.items()
        )
        body = "\n\n".join(filter(None, [setup, *tests]))
        blocks.append(f"{names[place]} {{\n{body}\n}}")
    parts = [_RECORDED, "\n".join(imports), "setup schema" if has_schema else "", *blocks]
    return _tidy("\n\n".join(filter(None, parts))), names


def _tidy(text: str) -> str:
    return laid_out(Source("", text), 100)
