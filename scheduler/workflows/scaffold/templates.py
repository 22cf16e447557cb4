"""The text of the files that `init` writes."""

import glob
import json
import os
import re
from pathlib import Path

from sqlglot import exp

from scheduler.checks.display.literals import key_literal, literal
from scheduler.dialect import Dialect
from scheduler.spans import Source
from scheduler.suites.files import natural_order
from scheduler.suites.scaf.editing.formatter import laid_out
from scheduler.text import printable
from scheduler.workflows.scaffold.samples import Samples
from scheduler.workflows.scaffold.sources import SqlFile

_OTHER_PARAMETER = re.compile(
    r"\?|\$\d|(?<![:\w\]]):[A-Za-z_]|%s\b|%\(\w+\)s|(?<![@\w<])@[A-Za-z_]"
)

_WRITE = re.compile(r"(?i)(INSERT|UPDATE|DELETE|REPLACE|MERGE)\b")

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


def config_text(dialect: Dialect, folder: str, migrations: list[str]) -> str:
    init = f"init = {json.dumps(migrations, ensure_ascii=False)}\n" if migrations else ""
    return (
        f'[schedctl]\nsuites = ["{folder}"]\ndatabase = "local"\n'
        "strict = true  # a pass that proves little is a failure\n\n"
        f"[databases.local]\ndialect = {json.dumps(dialect.name)}\n{init}"
        '# uri = "${DATABASE_URL}"  # without one, the dialect starts its own database\n'
    )


def sample_text(dialect: Dialect, *, is_sql: bool) -> str:
    if is_sql:
        return _tidy(_SQL_SAMPLE)
    return _tidy(
        f'query Ping `{dialect.ping}` Ping {{ test "answers" {{ assert {{ len(rows) == 1 }} }} }}'
    )


def patterns_for(migrations: list[SqlFile], start: Path) -> list[str]:
    """A folder of nothing but migrations is a glob, so that the next one is picked up too."""
    paths = [file.path for file in migrations]
    patterns = dict[str, None]()
    for path in paths:
        own = [other for other in paths if other.parent == path.parent]
        ending = ".up.sql" if path.name.endswith(".up.sql") else ".sql"
        is_whole = sorted(path.parent.glob(f"*{ending}"), key=natural_order) == own
        folder = glob.escape(os.path.relpath(path.parent, start))
        is_glob = is_whole and (len(own) > 1 or "migrat" in path.parent.name.lower())
        patterns[f"{folder}/*{ending}" if is_glob else os.path.relpath(path, start)] = None
    return list(patterns)


def fixtures_text(patterns: list[str], samples: Samples) -> str:
    lines = [f"from {literal(pattern)}" for pattern in patterns]
    for table, columns in samples.tables():
        rows = [
            map(key_literal, columns),
            *(map(literal, row) for row in zip(*columns.values(), strict=True)),
        ]
        name = ".".join(map(key_literal, table.path))
        lines += [f"load {name} {{", *(f"| {' | '.join(row)} |" for row in rows), "}"]
    note = "// What every suite starts from. The rows are made up: replace them with telling ones."
    return _tidy("\n".join([note, "", "setup {", *lines, "}"]))


def suite_text(
    query: SqlFile, folder: Path, samples: Samples, dialect: Dialect, *, has_fixtures: bool
) -> str:
    name = "".join(word[0].upper() + word[1:] for word in re.findall(r"[^\W_]+", query.path.stem))
    name = query.marked_name or (name if name[:1].isalpha() else f"Query{name}")
    lines = [
        'import fixtures "./fixtures"' if has_fixtures else "",
        f"query {name} from {literal(os.path.relpath(query.path, folder))}",
        "setup fixtures" if has_fixtures else "",
        f"{name} {{",
        '@skip("check its parameters and the sample rows")'
        if query.needs_review or _has_other_parameters(query, dialect)
        else "",
        'test "on the sample rows" {',
        *(f"${key}: {literal(value)}" for key, value in samples.parameters(query).items()),
        _expectation(query),
        "}}",
    ]
    return _tidy("\n".join(filter(None, lines)))


def _expectation(query: SqlFile) -> str:
    tree = query.trees[-1] if query.trees else None
    if tree is None and _WRITE.match(query.query.statements[-1].text):
        return "affected 0"
    is_write = isinstance(tree, exp.Insert | exp.Update | exp.Delete | exp.Merge)
    if tree is not None and is_write and not tree.args.get("returning"):
        table = printable(next(tree.find_all(exp.Table)).name)
        return (
            "// It returns no rows, so say what it should leave behind, as in:\n"
            f"// assert `SELECT count(*) AS n FROM {table}` {{ n == 3 }}"
        )
    return "rows ordered []" if tree is not None and tree.args.get("order") else "rows []"


def _has_other_parameters(query: SqlFile, dialect: Dialect) -> bool:
    text = query.query.text
    code = []
    end = 0
    for token in dialect.syntax.tokens(text):
        if token.start > end:
            code.append(" ")
        code.append("''" if token.kind == "quoted" else text[token.start : token.end])
        end = token.end
    return not query.query.parameters and bool(_OTHER_PARAMETER.search("".join(code)))


def _tidy(text: str) -> str:
    return laid_out(Source("", text), 100)
