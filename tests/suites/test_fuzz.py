"""Any input gives a result or a located error."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.checks.conditions.evaluator import Evaluator
from scheduler.checks.conditions.functions import FUNCTIONS
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import SplitError
from scheduler.dialect.registry import dialect_named
from scheduler.errors import InputError, LoadError, Problems
from scheduler.spans import Source
from scheduler.suites.data.csv import read_delimited
from scheduler.suites.expressions.conditions import parse_condition
from scheduler.suites.expressions.tokens import Cursor
from tests.checks.conditions.test_evaluator import COLUMNS, RESULT
from tests.support.project import ROOT

SAMPLES = [path.read_text() for path in sorted(ROOT.glob("plans/**/*.scaf"))]
SCAF = """query test group setup teardown import assert rows ordered subset cases fails with matching
from load Q m.Q @retry @needs @timeout @dialects @strategy @tolerance @tags $x x : , ; . | { } [ ] ( )
` ``` "s" ' " 1 -1 0x 1e999 ² null // \\ @ $ \0 \n"""
SQL = """; ' " ` [ ] $$ $a$ $a $1 -- // /* */ ( ) { } E' \\ \n CREATE TRIGGER BEGIN ATOMIC END SET PREPARE
MATCH DELETE RETURN ON GRANT COPY PRAGMA set_config . x :"""
OPERATORS = [
    "+",
    "-",
    "*",
    "/",
    "%",
    "**",
    "==",
    "!=",
    "<",
    ">=",
    "&&",
    "||",
    "??",
    "..",
    "in",
    "contains",
    "matches",
    "startsWith",
]


def soup(words):
    pieces = st.sampled_from([*words.replace("\n", " ").split(" "), "\n", " "]) | st.text(
        max_size=2
    )
    return st.builds(str.join, st.sampled_from([" ", ""]), st.lists(pieces, max_size=25))


@st.composite
def damaged_suites(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(soup(SCAF))[:30] + text[start + draw(st.integers(0, 30)) :]
    return text


@settings(max_examples=400)
@given(content=(soup(SCAF) | damaged_suites()).map(str.encode) | st.binary(max_size=40))
def test_a_suite_loads_or_has_located_errors(project, content):
    project.write("fixtures.scaf", "setup `SELECT 1`")
    try:
        assert len(project.load(content).suites) == 1
    except LoadError as error:
        assert error.problems
        assert all(p.file and p.line >= 1 and p.column >= 1 and p.hint for p in error.problems)


atoms = st.sampled_from(
    [
        *COLUMNS,
        *[
            "rows",
            "0",
            "2",
            "-1",
            "0.5",
            "1e300",
            "1e9999",
            "null",
            "true",
            "[]",
            "{}",
            "''",
            "'a'",
            "'('",
            "#",
        ],
    ]
)
expressions = st.recursive(
    atoms,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(sorted(FUNCTIONS)), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(sorted(FUNCTIONS)), inner, inner)
        | st.builds(
            str.format,
            st.sampled_from(["{}[{}]", "{}[:{}]", "[{}, {}]", "-{}?.n + {}"]),
            inner,
            inner,
        )
    ),
    max_leaves=5,
)


@settings(max_examples=2000)
@given(expressions | soup(" ".join([*OPERATORS, *COLUMNS, "( ) [ ] ? : . ?. not ! # all 1"])))
def test_a_condition_has_a_value_or_a_clear_error(text):
    try:
        condition = parse_condition(Cursor(Source("c", text), 100))
    except InputError as error:
        assert error.problems[0].line >= 1
        return
    with contextlib.suppress(CheckError):
        mismatch = Evaluator(RESULT, dict.fromkeys(condition.parameters), CompareOptions()).check(
            condition
        )
        assert mismatch is None or mismatch.field == condition.text


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "neo4j"])
@settings(max_examples=500)
@given(body=soup(SQL), script=st.booleans())
def test_statements_are_ordered_pieces_of_their_body(dialect, body, script):
    try:
        statements = dialect_named(dialect).syntax.split(body, script=script)
    except SplitError as error:
        assert 0 <= error.offset < len(body)
        return
    end = 0
    for statement in statements:
        assert statement.text
        assert statement.offset >= end
        assert body.startswith(statement.text, statement.offset)
        assert all(statement.text[a:b] == f"${name}" for name, a, b in statement.placeholders)
        end = statement.offset + len(statement.text)


@settings(max_examples=500)
@given(soup('a b 1 1,5 , ; \t " "" = sep=; \n'))
def test_a_csv_file_has_even_rows_or_a_located_error(text):
    try:
        table = read_delimited(Source("d.csv", text), Problems(), tabs=False)
    except InputError as error:
        assert error.problems[0].line >= 1
    else:
        assert all(len(row) == len(table.columns) for row in table.rows)


@pytest.mark.parametrize(
    "piece", ["'", '"\\', "$a$ $b", "/*", "(", "CREATE TRIGGER BEGIN ", "MATCH\n", "$x "]
)
@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "neo4j"])
def test_long_repeats_do_not_hang_a_splitter(dialect, piece):
    assert len(dialect_named(dialect).syntax.split("x " + piece * 50_000, script=True)) == 1
